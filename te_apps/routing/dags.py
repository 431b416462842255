"""The shortest paths to each destination as a DAG, and what each failure changes in it.

A DAG is a run of rows (link, ways out of its tail), with a node's links in before its links out.
"""

import heapq
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from te_apps.routing.jit import kernel
from topologies.model import Network

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Rows = NDArray[np.int32]


class Arcs(NamedTuple):
    """A network's links as arrays. Those into node v are `into[first[v] : first[v + 1]]`."""

    tail: Ints
    head: Ints
    first: Ints
    into: Ints


ONE_LINK = Arcs(np.array([0]), np.array([1]), np.array([0, 0, 1]), np.array([0]))
"""The least network on which to compile a kernel."""


class Dags(NamedTuple):
    """The DAG to node t is `rows[starts[t] : starts[t + 1]]`.

    A failure changes the routes of a few nodes, and so the traffic of those downstream. With
    `a, b, c = spans[failure, t]`, their links out were `patches[a:b]` and are now `patches[b:c]`.
    """

    starts: Ints
    rows: Rows
    spans: Ints
    patches: Rows


def arcs_of(network: Network) -> Arcs:
    index = network.node_index
    tail = np.array([index[link.src] for link in network.links], dtype=np.int64)
    head = np.array([index[link.dst] for link in network.links], dtype=np.int64)
    return _arcs(tail, head, len(index))


def dags_of(arcs: Arcs, metrics: Floats, failed: Mask) -> Dags:
    """One Dijkstra search per destination. A failure searches only the nodes that it sets back."""
    distance, starts, rows = _route(arcs, metrics)
    spans = np.zeros((len(failed), len(distance), 3), dtype=np.int64)
    patches, used = np.empty((0, 2), dtype=np.int32), 0
    back = _arcs(arcs.head, arcs.tail, len(distance)) if len(failed) else arcs
    for target in range(len(distance) if len(failed) else 0):
        dag = rows[starts[target] : starts[target + 1]]
        hit = np.flatnonzero(failed[:, dag[:, 0]].any(axis=1))
        if len(patches) < (needed := used + 2 * len(hit) * len(metrics)):
            # Pages that are never written cost no memory.
            grown = np.empty((2 * needed, 2), dtype=np.int32)
            grown[:used], patches = patches[:used], grown
        used = _patch(arcs, back, metrics, distance, dag, failed, hit, target, spans, patches, used)
    return Dags(starts, rows, spans, patches[:used])


def _arcs(tail: Ints, head: Ints, nodes: int) -> Arcs:
    into = np.argsort(head, kind="stable")
    return Arcs(tail, head, np.searchsorted(head[into], np.arange(nodes + 1)), into)


@kernel
def search(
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
def _route(arcs: Arcs, metrics: Floats) -> tuple[Floats, Ints, Rows]:
    size = len(arcs.first) - 1
    distances, starts = np.empty((size, size)), np.zeros(size + 1, dtype=np.int64)
    rows, used = np.empty((size * len(metrics), 2), dtype=np.int32), 0
    onward, order = np.empty(size, dtype=np.int64), np.empty(size, dtype=np.int64)
    ways = np.zeros(size, dtype=np.int64)
    for target in range(size):
        distance = distances[target]
        # In order of their heads, farthest first, a node's links in precede its links out.
        for place in range(search(arcs, metrics, target, distance, onward, order) - 1, -1, -1):
            node = order[place]
            ways[node] = 0
            for slot in range(arcs.first[node], arcs.first[node + 1]):
                link = arcs.into[slot]
                if distance[node] + metrics[link] == distance[arcs.tail[link]] < np.inf:
                    rows[used, 0] = link
                    ways[arcs.tail[link]] += 1
                    used += 1
        for row in range(starts[target], used):
            rows[row, 1] = ways[arcs.tail[rows[row, 0]]]
        starts[target + 1] = used
    return distances, starts, rows[:used]


@kernel
def _patch(
    arcs: Arcs,
    back: Arcs,
    metrics: Floats,
    distances: Floats,
    dag: Rows,
    failed: Mask,
    failures: Ints,
    target: int,
    spans: Ints,
    patches: Rows,
    used: int,
) -> int:
    """Write one destination's patches, after Ramalingam and Reps. Returns the rows now used."""
    was, now = distances[target], distances[target].copy()
    ways, in_dag = np.zeros(len(was), dtype=np.int64), np.zeros(len(metrics), dtype=np.bool_)
    for row in range(len(dag)):
        ways[arcs.tail[dag[row, 0]]], in_dag[dag[row, 0]] = dag[row, 1], True
    left, seen = ways.copy(), np.zeros(len(was), dtype=np.bool_)
    for failure in failures:
        out = failed[failure]
        lost = [np.int64(link) for link in dag[:, 0] if out[link]]
        changed = [target][:0]
        while lost:
            node = arcs.tail[lost.pop()]
            left[node] -= 1
            if not seen[node]:
                seen[node] = True
                changed.append(node)
            if not left[node]:
                now[node] = np.inf
                for link in arcs.into[arcs.first[node] : arcs.first[node + 1]]:
                    if in_dag[link] and not out[link]:
                        lost.append(link)
        heap = [(0.0, target)][:0]
        for node in changed:
            for link in back.into[back.first[node] : back.first[node + 1]]:
                if not out[link] and now[arcs.head[link]] + metrics[link] < now[node]:
                    now[node] = now[arcs.head[link]] + metrics[link]
                    heapq.heappush(heap, (now[node], node))
        while heap:
            far, node = heapq.heappop(heap)
            for link in arcs.into[arcs.first[node] : arcs.first[node + 1]]:
                if not out[link] and far + metrics[link] < now[arcs.tail[link]]:
                    now[arcs.tail[link]] = far + metrics[link]
                    heapq.heappush(heap, (far + metrics[link], arcs.tail[link]))
        spans[failure, target, 0], place = used, 0
        while place < len(changed):
            node, place = changed[place], place + 1
            left[node] = 0
            heapq.heappush(heap, (-now[node], node))
            for link in back.into[back.first[node] : back.first[node + 1]]:
                onto = arcs.head[link]
                leads = not out[link] and now[onto] + metrics[link] == now[node] < np.inf
                left[node] += leads
                if in_dag[link]:
                    patches[used, 0], patches[used, 1] = link, ways[node]
                    used += 1
                if (leads or in_dag[link]) and not seen[onto]:
                    seen[onto] = True
                    changed.append(onto)
        spans[failure, target, 1] = used
        while heap:
            node = heapq.heappop(heap)[1]
            for link in back.into[back.first[node] : back.first[node + 1]]:
                if not out[link] and now[arcs.head[link]] + metrics[link] == now[node] < np.inf:
                    patches[used, 0], patches[used, 1] = link, left[node]
                    used += 1
        spans[failure, target, 2] = used
        for node in changed:
            now[node], left[node], seen[node] = was[node], ways[node], False
    return used
