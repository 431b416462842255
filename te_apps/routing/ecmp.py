"""Link loads under shortest-path routing that splits equally at each hop, as OSPF and IS-IS do.

The routes to one destination form a DAG, kept as its links in topological order. One pass
forward pushes traffic through it, and one pass backward prices it. A failure recomputes only the
DAGs that held a failed link, and shares the others with the working state.
"""

import heapq
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from te_apps.routing.jit import kernel
from topologies.model import Network

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


class Arcs(NamedTuple):
    """A network's links as arrays. Those into node v are `into[first[v] : first[v + 1]]`."""

    tail: Ints
    head: Ints
    first: Ints
    into: Ints


def arcs_of(network: Network) -> Arcs:
    index = network.node_index
    tail = np.array([index[link.src] for link in network.links], dtype=np.int64)
    head = np.array([index[link.dst] for link in network.links], dtype=np.int64)
    into = np.argsort(head, kind="stable")
    return Arcs(tail, head, np.searchsorted(head[into], np.arange(len(index) + 1)), into)


class Ecmp:
    """The IGP's routes in the working state (state 0) and after each failure (1, 2, ...).

    A link with an infinite metric is out. `failed` has one row of flags per failure. Traffic
    matrices and costs are indexed [destination, source]. Building takes one Dijkstra search per
    destination and per failure that touches its routes.

    >>> from topologies.load import load_network
    >>> network = load_network("ring:4")
    >>> traffic = np.zeros((4, 4))
    >>> traffic[2, 0] = 10
    >>> loads = Ecmp(arcs_of(network), np.ones(8)).loads(traffic)[0]
    >>> sorted((str(link), int(loads[link.id])) for link in network.links if loads[link.id])
    [('s1->s2', 5), ('s1->s4', 5), ('s2->s3', 5), ('s4->s3', 5)]
    """

    def __init__(self, arcs: Arcs, metrics: ArrayLike, failed: Mask | None = None) -> None:
        self._arcs = arcs
        if failed is None:
            failed = np.zeros((0, len(arcs.tail)), dtype=bool)
        self._spans, self._dags = _route(arcs, np.array(metrics, dtype=float), failed)

    def loads(self, traffic: Floats) -> Floats:
        """The load of each link in each state. Traffic that has no route puts none."""
        passing = np.ones(len(self._arcs.tail))
        return _loads(self._arcs, self._spans, self._dags, traffic, passing)

    def loads_until(self, traffic: Floats, dropping: Mask) -> Floats:
        """The working state's loads, if traffic that enters a `dropping` link goes no further."""
        passing = np.where(dropping, 0.0, 1.0)
        loads: Floats = _loads(self._arcs, self._spans[:1], self._dags, traffic, passing)[0]
        return loads

    def costs(self, state: int, prices: Floats) -> Floats:
        """What one unit of each pair's traffic pays on its way, at these prices per link."""
        return _costs(self._arcs, self._spans[state], self._dags, prices)

    def reachable(self, state: int) -> Mask:
        return self.costs(state, np.ones(len(self._arcs.tail))) > 0

    def shares(self, state: int, sources: Ints, targets: Ints) -> Floats:
        """For each pair, the fraction of its traffic on each link."""
        return _shares(self._arcs, self._spans[state], self._dags, sources, targets)


def warm_up() -> None:
    """Compile or load the kernels now, so that a time limit need not pay for it."""
    ends, none = np.arange(2), np.zeros(0, dtype=np.int64)
    arcs = Arcs(ends[:1], ends[1:], np.array([0, 0, 1]), ends[:1])
    routes = Ecmp(arcs, [1])
    routes.loads(routes.costs(0, np.ones(1)))
    routes.shares(0, none, none)
    cheapest_paths(arcs, np.ones(1))


@kernel
def cheapest_paths(arcs: Arcs, weights: Floats) -> tuple[Floats, Ints]:
    """The distance and the first link of one shortest path, by [destination, source]."""
    size = len(arcs.first) - 1
    distance, onward = np.empty((size, size)), np.empty((size, size), dtype=np.int64)
    order = np.empty(size, dtype=np.int64)
    for target in range(size):
        _search(arcs, weights, target, distance[target], onward[target], order)
    return distance, onward


