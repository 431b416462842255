"""Dijkstra's searches, compiled. Each costs O(links x log links)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from te_apps.request import Path
from te_apps.routing.graph import Array, Floats, Graph, Ints, Mask, frozen
from te_apps.routing.jit import kernel

_FORWARD, _BACKWARD = 0, 1
# The rows of `Graph.packed`: each node's first slot, a slot's link and node, a link's far end.
_START, _LINK, _NODE, _END = range(4)
Packed = NDArray[np.uint32]


def shortest_path(
    graph: Graph, cost: Floats, allowed: Mask, source: int, targets: Sequence[int]
) -> Path | None:
    """The cheapest path over allowed links to any target, searched from both ends."""
    route = np.empty(graph.node_count + 1, np.int32)
    route[0] = len(targets)
    for place, target in enumerate(targets, 1):
        route[place] = target
    hops = meet(graph.packed, _fixed(cost), _fixed(allowed), source, route)
    if hops < 0:
        raise ValueError("a link's cost is negative or not a number")
    return tuple(route[:hops].tolist()) or None


def distances_to(graph: Graph, cost: Floats, allowed: Mask, targets: Sequence[int]) -> Floats:
    """Each node's distance to the nearest target. Costs must be zero or more."""
    return _spread_from(graph, _BACKWARD, cost, allowed, targets, widest=False)


def widths_from(graph: Graph, width: Floats, allowed: Mask, source: int) -> Floats:
    """The narrowest link on the widest path to each node, or minus infinity without a path."""
    return -_spread_from(graph, _FORWARD, -width, allowed, [source], widest=True)


def _fixed(array: Array) -> Array:
    # Numba compiles again for every mix of writable and read-only arguments.
    return frozen(array.view()) if array.flags.writeable else array


def _spread_from(
    graph: Graph, side: int, cost: Floats, allowed: Mask, origins: Sequence[int], widest: bool
) -> Floats:
    label = np.full(graph.node_count, np.inf)
    for origin in origins:
        label[origin] = -np.inf if widest else 0.0
    _spread(graph.packed, side, _fixed(cost), _fixed(allowed), label, widest)
    return label


@kernel
def _push(keys: Floats, nodes: Ints, base: int, size: int, key: float, node: int) -> None:
    """Add to the binary heap of `size` entries that begins at `base`."""
    at = size
    while at > 0:
        parent = (at - 1) >> 1
        if keys[base + parent] <= key:
            break
        keys[base + at], nodes[base + at] = keys[base + parent], nodes[base + parent]
        at = parent
    keys[base + at], nodes[base + at] = key, node


@kernel
def _drop_least(keys: Floats, nodes: Ints, base: int, size: int) -> None:
    last = size - 1
    key, node = keys[base + last], nodes[base + last]
    at, child = 0, 1
    while child < last:
        child += keys[base + child + 1] < keys[base + child]
        if key <= keys[base + child]:
            break
        keys[base + at], nodes[base + at] = keys[base + child], nodes[base + child]
        at, child = child, 2 * child + 1
    keys[base + at], nodes[base + at] = key, node


@kernel
def _spread(
    graph: Packed,
    side: int,
    cost: Floats,
    allowed: Mask,
    label: Floats,
    widest: bool,
) -> None:
    keys = np.empty(len(label) + len(cost))
    queue = np.empty(len(keys), np.int32)
    done = np.zeros(len(label), np.bool_)
    size = 0
    for node in range(len(label)):
        if label[node] < np.inf:
            _push(keys, queue, 0, size, label[node], node)
            size += 1
    while size:
        key, node = keys[0], queue[0]
        _drop_least(keys, queue, 0, size)
        size -= 1
        if done[node]:
            continue
        done[node] = True
        for slot in range(graph[side, _START, node], graph[side, _START, node + 1]):
            link, to = graph[side, _LINK, slot], graph[side, _NODE, slot]
            reached = max(key, cost[link]) if widest else key + cost[link]
            if allowed[link] and reached < label[to]:
                label[to] = reached
                _push(keys, queue, 0, size, reached, to)
                size += 1


@kernel
def meet(
    graph: Packed,
    cost: Floats,
    allowed: Mask,
    source: int,
    route: Ints,
) -> int:
    """Return the hop count, or -1 for a bad cost.

    `route` brings the number of targets and then the targets, and takes the path away.
    """
    nodes = len(route) - 1
    room = nodes + len(cost)
    distance = np.full((2, nodes), np.inf)
    came_by = np.full((2, nodes), -1, np.int32)
    keys, queue = np.empty(2 * room), np.empty(2 * room, np.int32)
    distance[_FORWARD, source], keys[0], queue[0] = 0.0, 0.0, source
    ahead, behind = 1, int(route[0])
    for place in range(behind):
        target = route[place + 1]
        distance[_BACKWARD, target], keys[room + place], queue[room + place] = 0.0, 0.0, target
    best, meeting = np.inf, -1
    while ahead and behind and keys[0] + keys[room] < best:
        side = _FORWARD if ahead <= behind else _BACKWARD
        base, size = side * room, ahead if side == _FORWARD else behind
        key, node = keys[base], queue[base]
        _drop_least(keys, queue, base, size)
        size -= 1
        if key == distance[side, node]:
            for slot in range(graph[side, _START, node], graph[side, _START, node + 1]):
                link = graph[side, _LINK, slot]
                if not allowed[link]:
                    continue
                if not cost[link] >= 0:
                    return -1
                to, reached = graph[side, _NODE, slot], key + cost[link]
                if reached < distance[side, to]:
                    distance[side, to], came_by[side, to] = reached, link
                    _push(keys, queue, base, size, reached, to)
                    size += 1
                    if reached + distance[1 - side, to] < best:
                        best, meeting = reached + distance[1 - side, to], to
        ahead, behind = (size, behind) if side == _FORWARD else (ahead, size)
    return 0 if meeting < 0 else _join(graph, came_by, meeting, route)


@kernel
def _join(graph: Packed, came_by: Ints, meeting: int, route: Ints) -> int:
    """Write the two half paths into `route`, joined at the last node they share."""
    # Links that cost nothing can make the halves cross before they meet.
    on_first_half = np.zeros(came_by.shape[1], np.bool_)
    node = meeting
    while came_by[_FORWARD, node] >= 0:
        node = graph[_BACKWARD, _END, came_by[_FORWARD, node]]
        on_first_half[node] = True
    node = meeting
    while came_by[_BACKWARD, node] >= 0:
        node = graph[_FORWARD, _END, came_by[_BACKWARD, node]]
        if on_first_half[node]:
            meeting = node
    hops = 0
    for side in (_FORWARD, _BACKWARD):
        node = meeting
        while came_by[side, node] >= 0:
            route[hops] = came_by[side, node]
            node = graph[1 - side, _END, route[hops]]
            hops += 1
        if side == _FORWARD:
            for hop in range(hops // 2):
                route[hop], route[hops - 1 - hop] = route[hops - 1 - hop], route[hop]
    return hops
