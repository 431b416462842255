"""`mplste lab` and `mplste demo`: the controller on an emulated network."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli import inputs
from controller.cli.app import app
from controller.cli.output import note
from topologies.errors import InputError

if TYPE_CHECKING:
    from controller.lab.lab import Lab

PortOpt = Annotated[
    int | None,
    typer.Option(
        "--port",
        min=0,
        max=65535,
        metavar="N",
        help="Of the API and the dashboard, on loopback. Default: 8080, or any if that is taken.",
    ),
]
DatapathOpt = Annotated[
    str, typer.Option(metavar="KIND", help="kernel, user, or auto: the kernel's if it has one.")
]
_SET_BY_THE_LAB = ("--listen", "--api", "--api-fd", "--lab-socket")


@app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})
def lab(
    context: typer.Context,
    network: inputs.NetworkArg,
    capacity: inputs.CapacityOpt = None,
    capacity_scale: inputs.CapacityScaleOpt = 1,
    policy: Annotated[
        list[str] | None,
        typer.Option(metavar="P", help="A built-in policy or a .py file. Default: cspf."),
    ] = None,
    apply: Annotated[
        Path | None,
        typer.Option(metavar="FILE", exists=True, dir_okay=False, help="LSPs and VPNs to set up."),
    ] = None,
    scheme: Annotated[
        str | None,
        typer.Option(metavar="S", help="A built-in scheme or a .py file, run on measured traffic."),
    ] = None,
    scheme_interval: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="How often the scheme decides.")
    ] = None,
    traffic: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SERIES", help="A matrix or a series to play as real flows, read as --demands."
        ),
    ] = None,
    traffic_interval: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="How long each matrix plays. Default: 10."),
    ] = None,
    traffic_repeat: Annotated[
        bool, typer.Option("--traffic-repeat", help="Start the series again when it ends.")
    ] = False,
    traffic_log: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Append a line of JSON for each interval.")
    ] = None,
    demand_scale: inputs.DemandScaleOpt = 1,
    day_length: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Run the day of the profiles this fast.")
    ] = None,
    bfd: Annotated[
        int | None,
        typer.Option(min=1, max=60_000, metavar="MS", help="Run BFD on every link, this often."),
    ] = None,
    rate_scale: Annotated[
        float | None,
        typer.Option(
            metavar="F", help="Bit/s on the wire per bit/s of capacity. Default: as fits."
        ),
    ] = None,
    standby: Annotated[
        bool, typer.Option("--standby", help="Run two controllers, with their state in etcd.")
    ] = False,
    datapath: DatapathOpt = "auto",
    port: PortOpt = None,
    prompt: Annotated[
        bool, typer.Option(help="Without the prompt, the lab runs until Ctrl-C.")
    ] = True,
) -> None:
    """Start Mininet, Open vSwitch and the controller.

    Gives Mininet's prompt, where the mplste commands work too. Needs root. Other options after
    NETWORK, such as --profile, --timezone, --state and --framework, go to `mplste run`.
    """
    from dataclasses import replace

    from controller.cli.lsp_file import read_batch
    from controller.lab.lab import Lab
    from controller.lab.playback import INTERVAL_S, PACKETS_PER_S, fitting_scale
    from controller.lab.traffic_console import check_traffic
    from topologies.emulation.wiring import Wiring
    from topologies.load import load_series

    if network.startswith("-"):
        raise InputError(f"write NETWORK first, and {network} after it")
    if taken := next((a for a in context.args if a.partition("=")[0] in _SET_BY_THE_LAB), None):
        raise InputError(f"the lab sets {taken} itself; --port chooses the port of the API")
    arguments = [word for spec in policy or () for word in ("--policy", spec)] + context.args
    passed_on = {
        "--day-length": day_length,
        "--scheme": scheme,
        "--scheme-interval": scheme_interval,
    }
    arguments += [f"{option}={value}" for option, value in passed_on.items() if value is not None]
    if not traffic and (
        traffic_interval is not None or traffic_repeat or traffic_log or demand_scale != 1
    ):
        raise InputError("there is no traffic for these options to apply to; give --traffic SERIES")
    loaded = inputs.read_network(network, capacity, capacity_scale)
    file = apply or (Path(network) if loaded.services else None)
    if apply and loaded.services:
        note(f"{apply} takes the place of the LSPs and VPNs in {network}")
    if file:
        # Read now, as its faults should not wait for the switches, and its sites need hosts.
        loaded = replace(loaded, services=read_batch(file, lambda _: None))
    series = load_series(traffic, loaded, scale=demand_scale, notify=note) if traffic else []
    interval_s = INTERVAL_S if traffic_interval is None else traffic_interval
    if series:
        check_traffic(Wiring(loaded).network, series, interval_s, traffic_log)
        if rate_scale is None and (rate_scale := fitting_scale(loaded, series)):
            note(f"the rate scale keeps the traffic within {PACKETS_PER_S:,} packets a second")
    with Lab(
        loaded,
        arguments,
        port=port,
        datapath=datapath,
        rate_scale=rate_scale,
        bfd_ms=bfd,
        standby=int(standby),
    ) as running:
        if file:
            note(running.apply(file).rstrip())
        _describe(running)
        if series:
            note("\n".join(running.traffic.start(series, interval_s, traffic_repeat, traffic_log)))
        try:
            if prompt:
                _prompt(running)
            else:
                _run_unattended(running)
        finally:
            _print(running.traffic.stop())


@app.command()
def demo(datapath: DatapathOpt = "auto", port: PortOpt = None) -> None:
    """A narrated run on NSFNET, in Mininet.

    Needs root. On a terminal it then stays at Mininet's prompt.
    """
    from controller.lab.demo import RATE_SCALE, tell
    from controller.lab.lab import Lab

    note("Starting NSFNET in Mininet, with its own Open vSwitch and the controller ...")
    with Lab(
        inputs.read_network("nsfnet"), port=port, datapath=datapath, rate_scale=RATE_SCALE
    ) as running:
        _describe(running)
        tell(running)
        if sys.stdin.isatty() and sys.stdout.isatty():
            note(f"\nThe network is yours now. The dashboard is at {running.url}/")
            _prompt(running)


def _describe(running: "Lab") -> None:
    import textwrap

    from controller.lab.members import Members

    net, wiring = running.net, running.net.wiring
    note(
        f"{wiring.network.name}: {len(wiring.dpids)} switches, {len(wiring.cables)} links and "
        f"{len(wiring.hosts)} hosts are up, on the {net.vswitch.datapath} datapath"
    )
    for line in net.notes:
        note(line)
    if renamed := [f"{name}={short}" for name, short in wiring.short.items() if name != short]:
        note(textwrap.fill(f"names in Mininet: {', '.join(renamed)}", 100))
    if any(host.name[1:] != host.node[1:] for host in wiring.network.hosts):
        places = (f"{host.name}@{host.node}" for host in wiring.network.hosts)
        note(textwrap.fill(f"hosts: {', '.join(places)}", 100))
    if sites := [f"{name}@{g.node}={wiring.hosts[name].ip}" for name, g in wiring.guests.items()]:
        note(textwrap.fill(f"hosts in VPNs: {', '.join(sites)}", 100))
    note(f"dashboard and API: {running.url}/")
    if isinstance(running.controller, Members):
        note(f"both controllers:  {running.controller.address}; try `controller kill`")
    note(f"controller's log:  {running.controller.log_file}")


def _run_unattended(running: "Lab") -> None:
    import signal
    import time

    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    note("Ctrl-C ends the lab.")
    playing = running.traffic.playing
    while playing:
        time.sleep(0.1)
        running.controller.check()
        playing = running.traffic.playing
        _print(running.traffic.news())
        if not playing:
            note("the traffic has ended")
    running.controller.wait()


def _print(lines: list[str]) -> None:
    for line in lines:
        print(line, flush=True)


def _prompt(running: "Lab") -> None:
    wiring = running.net.wiring
    if sys.stdin.isatty():
        cuts = [
            f"link {wiring.short[c.a.node]} {wiring.short[c.b.node]} down" for c in wiring.cables
        ]
        first = "traffic" if running.traffic.playing else "pingall"
        note(f"Try: {' | '.join([first, 'mplste lsp list', *cuts[:1], 'help', 'exit'])}")
    running.prompt()
