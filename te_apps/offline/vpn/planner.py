"""The way into the VPN planner."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from te_apps.offline.solver import check_solver, within_tolerance
from te_apps.offline.vpn.admission import admit, hopeless, restrict
from te_apps.offline.vpn.exact import ExactProgram
from te_apps.offline.vpn.layout import Layout
from te_apps.offline.vpn.model import LeftOut, VpnLsp, VpnOptions, VpnPlan
from te_apps.offline.vpn.problem import Aggregate, Problem, aggregate_demands
from te_apps.offline.vpn.relaxation import OutOfTime, Relaxation
from topologies.model import Demand, Network


def plan_vpns(
    network: Network,
    demands: Iterable[Demand],
    options: VpnOptions | None = None,
    *,
    reserved_bps: Sequence[int] | None = None,
    class_reserved_bps: Mapping[str, Sequence[int]] | None = None,
    out_links: Collection[int] = (),
    time_limit_s: float = 60.0,
) -> VpnPlan:
    """Put each VPN's demands, whole, on few and balanced LSPs.

    The method is Chou's, "Traffic engineering for MPLS-based virtual private networks", with
    column generation and local search. The plan always fits: a VPN is carried in full or left out.

    `reserved_bps` is what others hold of each link, by link id. `class_reserved_bps` is the part
    of that which counts toward a class's share. `out_links` are directions that may not be used.
    After `time_limit_s` the search stops, and the plan is finished from the routes found so far.

    >>> from topologies.load import load_network
    >>> demands = [Demand("s1", "s3", 60_000_000, vpn=name) for name in ("red", "blue")]
    >>> plan = plan_vpns(load_network("ring:4"), demands)
    >>> plan.max_utilization, sorted(vpn for lsp in plan.lsps for vpn in lsp.vpns), len(plan.lsps)
    (0.6, ['blue', 'red'], 2)
    """
    options = options or VpnOptions()
    if options.solver:
        check_solver(options.solver)
    asked, aggregates = aggregate_demands(network, demands)
    classes = (aggregate.service for aggregate in aggregates)
    problem = Problem(
        network, classes, options, reserved_bps, class_reserved_bps, out_links, time_limit_s
    )
    revenues = {vpn: options.revenues.get(vpn, bps / 1e6) for vpn, bps in asked.items()}
    reasons = hopeless(problem, aggregates)
    if reasons:
        aggregates = restrict(aggregates, revenues.keys() - reasons.keys())
    in_need = set().union(*(aggregate.sizes for aggregate in aggregates))
    candidates = {vpn: revenue for vpn, revenue in revenues.items() if vpn in in_need}

    program = ExactProgram(problem, aggregates, candidates) if options.exact and in_need else None
    attempt = admit(problem, aggregates, candidates)
    layout, bound = attempt.layout, attempt.lower_bound
    optimal = True if options.exact else None
    if program:
        layout, optimal = program.solve(layout)
        if layout.vpns() != attempt.layout.vpns():
            bound = _bound(problem, restrict(aggregates, layout.vpns()))
    for vpn in sorted(in_need - layout.vpns(), key=lambda vpn: (-revenues[vpn], vpn)):
        if reason := _add_or_explain(layout, vpn, aggregates):
            reasons[vpn] = reason
    return replace(describe(layout, revenues, reasons, bound), optimal=optimal)


def describe(
    layout: Layout, revenues: Mapping[str, float], reasons: Mapping[str, str], bound: float
) -> VpnPlan:
    """The plan that a layout stands for. `reasons` names the VPNs that it leaves out."""
    problem = layout.problem
    capacities = [capacity or math.inf for capacity in problem.capacity]
    before = [r / c for r, c in zip(problem.reserved, capacities, strict=True)]
    links = zip(layout.load, problem.reserved, capacities, strict=True)
    utilizations = tuple((load + reserved) / capacity for load, reserved, capacity in links)
    admitted = tuple(vpn for vpn in revenues if vpn not in reasons)
    return VpnPlan(
        lsps=_lsps(layout),
        admitted=admitted,
        left_out=tuple(LeftOut(v, reasons[v], revenues[v]) for v in revenues if v in reasons),
        revenue=math.fsum(revenues[vpn] for vpn in admitted),
        loads_bps=tuple(layout.load),
        utilizations=utilizations,
        lower_bound=max([within_tolerance(bound, max(utilizations, default=0.0)), *before]),
        cost=layout.cost(),
        timed_out=problem.timed_out,
    )


def _bound(problem: Problem, aggregates: Sequence[Aggregate]) -> float:
    try:
        return Relaxation(problem, aggregates).least_peak() if aggregates else 0.0
    except OutOfTime:
        return 0.0


def _add_or_explain(layout: Layout, vpn: str, aggregates: Sequence[Aggregate]) -> str | None:
    """Say why a VPN does not fit in the finished layout, or add it if the search has made room."""
    if stuck := layout.add_vpn(vpn, aggregates):
        rivals = ["the admitted VPNs"] * any(layout.load)
        rivals += ["its other demands"] * (sum(vpn in each.sizes for each in aggregates) > 1)
        return f"no room for {layout.problem.describe(stuck, vpn)} beside {' and '.join(rivals)}"
    limit = layout.problem.options.max_lsps
    if limit is not None and len(list(layout)) > limit:
        layout.remove_vpn(vpn)
        return f"it needs more LSPs than the limit of {limit}"
    return None


def _lsps(layout: Layout) -> tuple[VpnLsp, ...]:
    nodes = layout.problem.network.nodes
    place = {name: index for index, name in enumerate(layout.problem.classes)}
    ordered = sorted(layout, key=lambda x: (place[x[0].service], x[0].source, x[0].target, x[1]))
    return tuple(
        VpnLsp(nodes[each.source].name, nodes[each.target].name, each.service, route, carried)
        for each, route, carried in ordered
    )
