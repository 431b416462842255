"""Link loads under shortest-path routing that splits equally at each hop, as OSPF and IS-IS do.

One pass forward through a destination's DAG pushes traffic, and one pass backward prices it.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from te_apps.routing.dags import (
    ONE_LINK,
    Arcs,
    Dags,
    Floats,
    Ints,
    Mask,
    Rows,
    arcs_of,
    dags_of,
    search,
)
from te_apps.routing.jit import kernel

__all__ = ["Arcs", "Ecmp", "Floats", "Ints", "Mask", "arcs_of", "cheapest_paths", "warm_up"]


class Ecmp:
    """The IGP's routes in the working state (state 0) and after each failure (1, 2, ...).

    A link with an infinite metric is out. `failed` has one row of flags per failure. Traffic
    matrices and costs are indexed [destination, source].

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
        self._failed = np.zeros((0, len(arcs.tail)), dtype=bool) if failed is None else failed
        self._dags = dags_of(arcs, np.array(metrics, dtype=float), self._failed)

    def loads(self, traffic: Floats) -> Floats:
        """The load of each link in each state. Traffic that has no route puts none."""
        working, arriving = self.carry(traffic)
        loads = np.tile(working, (len(self._failed) + 1, 1))
        if len(self._failed):
            _reroute(self._arcs, self._dags, arriving, loads[1:])
            # Taking a load away again leaves a rounding error.
            loads[1:][self._failed] = 0
        return loads

    def carry(
        self, traffic: Floats, diverted: Floats | None = None, dropping: Mask | None = None
    ) -> tuple[Floats, Floats]:
        """The working state's loads, and all that each node holds for each destination.

        Of that, the `diverted` share leaves the IGP. What enters a `dropping` link goes no further.
        """
        staying = np.ones_like(traffic) if diverted is None else 1 - diverted
        passing = (
            np.ones(len(self._arcs.tail)) if dropping is None else np.where(dropping, 0.0, 1.0)
        )
        return _carry(self._arcs, self._dags, traffic, staying, passing)

    def costs(self, state: int, prices: Floats) -> Floats:
        """What one unit of each pair's traffic pays on its way, at these prices per link."""
        return _costs(self._arcs, self._dags, int(state), prices)

    def least(self, prices: Floats) -> Floats:
        """What each pair would pay on the cheapest of its shortest paths, or 0 if it has none."""
        return _least(self._arcs, self._dags, prices)

    def best_exits(self, worth: Floats) -> Floats:
        """What one unit of each pair earns, if it may leave the IGP at any node for its `worth`."""
        return _best_exits(self._arcs, self._dags, worth)

    def reachable(self, state: int) -> Mask:
        return self.costs(state, np.ones(len(self._arcs.tail))) > 0

    def shares(self, state: int, sources: Ints, targets: Ints) -> Floats:
        """For each pair, the fraction of its traffic on each link."""
        return _shares(self._arcs, self._dags, int(state), sources, targets)

    def transit(self) -> sparse.csr_array:
        """At [(t, v), (t, u)]: the fraction of u's traffic for t that v holds, 1 if v is u."""
        pairs = (len(self._arcs.first) - 1) ** 2
        return sparse.csr_array(sparse.csc_array(_transit(self._arcs, self._dags), (pairs, pairs)))


def warm_up(failures: bool = True) -> None:
    """Compile or load the kernels now, so that a time limit need not pay for it."""
    arcs, none = ONE_LINK, np.zeros(0, dtype=np.int64)
    routes = Ecmp(arcs, [1], np.ones((int(failures), 1), dtype=bool))
    routes.loads(routes.best_exits(routes.costs(0, np.ones(1))))
    routes.shares(0, none, none), routes.transit(), routes.least(np.ones(1))
    cheapest_paths(arcs, np.ones(1))


@kernel
def cheapest_paths(arcs: Arcs, weights: Floats) -> tuple[Floats, Ints]:
    """The distance and the first link of one shortest path, by [destination, source]."""
    size = len(arcs.first) - 1
    distance, onward = np.empty((size, size)), np.empty((size, size), dtype=np.int64)
    order = np.empty(size, dtype=np.int64)
    for target in range(size):
        search(arcs, weights, target, distance[target], onward[target], order)
    return distance, onward


@kernel
def _dag(arcs: Arcs, dags: Dags, state: int, target: int) -> Rows:
    working = dags.rows[dags.starts[target] : dags.starts[target + 1]]
    if not state or dags.spans[state - 1, target, 0] == dags.spans[state - 1, target, 2]:
        return working
    start, middle, stop = dags.spans[state - 1, target]
    patched = np.zeros(len(arcs.first), dtype=np.bool_)
    for row in range(start, middle):
        patched[arcs.tail[dags.patches[row, 0]]] = True
    rows, used = np.empty((len(working) + stop - middle, 2), dtype=np.int32), 0
    for row in range(len(working)):
        if not patched[arcs.tail[working[row, 0]]]:
            rows[used, 0], rows[used, 1], used = working[row, 0], working[row, 1], used + 1
    for row in range(middle, stop):
        rows[used, 0], rows[used, 1], used = dags.patches[row, 0], dags.patches[row, 1], used + 1
    return rows[:used]


