"""`mplste plan hybrid`, `curve`, `weights` and `show`: IGP routing, and LSPs beside it."""

import time
from dataclasses import asdict, replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli import inputs, plan_options
from controller.cli.app import plan as plan_group
from controller.cli.output import JsonFlag, note, print_json
from controller.cli.targets import check_targets
from topologies.errors import InputError
from topologies.units import format_bandwidth

if TYPE_CHECKING:
    from te_apps.offline.hybrid import Loads, Plan, Problem


class Restoration(StrEnum):
    """What carries traffic round a failure: the IGP's new paths, or local bypasses."""

    IGP = "igp"
    BYPASS = "bypass"


Survivable = Annotated[
    bool, typer.Option("--survivable", help="Plan for the failure of any one link too.")
]
Fail = Annotated[
    list[str] | None,
    typer.Option(
        "--fail",
        metavar="WHAT",
        help="Plan for these failures instead: links, srlgs, srlg:NAME or a cable A-B. Repeatable.",
    ),
]
NeverFail = Annotated[
    list[str] | None,
    typer.Option("--never-fail", metavar="WHAT", help="Leave these failures out. Repeatable."),
]
TimeLimit = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Then stop, with the best found so far.")
]
Plot = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Plot link loads and failure peaks, as PNG, SVG or PDF."),
]
RestorationOpt = Annotated[
    Restoration | None,
    typer.Option(
        help="After a failure, traffic takes the IGP's new routes (the default in the paper's "
        "model), or the bypasses that the controller installs. Implies --survivable."
    ),
]
Solver = Annotated[
    str, typer.Option(metavar="NAME", help="highs, or through PuLP: cbc, gurobi, cplex, ...")
]
All = Annotated[bool, typer.Option("--all", help="List every row, not only the first ones.")]


@plan_group.command("hybrid")
def hybrid(
    network: inputs.NetworkArg,
    demands: inputs.DemandsOpt = None,
    survivable: Survivable = False,
    fail: Fail = None,
    never_fail: NeverFail = None,
    restoration: RestorationOpt = None,
    failures_first: plan_options.FailuresFirst = False,
    shortcuts: plan_options.Shortcuts = False,
    max_lsps: plan_options.MaxLsps = None,
    target: plan_options.Target = None,
    max_stretch: plan_options.MaxStretch = None,
    max_hops: plan_options.MaxHops = None,
    max_delay: plan_options.MaxDelay = None,
    time_limit: TimeLimit = None,
    solver: Solver = "highs",
    capacity: inputs.CapacityOpt = None,
    capacity_scale: inputs.CapacityScaleOpt = 1,
    demand_scale: inputs.DemandScaleOpt = 1,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Save the plan, for `plan show`."),
    ] = None,
    plot: Plot = None,
    every_row: All = False,
    json: JsonFlag = False,
) -> None:
    """Add the few LSPs that lower the IGP's peak most."""
    started = time.monotonic()
    from te_apps.offline.hybrid import plan_hybrid
    from te_apps.offline.limits import parse_limits

    check_targets([network, *(demands or ())], output, plot)
    limits = parse_limits(max_stretch, max_hops, max_delay)
    problem = _read_problem(network, demands, capacity, capacity_scale, demand_scale)
    survivable = survivable or failures_first or restoration is not None
    problem = _with_failures(problem, survivable, fail, never_fail)
    problem = _with_restoration(problem, restoration, shortcuts)
    plan = plan_hybrid(
        problem,
        max_lsps=max_lsps,
        time_limit_s=_left_of(time_limit, started),
        solver=solver,
        shortcuts=shortcuts,
        limits=limits,
        target=target,
        failures_first=failures_first,
    )
    if output:
        from te_apps.offline.hybrid.plan_file import save_plan

        save_plan(output, problem, plan)
        note(f"wrote {output}")
    _report(problem, plan, plot, every_row, json)


