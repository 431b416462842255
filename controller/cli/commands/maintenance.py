"""The commands that change many LSPs at once: apply, reoptimize, drain and undrain."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from controller.cli.app import app
from controller.cli.client import DEFAULT_API, ApiInputError, ApiOpt, Client, reporting
from controller.cli.output import JsonFlag, note, note_short_links, print_json
from topologies.errors import InputError

DryRunFlag = Annotated[bool, typer.Option("--dry-run", help="Only show what would change.")]
NodeArg = Annotated[str, typer.Argument(metavar="NODE", show_default=False)]
NeighbourArg = Annotated[
    str | None, typer.Argument(metavar="[NEIGHBOUR]", help="With it, the link between the two.")
]
_SIGNS = {"added": "+", "changed": "~", "deleted": "-"}


@app.command()
def apply(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="YAML, JSON or CSV.")],
    dry_run: DryRunFlag = False,
    keep: Annotated[bool, typer.Option("--keep", help="Keep what the file leaves out.")] = False,
    api: ApiOpt = DEFAULT_API,
    json: JsonFlag = False,
) -> None:
    """Make the LSPs and VPNs match a file: all of it, or nothing.

    A file without `vpns` leaves the VPNs alone, and one without `lsps` the LSPs.
    """
    from controller.cli.lsp_file import read_batch

    batch = read_batch(file, note)
    with reporting(json):
        try:
            report: Mapping[str, Any] = Client(api).apply(**batch, prune=not keep, dry_run=dry_run)
        except ApiInputError as error:
            raise InputError(f"{file}: {error}") from None
    note_short_links(Client(api).status())
    if json:
        print_json(report)
        return
    names = {
        change: [
            *report[change],
            *(f"VPN {name}" for name in report.get("vpns", {}).get(change, ())),
        ]
        for change in (*_SIGNS, "unchanged")
    }
    for change, sign in _SIGNS.items():
        for name in names[change]:
            print(sign, name)
    counts = ", ".join(f"{len(each)} {change}" for change, each in names.items())
    print(f"dry run: {counts}" if dry_run else counts)


@app.command()
def reoptimize(
    names: Annotated[list[str] | None, typer.Argument(metavar="[NAME]...")] = None,
    dry_run: DryRunFlag = False,
    api: ApiOpt = DEFAULT_API,
    json: JsonFlag = False,
) -> None:
    """Move LSPs, by default all, to the better paths that their policies now find."""
    with reporting(json):
        report = Client(api).reoptimize(*names or (), dry_run=dry_run)
    if json:
        print_json(report)
        return
    for moved in report["moved"]:
        print(f"{moved['name']}: from {' > '.join(moved['was'])} to {' > '.join(moved['path'])}")
    print(f"{len(report['moved'])} {'would move' if dry_run else 'moved'}")


@app.command()
def drain(
    node: NodeArg, neighbour: NeighbourArg = None, api: ApiOpt = DEFAULT_API, json: JsonFlag = False
) -> None:
    """Move traffic off a node or a link for maintenance, make-before-break."""
    _drain(Client(api).drain, node, neighbour, json)


@app.command()
def undrain(
    node: NodeArg, neighbour: NeighbourArg = None, api: ApiOpt = DEFAULT_API, json: JsonFlag = False
) -> None:
    """Put a node or a link back in service. `reoptimize` then brings LSPs back to it."""
    _drain(Client(api).undrain, node, neighbour, json)


@app.command()
def forget(
    node: NodeArg, neighbour: NeighbourArg = None, api: ApiOpt = DEFAULT_API, json: JsonFlag = False
) -> None:
    """Forget a switch or a link that is gone for good."""
    with reporting(json):
        report = Client(api).forget(node, neighbour)
    if json:
        print_json(report)
        return
    for kind, names in (("switch", report["switches"]), ("link", report["links"])):
        for name in names:
            print(f"{kind} {name} is forgotten")


def _drain(
    ask: Callable[[str, str | None], Mapping[str, Any]],
    node: str,
    neighbour: str | None,
    json: bool,
) -> None:
    with reporting(json):
        report = ask(node, neighbour)
    if json:
        print_json(report)
        return
    what = f"link {node}-{neighbour}" if neighbour else f"node {node}"
    state = "drained" if report["drained"] else "back in service"
    print(f"{what} is {state}; LSPs moved: {len(report['moved'])}")
    if report["staying"]:
        print("still on drained links, with nowhere else to go: " + ", ".join(report["staying"]))
