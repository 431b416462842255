"""The commands that show a running network: status, links, switches, hosts, events and verify."""

import time
from collections import defaultdict
from typing import Annotated, Any

import typer

from controller.cli.app import app
from controller.cli.client import DEFAULT_API, ApiOpt, Client
from controller.cli.output import JsonFlag, note, note_short_links, print_json, print_table
from topologies.errors import InputError
from topologies.units import format_bandwidth


def _shown(body: Any, json: bool) -> Any:
    """With `--json`, print the route's body and end the command."""
    if json:
        print_json(body)
        raise typer.Exit
    return body


def _note_warnings(found: list[dict[str, Any]], name: str) -> None:
    """Give each warning once, with all that it is about. `name` is a format for those."""
    about = defaultdict(list)
    for each in found:
        for warning in each.get("warnings", ()):
            about[warning].append(name.format_map(each))
    for warning, names in about.items():
        note(f"warning: {'each of ' * (len(names) > 1)}{', '.join(names)} {warning}")


@app.command()
def status(api: ApiOpt = DEFAULT_API, json: JsonFlag = False) -> None:
    """Count the switches, links, hosts, LSPs and VPNs."""
    found = _shown(Client(api).status(), json)
    print(
        f"switches  {found['switches']} connected\n"
        f"links     {found['links']} directions up\n"
        f"hosts     {found['hosts']}\n"
        f"LSPs      {found['lsps']}, of which {found['lsps_down']} down\n"
        f"VPNs      {found['vpns']}\n"
        f"policy    {found['policy']}\n"
        f"in sync   {'yes' if found['in_sync'] else 'no'}"
    )
    if cluster := found.get("cluster"):
        print(f"role      {found['role']}, in the cluster {cluster['name']}")
        print(f"members   {', '.join(cluster['members'])}")
        print(f"active    {cluster['active'] or 'none: ' + cluster['problem']}")
        for warning in cluster["warnings"]:
            note(f"warning: {warning}")
    note_short_links(found)


@app.command()
def links(api: ApiOpt = DEFAULT_API, json: JsonFlag = False) -> None:
    """List each direction of each link, with what is reserved and what is measured."""
    rates = ("capacity", "reserved", "backup", "measured")

    def row(link: dict[str, Any]) -> list[object]:
        marks = [mark for mark in ("drained", "damped") if link[mark]]
        marks += ["no queues"] * (link.get("queues") is False)
        marks += ["small MTU"] * (link.get("max_labels") in (0, 1, 2))
        state = ", ".join(["up" if link["up"] else "down", *marks])
        ports = link["from_port"] and f"{link['from_port']}>{link['to_port']}"
        bps = (link[f"{rate}_bps"] for rate in rates)
        shown = (None if each is None else format_bandwidth(each) for each in bps)
        return [link["id"], link["from"], link["to"], ports, state, *shown, link["lsps"]]

    columns = ("id", "from", "to", "ports", "state", *rates, "LSPs")
    print_table(columns, map(row, found := _shown(Client(api).links(), json)))
    _note_warnings(found, "{from}->{to}")


@app.command()
def switches(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="With --check, only this switch.")
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Try each kind of rule, without disturbing traffic.")
    ] = False,
    api: ApiOpt = DEFAULT_API,
    json: JsonFlag = False,
) -> None:
    """List the switches and what they can do.

    With --check, say which kinds of rule each one takes, and what is lost without the others.
    Exits 1 if a switch fails at a rule that it would be sent, or cannot be checked.
    """
    if check:
        from controller.cli.switch_check import check_switches

        check_switches(api, name, json)
        return
    if name is not None:
        raise InputError("a switch's name goes with --check")
    flags = ("connected", "drained", "fast_failover", "meters", "set_aside")
    found = _shown(Client(api).switches(), json)
    rows = [
        [
            each["name"],
            each["dpid"],
            *("yes" if each.get(f) else "no" for f in flags),
            each["rules"],
            each.get("address"),
        ]
        for each in found
    ]
    print_table(
        ("name", "dpid", *(flag.replace("_", " ") for flag in flags), "rules", "address"), rows
    )
    _note_warnings(found, "{name}")


@app.command()
def hosts(api: ApiOpt = DEFAULT_API, json: JsonFlag = False) -> None:
    """List the hosts that have been seen."""
    columns = ("ip", "mac", "node", "port", "name")
    print_table(columns, [[host[c] for c in columns] for host in _shown(Client(api).hosts(), json)])


@app.command()
def events(
    subject: Annotated[
        str | None, typer.Argument(metavar="[SUBJECT]", help="Only this LSP, switch or link.")
    ] = None,
    limit: Annotated[int, typer.Option(metavar="N", help="Show the newest N.")] = 50,
    api: ApiOpt = DEFAULT_API,
    json: JsonFlag = False,
) -> None:
    """Show what happened, and why each LSP moved."""
    for event in _shown(Client(api).events(subject, limit=limit), json):
        clock = time.strftime("%H:%M:%S", time.localtime(event["time"]))
        print(f"{clock}  {event['kind']:<19}  {event['subject']} {event['message']}")


@app.command()
def verify(api: ApiOpt = DEFAULT_API, json: JsonFlag = False) -> None:
    """Read the rules back and trace every LSP, working and under each link failure.

    Exits 1 on drift, a black hole, a loop or a wrong path. An LSP that is down, or a hop for which
    the network offers no bypass, is a warning.
    """
    found = Client(api).verify()
    if json:
        print_json(found)
    else:
        for level, findings in (("fault", found["faults"]), ("warning", found["warnings"])):
            for each in findings:
                print(f"{level}: {each['kind']}: {each['subject']}: {each['message']}")
        vpns = f"VPNs {found['vpns']}, " if found["vpns"] else ""
        print(
            f"{'clean' if found['ok'] else 'FAULTY'}: switches {found['switches']}, "
            f"rules {found['rules']}, LSPs {found['lsps']}, {vpns}traces {found['traces']}, "
            f"faults {len(found['faults'])}, warnings {len(found['warnings'])}"
        )
    if not found["ok"]:
        raise typer.Exit(1)