@plan_group.command("curve")
def curve(
    network: inputs.NetworkArg,
    demands: inputs.DemandsOpt = None,
    survivable: Survivable = False,
    fail: Fail = None,
    never_fail: NeverFail = None,
    restoration: RestorationOpt = None,
    shortcuts: Annotated[
        bool, typer.Option("--shortcuts", help="Leave the paper's model out.")
    ] = False,
    max_lsps: plan_options.MaxLsps = None,
    max_stretch: plan_options.MaxStretch = None,
    max_hops: plan_options.MaxHops = None,
    max_delay: plan_options.MaxDelay = None,
    time_limit: TimeLimit = None,
    solver: Solver = "highs",
    capacity: inputs.CapacityOpt = None,
    capacity_scale: inputs.CapacityScaleOpt = 1,
    demand_scale: inputs.DemandScaleOpt = 1,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Plot the curves, as PNG, SVG or PDF.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Show the peak against the number of LSPs, with and without shortcuts."""
    started = time.monotonic()
    from controller.cli.hybrid_text import print_curves
    from te_apps.offline.hybrid import evaluate
    from te_apps.offline.hybrid.curve import plan_curve
    from te_apps.offline.hybrid.report import curves_figure
    from te_apps.offline.limits import parse_limits
    from te_apps.simulation.figures import save

    check_targets([network, *(demands or ())], None, plot)
    limits = parse_limits(max_stretch, max_hops, max_delay)
    problem = _read_problem(network, demands, capacity, capacity_scale, demand_scale)
    problem = _with_failures(problem, survivable or restoration is not None, fail, never_fail)
    models = [True] if shortcuts else [False] if restoration is Restoration.IGP else [True, False]
    problem = _with_restoration(problem, restoration, True in models)
    _warn_unrouted(evaluate(replace(problem, failures=())))
    curves = []
    for place, model in enumerate(models):
        left = _left_of(time_limit, started)
        seconds = left and left / (len(models) - place)
        found = plan_curve(
            problem,
            shortcuts=model,
            max_lsps=max_lsps,
            limits=limits,
            time_limit_s=seconds,
            solver=solver,
        )
        curves.append(found)
    if json:
        print_json({"network": problem.network.name, "curves": list(map(asdict, curves))})
    else:
        print_curves(curves)
    if plot:
        save(curves_figure(problem.network.name, curves), plot)
        note(f"wrote {plot}")


@plan_group.command("show")
def show(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="From `plan hybrid --output`.")],
    demands: Annotated[
        list[str] | None,
        typer.Option("--demands", metavar="FILE", help="Try the plan's shares on other traffic."),
    ] = None,
    demand_scale: inputs.DemandScaleOpt = 1,
    plot: Plot = None,
    every_row: All = False,
    json: JsonFlag = False,
) -> None:
    """Check a saved hybrid plan and report on it."""
    from te_apps.offline.hybrid.evaluation import assess
    from te_apps.offline.hybrid.plan_file import load_plan

    check_targets([str(file), *(demands or ())], None, plot)
    problem, plan = load_plan(file)
    if demands or demand_scale != 1:
        network = replace(problem.network, demands=tuple(problem.demands))
        problem = replace(problem, demands=inputs.read_demands(demands, network, demand_scale))
        plan = assess(problem, plan.lsps)
    _report(problem, plan, plot, every_row, json)


@plan_group.command("weights")
def weights(
    network: inputs.NetworkArg,
    demands: inputs.DemandsOpt = None,
    survivable: Survivable = False,
    fail: Fail = None,
    never_fail: NeverFail = None,
    max_metric: Annotated[int, typer.Option(metavar="N", help="The largest metric.")] = 20,
    symmetric: Annotated[
        bool, typer.Option("--symmetric", help="Give both directions of a cable one metric.")
    ] = False,
    iterations: Annotated[int, typer.Option(metavar="N", help="Steps of the search.")] = 500,
    time_limit: TimeLimit = 60,
    seed: Annotated[int, typer.Option(metavar="N", help="Search in another order.")] = 0,
    capacity: inputs.CapacityOpt = None,
    capacity_scale: inputs.CapacityScaleOpt = 1,
    demand_scale: inputs.DemandScaleOpt = 1,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Write the network with its new metrics and its demands, for `plan hybrid`.",
        ),
    ] = None,
    plot: Plot = None,
    every_row: All = False,
    json: JsonFlag = False,
) -> None:
    """Search for IGP metrics that lower the peak."""
    from controller.cli.hybrid_text import print_weights
    from te_apps.offline.hybrid.report import weights_report
    from te_apps.offline.weights import plan_weights
    from topologies.formats.native import dump_json, dump_yaml
    from topologies.formats.text import write_file

    check_targets([network, *(demands or ())], output, plot)
    problem = _read_problem(network, demands, capacity, capacity_scale, demand_scale)
    problem = _with_failures(problem, survivable, fail, never_fail)
    found = plan_weights(
        problem.network,
        problem.demands,
        problem.failures,
        max_metric=max_metric,
        symmetric=symmetric,
        iterations=iterations,
        time_limit_s=time_limit,
        seed=seed,
    )
    if output:
        tuned = replace(found.network, demands=tuple(problem.demands))
        as_json = output.suffix.lower() == ".json"
        text = dump_json(tuned) if as_json else dump_yaml(tuned)
        write_file(output, text.encode())
        note(f"wrote {output}")
    _warn_unrouted(found.after)
    if json:
        print_json(weights_report(problem.network, found))
    else:
        print_weights(problem, found, every_row)
    _plot(plot, problem, {"old metrics": found.before, "new metrics": found.after})


def _read_problem(
    source: str, demands: list[str] | None, capacity: str | None, scale: float, demand_scale: float
) -> "Problem":
    from te_apps.offline.hybrid import Problem

    network = inputs.read_network(source, capacity, scale)
    network.capacities()
    traffic = inputs.read_demands(demands, network, demand_scale)
    if any(demand.profile for demand in traffic):
        note("the demands vary over the day; each one is planned at its own peak")
    return Problem(network, traffic)


def _with_failures(
    problem: "Problem", survivable: bool, fail: list[str] | None, never_fail: list[str] | None
) -> "Problem":
    from te_apps.offline.hybrid.failures import choose_failures

    wanted = fail or (["links"] if survivable or never_fail else [])
    return replace(problem, failures=choose_failures(problem.network, wanted, never_fail or ()))


def _with_restoration(
    problem: "Problem", restoration: Restoration | None, shortcuts: bool
) -> "Problem":
    from te_apps.offline.hybrid import link_bypasses

    if shortcuts and restoration is Restoration.IGP:
        raise InputError("--shortcuts needs --restoration bypass, which is then the default")
    if restoration is Restoration.BYPASS or (shortcuts and problem.failures):
        return replace(problem, bypasses=link_bypasses(problem.network))
    return problem


def _left_of(time_limit: float | None, started: float) -> float | None:
    """Reading large files counts too. A limit that is not above zero is left to be refused."""
    if time_limit is None or not time_limit > 0:
        return time_limit
    return max(time_limit - (time.monotonic() - started), time_limit / 2)


def _report(
    problem: "Problem", plan: "Plan", plot: Path | None, every_row: bool, json: bool
) -> None:
    from controller.cli.hybrid_text import print_plan
    from te_apps.offline.hybrid.report import plan_report

    _warn_unrouted(plan.after)
    if json:
        print_json(plan_report(problem, plan))
    else:
        print_plan(problem, plan, every_row)
    _plot(plot, problem, {"IGP alone": plan.before, "with LSPs": plan.after})


def _warn_unrouted(loads: "Loads") -> None:
    if loads.unrouted_bps:
        amount = format_bandwidth(loads.unrouted_bps)
        note(f"{amount} of demands has no path and is left out; `mplste inspect` lists them")


def _plot(path: Path | None, problem: "Problem", routings: dict[str, "Loads"]) -> None:
    from te_apps.offline.hybrid.report import loads_figure
    from te_apps.simulation.figures import save

    if path:
        save(loads_figure(problem.network.name, routings), path)
        note(f"wrote {path}")
