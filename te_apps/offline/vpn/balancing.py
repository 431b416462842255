"""Local search that moves whole demands off the fullest link."""

import math
from dataclasses import dataclass

import numpy as np

from te_apps.offline.solver import Floats, Indices
from te_apps.offline.vpn.layout import Layout
from te_apps.offline.vpn.paths import Route
from te_apps.offline.vpn.problem import Aggregate

Pool = dict[Aggregate, dict[Route, None]]
"""The routes that are known for each aggregate, the cheapest first."""

# Effort is counted in LSPs and routes looked at, not in seconds, so that plans are repeatable.
_EFFORT = 150_000
_MOST_MOVES = 3_000
_MOST_PAIRS = 3_000
_MOST_SEARCHES = 5_000
_EPSILON = 1e-12


def lower_peak(layout: Layout, pool: Pool, goal: float) -> None:
    """Bring the peak utilization of a layout that fits toward `goal`. It never rises."""
    search = _Search(layout, pool, goal)
    links = len(layout.load)
    search.offset[:links] = layout.problem.reserved
    # So steep that one bit over a cap is worse than any utilization.
    search.scale[links:] = 1e-3
    search.run()


def squeeze_in(layout: Layout, pool: Pool) -> bool:
    """Try to end every overload of a link or of a cap, and say if all fits now."""
    _Search(layout, pool, 0.0).run()
    return not layout.overloaded()


@dataclass(frozen=True)
class _Moves:
    """Candidate moves of one demand, and what each would do."""

    moves: list[tuple[Aggregate, str, Route, Route]]
    change: Floats
    """Moves x resources: the change in pressure."""
    price: Floats
    """The added cost, with a surcharge for opening an LSP."""


