"""The LP's stages. Each keeps what the ones before it reached, so each point is the best so far."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from te_apps.offline.hybrid.candidates import Candidates
from te_apps.offline.hybrid.master import Goal, Master, OutOfTime, Point

_COARSE = 0.01
# The exact least traffic takes many small demands, and so several times as many LSPs.
TRAFFIC_SLACK = 0.1
_EVICTIONS = 20
# Evicting saves a handful of paths, which among hundreds is not worth its solves.
_FEW_PATHS = 200


@dataclass
class Stages:
    """Runs LPs for one plan, and keeps what they proved."""

    candidates: Candidates
    solver: str
    failures_first: bool = False
    bound: float = field(init=False)
    timed_out: bool = False

    def __post_init__(self) -> None:
        self.bound = self.candidates.states.floor

    def last(self, points: Iterable[Point], latest: Point) -> Point:
        """The last of the points that come in time."""
        try:
            for latest in points:  # noqa: B007
                pass
        except OutOfTime:
            self.timed_out = True
        return latest

    def lowest_peak(self, deadline: float, max_paths: float = math.inf) -> Master:
        """The solver's errors grow with the scale, so a peak far below it is solved for again."""
        master = Master(self.candidates, self.solver, deadline)
        while True:
            scale = master.point.peak
            self.last(self.peaks(master, max_paths), master.point)
            if self.timed_out or not 0 < master.point.peak < scale * _COARSE:
                return master
            finer = Master(self.candidates, self.solver, deadline, master.point.peak)
            finer.add_paths(list(master.point.rates))
            master, finer.point = finer, master.point

    def peaks(self, master: Master, max_paths: float = math.inf) -> Iterator[Point]:
        master.release(max_paths)
        for point in _rounds(master, Goal(peak=1), generate=True):
            self.bound = max(self.bound, master.bound())
            yield point

    def polish(self, master: Master, point: Point) -> Iterator[Point]:
        """All the stages, on the paths of this point alone."""
        master.release()
        master.allow_only(point.rates)
        yield from _rounds(master, Goal(peak=1), generate=False)
        yield from self.refine(master, generate=False)

    def refine(self, master: Master, generate: bool = True) -> Iterator[Point]:
        """The stages that follow the lowest peak."""
        master.hold(Goal(peak=1))
        goals = [Goal(working=1), Goal(failures=1)][:: -1 if self.failures_first else 1]
        for goal in goals if self.candidates.states.problem.failures else ():
            yield from _rounds(master, goal, generate)
            master.hold(goal)
        yield from self.thin(master, generate)

    def thin(self, master: Master, generate: bool = True) -> Iterator[Point]:
        """Little traffic on short LSPs, and then few of them. What is held stays."""
        yield from _rounds(master, Goal(traffic=1), generate)
        master.hold(Goal(traffic=1), TRAFFIC_SLACK)
        fewest = len(master.point.rates)
        for point in _thinner(master, generate):
            if len(point.rates) < fewest:
                fewest = len(point.rates)
                yield point


def _thinner(master: Master, generate: bool) -> Iterator[Point]:
    yield from _rounds(master, Goal(paths=1, traffic=0.1), generate)
    for turn in range(_EVICTIONS if len(master.point.rates) <= _FEW_PATHS else 0):
        rates = master.point.rates
        master.penalize_small_paths(sorted(rates, key=rates.__getitem__)[turn::_EVICTIONS])
        yield master.solve()


def _rounds(master: Master, goal: Goal, generate: bool) -> Iterator[Point]:
    """Solve and add paths in turn."""
    master.aim(goal)
    while True:
        yield (point := master.solve())
        if not (generate and master.add_paths(master.price(max(50, len(point.rates) // 2)))):
            return
