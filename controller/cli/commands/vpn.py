"""`mplste vpn`: set up and show VPNs; and `mplste optimize vpn`."""

from collections.abc import Mapping
from typing import Annotated, Any

import typer

from controller.cli import optimizing, vpn_fields
from controller.cli.app import group, optimize
from controller.cli.client import DEFAULT_API, ApiOpt, Client, reporting
from controller.cli.output import JsonFlag, note, print_json, print_table
from topologies.units import format_bandwidth

vpn = group("vpn", "Set up and show VPNs.")
NameArg = Annotated[str, typer.Argument(metavar="NAME", show_default=False)]


@vpn.command()
def add(
    name: NameArg,
    sites: Annotated[
        list[str],
        typer.Option(
            "--site",
            metavar=vpn_fields.SITE,
            help="Once for each site. Add gateway=IP for its hosts' default route, or router=IP "
            "if the prefixes lie behind one.",
        ),
    ],
    bandwidth: Annotated[
        str | None,
        typer.Option(metavar="X", help="Each way between every two of its switches."),
    ] = None,
    demands: Annotated[
        list[str] | None, typer.Option("--demand", metavar=vpn_fields.DEMAND, help="One way.")
    ] = None,
    classes: Annotated[
        list[str] | None,
        typer.Option(
            "--class",
            metavar=vpn_fields.CLASS,
            help="Any of dscp (like 46 or af41+af42), tc, hops, delay, share and protection.",
        ),
    ] = None,
    police: Annotated[bool, typer.Option(help="Hold each demand to its bandwidth.")] = True,
    revenue: Annotated[
        float | None, typer.Option(metavar="N", help="Who comes back first when not all fit.")
    ] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Change the VPN of this name to be so.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only show where it would go.")
    ] = False,
    api: ApiOpt = DEFAULT_API,
    json: JsonFlag = False,
) -> None:
    """Reserve and install a VPN: all of it, or nothing.

    For example: mplste vpn add red --site s1:5:10.1.0.0/24 --site s3:5:10.2.0.0/24 --bandwidth 10M
    """
    places = [vpn_fields.site(text) for text in sites]
    fields: dict[str, Any] = {
        "classes": [vpn_fields.service_class(text) for text in classes or ()],
        "demands": [vpn_fields.demand(text) for text in demands or ()],
        "bandwidth": bandwidth,
        "police": police,
        "revenue": None if revenue is None else str(revenue),
    }
    with reporting(json):
        made = Client(api).add_vpn(name, places, replace=replace, dry_run=dry_run, **fields)
    _print_warnings(made)
    if json:
        print_json(made)
    else:
        print(f"{name} would have {_extent(made)}" if dry_run else _headline(made))
        _print_demands(made)


@vpn.command("del")
def delete(
    names: Annotated[list[str], typer.Argument(metavar="NAME...", show_default=False)],
    api: ApiOpt = DEFAULT_API,
    json: JsonFlag = False,
) -> None:
    """Delete VPNs: all that are named, or none. Their ports serve ordinary hosts again."""
    with reporting(json):
        deleted = Client(api).apply(delete_vpns=names)["vpns"]["deleted"]
    if json:
        print_json({"deleted": deleted})
    else:
        print("deleted " + ", ".join(deleted))


@vpn.command("list")
def list_vpns(api: ApiOpt = DEFAULT_API, json: JsonFlag = False) -> None:
    """List the VPNs."""
    vpns = Client(api).vpns()
    if json:
        print_json(vpns)
        return
    print_table(
        ("name", "state", "bandwidth", "LSPs", "classes", "sites"),
        (
            (
                each["name"],
                each["state"],
                format_bandwidth(each["bandwidth_bps"]),
                len(each["lsps"]),
                ",".join(service["name"] for service in each["classes"]),
                " ".join(map(_place, each["sites"])),
            )
            for each in vpns
        ),
    )


