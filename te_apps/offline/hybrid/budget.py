"""Plans with few LSPs: the best under a budget, and the fewest that reach a target."""

import time
from collections.abc import Iterator

import numpy as np

from te_apps.offline.hybrid.candidates import Candidates
from te_apps.offline.hybrid.master import TOLERANCE, Goal, Master, Point
from te_apps.offline.hybrid.selection import Selection
from te_apps.offline.hybrid.subset import best_subset

# The working state breaks ties, since one failure often fixes the peak.
_GOAL = Goal(peak=1, working=0.001)
_SHARPNESS = (15, 30, 60, 120, 240, 480)
_GROWING_SHARPNESS = 20
_SWAPS_PER_FOCUS = 10
# Among many LSPs, each swap takes longer and gains less.
_MANY = 200
# A search among few soon settles, and a second start is worth more than further swaps.
_FEW = 20
_POOL, _DRAWS = 150, 4


class Budgeted:
    """A local search picks the paths, and the LP gives them their best rates."""

    def __init__(self, candidates: Candidates, solver: str, deadline: float, scale: float) -> None:
        self.master = Master(candidates, solver, deadline, scale)
        self.master.aim(_GOAL)
        # The rest of the time is for the LP's stages.
        self._candidates, self._deadline = candidates, 0.85 * deadline + 0.15 * time.monotonic()
        self._selection = Selection(candidates, self._deadline)
        self._has_failures = bool(candidates.states.problem.failures)
        # A small network has few choices.
        self._swaps = min(_SWAPS_PER_FOCUS, 3 + int(np.count_nonzero(candidates.available)) // 100)

    def within(
        self, budget: int, relaxed: Point, bound: float, rounds: int, best: Point
    ) -> Iterator[Point]:
        """Points of at most `budget` paths, ever better than `best`. `relaxed` may have more."""

        def trials() -> Iterator[Point]:
            yield from self._trials(budget, relaxed, rounds)
            if 0 < budget <= _FEW and rounds > 1:
                yield self._recombined(budget, relaxed, best)

        for point in trials():
            if _cost(point) < _cost(best) * (1 - TOLERANCE):
                yield (best := point)
            if best.peak <= bound * (1 + 1e-4) and not self._has_failures:
                return

    def fewest(self, target: float, enough: Point) -> Iterator[Point]:
        """Points that reach the target, with ever fewer paths than `enough` has."""
        if self._selection.point.peak <= target:
            yield self._selection.point
            return
        for point in self._grown(len(enough.rates) - 1):
            if point.peak <= target:
                yield (enough := point)
                break
        step = 1 + len(enough.rates) // 8
        while step and enough.rates and enough.peak <= target * (1 + TOLERANCE):
            self._selection.adopt(enough)
            points = self._swapped(len(enough.rates) - step, rounds=3)
            if found := next((point for point in points if point.peak <= target), None):
                yield (enough := found)
            step = min(step, len(enough.rates)) if found else step // 2

    def _trials(self, budget: int, relaxed: Point, rounds: int) -> Iterator[Point]:
        yield from self._grown(budget)
        # The largest paths of the relaxation suit many small demands, as in the paper's model.
        largest = relaxed
        while (over := len(largest.rates) - budget) > 0:
            paths = sorted(largest.rates, key=largest.rates.__getitem__)
            self.master.allow_only(paths[(over + 2) // 3 :])
            largest = self.master.solve()
        yield largest
        yield from self._swapped(budget, (rounds + 1) // 2 if budget <= _FEW else rounds)
        if budget <= _FEW and rounds > 1:
            self._selection.adopt(relaxed)
            yield from self._swapped(budget, rounds // 2)

    def _recombined(self, budget: int, relaxed: Point, best: Point) -> Point:
        """Single swaps miss a better plan that differs in several LSPs at once."""
        selection, seconds = self._selection, self._deadline - time.monotonic()
        often = (path for path, _ in selection.tried.most_common(_POOL))
        selection.adopt(best)
        selection.focus(_SHARPNESS[2])
        offers = selection.offers(_POOL // 3)
        for _ in range(_DRAWS):
            offers += selection.offers(_POOL // 3, nearby=True)
        pool = list(dict.fromkeys([*best.rates, *relaxed.rates, *often, *offers]))
        self.master.allow_only(
            pool and best_subset(self._candidates, selection.cells, pool, best, budget, seconds)
        )
        return self.master.solve()

    def _grown(self, budget: int) -> Iterator[Point]:
        selection = self._selection
        selection.focus(_GROWING_SHARPNESS)
        for _ in range(2 * budget):
            if (count := len(selection.rates)) >= budget:
                return
            if not selection.grow(min(budget - count, 1 + count // 10)):
                return
            selection.focus(_GROWING_SHARPNESS)
            yield selection.point

    def _swapped(self, budget: int, rounds: int) -> Iterator[Point]:
        selection = self._selection
        selection.focus(_SHARPNESS[2])
        selection.shrink_to(budget)
        for sharpness in _SHARPNESS if budget else ():
            for _ in range(max(1, rounds * _MANY // max(budget, _MANY))):
                selection.focus(sharpness)
                for _ in range(self._swaps):
                    selection.swap(budget)
            self.master.allow_only(selection.rates)
            yield self.master.solve()


def _cost(point: Point) -> float:
    return _GOAL.peak * point.peak + _GOAL.working * point.working
