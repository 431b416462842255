"""`mplste prepare`: make this machine's Open vSwitch fit to keep the controller's promises."""

import os
import sys
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.app import app
from controller.cli.client import DEFAULT_API, ApiOpt, Client
from controller.cli.output import JsonFlag, note, print_json, print_table
from topologies.errors import InputError, MplsteError

if TYPE_CHECKING:
    from controller.prepare.plan import Plan

_DISCOVERY_S, _BFD_S = 3, 10
# On a link with loss, one check may prove nothing.
_CHECKS = 4


@app.command()
def prepare(
    bfd: Annotated[
        int | None,
        typer.Option(min=1, max=60_000, metavar="MS", help="Also run BFD, this often."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would change.")] = False,
    undo: Annotated[bool, typer.Option("--undo", help="Put back what was there before.")] = False,
    api: ApiOpt = DEFAULT_API,
    json: JsonFlag = False,
) -> None:
    """Set MTU and queues on this machine's Open vSwitch.

    Needs root. Changes the ports between the controller's switches, and keeps their delay and loss.
    Safe to repeat. Exits 1 if a link of these switches still falls short.
    """
    if undo and bfd:
        raise InputError("--undo also puts BFD back as it was, so it takes no --bfd")
    client = Client(api)
    if sys.platform != "linux" or os.geteuid() != 0:
        raise MplsteError("prepare needs root on the Linux machine of the switches; use sudo")
    from controller.prepare import plan as planning
    from controller.prepare import tools
    from controller.prepare.machine import Machine

    if undo:
        machine = Machine()
        plan = planning.undoing(machine)
    else:
        links = _links_once_up(client, _DISCOVERY_S)
        status, switches = (client.call("GET", f"/v1/{each}") for each in ("status", "switches"))
        core = planning.core_ports(status, switches, links)
        dpids = {switch["dpid"] for switch in switches if switch["connected"]}
        machine = Machine()
        plan = planning.preparation(machine, dpids, core, status["mtu"], bfd)
    for line in plan.notes:
        note(f"warning: {line}")
    short = []
    if not dry_run:
        for module in plan.modules:
            tools.run("modprobe", module)
        machine.change(plan.old, plan.new)
        if undo:
            # The controller may be gone by now, and then has nothing to learn.
            with suppress(MplsteError):
                client.call("POST", "/v1/links/check", timeout_s=30)
        else:
            here = {port.dpid for port in machine.ports.values()}
            short = _check(client, plan, {s["name"] for s in switches if s["dpid"] in here})
    _show(plan, short, dry_run, undo, json)
    raise typer.Exit(any(link["local"] for link in short))


def _links_once_up(client: Client, seconds: float) -> Any:
    """A network that has only just started is not known yet. One with a dead link never is."""
    from topologies.emulation.waiting import wait_for

    def all_up() -> bool:
        links = client.call("GET", "/v1/links")
        return bool(links) and all(link["up"] for link in links)

    if not all_up():
        with suppress(MplsteError):
            wait_for(all_up, "the links", seconds)
    return client.call("GET", "/v1/links")


def _check(client: Client, plan: "Plan", local: set[str]) -> list[dict[str, Any]]:
    from controller.prepare import ports, report
    from topologies.emulation.waiting import wait_for

    if started := {name for name, settings in plan.new.items() if "bfd" in settings}:

        def silent() -> list[str]:
            return [p.name for p in ports.read().ports if p.name in started and not p.bfd_is_up]

        try:
            wait_for(lambda: not silent(), "BFD", _BFD_S)
        except MplsteError:
            note(f"warning: down until the other end runs BFD too: {', '.join(silent())}")
        _links_once_up(client, _BFD_S)
    try:
        for _ in range(_CHECKS):
            links = client.call("POST", "/v1/links/check")
            if not any(link["up"] and report.shortfall(link) for link in links):
                break
    except MplsteError as error:
        raise MplsteError(f"the ports are prepared, but not checked: {error}") from None
    return [
        {key: link[key] for key in ("id", "from", "to")}
        | {"cause": cause, "local": link["from"] in local}
        for link in links
        if (cause := report.shortfall(link))
    ]


def _show(plan: "Plan", short: list[Any], dry_run: bool, undo: bool, as_json: bool) -> None:
    from controller.prepare.report import changes

    ports = {name: words for name, each in plan.new.items() if (words := changes(each))}
    if as_json:
        listed = [{"interface": name, "changes": words} for name, words in ports.items()]
        changed = {"dry_run": dry_run, "ports": listed, "modules": plan.modules}
        print_json(changed | {"warnings": plan.notes, "short": short})
        return
    for module in plan.modules:
        print(f"{'would load' if dry_run else 'loaded'} the kernel module {module}")
    if ports:
        heading = "would get" if dry_run else "now has"
        print_table(("port", heading), ((name, ", ".join(words)) for name, words in ports.items()))
    elif not plan.modules:
        print(f"nothing to {'undo' if undo else 'change'}")
    for link in short:
        remedy = "" if link["local"] else f"; run this on the machine of {link['from']}"
        print(f"{link['from']}->{link['to']} falls short: {link['cause']}{remedy}")
    if not (short or dry_run or undo):
        print("every link has queues, and room for labels")