@vpn.command()
def show(name: NameArg, api: ApiOpt = DEFAULT_API, json: JsonFlag = False) -> None:
    """Show one VPN: its sites and their hosts, its classes, and the LSP of each demand."""
    found = Client(api).vpn(name)
    _print_warnings(found)
    if json:
        print_json(found)
        return
    print(_headline(found), end="\n\n")
    print_table(
        ("site", "port", "prefixes", "gateway", "router", "hosts"),
        (
            (
                _place(site),
                "up" if site["up"] else "down",
                ",".join(site["prefixes"]),
                site["gateway"],
                site["router"],
                ",".join(host["ip"] for host in site["hosts"]) or None,
            )
            for site in found["sites"]
        ),
    )
    print()
    print_table(
        ("class", "dscp", "tc", "hops", "delay", "share", "protection"),
        (
            (
                each["name"],
                ",".join(map(str, each["dscp"])) or "other",
                each["tc"],
                each["max_hops"],
                None if each["max_delay_s"] is None else f"{each['max_delay_s'] * 1e3:g}ms",
                f"{each['max_share'] * 100:g}%",
                each["protection"],
            )
            for each in found["classes"]
        ),
    )
    _print_demands(found)


@optimize.command("vpn")
def regroup(
    objective: Annotated[
        str | None,
        typer.Option(metavar="KIND", help="multiobjective (the default), least-resource, minimax."),
    ] = None,
    gamma: Annotated[
        float | None,
        typer.Option(metavar="G", help="Let the peak be G times the least, for shorter paths."),
    ] = None,
    cost: Annotated[
        str | None, typer.Option(metavar="KIND", help="metric (the default), hops or delay.")
    ] = None,
    time_limit: optimizing.TimeLimitOpt = None,
    apply: optimizing.ApplyFlag = False,
    on_failure: optimizing.OnFailureFlag = False,
    every: optimizing.EveryOpt = None,
    above: optimizing.AboveOpt = None,
    hold_down: optimizing.HoldDownOpt = None,
    min_gain: optimizing.MinGainOpt = None,
    api: ApiOpt = DEFAULT_API,
    json: JsonFlag = False,
) -> None:
    """Regroup the VPNs onto few, balanced LSPs."""
    triggers = optimizing.triggers_of(on_failure, every, above, hold_down, min_gain)
    options = {"objective": objective, "gamma": gamma, "cost": cost, "time_limit": time_limit}
    report = optimizing.run_optimizer("vpn", options, apply, triggers, api, json)
    if report and not json:
        if report["restored"]:
            print("The plan finds room for what was down of " + ", ".join(report["restored"]))
        for each in report["left_out"]:
            print(f"{each['vpn']} stays as it is: {each['reason']}")


def _place(site: Mapping[str, Any]) -> str:
    return f"{site['switch']}:{site['port']}" + (f".{site['vlan']}" if site["vlan"] else "")


def _print_warnings(found: Mapping[str, Any]) -> None:
    for warning in found.get("warnings", ()):
        note(f"warning: {warning}")


def _extent(found: Mapping[str, Any]) -> str:
    sites, lsps = len(found["sites"]), len(found["lsps"])
    size = format_bandwidth(found["bandwidth_bps"])
    return f"{sites} site{'s' * (sites != 1)} and {size} on {lsps} LSP{'s' * (lsps != 1)}"


def _headline(found: Mapping[str, Any]) -> str:
    reason = f": {found['reason']}" if found["reason"] else ""
    return f"{found['name']} is {found['state']}, with {_extent(found)}{reason}"


def _print_demands(found: Mapping[str, Any]) -> None:
    rows = [
        (
            *(each[key] for key in ("from", "to", "class")),
            format_bandwidth(each["bandwidth_bps"]) if each["bandwidth_bps"] else "best effort",
            each["lsp"],
            " > ".join(each["path"]) or "down",
        )
        for each in found["demands"]
    ]
    if rows:
        print()
        print_table(("from", "to", "class", "bandwidth", "LSP", "path"), rows)
