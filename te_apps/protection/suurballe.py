"""The cheapest pair of disjoint paths."""

import heapq
import math
from collections import defaultdict

import numpy as np

from te_apps.request import Path
from te_apps.routing.graph import Floats, Graph, Mask
from te_apps.routing.shortest import distances_to, shortest_path

# The link of an arc that passes through a node.
_THROUGH = -1


def disjoint_pair(
    graph: Graph, cost: Floats, allowed: Mask, source: int, target: int, *, nodes: bool
) -> tuple[Path, Path] | None:
    """Two paths of least total cost, the cheaper first, that share no cable or no node.

    The second search may run backward along the first path, and such links cancel. That finds
    pairs which the shortest path itself would block. It costs three shortest-path searches.

    Suurballe, "Disjoint paths in a network".
    """
    first = shortest_path(graph, cost, allowed, source, [target])
    if first is None:
        return None
    second = _augment(graph, cost, allowed, first, nodes)
    if second is None:
        return None
    links = graph.network.links
    chosen = set(first).symmetric_difference(second)
    # Where costs are zero, the paths may cross one cable in opposite directions. Those cancel too.
    chosen = {link for link in chosen if links[link].reverse not in chosen}
    out = defaultdict(list)
    for link in sorted(chosen):
        out[graph.tails[link]].append(link)

    def walk() -> Path:
        path = [out[source].pop()]
        while graph.heads[path[-1]] != target:
            path.append(out[graph.heads[path[-1]]].pop())
        return without_loops(graph, tuple(path))

    one, other = sorted((walk(), walk()), key=lambda path: (cost[list(path)].sum(), path))
    return one, other


def without_loops(graph: Graph, walk: Path) -> Path:
    """Cut every loop out of a walk."""
    last_exit = {graph.tails[link]: link for link in walk}
    path, node, end = [], graph.tails[walk[0]], graph.heads[walk[-1]]
    while node != end:
        path.append(last_exit[node])
        node = graph.heads[path[-1]]
    return tuple(path)


def _augment(graph: Graph, cost: Floats, allowed: Mask, first: Path, nodes: bool) -> Path | None:
    """The links of the cheapest path in the residual network, forward and backward ones alike."""
    tails, heads = graph.tails, graph.heads
    source, target = tails[first[0]], heads[first[-1]]
    potential = distances_to(graph, cost, allowed, [target])
    live = allowed & (cost < np.inf) & (potential[graph.head] < np.inf)
    live[list(first)] = False
    # A node that the paths must not share is split: links leave from its twin.
    twin = {heads[link]: ~heads[link] for link in first[:-1]} if nodes else {}
    arcs: dict[int, list[tuple[int, float, int]]] = defaultdict(list)
    ids = np.flatnonzero(live)
    reduced = np.maximum(cost[ids] + potential[graph.head[ids]] - potential[graph.tail[ids]], 0)
    for link, extra in zip(ids.tolist(), reduced.tolist(), strict=True):
        arcs[twin.get(tails[link], tails[link])].append((heads[link], extra, link))
    for link in first:
        arcs[heads[link]].append((twin.get(tails[link], tails[link]), 0.0, link))
    for node, leaving in twin.items():
        arcs[leaving].append((node, 0.0, _THROUGH))
    best = {source: 0.0}
    queue: list[tuple[float, int, Path]] = [(0.0, source, ())]
    while queue:
        distance, node, path = heapq.heappop(queue)
        if node == target:
            return tuple(link for link in path if link != _THROUGH)
        for to, extra, link in arcs[node] if distance == best[node] else ():
            if distance + extra < best.get(to, math.inf):
                best[to] = distance + extra
                heapq.heappush(queue, (distance + extra, to, (*path, link)))
    return None