class _Search:
    """Descent on the sorted list of pressures.

    A resource is a link, or a capped class's part of one, and its pressure is
    (load + offset) / scale. Each step lowers the highest pressure and leaves all that it raises
    below that. It tries the aggregates' other LSPs first, then other routes, then two moves at
    once, of which the second makes room for the first; a swap is one such pair.
    """

    def __init__(self, layout: Layout, pool: Pool, goal: float) -> None:
        self.layout, self.pool, self.goal = layout, pool, goal
        problem = layout.problem
        self.links = len(layout.load)
        self.capped = [name for name, service in problem.classes.items() if service.max_share < 1]
        rooms = [problem.room, *(problem.class_room[name] for name in self.capped)]
        self.offset = -np.array(rooms, dtype=float).ravel()
        self.scale = np.tile(problem.usable_capacity, len(rooms))
        self.effort = _EFFORT

    def run(self) -> None:
        while self.effort > 0 and self.layout.problem.seconds_left() > 0:
            loads = [self.layout.load, *(self.layout.class_load[name] for name in self.capped)]
            self.pressure = (np.array(loads, dtype=float).ravel() + self.offset) / self.scale
            worst = int(self.pressure.argmax())
            self.peak = float(self.pressure[worst])
            if self.peak <= self.goal or not self._relieve(worst):
                return

    def _relieve(self, worst: int) -> bool:
        worthwhile = (self.peak - self.goal) / 5
        for reach in ("lsps", "known", "detours"):
            if reach == "detours":
                self._find_detours(worst)
            found = self._moves_off(worst, new_routes=reach != "lsps")
            gain = self._gain(found.change, worst)
            if gain.max(initial=0) > (_EPSILON if reach == "detours" else worthwhile):
                self.layout.move(*found.moves[_pick(gain, found.price)])
                return True
        return self._move_two(worst, found)

    def _gain(self, change: Floats, worst: int) -> Floats:
        """How far below the peak each change leaves `worst` and all that it raises."""
        after = np.where(change > 0, self.pressure + change, -math.inf).max(axis=1)
        after = np.maximum(after, self.peak + change[:, worst])
        gain: Floats = self.peak - np.maximum(after, self.goal)
        return gain

    def _move_two(self, worst: int, first: _Moves) -> bool:
        blockers = np.where(first.change > 0, self.pressure + first.change, -math.inf).argmax(1)
        resources, counts = np.unique(blockers, return_counts=True)
        for blocker in resources[np.argsort(-counts, kind="stable")].tolist():
            if self.effort <= 0:
                break
            self._find_detours(blocker)
            second = self._moves_off(blocker, new_routes=True)
            blocked = _spread(np.flatnonzero(blockers == blocker), 300)
            # Two resources rule out most pairs; only the best of the rest are checked on all.
            after = np.maximum(
                *(
                    self.pressure[r] + first.change[blocked, r, None] + second.change[:, r]
                    for r in (worst, blocker)
                )
            )
            rows, columns = np.nonzero(after < self.peak - _EPSILON)
            order = _spread(np.argsort(after[rows, columns], kind="stable"), _MOST_PAIRS)
            pairs = [
                (one, other)
                for one, other in zip(blocked[rows[order]], columns[order], strict=True)
                if first.moves[one][:2] != second.moves[other][:2]
            ]
            ones, others = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
            self.effort -= len(pairs) // 10
            gain = self._gain(first.change[ones] + second.change[others], worst)
            if gain.max(initial=0) > _EPSILON:
                best = _pick(gain, first.price[ones] + second.price[others])
                self.layout.move(*first.moves[ones[best]])
                self.layout.move(*second.moves[others[best]])
                return True
        return False

    def _lsps_on(self, resource: int) -> list[tuple[Aggregate, Route]]:
        block, link = divmod(resource, self.links)
        lsps = self.layout.crossing[link]
        return [lsp for lsp in lsps if not block or lsp[0].service == self.capped[block - 1]]

    def _find_detours(self, resource: int) -> None:
        """Add to the pool, for each LSP on the resource, the path around it that is least full."""
        lsps = self._lsps_on(resource)
        if not lsps:
            return
        typical = np.median([each.total / len(each.sizes) for each, _ in lsps])
        tight = (self.pressure + typical / self.scale >= self.peak).reshape(-1, self.links)
        weights = {}
        for name in self.layout.problem.classes:
            block = self.capped.index(name) + 1 if name in self.capped else 0
            weights[name] = (1.0 + self.links * (tight[0] | tight[block])).tolist()
            weights[name][resource % self.links] = math.inf
        self.effort -= len(lsps)
        for aggregate, _, route in self.layout.problem.cheapest((a for a, _ in lsps), weights):
            self.pool[aggregate][route] = None

    def _moves_off(self, resource: int, new_routes: bool) -> _Moves:
        layout, link = self.layout, resource % self.links
        lsps = self._lsps_on(resource)
        shifts = [
            (aggregate, old, new)
            for aggregate, old in lsps
            for new in layout.lsps[aggregate] | (self.pool[aggregate] if new_routes else {})
            if link not in new
        ]
        shifts = [shifts[i] for i in _spread(np.arange(len(shifts)), _MOST_MOVES // 3)]
        self.effort -= 50 + len(lsps) // 10 + len(shifts)
        signs = np.zeros((len(shifts), 1 + len(self.capped), self.links))
        moves, rows, sizes, surcharges = [], [], [], []
        for row, (aggregate, old, new) in enumerate(shifts):
            for each in new:
                signs[row, 0, each] = 1
            for each in old:
                signs[row, 0, each] -= 1
            if aggregate.service in self.capped:
                signs[row, self.capped.index(aggregate.service) + 1] = signs[row, 0]
            carried = layout.lsps[aggregate][old]
            by_size = sorted(carried, key=carried.__getitem__)
            opens = new not in layout.lsps[aggregate] and len(carried) > 1
            for vpn in by_size[:: math.ceil(len(by_size) / (_MOST_MOVES // len(shifts)))]:
                moves.append((aggregate, vpn, old, new))
                rows.append(row)
                sizes.append(carried[vpn])
                surcharges.append(opens)
        flat = signs.reshape(len(shifts), len(self.scale))
        size = np.array(sizes, dtype=float)
        added = (flat[:, : self.links] @ layout.problem.cost)[rows] * size
        price = added + np.array(surcharges) * (1 + 2 * np.abs(added).max(initial=0))
        return _Moves(moves, (flat / self.scale)[rows] * size[:, None], price)


def _pick(gain: Floats, price: Floats) -> int:
    """The cheapest move among those that gain at least half as much as the best."""
    good = np.flatnonzero(gain >= gain.max() / 2)
    return int(good[np.lexsort((-gain[good], price[good]))[0]])


def _spread(indices: Indices, most: int) -> Indices:
    return indices[:: math.ceil(len(indices) / most) or 1]


def trim(layout: Layout, pool: Pool, ceiling: float) -> None:
    """Merge LSPs and move demands to cheaper routes, as far as links stay within `ceiling`."""
    problem = layout.problem
    limit = [int(ceiling * c) - r for c, r in zip(problem.capacity, problem.reserved, strict=True)]
    for aggregate, lsps in layout.lsps.items():
        if len(lsps) == 1 and next(iter(pool[aggregate])) in lsps:
            continue
        costs = {route: problem.route_cost(route) for route in pool[aggregate] | lsps}
        for old in sorted(lsps, key=lambda route: (-costs[route], sum(lsps[route].values()))):
            for new in sorted(costs, key=lambda route: (costs[route], route not in lsps)):
                cheaper, exists = costs[new] < costs[old], new in lsps
                if old not in lsps or new == old or costs[new] > costs[old]:
                    continue
                free = min(
                    min(limit[link] - layout.load[link], layout.free_on(link, aggregate.service))
                    for link in set(new) - set(old)
                )
                whole = sum(lsps[old].values()) <= free
                if (whole and (cheaper or exists)) or (cheaper and exists):
                    for vpn, size in sorted(lsps[old].items(), key=lambda item: -item[1]):
                        if size <= free:
                            layout.move(aggregate, vpn, old, new)
                            free -= size


def level(layout: Layout, goal: float) -> None:
    """Lower the peak toward `goal` at no price, by moving whole LSPs to routes no dearer."""
    problem = layout.problem
    capacity = np.array(problem.usable_capacity)
    effort = _MOST_SEARCHES
    while effort > 0 and problem.seconds_left() > 0:
        used = np.add(layout.load, problem.reserved, dtype=float)
        worst = int((used / capacity).argmax())
        peak = used[worst] / capacity[worst]
        if peak <= goal:
            return
        for aggregate, old in list(layout.crossing[worst]):
            effort -= 1
            carried = layout.lsps[aggregate][old]
            size = sum(carried.values())
            fits = (used + size) / capacity < peak - _EPSILON
            fits &= [layout.free_on(link, aggregate.service) >= size for link in range(len(used))]
            fits[list(old)] = True
            fits[worst] = False
            weights = {aggregate.service: np.where(fits, problem.cost, math.inf).tolist()}
            _, cost, new = next(problem.cheapest([aggregate], weights), (None, math.inf, ()))
            if size and cost <= problem.route_cost(old):
                for vpn in list(carried):
                    layout.move(aggregate, vpn, old, new)
                break
        else:
            return
