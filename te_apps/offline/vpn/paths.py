"""Paths that keep to a class's hop and delay limits."""

import math
import sys
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from te_apps.offline.vpn.model import ServiceClass
from te_apps.routing.graph import Graph
from te_apps.routing.labels import label_search
from topologies.model import Network

Route = tuple[int, ...]
"""Link ids, from the ingress on."""


class PathFinder:
    """Searches for one class, over the links whose `room` for it is above zero."""

    def __init__(self, network: Network, service: ServiceClass, room: Sequence[int]) -> None:
        self._graph = graph = Graph(network)
        # Whole nanoseconds, so that a path exactly at the limit is within it.
        self._limits = (
            float(min(service.max_hops, graph.node_count)) if service.max_hops else math.inf,
            round((service.max_delay_s or 0) * 1e9, 0),
        )
        self._delay = (graph.delay * 1e9 * (service.max_delay_s is not None)).round().tolist()
        out_links = [link for link in graph.out_links.tolist() if room[link] > 0]
        start = graph.tail[out_links].searchsorted(range(graph.node_count + 1))
        self._exits = start.tolist(), out_links, graph.heads
        self._hops: dict[int, list[float]] = {}

    def cheapest(
        self,
        source: int,
        targets: Collection[int],
        weights: Sequence[float],
        ahead: Sequence[float] = (),
    ) -> dict[int, tuple[float, Route]]:
        """The lightest path to each target that has one, with its weight. Ties go to fewer hops.

        Weights are not negative, and `inf` closes a link. `ahead` may give each node a lower bound
        on the weight still to come.
        """
        zeros = [0.0] * self._graph.node_count
        question = self._exits, weights, self._delay, source, targets, len(targets), self._limits
        found, _ = label_search(
            *question, (ahead or zeros, zeros, zeros), zeros, True, 1, sys.maxsize
        )
        return {target: (weight, tuple(route)) for target, weight, route in found}

    def widest_shortest(
        self, source: int, target: int, free: Sequence[int], size: int
    ) -> Route | None:
        """The widest of the paths with fewest hops that have `size` free (Wang and Crowcroft)."""
        best: Route | None = None
        if target not in self._hops:
            self._hops[target] = self._hops_to(target)
        for _ in range(self._graph.link_count):
            hops = [1.0 if width >= size else math.inf for width in free]
            found = self.cheapest(source, (target,), hops, self._hops[target])
            if not found or (best and len(found[target][1]) > len(best)):
                break
            best = found[target][1]
            size = min(free[link] for link in best) + 1
        return best

    def _hops_to(self, target: int) -> list[float]:
        graph = self._graph
        hops = np.where(np.arange(graph.node_count) == target, 0.0, np.inf)
        while (hops[graph.head] + 1 < hops[graph.tail]).any():
            np.minimum.at(hops, graph.tail, hops[graph.head] + 1)
        return list(map(float, hops))

    def every_path(self, source: int) -> Iterator[tuple[int, Route]]:
        """Each loop-free path from `source`, with its last node. There are exponentially many."""
        (start, out_links, heads), (max_hops, max_delay) = self._exits, self._limits
        stack: list[tuple[int, Route, int, float]] = [(source, (), 1 << source, 0)]
        while stack:
            node, route, visited, delay = stack.pop()
            if route:
                yield node, route
            for link in out_links[start[node] : start[node + 1]] if len(route) < max_hops else ():
                head, later = heads[link], delay + self._delay[link]
                if not visited >> head & 1 and later <= max_delay:
                    stack.append((head, (*route, link), visited | 1 << head, later))
