"""Fixed routes for demands whose bandwidth varies over the day, all known in advance."""

import math
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from te_apps.offline.path_flows import (
    Commodity,
    PathFlows,
    commodities_of,
    merge_alike,
    shape_of,
    slot_starts,
)
from te_apps.offline.slots_integer import route_whole
from te_apps.offline.slots_objective import PeakObjective
from te_apps.offline.solver import DEFAULT_SOLVER, check_solver, within_tolerance
from te_apps.request import Path
from topologies.errors import InputError, MplsteError
from topologies.model import Demand, Network


@dataclass(frozen=True)
class SlotPlan:
    """`routes[k]` maps the paths of `demands[k]` to their shares. Utilizations are daily peaks.

    `lower_bound` holds for the objective of any plan that fits; it is None if none can.
    """

    demands: tuple[Demand, ...]
    routes: tuple[dict[Path, float], ...]
    starts: tuple[int, ...]
    peak_bps: tuple[int, ...]
    max_utilization: float
    mean_utilization: float
    objective: float
    lower_bound: float | None
    optimal: bool
    fits: bool


def plan_slots(
    network: Network,
    demands: Sequence[Demand],
    *,
    alpha: float = 0.5,
    relax: bool = False,
    time_limit_s: float = 30.0,
    solver: str = DEFAULT_SOLVER,
) -> SlotPlan:
    """Minimize α x the highest plus (1 - α) x the mean of the links' peak utilizations.

    Each demand gets one path or, with `relax`, may be split. If the demands do not fit, the plan
    overloads its busiest link as little as it can.

    Ricciato and Monaco, "On-line Routing of MPLS Tunnels with Time-Varying Bandwidth Profiles",
    section IV.
    """
    if not 0 <= alpha <= 1:
        raise InputError(f"alpha must be from 0 to 1, not {alpha}")
    if not time_limit_s > 0:
        raise InputError(f"the time limit must be above zero, not {time_limit_s}")
    check_solver(solver)
    deadline = time.monotonic() + time_limit_s
    wanted = tuple(demand for demand in demands if demand.bandwidth_bps)
    if not wanted:
        raise InputError("no demand has any bandwidth")
    commodities = commodities_of(network, wanted)
    goal = PeakObjective(np.array(network.capacities(), dtype=float), alpha)
    flows, bound, optimal = _relaxation(network, commodities, goal, time_limit_s, solver)
    if relax:
        routes = [_shares(flows[shape_of(commodity)[0]]) for commodity in commodities]
    else:
        start = _round(commodities, flows)
        paths, bound, optimal = route_whole(
            network, commodities, goal, start, bound, deadline, solver
        )
        routes = [{path: 1.0} for path in paths]
    peaks = goal.loads(commodities, routes).max(axis=0)
    used = goal.utilization(peaks)
    objective = goal.value(peaks, penalize=False)
    fits = bool(used.max() <= 1 + (1e-6 if relax else 0))
    return SlotPlan(
        wanted,
        tuple(routes),
        slot_starts(wanted),
        tuple(round(peak) for peak in peaks.tolist()),
        float(used.max()),
        float(used.mean()),
        objective,
        within_tolerance(max(bound, 0.0), objective) if fits else None,
        bool(optimal),
        fits,
    )


def _relaxation(
    network: Network,
    commodities: Sequence[Commodity],
    goal: PeakObjective,
    time_limit_s: float,
    solver: str,
) -> tuple[dict[Commodity, dict[Path, int]], float, bool]:
    """The flows of each kind of demand, a bound on the objective, and whether they reach it."""
    merged = merge_alike(commodities)
    usable = (goal.capacity > 0).tolist()
    flows = PathFlows(network, merged, usable, [0] * len(usable), solver=solver)
    if flows.unreachable:
        lost = merged[flows.unreachable[0]]
        source, target = (network.nodes[node].name for node in (lost.source, *lost.targets))
        raise MplsteError(f"no path leads from {source} to {target}")
    above = sparse.csr_array((len(merged), len(usable)))
    scale = goal.add_to(flows.model, above, len(flows.load_rows), flows.unit_bps)
    outcome = flows.optimize(time_limit_s)
    # A demand of a few bit/s may be rounded away, and then keeps its shortest path.
    found = [
        rates or {path: 1}
        for rates, path in zip(flows.flows(outcome.values), flows.shortest.values(), strict=True)
    ]
    kinds = (shape_of(commodity)[0] for commodity in merged)
    return dict(zip(kinds, found, strict=True)), outcome.bound / scale, outcome.optimal


def _shares(rates: dict[Path, int]) -> dict[Path, float]:
    total = math.fsum(rates.values())
    return {path: bps / total for path, bps in rates.items()}


def _round(commodities: Sequence[Commodity], flows: dict[Commodity, dict[Path, int]]) -> list[Path]:
    """Give each demand, the largest first, the path with the most of its kind's flow left."""
    given: dict[tuple[Commodity, Path], int] = defaultdict(int)
    paths: list[Path] = [()] * len(commodities)
    for index in sorted(range(len(paths)), key=lambda k: -max(commodities[k].rates_bps)):
        kind = shape_of(commodities[index])[0]
        left = {path: bps - given[kind, path] for path, bps in flows[kind].items()}
        paths[index] = max(left, key=left.__getitem__)
        given[kind, paths[index]] += max(commodities[index].rates_bps)
    return paths
