"""The paths between two nodes that a scheme chooses from, shortest by metric first."""

import numpy as np

from te_apps.request import Path
from te_apps.routing.graph import Graph
from te_apps.routing.shortest import shortest_path


def shortest_paths(graph: Graph, source: int, target: int, count: int) -> list[Path]:
    """The `count` shortest paths without loops. Parallel links make different paths.

    Yen, "Finding the K shortest loopless paths in a network".
    """
    metric, everything = graph.metric, np.ones(graph.link_count, np.bool_)
    first = shortest_path(graph, metric, everything, source, [target])
    found = [first] if first else []
    waiting: dict[Path, float] = {}
    while 0 < len(found) < count:
        last, allowed = found[-1], everything.copy()
        for hop, link in enumerate(last):
            root, node = last[:hop], graph.tails[link]
            allowed[[path[hop] for path in found if path[:hop] == root]] = False
            if spur := shortest_path(graph, metric, allowed, node, [target]):
                waiting[root + spur] = sum(map(metric.item, root + spur))
            allowed[graph.out_links[graph.out_start[node] : graph.out_start[node + 1]]] = False
        if not waiting:
            break
        found.append(min(waiting, key=lambda path: (waiting[path], len(path), path)))
        del waiting[found[-1]]
    return found


def disjoint_paths(graph: Graph, source: int, target: int, count: int) -> list[Path]:
    """Up to `count` paths, each the shortest that shares no cable with those before it."""
    links, allowed = graph.network.links, np.ones(graph.link_count, np.bool_)
    found: list[Path] = []
    while len(found) < count and (
        path := shortest_path(graph, graph.metric, allowed, source, [target])
    ):
        found.append(path)
        allowed[[*path, *(back for link in path if (back := links[link].reverse) is not None)]] = 0
    return found
