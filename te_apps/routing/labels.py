"""The one search under a hop limit and a delay limit, for admission and the VPN planner.

It is written in the part of Python that Numba knows. Admission compiles it and passes arrays. The
VPN planner runs it as it is, on lists, because loading Numba takes longer than most plans do.
"""

from collections.abc import Collection
from heapq import heappop, heappush
from math import inf
from typing import Any

Row = Any
"""A list or an array."""


def label_search(
    exits: tuple[Row, Row, Row],
    cost: Row,
    delay: Row,
    source: int,
    targets: Collection[int],
    wanted: int,
    limits: tuple[float, float],
    ahead: tuple[Row, ...],
    loose: Row,
    prune: bool,
    tie: int,
    steps: int,
) -> tuple[list[tuple[int, float, list[int]]], int]:
    """The nearest `wanted` targets, each with its cost and links, and how many `steps` are left.

    Label setting (Desrochers and Soumis): Dijkstra's search over partial paths, each of which
    takes a step, and one more for every eight exits. With `prune`, one is dropped if a cheaper one
    to the same place has spent no more of either limit. That is exact without loose hops, and
    O(m log n) per hop of a hop limit.

    `exits` is a graph's `out_start`, `out_links` and `head`. An infinite cost closes a link.
    `limits` are hops and delay; with no limit on delay, `delay` must be zeros. A place is a node
    plus the node count for each loose hop passed. By place, `loose` marks the next loose hop, and
    `ahead` has lower bounds on the cost, hops and delay to come, as in A*. Of equal costs, the
    fewest hops go first if `tie` is 1, and the most if it is -1.
    """
    (start, out_links, head), (max_hops, max_delay) = exits, limits
    least_cost, least_hops, least_delay = ahead
    nodes, counted, staged = len(start) - 1, 1.0 * (max_hops < inf), len(loose) >= len(start)
    # A label is a settled path: its hops, its delay and the label before it at its place. Its
    # trail is its parent label and its last link. Label 0 stands for none, and 1 is the source.
    labels, trails = [(0.0, 0.0, 0)], [(0, 0)]
    latest, visited = [0] * len(loose), [0] * nodes
    last_hops, last_delay = [inf] * len(loose), [inf] * len(loose)
    found: list[tuple[int, float, list[int]]] = []
    # Each path splits its `span` of `rank` among its exits, so last ties go to lower link ids.
    queue = [(0.0, 0, 0.0, source, 0.0, 1.0, 0.0, (0, 0))]
    while queue and steps > 0:
        _, length, wait, place, rank, span, spent, trail = heappop(queue)
        hops, rival = length * tie * counted, latest[place]
        if prune:
            while rival and (labels[rival][0] > hops or labels[rival][1] > wait):
                rival = labels[rival][2]
            if rival:
                continue
            last_hops[place], last_delay[place] = hops, wait
        back = label = len(labels)
        labels.append((hops, wait, latest[place]))
        trails.append(trail)
        if not latest[place] and place in targets:
            path = []
            while back > 1:
                back, link = trails[back]
                path.append(link)
            found.append((place, spent, path[::-1]))
            if len(found) == wanted:
                break
        latest[place], node, steps = label, place % nodes, steps - 1
        hops, length, offset = hops + counted, length + tie, place - node
        if hops > max_hops:
            continue
        # Without loose hops, pruning rules loops out.
        back = label if staged else 0
        while back > 1:
            back, link = trails[back]
            visited[head[link]] = label
        links = out_links[start[node] : start[node + 1]]
        span, steps = span / (len(links) + 1), steps - len(links) // 8
        for link in links:
            to = head[link]
            if staged:
                if visited[to] == label:
                    continue
                to += offset + nodes * loose[offset + to]
            later = wait + delay[link]
            if last_hops[to] <= hops and last_delay[to] <= later:
                continue
            if hops + least_hops[to] > max_hops or later + least_delay[to] > max_delay:
                continue
            total, rank = spent + cost[link], rank + span
            bound = total + least_cost[to]
            if bound < inf:
                heappush(queue, (bound, length, later, to, rank, span, total, (label, link)))
    return found, max(steps, 0)
