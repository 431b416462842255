"""Paths that keep to a class's hop and delay limits."""

import heapq
import math
from collections.abc import Collection, Iterator, Sequence

from te_apps.offline.vpn.model import ServiceClass
from topologies.model import Network

Route = tuple[int, ...]
"""Link ids, from the ingress on."""


class PathFinder:
    """Searches for one class, over the links whose `room` for it is above zero."""

    def __init__(self, network: Network, service: ServiceClass, room: Sequence[int]) -> None:
        # A resource without a limit counts as zero, so that it keeps no extra labels alive.
        self._step = int(service.max_hops is not None)
        self._max_hops = service.max_hops or 0
        # Whole nanoseconds, so that a path exactly at the limit is within it.
        self._max_delay = round((service.max_delay_s or 0) * 1e9)
        self._link_count = len(network.links)
        self._exits: list[list[tuple[int, int, int]]] = [[] for _ in network.nodes]
        index = network.node_index
        for link in network.links:
            if room[link.id] > 0:
                delay = 0 if service.max_delay_s is None else round(link.delay_s * 1e9)
                self._exits[index[link.src]].append((link.id, index[link.dst], delay))

    def cheapest(
        self, source: int, targets: Collection[int], weights: Sequence[float]
    ) -> dict[int, tuple[float, Route]]:
        """The lightest path to each target that has one, with its weight. Ties go to fewer hops.

        Label setting (Desrochers and Soumis): Dijkstra's search, but a node is settled again by
        a heavier path that has spent less of a limit. That is O(m log n) without limits, and h
        times as much for a limit of h hops. Weights are not negative, and `inf` closes a link.
        """
        found: dict[int, tuple[float, Route]] = {}
        settled: list[list[tuple[int, int]]] = [[] for _ in self._exits]
        heap: list[tuple[float, int, int, int, Route]] = [(0.0, 0, 0, source, ())]
        while heap and len(found) < len(targets):
            weight, length, delay, node, route = heapq.heappop(heap)
            hops = length * self._step
            if _dominated(settled[node], hops, delay):
                continue
            if not settled[node] and node in targets:
                found[node] = (weight, route)
            settled[node].append((hops, delay))
            hops += self._step
            if hops > self._max_hops:
                continue
            for link, head, link_delay in self._exits[node]:
                later = delay + link_delay
                if later > self._max_delay or weights[link] == math.inf:
                    continue
                if not _dominated(settled[head], hops, later):
                    label = (weight + weights[link], length + 1, later, head, (*route, link))
                    heapq.heappush(heap, label)
        return found

    def widest_shortest(
        self, source: int, target: int, free: Sequence[int], size: int
    ) -> Route | None:
        """The widest of the paths with fewest hops that have `size` free (Wang and Crowcroft)."""
        best: Route | None = None
        for _ in range(self._link_count):
            hops = [1.0 if width >= size else math.inf for width in free]
            found = self.cheapest(source, (target,), hops)
            if not found or (best and len(found[target][1]) > len(best)):
                break
            best = found[target][1]
            size = min(free[link] for link in best) + 1
        return best

    def every_path(self, source: int) -> Iterator[tuple[int, Route]]:
        """Each loop-free path from `source`, with its last node. There are exponentially many."""
        stack: list[tuple[int, Route, int, int]] = [(source, (), 1 << source, 0)]
        while stack:
            node, route, visited, delay = stack.pop()
            if route:
                yield node, route
            if (len(route) + 1) * self._step > self._max_hops:
                continue
            for link, head, link_delay in self._exits[node]:
                if not visited >> head & 1 and delay + link_delay <= self._max_delay:
                    stack.append((head, (*route, link), visited | 1 << head, delay + link_delay))


def _dominated(labels: list[tuple[int, int]], hops: int, delay: int) -> bool:
    # A plain loop: this is the search's innermost test, and `any` takes twice as long.
    for settled_hops, settled_delay in labels:
        if settled_hops <= hops and settled_delay <= delay:
            return True
    return False
