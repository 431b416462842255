"""The best few paths: a local search that grows the set by pricing and prunes it again."""

from collections.abc import Iterator

from te_apps.offline.hybrid.master import TOLERANCE, Goal, Master, Point
from te_apps.request import Path

# The working state breaks ties, since one failure often fixes the peak.
_GOAL = Goal(peak=1, working=0.001)
_GROWTH = (2, 4, 8, 16)
_TRIALS = 8
_MOST_ROUNDS = 30


def within_budget(master: Master, unlimited: Point, budget: int) -> Iterator[Point]:
    """Yield ever better points of at most `budget` paths, from two starts.

    Finding the best is NP-hard. Large demands that relieve the bottleneck suit a small budget, and
    the largest paths of the `unlimited` optimum suit one that nearly suffices.
    """
    master.aim(_GOAL)
    best = _solve(master, [])
    yield best
    largest = sorted(unlimited.rates, key=unlimited.rates.__getitem__, reverse=True)
    for start in ([], largest[: 2 * budget]):
        for point in _descend(master, start, budget):
            if _is_better(point, best):
                yield (best := point)


def _descend(master: Master, start: list[Path], budget: int) -> Iterator[Point]:
    point = _prune(master, _solve(master, start), budget)
    yield point
    for _ in range(_MOST_ROUNDS):
        for growth in _GROWTH:
            found = _prune(master, _grow(master, point, budget, growth), budget)
            if _is_better(found, point):
                yield (point := found)
                break
        else:
            return


def _grow(master: Master, point: Point, budget: int, growth: int) -> Point:
    """Add paths in several rounds, as relieving one bottleneck brings up the next."""
    paths = dict.fromkeys(point.rates)
    point = _solve(master, list(paths))
    for _ in range(growth):
        count = max(2, (budget - len(point.rates)) // 2, budget // 20)
        offered = [path for path in master.price(count) if path not in paths]
        if not offered:
            break
        paths.update(dict.fromkeys(offered))
        point = _solve(master, list(paths))
    return point


def _prune(master: Master, point: Point, budget: int) -> Point:
    """Drop the smallest paths while far over the budget, and then those that are missed least."""
    while (over := len(point.rates) - budget) > 0:
        paths = sorted(point.rates, key=point.rates.__getitem__)
        if over > _TRIALS or budget > 5 * _TRIALS:
            point = _solve(master, paths[(over + 2) // 3 :])
        else:
            trials = (paths[:i] + paths[i + 1 :] for i in range(min(_TRIALS, len(paths))))
            point = min((_solve(master, rest) for rest in trials), key=_cost)
    return point


def _solve(master: Master, paths: list[Path]) -> Point:
    master.allow_only(paths)
    return master.solve()


def _cost(point: Point) -> float:
    return _GOAL.peak * point.peak + _GOAL.working * point.working


def _is_better(point: Point, other: Point) -> bool:
    return _cost(point) < _cost(other) * (1 - TOLERANCE)
