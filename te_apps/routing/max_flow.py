"""The links that lie in some minimum cut, from maximum flows."""

from collections.abc import Sequence

import numpy as np

from te_apps.routing.graph import Bits, Floats, Graph, Ints
from te_apps.routing.jit import kernel


def count_critical(graph: Graph, capacity: Floats, pairs: Sequence[tuple[int, int]]) -> Floats:
    """For each link, the number of pairs whose maximum flow falls if its capacity does.

    Such a link is full in a maximum flow (Dinic's), and the residual network has no way round it:
    its ends lie in different strongly connected components. Capacities are whole numbers.
    """
    ends = np.array(pairs, dtype=np.int32).reshape(-1, 2)
    # Arc i is link i, and arc i + link_count is its way back in the residual network.
    tail, head = np.concatenate([graph.tail, graph.head]), np.concatenate([graph.head, graph.tail])
    arcs = np.argsort(tail, kind="stable").astype(np.int32)
    return _count(graph.out_start + graph.in_start, arcs, head, capacity.astype(np.int64), ends)


@kernel
def _count(start: Ints, arcs: Ints, head: Ints, capacity: Bits, ends: Ints) -> Floats:
    links = len(capacity)
    count = np.zeros(links)
    room = np.empty(2 * links, np.int64)
    level = np.empty(len(start) - 1, np.int32)
    for pair in range(len(ends)):
        for link in range(links):
            room[link], room[link + links] = capacity[link], 0
        while _layer(start, arcs, head, room, ends[pair, 0], ends[pair, 1], level):
            _block(start, arcs, head, room, ends[pair, 0], ends[pair, 1], level)
        part = _components(start, arcs, head, room)
        for link in range(links):
            if capacity[link] and not room[link] and part[head[link]] != part[head[link + links]]:
                count[link] += 1
    return count


@kernel
def _layer(
    start: Ints, arcs: Ints, head: Ints, room: Bits, source: int, sink: int, level: Ints
) -> bool:
    """Number the nodes breadth first, and say whether the sink can be reached."""
    level[:] = -1
    queue = np.empty(len(level), np.int32)
    level[source], queue[0], first, last = 0, source, 0, 1
    while first < last and level[sink] < 0:
        node = queue[first]
        first += 1
        for slot in range(start[node], start[node + 1]):
            to = head[arcs[slot]]
            if room[arcs[slot]] and level[to] < 0:
                level[to], queue[last] = level[node] + 1, to
                last += 1
    return bool(level[sink] >= 0)


@kernel
def _block(
    start: Ints, arcs: Ints, head: Ints, room: Bits, source: int, sink: int, level: Ints
) -> None:
    """Fill every shortest path of the residual network."""
    links = len(room) // 2
    slot, trail = start.copy(), np.empty(len(level), np.int32)
    depth = 0
    while depth >= 0:
        node = head[trail[depth - 1]] if depth else source
        if node == sink:
            sent = room[trail[0]]
            for step in range(depth):
                sent = min(sent, room[trail[step]])
            for step in range(depth):
                room[trail[step]] -= sent
                room[(trail[step] + links) % len(room)] += sent
            depth = 0
        elif slot[node] == start[node + 1]:
            level[node] = -1
            depth -= 1
        elif room[arcs[slot[node]]] and level[head[arcs[slot[node]]]] == depth + 1:
            trail[depth] = arcs[slot[node]]
            depth += 1
        else:
            slot[node] += 1


@kernel
def _components(start: Ints, arcs: Ints, head: Ints, room: Bits) -> Ints:
    """Tarjan's strongly connected components of the arcs with room, each named by its root."""
    nodes = len(start) - 1
    part, order = np.full(nodes, -1, np.int32), np.full(nodes, -1, np.int32)
    low, calls = np.empty(nodes, np.int32), np.empty(nodes, np.int32)
    waiting, slot = np.empty(nodes, np.int32), start.copy()
    visits = waits = 0
    for root in range(nodes):
        depth, calls[0] = 0 if order[root] < 0 else -1, root
        while depth >= 0:
            node = calls[depth]
            if order[node] < 0:
                order[node], low[node], waiting[waits] = visits, visits, node
                visits, waits = visits + 1, waits + 1
            if slot[node] < start[node + 1]:
                arc = arcs[slot[node]]
                to = head[arc]
                if room[arc] and order[to] < 0:
                    depth += 1
                    calls[depth] = to
                    continue
                if room[arc] and part[to] < 0:
                    low[node] = min(low[node], low[to])
                slot[node] += 1
                continue
            while low[node] == order[node] and part[node] < 0:
                waits -= 1
                part[waiting[waits]] = node
            depth -= 1
    return part