@kernel
def _search(
    arcs: Arcs, weights: Floats, target: int, distance: Floats, onward: Ints, order: Ints
) -> int:
    """Dijkstra's search towards `target`. Returns how many nodes it put in `order`."""
    for node in range(len(distance)):
        distance[node], onward[node] = np.inf, -1
    distance[target] = 0.0
    heap, settled = [(0.0, target)], 0
    while heap:
        far, node = heapq.heappop(heap)
        if far > distance[node]:
            continue
        order[settled] = node
        settled += 1
        for slot in range(arcs.first[node], arcs.first[node + 1]):
            link = arcs.into[slot]
            before, through = arcs.tail[link], far + weights[link]
            if through < distance[before]:
                distance[before], onward[before] = through, link
                heapq.heappush(heap, (through, before))
    return settled


@kernel
def _route(arcs: Arcs, metrics: Floats, failed: Mask) -> tuple[Ints, NDArray[np.int32]]:
    """All DAGs end to end as rows of (link, ways out of its tail), and where each one lies."""
    size, links = len(arcs.first) - 1, len(metrics)
    spans = np.empty((len(failed) + 1, size, 2), dtype=np.int64)
    dags, used = np.empty((4 * size * size + links, 2), dtype=np.int32), 0
    distance, weights = np.empty(size), metrics.copy()
    onward, order = np.empty(size, dtype=np.int64), np.empty(size, dtype=np.int64)
    ways = np.zeros(size, dtype=np.int64)
    for state in range(len(spans)):
        for link in range(links):
            weights[link] = np.inf if state and failed[state - 1, link] else metrics[link]
        for target in range(size):
            if state:
                start, stop = spans[0, target, 0], spans[0, target, 1]
                spans[state, target, 0], spans[state, target, 1] = start, stop
                while start < stop and not failed[state - 1, dags[start, 0]]:
                    start += 1
                if start == stop:
                    continue
            if used + links > len(dags):
                dags = np.concatenate((dags, np.empty_like(dags)))
            start = used
            # In order of their heads, farthest first, a node's links in precede its links out.
            for place in range(_search(arcs, weights, target, distance, onward, order) - 1, -1, -1):
                node = order[place]
                ways[node] = 0
                for slot in range(arcs.first[node], arcs.first[node + 1]):
                    link = arcs.into[slot]
                    far = distance[node] + weights[link]
                    if far == distance[arcs.tail[link]] and far < np.inf:
                        dags[used, 0] = link
                        ways[arcs.tail[link]] += 1
                        used += 1
            for row in range(start, used):
                dags[row, 1] = ways[arcs.tail[dags[row, 0]]]
            spans[state, target, 0], spans[state, target, 1] = start, used
    return spans, dags[:used]


@kernel
def _loads(
    arcs: Arcs, spans: Ints, dags: NDArray[np.int32], traffic: Floats, passing: Floats
) -> Floats:
    loads = np.zeros((len(spans), len(passing)))
    for target in range(len(traffic)):
        for state in range(len(spans)):
            held = traffic[target].copy()
            for row in range(spans[state, target, 0], spans[state, target, 1]):
                link = dags[row, 0]
                flow = held[arcs.tail[link]] / dags[row, 1]
                loads[state, link] += flow
                held[arcs.head[link]] += flow * passing[link]
    return loads


@kernel
def _costs(arcs: Arcs, spans: Ints, dags: NDArray[np.int32], prices: Floats) -> Floats:
    costs = np.zeros((len(spans), len(spans)))
    for target in range(len(spans)):
        for row in range(spans[target, 1] - 1, spans[target, 0] - 1, -1):
            link = dags[row, 0]
            beyond = prices[link] + costs[target, arcs.head[link]]
            costs[target, arcs.tail[link]] += beyond / dags[row, 1]
    return costs


@kernel
def _shares(
    arcs: Arcs, spans: Ints, dags: NDArray[np.int32], sources: Ints, targets: Ints
) -> Floats:
    shares = np.zeros((len(sources), len(arcs.tail)))
    for pair in range(len(sources)):
        held = np.zeros(len(spans))
        held[sources[pair]] = 1.0
        for row in range(spans[targets[pair], 0], spans[targets[pair], 1]):
            link = dags[row, 0]
            if held[arcs.tail[link]]:
                shares[pair, link] = held[arcs.tail[link]] / dags[row, 1]
                held[arcs.head[link]] += shares[pair, link]
    return shares
