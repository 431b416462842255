"""The cheapest loop-free path under loose hops, a hop limit and a delay limit.

The problem is NP-hard, so the work is bounded, in steps: results never depend on a clock. A step
extends one partial path. A search that ends within its steps is exact; else it falls back.
"""

import math
from collections.abc import Sequence

import numpy as np

from te_apps.request import Constraints, Path
from te_apps.routing.constraints import DELAY_SLACK_S, broken_limit, has_limits
from te_apps.routing.graph import Floats, Graph, Ints, Mask
from te_apps.routing.jit import kernel
from te_apps.routing.labels import label_search
from te_apps.routing.shortest import Packed, distances_to, meet, shortest_path

STEPS = 80_000
"""What all the searches of one request may take on up to 300 nodes. It grows in step beyond."""
_EXACT = 10_000
_label_search = kernel(label_search)


class Searches:
    """The searches of one request, which may be many: for each priority, protection and refusal.

    They share an allowance of `steps`, and each may spend two thirds of what is left. `gave_up`
    tells whether one ran out, so that a path may exist although none was found.
    """

    def __init__(self, graph: Graph, steps: int = STEPS) -> None:
        self.graph, self.spent, self.gave_up = graph, 0, False
        self.steps = steps * max(graph.node_count, 300) // 300
        self._found: list[Path] = []
        self._failed: set[tuple[bytes, tuple[int, ...], Constraints]] = set()

    def cheapest(
        self, cost: Floats, allowed: Mask, source: int, targets: Sequence[int], limits: Constraints
    ) -> Path | None:
        """Like `shortest_path`, within the limits. Colors and exclusions belong in `allowed`."""
        graph = self.graph
        path = shortest_path(graph, cost, allowed, source, targets)
        if path is None or not has_limits(limits) or not broken_limit(graph, limits, path):
            return path
        if not (cost[allowed] >= 0).all():
            raise ValueError("a link's cost is negative or not a number")
        allowed = allowed & (cost < math.inf) & (graph.head != source)
        if len(targets) == 1:
            allowed &= graph.tail != targets[0]
        cost = np.where(allowed, cost, math.inf)
        if (question := (allowed.tobytes(), tuple(targets), limits)) not in self._failed:
            if path := self._search(cost, allowed, source, targets, limits):
                self._found.append(path)
                return path
            self._failed.add(question)
        # A search that is short of steps must not deny a path that an earlier one found.
        known = [p for p in self._found if allowed[list(p)].all() and graph.heads[p[-1]] in targets]
        known = [p for p in known if not broken_limit(graph, limits, p)]
        return min(known, key=lambda path: cost[list(path)].sum(), default=None)

    def _search(
        self, cost: Floats, allowed: Mask, source: int, targets: Sequence[int], limits: Constraints
    ) -> Path | None:
        graph, nodes = self.graph, self.graph.node_count
        via = [graph.network.index_of(name) for name in limits.via]
        via = via[1:] if via[:1] == [source] else via
        max_delay = math.inf if limits.max_delay_s is None else limits.max_delay_s + DELAY_SLACK_S
        # No path has as many hops as there are nodes, and a greater limit may not fit a float.
        most = float(min(limits.max_hops, nodes)) if limits.max_hops else math.inf, max_delay
        weights = cost, graph.hops * (most[0] < math.inf), graph.delay * (max_delay < math.inf)
        end = self.spent + (self.steps - self.spent) * 2 // 3
        # Other work is charged as the steps that take as long: here the bounds, below a Dijkstra.
        if (setup := (len(via) + 1) * (50 + len(cost) // 8)) > end - self.spent:
            return self._last_resort(allowed, source, targets, limits)
        self.spent += setup
        if (ahead := _ahead(graph, weights, allowed, source, via, targets)) is None:
            return None
        loose = np.zeros((len(via) + 1, nodes), np.bool_)
        loose[range(len(via)), via] = True
        ends = source, np.array(targets) + len(via) * nodes, 1
        exits = graph.out_start, graph.out_links.astype(np.int64), graph.head.astype(np.int64)
        # With loose hops, a cheap partial path may block its own way on: dearer ones must be kept.
        for prune in (False, True) if via else (True,):
            steps = min(_EXACT + 20 * len(cost) * prune, (end - self.spent) // (2 if via else 1))
            found, left = _label_search(
                exits, cost, weights[2], *ends, most, ahead, loose.ravel(), prune, -1, steps
            )
            self.spent += steps - left
            if found:
                return tuple(found[0][2])
            if left and not (prune and via):  # Every path was tried.
                return None
        if via:
            goals = [] if via[-1] in targets else [node for node in targets if node not in via]
            stops, price = (
                np.array([source, *via, *goals], np.int32),
                4 + max(nodes // 20, len(cost) // 100),
            )
            count, searches = len(via) + bool(goals), (end - self.spent) // price
            links, left = _negotiate(
                graph.packed, graph.head, allowed, nodes, stops, count, searches
            )
            self.spent = end - left * price
            if (path := tuple(links.tolist())) and not broken_limit(graph, limits, path):
                return path
        return self._last_resort(allowed, source, targets, limits)

    def _last_resort(
        self, allowed: Mask, source: int, targets: Sequence[int], limits: Constraints
    ) -> Path | None:
        """The path of fewest hops or least delay: it meets a single limit if any path does."""
        graph, paths = self.graph, []
        for weight, alone in (
            (graph.hops, Constraints(max_hops=limits.max_hops)),
            (graph.delay, Constraints(max_delay_s=limits.max_delay_s)),
        ):
            path = shortest_path(graph, weight, allowed, source, targets)
            if not path or broken_limit(graph, alone, path):
                return None
            paths += [] if broken_limit(graph, limits, path) else [path]
        self.gave_up |= not paths
        return paths[0] if paths else None


def _ahead(
    graph: Graph,
    weights: Sequence[Floats],
    allowed: Mask,
    source: int,
    via: list[int],
    targets: Sequence[int],
) -> tuple[Floats, ...] | None:
    """For each weight, the least still to come by place. None if a loose hop is out of reach."""
    least = np.zeros((len(weights), len(via) + 1, graph.node_count))
    free = np.ones(graph.node_count, np.bool_)
    free[via] = False
    between = allowed & free[graph.head]
    for stage in range(len(via), -1, -1):
        goal = via[stage : stage + 1]
        passable = between | allowed & (graph.head == goal[0]) if goal else between
        begin = via[stage - 1] if stage else source
        for row, weight in enumerate(weights):
            if row == 0 or weight.any():
                least[row, stage] = distances_to(graph, weight, passable, goal or targets)
                least[row, stage] += least[row, stage + 1, goal[0]] if goal else 0
        if least[0, stage, begin] == math.inf:
            return None
        # Loose hops are entered only in their turn.
        own = least[0, stage, begin]
        least[0, stage, via] = math.inf
        least[0, stage, begin] = own
    return tuple(least.reshape(len(weights), -1))


@kernel
def _negotiate(
    graph: Packed, head: Ints, allowed: Mask, nodes: int, stops: Ints, count: int, searches: int
) -> tuple[Ints, int]:
    """Route each stretch between stops alone, and make shared nodes dearer until none is shared.

    Stretch i of `count` leads from stop i to the next, and the last one to any of the stops left.
    Returns the links, or none, and how many of the `searches` are left.
    """
    routes, hops = np.zeros((count, nodes + 1), np.int32), np.zeros(count, np.int64)
    history, visits, cost = np.ones(nodes), np.zeros(nodes), np.empty(len(head))
    history[stops] = np.inf
    for turn in range(searches):
        if searches < count:
            break
        for index in range(count):
            route = routes[index]
            goals = stops[index + 1 : index + 2] if index + 1 < count else stops[count:]
            # Most turns leave a stretch alone if it is in nobody's way.
            if hops[index] and turn % 4 and visits[head[route[: hops[index]]]].max() == 1:
                continue
            for link in route[: hops[index]]:
                visits[head[link]] -= 1
            history[goals] = 1
            for link in range(len(head)):
                cost[link] = history[head[link]] * (1 + visits[head[link]])
            history[goals] = np.inf
            route[0] = len(goals)
            for place, goal in enumerate(goals):
                route[place + 1] = goal
            hops[index], searches = meet(graph, cost, allowed, stops[index], route), searches - 1
            if not hops[index]:
                return route[:0], searches
            for link in route[: hops[index]]:
                visits[head[link]] += 1
        if visits.max() == 1:
            links = [link for index in range(count) for link in routes[index, : hops[index]]]
            return np.array(links), searches
        history += (visits > 1) * (1 + turn / 32)
    return routes[0, :0], searches