@kernel
def _carry(
    arcs: Arcs, dags: Dags, traffic: Floats, staying: Floats, passing: Floats
) -> tuple[Floats, Floats]:
    loads, held = np.zeros(len(passing)), traffic.copy()
    for target in range(len(traffic)):
        for row in range(dags.starts[target], dags.starts[target + 1]):
            link = dags.rows[row, 0]
            tail = arcs.tail[link]
            flow = held[target, tail] * staying[target, tail] / dags.rows[row, 1]
            loads[link] += flow
            held[target, arcs.head[link]] += flow * passing[link]
    return loads, held


@kernel
def _reroute(arcs: Arcs, dags: Dags, arriving: Floats, loads: Floats) -> None:
    """Take the patched nodes' traffic off their old links, and send it along the new ones."""
    more = np.zeros(len(arriving))
    for target in range(len(arriving)):
        held = arriving[target]
        for failure in range(len(loads)):
            start, middle = dags.spans[failure, target, 0], dags.spans[failure, target, 1]
            stop = dags.spans[failure, target, 2]
            for row in range(start, stop):
                link = dags.patches[row, 0]
                tail = arcs.tail[link]
                flow = -held[tail] if row < middle else held[tail] + more[tail]
                flow /= dags.patches[row, 1]
                loads[failure, link] += flow
                more[arcs.head[link]] += flow
            for row in range(start, stop):
                more[arcs.head[dags.patches[row, 0]]] = 0.0


@kernel
def _costs(arcs: Arcs, dags: Dags, state: int, prices: Floats) -> Floats:
    size = len(arcs.first) - 1
    costs = np.zeros((size, size))
    for target in range(size):
        dag = _dag(arcs, dags, state, target)
        for row in range(len(dag) - 1, -1, -1):
            link = dag[row, 0]
            beyond = prices[link] + costs[target, arcs.head[link]]
            costs[target, arcs.tail[link]] += beyond / dag[row, 1]
    return costs


@kernel
def _least(arcs: Arcs, dags: Dags, prices: Floats) -> Floats:
    size = len(arcs.first) - 1
    least, known = np.zeros((size, size)), np.zeros((size, size), dtype=np.bool_)
    for target in range(size):
        for row in range(dags.starts[target + 1] - 1, dags.starts[target] - 1, -1):
            link = dags.rows[row, 0]
            tail, through = arcs.tail[link], prices[link] + least[target, arcs.head[link]]
            if not known[target, tail] or through < least[target, tail]:
                least[target, tail], known[target, tail] = through, True
    return least


@kernel
def _best_exits(arcs: Arcs, dags: Dags, worth: Floats) -> Floats:
    best, onward = worth.copy(), np.zeros(worth.shape)
    for target in range(len(worth)):
        for row in range(dags.starts[target + 1] - 1, dags.starts[target] - 1, -1):
            link = dags.rows[row, 0]
            tail = arcs.tail[link]
            onward[target, tail] += best[target, arcs.head[link]] / dags.rows[row, 1]
            best[target, tail] = max(worth[target, tail], onward[target, tail])
    return best


@kernel
def _shares(arcs: Arcs, dags: Dags, state: int, sources: Ints, targets: Ints) -> Floats:
    shares = np.zeros((len(sources), len(arcs.tail)))
    for pair in range(len(sources)):
        held = np.zeros(len(arcs.first))
        held[sources[pair]] = 1.0
        dag = _dag(arcs, dags, state, targets[pair])
        for row in range(len(dag)):
            link = dag[row, 0]
            if held[arcs.tail[link]]:
                shares[pair, link] = held[arcs.tail[link]] / dag[row, 1]
                held[arcs.head[link]] += shares[pair, link]
    return shares


@kernel
def _transit(arcs: Arcs, dags: Dags) -> tuple[Floats, Ints, Ints]:
    """The values, rows and column starts of a sparse matrix."""
    size = len(arcs.first) - 1
    values, rows, starts = [0.0][:0], [0][:0], np.zeros(size * size + 1, dtype=np.int64)
    held = np.zeros(size)
    for target in range(size):
        for source in range(size):
            held[source] = 1.0
            for row in range(dags.starts[target], dags.starts[target + 1]):
                link = dags.rows[row, 0]
                if held[arcs.tail[link]]:
                    held[arcs.head[link]] += held[arcs.tail[link]] / dags.rows[row, 1]
            for node in range(size):
                if held[node] and node != target:
                    values.append(held[node])
                    rows.append(target * size + node)
                held[node] = 0.0
            starts[target * size + source + 1] = len(rows)
    return np.array(values), np.array(rows), starts
