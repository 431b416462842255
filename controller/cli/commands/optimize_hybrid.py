"""`mplste optimize hybrid`, and the triggers of both optimizers."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli import inputs, optimizing, plan_options
from controller.cli.app import optimize
from controller.cli.client import DEFAULT_API, ApiOpt, Client, named
from controller.cli.output import JsonFlag, print_json
from topologies.errors import InputError
from topologies.units import exact_bandwidth

if TYPE_CHECKING:
    from topologies.model import Demand


@optimize.command()
def hybrid(
    demands: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", help="The traffic matrix. Default: as the switches count it."),
    ] = None,
    demand_scale: inputs.DemandScaleOpt = 1,
    survivable: Annotated[
        bool, typer.Option("--survivable", help="Also plan for each link failure.")
    ] = False,
    failures_first: plan_options.FailuresFirst = False,
    shortcuts: plan_options.Shortcuts = False,
    max_lsps: plan_options.MaxLsps = None,
    target: plan_options.Target = None,
    max_stretch: plan_options.MaxStretch = None,
    max_hops: plan_options.MaxHops = None,
    max_delay: plan_options.MaxDelay = None,
    plan: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take a plan that `plan hybrid` saved.")
    ] = None,
    time_limit: optimizing.TimeLimitOpt = None,
    apply: optimizing.ApplyFlag = False,
    clear: Annotated[bool, typer.Option("--clear", help="Delete the optimizer's LSPs.")] = False,
    on_failure: optimizing.OnFailureFlag = False,
    every: optimizing.EveryOpt = None,
    above: optimizing.AboveOpt = None,
    hold_down: optimizing.HoldDownOpt = None,
    min_gain: optimizing.MinGainOpt = None,
    api: ApiOpt = DEFAULT_API,
    json: JsonFlag = False,
) -> None:
    """Steer part of the IGP's traffic into LSPs, to lower the peak utilization."""
    triggers = optimizing.triggers_of(on_failure, every, above, hold_down, min_gain)
    search = {
        "failures_first": failures_first or None,
        "shortcuts": shortcuts or None,
        "max_lsps": max_lsps,
        "target": target,
        "max_stretch": max_stretch,
        "max_hops": max_hops,
        "max_delay": max_delay,
        "time_limit": time_limit,
    }
    search = {key: value for key, value in search.items() if value is not None}
    if clear:
        if demands or plan or triggers or survivable or search:
            raise InputError("--clear only deletes, and takes no option of a plan or a trigger")
        deleted = Client(api).call("DELETE", "/v1/optimize/hybrid")
        print_json(deleted) if json else print(f"{len(deleted['deleted'])} deleted")
        return
    if plan and (triggers or search):
        option = f"--{min(search).replace('_', '-')}" if search else "trigger"
        raise InputError(f"--plan solves nothing, so it takes no {option}")
    if demand_scale != 1 and not demands:
        raise InputError("--demand-scale needs --demands")
    options: dict[str, Any] = _saved(plan) if plan else {}
    if demands:
        network = inputs.live_network(Client(api))
        options["demands"] = _cells(inputs.read_demands(demands, network, demand_scale))
    options |= search
    options["survivable"] = survivable or failures_first or options.get("survivable", False)
    optimizing.run_optimizer("hybrid", options, apply, triggers, api, json)


@optimize.command()
def triggers(
    off: Annotated[
        str | None, typer.Option(metavar="KIND", help="Remove those of hybrid or vpn.")
    ] = None,
    api: ApiOpt = DEFAULT_API,
    json: JsonFlag = False,
) -> None:
    """Show when the controller runs the optimizers by itself."""
    if off:
        found = Client(api).call("DELETE", named("optimize", off) + "/triggers")
    else:
        found = Client(api).call("GET", "/v1/optimize/triggers")
    print_json(found) if json else optimizing.print_triggers(found)


def _cells(demands: Iterable["Demand"]) -> list[dict[str, str]]:
    return [
        {"from": demand.src, "to": demand.dst, "bandwidth": exact_bandwidth(demand.bandwidth_bps)}
        for demand in demands
    ]


def _saved(file: Path) -> dict[str, Any]:
    from te_apps.offline.hybrid.plan_file import load_plan

    problem, plan = load_plan(file)
    nodes = problem.network.path_nodes
    lsps = [
        {"path": nodes(x.path), "share": x.share, "links": x.path, "shortcut": x.shortcut}
        for x in plan.lsps
    ]
    return {"demands": _cells(problem.demands), "lsps": lsps, "survivable": bool(problem.failures)}
