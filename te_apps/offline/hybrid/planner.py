"""The stages of a plan: the lowest peak, the best working state, the least traffic on LSPs."""

import math
import time
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from te_apps.offline.hybrid.budget import within_budget
from te_apps.offline.hybrid.candidates import Candidates
from te_apps.offline.hybrid.evaluation import Routing, check_shortcuts
from te_apps.offline.hybrid.master import TOLERANCE, Goal, Master, OutOfTime, Point
from te_apps.offline.hybrid.problem import Limits, Lsp, Plan, Problem
from te_apps.offline.hybrid.states import States
from te_apps.offline.solver import DEFAULT_SOLVER, check_solver
from te_apps.routing.ecmp import warm_up
from topologies.errors import InputError

_COARSE = 0.01
_EVICTIONS = 20
# Evicting saves a handful of paths, which among hundreds is not worth its solves.
_FEW_PATHS = 200


def plan_hybrid(
    problem: Problem,
    *,
    max_lsps: int | None = None,
    time_limit_s: float | None = None,
    solver: str = DEFAULT_SOLVER,
    shortcuts: bool = False,
    limits: Limits = Limits(),
) -> Plan:
    """Find the LSPs that, beside the IGP, give the lowest peak utilization in all states.

    The result is the LP's optimum, unless it needs more than `max_lsps` or time runs out: then it
    is the best plan found, which is never worse than the IGP alone.

    >>> from topologies.load import load_network
    >>> from topologies.model import Demand
    >>> plan = plan_hybrid(Problem(load_network("ring:5"), [Demand("s1", "s2", 120_000_000)]))
    >>> plan.before.peak, round(plan.after.peak, 3), [round(lsp.share, 3) for lsp in plan.lsps]
    (1.2, 0.6, [0.5])
    """
    if max_lsps is not None and max_lsps < 0:
        raise InputError(f"the LSP budget must be 0 or more, not {max_lsps}")
    check_time_limit(time_limit_s)
    check_solver(solver)
    limits.check(problem.network)
    if shortcuts:
        check_shortcuts(problem)
    warm_up()
    deadline = time.monotonic() + (time_limit_s or math.inf)
    states = States(problem)
    before = Routing(states, ()).loads()
    if not states.traffic.any():
        return Plan((), before, before, before.peak)
    search = _Search(Candidates(states, shortcuts, limits), solver)
    routing = Routing(states, _lsps(search.candidates, search.run(max_lsps, deadline)))
    lsps, after = routing.sized(), routing.loads()
    gains = before.peak - after.peak, before.working - after.working
    if gains[0] < -TOLERANCE * before.peak or max(gains) <= TOLERANCE * before.peak:
        lsps, after = (), before
    return Plan(lsps, before, after, search.bound, search.timed_out, shortcuts, limits)


def check_time_limit(seconds: float | None) -> None:
    if seconds is not None and not seconds > 0:
        raise InputError(f"the time limit must be above zero, not {seconds:g}")


class _Search:
    def __init__(self, candidates: Candidates, solver: str) -> None:
        self.candidates, self._states, self._solver = candidates, candidates.states, solver
        self.bound, self.timed_out = 0.0, False

    def run(self, budget: int | None, deadline: float) -> Point:
        # Leave a budget half of the time: the unlimited optimum is only its start and its bound.
        halfway = (time.monotonic() + deadline) / 2
        master, best = self._unlimited(deadline if budget is None else halfway)
        if budget is None or (len(best.rates) <= budget and not self.timed_out):
            return best
        master.deadline = deadline
        if len(best.rates) <= budget:
            self.timed_out = False
            best = self._last(self._stages(master, generate=True), best)
            if len(best.rates) <= budget:
                return best
        master = Master(self.candidates, self._solver, deadline)
        best = self._last(within_budget(master, best, budget), master.point)
        master.allow_only(best.rates)
        return self._last(self._stages(master, generate=False), best)

    def _unlimited(self, deadline: float) -> tuple[Master, Point]:
        """The solver's errors grow with the scale, so a peak far below it is solved for again."""
        master = Master(self.candidates, self._solver, deadline)
        scale = master.point.peak
        best = self._last(self._stages(master, generate=True), master.point)
        while 0 < best.peak < scale * _COARSE and not self.timed_out:
            scale, self.bound = best.peak, 0.0
            master = Master(self.candidates, self._solver, deadline, scale)
            found = self._last(self._stages(master, generate=True), master.point)
            best = best if self.timed_out and best.peak < found.peak else found
        return master, best

    def _last(self, points: Iterator[Point], latest: Point) -> Point:
        with suppress(OutOfTime):
            for point in points:
                latest = point
            return latest
        self.timed_out = True
        return latest

    def _stages(self, master: Master, generate: bool) -> Iterator[Point]:
        """Each stage holds what the ones before it reached, so each point is the best so far."""
        survivable = bool(self._states.problem.failures)
        master.release()
        master.aim(last := Goal(peak=1))
        for _ in self._rounds(master, generate):
            self.bound = max(self.bound, master.bound() if generate else 0)
            yield master.point
        for goal in Goal(working=1), Goal(failures=1), Goal(traffic=1):
            if survivable or goal.traffic:
                master.hold(last)
                master.aim(last := goal)
                yield from (master.point for _ in self._rounds(master, generate))
        least = _size(master.point)
        for point in self._thinned(master, generate):
            if _size(point) < least:
                least = _size(point)
                yield point

    def _thinned(self, master: Master, generate: bool) -> Iterator[Point]:
        """Other points that are as good by every measure, and tend to have fewer, shorter paths."""
        master.hold(Goal(traffic=1), 0.1)
        master.aim(Goal(paths=1, traffic=0.1))
        yield from (master.point for _ in self._rounds(master, generate))
        for turn in range(_EVICTIONS if len(master.point.rates) <= _FEW_PATHS else 0):
            rates = master.point.rates
            master.penalize_small_paths(sorted(rates, key=rates.__getitem__)[turn::_EVICTIONS])
            yield master.solve()

    def _rounds(self, master: Master, generate: bool) -> Iterator[None]:
        """Solve and add paths in turn."""
        while True:
            used = len(master.solve().rates)
            yield
            if not (generate and master.add_paths(master.price(max(50, used // 2)))):
                return


def _size(point: Point) -> tuple[int, float]:
    return len(point.rates), sum(len(path) * rate for path, rate in point.rates.items())


def _lsps(candidates: Candidates, point: Point) -> Iterator[Lsp]:
    """Whole bit/s that never exceed the traffic at their head, largest first."""
    network = candidates.states.problem.network
    paths = sorted(point.rates, key=lambda path: (-round(point.rates[path]), path))
    pairs, rates = candidates.pairs(paths), [round(point.rates[path]) for path in paths]
    taken = np.bincount(pairs, rates, candidates.available.size)
    at_head = candidates.available.ravel() - candidates.transit @ taken + taken
    for path, pair, bps in zip(paths, pairs.tolist(), rates, strict=True):
        if bps:
            src, dst = network.links[path[0]].src, network.links[path[-1]].dst
            share = bps / float(max(at_head[pair], taken[pair]))
            yield Lsp(src, dst, path, bps, share, candidates.shortcuts)
