"""`mplste lsp`: set up, change and show LSPs."""

import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import typer

from controller.cli.app import group
from controller.cli.client import DEFAULT_API, ApiOpt, Client, reporting
from controller.cli.lsp_fields import FIELDS, FLAGS
from controller.cli.output import JsonFlag, note, print_json, print_table
from topologies.errors import InputError
from topologies.units import format_bandwidth

lsp = group("lsp", "Set up, change and show LSPs.")
NameArg = Annotated[str, typer.Argument(metavar="NAME", show_default=False)]


def _with_field_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give the command's `**fields` one option for each field of an LSP."""
    options: dict[str, Any] = {}
    for name, field in FIELDS.items():
        option = typer.Option(f"--{name.replace('_', '-')}", metavar=field.metavar, help=field.help)
        options[name] = Annotated[str | None, option]
    for name, text in FLAGS.items():
        flag = name.replace("_", "-")
        options[name] = Annotated[bool | None, typer.Option(f"--{flag}/--no-{flag}", help=text)]
    signature, keyword = inspect.signature(command), inspect.Parameter.KEYWORD_ONLY
    # The underscore lets `class` be a parameter.
    added = [
        inspect.Parameter(f"{name}_", keyword, default=None, annotation=annotation)
        for name, annotation in options.items()
    ]
    own = list(signature.parameters.values())[:-1]
    command.__signature__ = signature.replace(parameters=own + added)  # type: ignore[attr-defined]
    return command


def _body(options: dict[str, Any]) -> dict[str, Any]:
    given = {name.removesuffix("_"): value for name, value in options.items() if value is not None}
    return {name: FIELDS[name].read(v) if name in FIELDS else v for name, v in given.items()}


# Unknown options pass as arguments, so that -5M is reported as a negative bandwidth.
@lsp.command(context_settings={"ignore_unknown_options": True})
@_with_field_options
def add(
    name: NameArg,
    src: Annotated[str, typer.Argument(metavar="FROM", show_default=False)],
    dst: Annotated[str, typer.Argument(metavar="TO", show_default=False)],
    bandwidth: Annotated[str | None, typer.Argument(metavar="BANDWIDTH", help="Like 10M.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only show where it would go.")
    ] = False,
    api: ApiOpt = DEFAULT_API,
    json: JsonFlag = False,
    **fields: Any,
) -> None:
    """Reserve and install an LSP. Returns once the switches have confirmed it."""
    for word in (name, src, dst, bandwidth or ""):
        if word.startswith("--"):
            raise InputError(f"no such option: {word}")
    with reporting(json):
        made = Client(api).add_lsp(name, src, dst, bandwidth, dry_run=dry_run, **_body(fields))
    _print_outcome(made, json)


@lsp.command("set")
@_with_field_options
def change(
    name: NameArg,
    bandwidth: Annotated[str | None, typer.Option(metavar="X", help="Resize it.")] = None,
    unset: Annotated[
        list[str] | None, typer.Option(metavar="FIELD", help="Reset a field, like path.")
    ] = None,
    api: ApiOpt = DEFAULT_API,
    json: JsonFlag = False,
    **fields: Any,
) -> None:
    """Change an LSP, make-before-break. A refusal leaves it as it was."""
    cleared = dict.fromkeys(field.replace("-", "_") for field in unset or ())
    changes: dict[str, Any] = cleared | _body({"bandwidth": bandwidth, **fields})
    if not changes:
        raise InputError("nothing to change; give an option such as --bandwidth 20M")
    with reporting(json):
        _print_outcome(Client(api).change_lsp(name, **changes), json)


@lsp.command("del")
def delete(
    names: Annotated[list[str], typer.Argument(metavar="NAME...", show_default=False)],
    api: ApiOpt = DEFAULT_API,
    json: JsonFlag = False,
) -> None:
    """Delete LSPs: all that are named, or none."""
    with reporting(json):
        report = Client(api).apply(delete=names)
    if json:
        print_json({"deleted": report["deleted"]})
    else:
        print("deleted " + ", ".join(report["deleted"]))


@lsp.command("list")
def list_lsps(api: ApiOpt = DEFAULT_API, json: JsonFlag = False) -> None:
    """List the LSPs."""
    lsps = Client(api).lsps()
    if json:
        print_json(lsps)
        return
    print_table(
        ("name", "from", "to", "state", "bandwidth", "protected", "path"),
        (
            (
                *(each["name"], each["from"], each["to"], each["state"]),
                format_bandwidth(each["bandwidth_bps"]),
                each["protection"] if each["protected"] else "no",
                " > ".join(each["path"]) or each["reason"],
            )
            for each in lsps
        ),
    )


@lsp.command()
def show(name: NameArg, api: ApiOpt = DEFAULT_API, json: JsonFlag = False) -> None:
    """Show one LSP, with its labels and bypasses."""
    found = Client(api).lsp(name)
    _print_outcome(found, json)
    if json:
        return
    asked = {k: v for k, v in found["request"].items() if k not in ("name", "from", "to")}
    priorities = f"setup {found['setup_priority']}, hold {found['hold_priority']}"
    for key, value in (asked | {"policy": found["policy"], "priorities": priorities}).items():
        print(f"  {key}: {_as_text(value)}")
    if found["offered_bps"] is not None:
        print(f"  traffic offered to its match: {format_bandwidth(found['offered_bps'])}")
    if hops := found["hops"]:
        rows = ((h["from"], h["to"], h["label"], " > ".join(h["bypass"] or "-")) for h in hops)
        print_table(("from", "to", "label", "bypass"), rows)


@lsp.command()
def trace(name: NameArg, api: ApiOpt = DEFAULT_API, json: JsonFlag = False) -> None:
    """Follow an LSP's labels hop by hop, through the rules that the switches hold."""
    found = Client(api).trace(name)
    if json:
        print_json(found)
    else:
        keys = ("node", "in_port", "in_labels", "action", "out_labels", "out_port")
        rows = ([_as_text(hop.get(key)) or None for key in keys] for hop in found["hops"])
        print_table([key.replace("_", " ") for key in keys], rows)
        print("delivered" if found["delivered"] else f"not delivered: {found['fault']}")
    if not found["delivered"]:
        raise typer.Exit(1)


def _print_outcome(found: Mapping[str, Any], json: bool) -> None:
    for warning in found.get("warnings", ()):
        note(f"warning: {warning}")
    if json:
        print_json(found)
        return
    size = format_bandwidth(found["bandwidth_bps"])
    if found["state"] == "down":
        print(f"{found['name']} is down, and wants {size}: {found['reason']}")
        return
    protection = f"{found['protection']} protection"
    if found["protection"] == "none":
        protection = "no protection"
    elif bare := found["unprotected_hops"]:
        protection += ", but unprotected at " + ", ".join("-".join(hop) for hop in bare)
    state = "would be" if "preempts" in found else f"is {found['state']}"
    print(f"{found['name']} {state} on {' > '.join(found['path'])} with {size} and {protection}")
    if found.get("preempts"):
        print("it would preempt " + ", ".join(found["preempts"]))


def _as_text(value: object) -> str:
    if isinstance(value, dict):
        return ",".join(f"{key}={each}" for key, each in value.items())
    if isinstance(value, list):
        return ",".join(":".join(v) if isinstance(v, list) else str(v) for v in value)
    return "" if value is None else str(value)
