"""The way into the hybrid planner."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from te_apps.offline.hybrid import shares
from te_apps.offline.hybrid.budget import Budgeted
from te_apps.offline.hybrid.candidates import Candidates
from te_apps.offline.hybrid.evaluation import Routing, check_shortcuts
from te_apps.offline.hybrid.master import TOLERANCE, Point
from te_apps.offline.hybrid.problem import Lsp, Plan, Problem
from te_apps.offline.hybrid.stages import Stages
from te_apps.offline.hybrid.states import States
from te_apps.offline.hybrid.straightening import straightened
from te_apps.offline.limits import MAX_TARGET, UNLIMITED, Limits
from te_apps.offline.solver import DEFAULT_SOLVER, check_solver, within_tolerance
from te_apps.routing import all_pairs, ecmp
from topologies.errors import InputError

_ROUNDS = 6


def plan_hybrid(
    problem: Problem,
    *,
    max_lsps: int | None = None,
    time_limit_s: float | None = None,
    solver: str = DEFAULT_SOLVER,
    shortcuts: bool = False,
    limits: Limits = UNLIMITED,
    target: float | None = None,
    failures_first: bool = False,
) -> Plan:
    """Find the LSPs that, beside the IGP, give the lowest peak utilization in all states.

    The result is the LP's optimum, unless it needs more than `max_lsps` or time runs out: then it
    is the best plan found, which is never worse than the IGP alone. With a `target`, it has the
    fewest LSPs found that bring the peak under that, if any can.

    `shortcuts` take transit traffic too, so far fewer are needed. With failures, they need the
    problem to have `bypasses`. No LSP breaks the `limits`. With `failures_first`, keeping the other
    failures from getting worse goes before the working state's peak.

    >>> from topologies.load import load_network
    >>> from topologies.model import Demand
    >>> plan = plan_hybrid(Problem(load_network("ring:5"), [Demand("s1", "s2", 120_000_000)]))
    >>> plan.before.peak, round(plan.after.peak, 3), [round(lsp.share, 3) for lsp in plan.lsps]
    (1.2, 0.6, [0.5])
    """
    if target is not None and not 0 < target <= MAX_TARGET:
        raise InputError(f"the target must be a fraction above zero, such as 0.8, not {target:g}")
    prepare(problem, max_lsps, time_limit_s, solver, shortcuts, limits, target is not None)
    started, seconds = time.monotonic(), time_limit_s or math.inf
    states = States(problem)
    before = Routing(states, ()).loads()
    plan = Plan((), before, before, before.peak, False, shortcuts, limits, max_lsps, target)
    if not states.traffic.any():
        return plan
    stages = Stages(Candidates(states, shortcuts, limits), solver, failures_first)
    # Judging the result takes about half as long as setting up, however busy the machine is.
    deadline = started + seconds - min((time.monotonic() - started) / 2, seconds / 5)
    # The target may take more LSPs than the budget allows, and the search then starts anew.
    first = deadline if max_lsps is None else (started + deadline) / 2
    point = None if target is None else _to_target(stages, target, first)
    if point is None or (max_lsps is not None and len(point.rates) > max_lsps):
        point = (
            unlimited(stages, deadline) if max_lsps is None else _within(stages, max_lsps, deadline)
        )
    routing = Routing(states, lsps_of(stages.candidates, point))
    after = routing.loads()
    gains = before.peak - after.peak, before.working - after.working
    if gains[0] >= -TOLERANCE * before.peak and max(gains) > TOLERANCE * before.peak:
        plan = replace(plan, lsps=routing.sized(), after=after)
    bound = within_tolerance(stages.bound, plan.after.peak)
    return replace(plan, lower_bound=bound, timed_out=stages.timed_out)


def prepare(
    problem: Problem,
    max_lsps: int | None,
    time_limit_s: float | None,
    solver: str,
    shortcuts: bool,
    limits: Limits,
    searches: bool,
) -> None:
    """Check the options, and load the kernels that they need before the clock starts."""
    if max_lsps is not None and max_lsps < 0:
        raise InputError(f"the LSP budget must be 0 or more, not {max_lsps}")
    check_time_limit(time_limit_s)
    check_solver(solver)
    limits.check(problem.network)
    if shortcuts:
        check_shortcuts(problem)
    ecmp.warm_up(failures=bool(problem.failures) and problem.bypasses is None)
    if limits != UNLIMITED:
        all_pairs.warm_up()
    if searches or max_lsps is not None:
        shares.warm_up()


def check_time_limit(seconds: float | None) -> None:
    if seconds is not None and not seconds > 0:
        raise InputError(f"the time limit must be above zero, not {seconds:g}")


def lsps_of(candidates: Candidates, point: Point) -> Iterator[Lsp]:
    """Whole bit/s that never exceed the traffic at their head, largest first."""
    network = candidates.states.problem.network
    rates = {path: whole for path, bps in point.rates.items() if (whole := round(bps))}
    paths = sorted(rates, key=lambda path: (-rates[path], path))
    pairs = candidates.states.pairs(paths)
    taken = np.bincount(pairs, [rates[path] for path in paths], candidates.available.size)
    at_head = taken + candidates.left(rates).ravel().clip(0)
    for path, whole_bps in zip(paths, at_head[pairs].tolist(), strict=True):
        src, dst = network.links[path[0]].src, network.links[path[-1]].dst
        yield Lsp(src, dst, path, rates[path], rates[path] / whole_bps, candidates.shortcuts)


def unlimited(stages: Stages, deadline: float) -> Point:
    master = stages.lowest_peak(deadline)
    return stages.last(() if stages.timed_out else stages.refine(master), master.point)


def _within(stages: Stages, budget: int, deadline: float) -> Point:
    # The LP gives only a start and a bound, so it gets less than half of the time.
    soon = 0.4 * deadline + 0.6 * time.monotonic()
    master = stages.lowest_peak(soon, max_paths=budget)
    relaxed = master.point
    if not stages.timed_out and not master.is_short_of_paths():
        relaxed = unlimited(stages, soon)
        if len(relaxed.rates) <= budget and not stages.timed_out:
            return relaxed
    search = Budgeted(stages.candidates, stages.solver, deadline, relaxed.peak)
    start = relaxed if len(relaxed.rates) <= budget else search.master.point
    best = stages.last(search.within(budget, relaxed, stages.bound, _ROUNDS, start), start)
    return _polished(stages, search, best)


def _to_target(stages: Stages, target: float, deadline: float) -> Point | None:
    """None if no plan reaches it."""
    master = stages.lowest_peak((deadline + time.monotonic()) / 2)
    if stages.bound > target * (1 + TOLERANCE):
        return None
    best = master.point
    if not stages.timed_out:
        master.hold_peak(max(target * (1 - TOLERANCE), best.peak))
        best = stages.last(stages.thin(master), best)
    search = Budgeted(stages.candidates, stages.solver, deadline, best.peak)
    best = stages.last(search.fewest(target, best), best)
    return _polished(stages, search, best)


def _polished(stages: Stages, search: Budgeted, point: Point) -> Point:
    point = straightened(stages.candidates, point, search.master.deadline)
    return stages.last(stages.polish(search.master, point), point)
