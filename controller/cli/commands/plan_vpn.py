"""`mplste plan vpn`: put VPN demands on few, balanced LSPs."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli import inputs
from controller.cli.app import plan as plan_group
from controller.cli.output import JsonFlag, note, print_json, print_table
from controller.cli.targets import check_targets
from te_apps.offline.vpn.model import DEFAULT_CLASS, LinkCost, Objective, VpnOptions, VpnPlan
from topologies.errors import InputError, MplsteError, unknown
from topologies.units import format_bandwidth

if TYPE_CHECKING:
    from topologies.model import Demand, Network

_GAMMA_PLOT = Path("vpn-gamma.png")
_MOST_LSPS, _MOST_VPNS = 40, 6


@plan_group.command("vpn")
def plan_vpn(
    network: inputs.NetworkArg,
    demands: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE",
            help="CSV with from,to,bandwidth,vpn and optionally class. In a format without VPNs, "
            "each pair of nodes is one. Default: the network file's own.",
        ),
    ] = None,
    classes: Annotated[
        list[str] | None,
        typer.Option(
            "--class",
            metavar="SPEC",
            help="A class and its limits, like voice:hops=4,delay=20ms,share=30%. "
            "Repeat it, in the order of planning.",
        ),
    ] = None,
    gamma: Annotated[
        str,
        typer.Option(
            metavar="G",
            help="Let the peak rise to G times the least, for fewer LSPs. "
            "A range (1:1.5 or 1:1.5:0.1) or a list (1,1.2) plots the trade.",
        ),
    ] = "1",
    objective: Annotated[
        Objective, typer.Option(help="Peak and then cost, cost alone, or peak alone.")
    ] = Objective.MULTIOBJECTIVE,
    cost: Annotated[LinkCost, typer.Option(help="What a bit costs on a link.")] = LinkCost.METRIC,
    revenues: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="CSV with vpn,revenue, for when not all fit. Default: 1 for each Mbit/s.",
        ),
    ] = None,
    improve: Annotated[bool, typer.Option(help="Improve the plan by local search.")] = True,
    exact: Annotated[
        bool, typer.Option("--exact", help="Solve the integer programs; for small cases.")
    ] = False,
    max_lsps: Annotated[
        int | None, typer.Option(metavar="N", help="With --exact, use at most N LSPs.")
    ] = None,
    solver: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="highs, cbc, gurobi, ... Default: highs, and cbc for --exact."
        ),
    ] = None,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="Stop searching for a plan after this long.")
    ] = 60,
    capacity: inputs.CapacityOpt = None,
    capacity_scale: inputs.CapacityScaleOpt = 1,
    demand_scale: inputs.DemandScaleOpt = 1,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Plot link utilization, or a range of gamma, as PNG, SVG or PDF. "
            f"Default for a range: {_GAMMA_PLOT}.",
        ),
    ] = None,
    every_lsp: Annotated[bool, typer.Option("--all", help="List every LSP and VPN.")] = False,
    json: JsonFlag = False,
) -> None:
    """Put VPN demands on few, balanced LSPs."""
    from te_apps.offline.vpn import report
    from te_apps.offline.vpn.inputs import parse_class, parse_gammas
    from te_apps.offline.vpn.planner import plan_vpns
    from te_apps.simulation.figures import save
    from topologies.formats.text import at

    with at(f"--gamma {gamma}"):
        gammas = parse_gammas(gamma)
    services = []
    for text in classes or ():
        with at(f"--class {text}"):
            services.append(parse_class(text))
    check_targets([network, *(demands or ()), revenues], plot=plot)
    loaded = inputs.read_network(network, capacity, capacity_scale)
    traffic = inputs.read_demands(demands, loaded, demand_scale, vpns=True)
    options = VpnOptions(
        classes=tuple(services),
        revenues=_read_revenues(revenues, traffic) if revenues else {},
        objective=objective,
        cost=cost,
        improve=improve,
        exact=exact,
        max_lsps=max_lsps,
        solver=solver,
    )
    _check_inputs(loaded, traffic, options, ", ".join(demands or [network]))
    each = [replace(options, gamma=value) for value in gammas]
    plans = {o.gamma: plan_vpns(loaded, traffic, o, time_limit_s=time_limit) for o in each}
    first, is_range = plans[gammas[0]], len(plans) > 1

    title = f"VPNs on {loaded.name}"
    if is_range:
        plot = plot or _GAMMA_PLOT
        save(report.gamma_figure(title, {"plan": plans}), plot)
    elif plot:
        save(report.utilization_figure(title, {str(objective): first}), plot)
    if json:
        curve = {"curve": report.curve(plans)} if is_range else {}
        print_json({"gamma": gammas[0], **report.document(loaded, first), **curve})
    else:
        if is_range:
            _print_curve(plans)
        else:
            _print_lsps(loaded, first, every_lsp)
            _print_summary(loaded, first)
        for out in first.left_out:
            print(f"left out          {out.vpn}: {out.reason}")
    if any(plan.timed_out for plan in plans.values()):
        note("time ran out: the plan fits, but a higher --time-limit may find a better one")
    if plot:
        note(f"wrote {plot}")
    if not first.admitted:
        raise MplsteError("no VPN fits")


def _read_revenues(path: Path, traffic: list["Demand"]) -> dict[str, float]:
    from te_apps.offline.vpn.inputs import read_revenues

    notes: list[str] = []
    revenues = read_revenues(path, notes)
    vpns = dict.fromkeys(demand.vpn for demand in traffic if demand.vpn)
    strays = [name for name in revenues if name not in vpns]
    # A default in Mbit/s cannot be weighed against the others' money.
    if missing := [name for name in vpns if name not in revenues]:
        hint = "".join(f"; {unknown('VPN', name, missing)}" for name in strays[:1])
        raise InputError(f"{path}: gives no revenue for {_some(missing)}{hint}")
    if strays:
        notes.append(f"ignored {_some(strays)}, without demands")
    if notes:
        note(f"{path}: {'; '.join(notes)}")
    return revenues


def _check_inputs(
    network: "Network", traffic: list["Demand"], options: VpnOptions, source: str
) -> None:
    names = {demand.service_class or DEFAULT_CLASS for demand in traffic}
    for service in options.classes:
        if service.name not in names:
            raise InputError(
                f"--class: {unknown('class', service.name, names)}; "
                f"{source} has {_some(sorted(names))}"
            )
    limited = any(service.max_delay_s is not None for service in options.classes)
    if (limited or options.cost == LinkCost.DELAY) and not any(k.delay_s for k in network.links):
        note(f"{network.name}: no link has a delay, so every path counts as 0 ms")
    if any(demand.profile for demand in traffic):
        note(f"{source}: day profiles were planned at their peaks")


def _print_curve(plans: dict[float, VpnPlan]) -> None:
    print_table(
        ["GAMMA", "LSPS", "PEAK", "LOWER BOUND", "RESOURCE USAGE", "VPNS"],
        (
            [
                f"{gamma:g}",
                len(plan.lsps),
                f"{plan.max_utilization:.4f}",
                f"{plan.lower_bound:.4f}",
                format_bandwidth(plan.resource_usage_bps),
                len(plan.admitted),
            ]
            for gamma, plan in plans.items()
        ),
    )


def _print_lsps(network: "Network", plan: VpnPlan, every_lsp: bool) -> None:
    shown = plan.lsps if every_lsp else plan.lsps[:_MOST_LSPS]
    if not shown:
        return
    print_table(
        ["CLASS", "BANDWIDTH", "PATH", "VPNS"],
        (
            [
                lsp.service_class,
                format_bandwidth(lsp.bandwidth_bps),
                " > ".join(network.path_nodes(lsp.links)),
                ", ".join(lsp.vpns) if every_lsp else _some(list(lsp.vpns)),
            ]
            for lsp in shown
        ),
    )
    more = len(plan.lsps) - len(shown)
    print(f"and {more} more (see --all or --json)\n" if more else "")


def _print_summary(network: "Network", plan: VpnPlan) -> None:
    least = len({(lsp.src, lsp.dst, lsp.service_class) for lsp in plan.lsps})
    asked = len(plan.admitted) + len(plan.left_out)
    print(f"VPNs              {len(plan.admitted)} of {asked}, revenue {plan.revenue:,.2f}")
    if not plan.lsps:
        return
    fullest = network.links[plan.utilizations.index(plan.max_utilization)]
    print(f"LSPs              {len(plan.lsps)} ({least} is one per ingress, egress and class)")
    print(f"peak utilization  {plan.max_utilization:.4f} on {fullest}")
    print(f"lower bound       {plan.lower_bound:.4f}, if demands could be split")
    print(f"resource usage    {format_bandwidth(plan.resource_usage_bps)}")
    if plan.optimal is not None:
        print(f"proved optimal    {'yes' if plan.optimal else 'no'}")


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_VPNS
    return ", ".join(names[:_MOST_VPNS]) + (f" and {more} more" if more > 0 else "")
