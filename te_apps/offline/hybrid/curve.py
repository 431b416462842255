"""The peak against the number of LSPs."""

import math
import time
from dataclasses import dataclass
from itertools import count, takewhile

from te_apps.offline.hybrid.budget import Budgeted
from te_apps.offline.hybrid.candidates import Candidates
from te_apps.offline.hybrid.evaluation import Routing
from te_apps.offline.hybrid.master import Point
from te_apps.offline.hybrid.planner import lsps_of, prepare, unlimited
from te_apps.offline.hybrid.problem import Problem
from te_apps.offline.hybrid.stages import Stages
from te_apps.offline.hybrid.states import States
from te_apps.offline.limits import UNLIMITED, Limits
from te_apps.offline.solver import DEFAULT_SOLVER, within_tolerance

# One search goes from budget to budget, and spends less on each than a single plan would.
_ROUNDS = 1


@dataclass(frozen=True)
class Step:
    """The best peak found with at most `max_lsps`, and one that no such plan gets under."""

    max_lsps: int
    peak: float
    working: float
    lower_bound: float


@dataclass(frozen=True)
class Curve:
    """It ends at the optimum, unless the budget or the time ends first."""

    shortcuts: bool
    steps: tuple[Step, ...]
    timed_out: bool


def plan_curve(
    problem: Problem,
    *,
    shortcuts: bool = False,
    max_lsps: int | None = None,
    limits: Limits = UNLIMITED,
    time_limit_s: float | None = None,
    solver: str = DEFAULT_SOLVER,
) -> Curve:
    """Plan for budgets of 0, 1, 2, 5, 10, 20, ... LSPs."""
    prepare(problem, max_lsps, time_limit_s, solver, shortcuts, limits, searches=True)
    started, seconds = time.monotonic(), time_limit_s or math.inf
    states = States(problem)
    igp = Routing(states, ()).loads()
    steps = [Step(0, igp.peak, igp.working, igp.peak)]
    if not states.traffic.any():
        return Curve(shortcuts, tuple(steps), False)
    stages = Stages(Candidates(states, shortcuts, limits), solver)

    def add(budget: int, point: Point, bound: float) -> None:
        loads = Routing(states, lsps_of(stages.candidates, point)).loads()
        steps.append(Step(budget, loads.peak, loads.working, within_tolerance(bound, loads.peak)))

    optimum = unlimited(stages, started + seconds / 3)
    needed, floor, is_cut_short = len(optimum.rates), stages.bound, stages.timed_out
    most = needed - 1 if max_lsps is None else min(max_lsps, needed - 1)
    budgets = (digit * 10**power for power in count() for digit in (1, 2, 5))
    search = Budgeted(stages.candidates, solver, started + seconds, optimum.peak)
    best = search.master.point
    last = [most] if most == max_lsps != 0 else []
    for budget in dict.fromkeys([*takewhile(lambda each: each <= most, budgets), *last]):
        stages.bound, stages.timed_out = floor, False
        relaxed = stages.lowest_peak(started + seconds, max_paths=budget).point
        best = stages.last(search.within(budget, relaxed, stages.bound, _ROUNDS, best), best)
        if stages.timed_out:
            break
        add(budget, best, stages.bound)
    if needed and (max_lsps is None or needed <= max_lsps) and optimum.peak <= best.peak * 1.0001:
        add(needed, optimum, floor)
    return Curve(shortcuts, tuple(steps), is_cut_short or stages.timed_out)
