"""The cheapest path between every two nodes, under limits that differ from pair to pair."""

import heapq

import numpy as np

from te_apps.request import Path
from te_apps.routing.dags import ONE_LINK, Arcs, Floats, Ints
from te_apps.routing.ecmp import cheapest_paths
from te_apps.routing.jit import kernel

_LABELS_PER_NODE = 200


def warm_up() -> None:
    """Compile or load the kernel now, so that a time limit need not pay for it."""
    AllPairs(ONE_LINK, np.ones((1, 1)), np.ones((1, 2, 2))).cheapest(np.ones(1))


class Cheapest:
    """`cost` is by [destination, source]. No path that keeps the limits costs less.

    A label is a link and the label that follows it. `first` has each pair's, or -1 if it has none.
    """

    def __init__(self, cost: Floats, first: Ints, links: Ints, onward: Ints) -> None:
        self.cost, self.found, self._first = cost, first >= 0, first
        self._links, self._onward = links, onward

    def path(self, target: int, source: int) -> Path:
        path, label = [], self._first[target, source]
        while (link := int(self._links[label])) >= 0:
            path.append(link)
            label = self._onward[label]
        return tuple(path)


class AllPairs:
    """A path may spend at most `most[k, destination, source]` of each of `spends[k, link]`.

    Without limits this is Dijkstra's search. With them the problem is NP-hard, so the search for a
    destination gives up after 200 partial paths a node, and leaves a lower bound on the cost.
    """

    def __init__(self, arcs: Arcs, spends: Floats, most: Floats) -> None:
        self._arcs, self._spends, self._most = arcs, spends, most
        # What may be spent from a node onward, on behalf of any source.
        self._room = np.empty_like(most)
        for spend, limit, room in zip(spends, most, self._room, strict=True):
            to_node = cheapest_paths(arcs, spend)[0]
            for target in range(len(limit)):
                room[target] = (limit[target] - to_node).max(axis=1)

    def cheapest(self, weights: Floats) -> Cheapest:
        """Weights are above zero, and infinite for a link that is out."""
        arcs = self._arcs
        if len(self._spends):
            labels = int(_LABELS_PER_NODE * len(arcs.first))
            return Cheapest(*_within(arcs, weights, self._spends, self._most, self._room, labels))
        cost, links = cheapest_paths(arcs, weights)
        pairs = np.arange(cost.size).reshape(cost.shape)
        onward = pairs[:, :1] + arcs.head[links]
        return Cheapest(cost, np.where(links >= 0, pairs, -1), links.ravel(), onward.ravel())


@kernel
def _within(
    arcs: Arcs, weights: Floats, spends: Floats, most: Floats, room: Floats, labels: int
) -> tuple[Floats, Ints, Ints, Ints]:
    """Label setting, backward from each destination. A dearer label must spend less."""
    size, kinds = len(arcs.first) - 1, len(spends)
    cost, first = np.full((size, size), np.inf), np.full((size, size), -1)
    links, onward = [0][:0], [0][:0]
    spent = np.zeros((labels, kinds))
    rivals = np.empty(len(spent), dtype=np.int64)
    for target in range(size):
        base, latest, count = len(links), np.full(size, -1), 0
        heap, missing = [(0.0, -1, 0)], size - 1
        while heap and missing and count < len(spent):
            price, link, parent = heapq.heappop(heap)
            node, fits = target if link < 0 else arcs.tail[link], link >= 0
            for kind in range(kinds):
                spent[count, kind] = 0.0 if link < 0 else spent[parent, kind] + spends[kind, link]
                fits &= spent[count, kind] <= most[kind, target, node]
            rival = latest[node]
            while rival >= 0:
                kind = 0
                while kind < kinds and spent[rival, kind] <= spent[count, kind]:
                    kind += 1
                if kind == kinds:
                    break
                rival = rivals[rival]
            if rival >= 0:
                continue
            rivals[count], latest[node] = latest[node], count
            links.append(link)
            onward.append(base + parent)
            if fits and first[target, node] < 0:
                cost[target, node], first[target, node], missing = price, base + count, missing - 1
            for link in arcs.into[arcs.first[node] : arcs.first[node + 1]]:
                useful, before = weights[link] < np.inf, arcs.tail[link]
                for kind in range(kinds):
                    useful &= spent[count, kind] + spends[kind, link] <= room[kind, target, before]
                if useful:
                    heapq.heappush(heap, (price + weights[link], link, count))
            count += 1
        for node in range(size):
            if heap and first[target, node] < 0:
                cost[target, node] = heap[0][0]
    return cost, first, np.array(links), np.array(onward)
