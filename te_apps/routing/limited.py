"""The cheapest loop-free path under loose hops, a hop limit and a delay limit.

The problem is NP-hard. This is A* over partial paths, with the distances to the end as lower bounds
on cost, hops and delay. It is exact within `_STEPS` partial paths, and approximate beyond.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from te_apps.request import Constraints, Path
from te_apps.routing.constraints import DELAY_SLACK_S, broken_limit, has_limits
from te_apps.routing.graph import Floats, Graph, Mask
from te_apps.routing.shortest import distances_to, shortest_path

_STEPS = 10_000
_ROUNDS = 500


def limited_path(
    graph: Graph,
    cost: Floats,
    allowed: Mask,
    source: int,
    targets: Sequence[int],
    limits: Constraints,
) -> Path | None:
    """Like `shortest_path`, within the limits. Colors and exclusions belong in `allowed`."""
    path = shortest_path(graph, cost, allowed, source, targets)
    if path is None or not has_limits(limits) or not broken_limit(graph, limits, path):
        return path
    if not (cost[allowed] >= 0).all():
        raise ValueError("a link's cost is negative or not a number")
    allowed = allowed & (cost < math.inf)
    search = _Search(graph, cost, allowed, source, targets, limits)
    # With loose hops, a cheap partial path may block its own way on: dearer ones must be kept.
    path = search.run(prune=not limits.via)
    if path or not limits.via or not search.gave_up:
        return path
    return search.run(prune=True) or _negotiate(graph, allowed, source, targets, limits)


def _negotiate(
    graph: Graph, allowed: Mask, source: int, targets: Sequence[int], limits: Constraints
) -> Path | None:
    """Route each stretch between loose hops alone, and make shared nodes dearer until none is."""
    stops = list(dict.fromkeys([source, *map(graph.network.index_of, limits.via)]))
    goals = [[stop] for stop in stops[1:]]
    if stops[-1] not in targets:
        goals.append([target for target in targets if target not in stops])
    fixed = np.isin(graph.head, [*stops, *targets])
    stretches: list[Path] = [() for _ in goals]
    history, visits = np.ones(graph.node_count), np.zeros(graph.node_count)
    for _ in range(_ROUNDS):
        for index, goal in enumerate(goals):
            visits[graph.head[list(stretches[index])]] -= 1
            cost = (history * (1 + visits))[graph.head]
            among = allowed & (~fixed | np.isin(graph.head, goal))
            if not (stretch := shortest_path(graph, cost, among, stops[index], goal)):
                return None
            stretches[index] = stretch
            visits[graph.head[list(stretch)]] += 1
        if visits.max() == 1:
            path = tuple(link for stretch in stretches for link in stretch)
            return None if broken_limit(graph, limits, path) else path
        history += visits > 1
    return None


class _Search:
    def __init__(
        self,
        graph: Graph,
        cost: Floats,
        allowed: Mask,
        source: int,
        targets: Sequence[int],
        limits: Constraints,
    ) -> None:
        self.graph, self.source, self.targets = graph, source, targets
        self.cost, self.gave_up = cost.tolist(), False
        self.via = [graph.network.index_of(name) for name in limits.via]
        self.max_hops = limits.max_hops or math.inf
        self.max_delay = math.inf if limits.max_delay_s is None else limits.max_delay_s
        allowed = allowed & (graph.head != source)
        if len(targets) == 1:
            allowed &= graph.tail != targets[0]
        self.out: dict[int, list[int]] = defaultdict(list)
        for link in np.flatnonzero(allowed).tolist():
            self.out[graph.tails[link]].append(link)
        self.bounds = [self._bounds(weight, allowed) for weight in (cost, graph.hops, graph.delay)]

    def _bounds(self, weight: Floats, allowed: Mask) -> list[list[float]]:
        """By the number of loose hops passed and by node, the least weight still to come."""
        stages: list[Floats] = []
        for stage in range(len(self.via), -1, -1):
            passable = allowed.copy()
            for other, node in enumerate(self.via):
                if other != stage:
                    passable &= self.graph.head != node
            if stages:
                goal = self.via[stage]
                to_goal = distances_to(self.graph, weight, passable, [goal])
                stages.append(to_goal + stages[-1][goal])
            else:
                stages.append(distances_to(self.graph, weight, passable, self.targets))
        return [stage.tolist() for stage in reversed(stages)]

    def run(self, prune: bool) -> Path | None:
        """With `prune`, drop a partial path if a cheaper one has no more hops and delay."""
        least_cost, least_hops, least_delay = self.bounds
        heads, links, via = self.graph.heads, self.graph.network.links, self.via
        counts_hops, counts_delay = self.max_hops < math.inf, self.max_delay < math.inf
        kept: dict[tuple[int, int], list[tuple[int, float]]] = defaultdict(list)
        start = self.source
        queue: list[tuple[float, int, Path, float, float, int, int, int]] = [
            (0.0, 0, (), 0.0, 0.0, start, int(via[:1] == [start]), 1 << start)
        ]
        steps = 0
        while queue and steps < _STEPS + prune * self.graph.link_count * 20:
            _, _, path, spent, delay, node, stage, visited = heapq.heappop(queue)
            if stage == len(via) and node in self.targets:
                return path
            if prune:
                mine = len(path) * counts_hops, delay * counts_delay
                if any(hops <= mine[0] and wait <= mine[1] for hops, wait in kept[node, stage]):
                    continue
                kept[node, stage].append(mine)
            steps += 1
            for link in self.out[node]:
                to, hops = heads[link], len(path) + 1
                passed = stage + (stage < len(via) and via[stage] == to)
                total, wait = spent + self.cost[link], delay + links[link].delay_s
                if (
                    not visited >> to & 1
                    and to not in via[passed:]
                    and (bound := total + least_cost[passed][to]) < math.inf
                    and hops + least_hops[passed][to] <= self.max_hops
                    and wait + least_delay[passed][to] <= self.max_delay + DELAY_SLACK_S
                ):
                    state = total, wait, to, passed, visited | 1 << to
                    heapq.heappush(queue, (bound, -hops, (*path, link), *state))
        self.gave_up = bool(queue)
        return None
