"""Path search for scores that depend on the whole path so far, and may fall along it.

From Blanchy, Mélon and Leduc, "An efficient decentralized on-line traffic engineering algorithm
for MPLS networks", section 2.2. Each node keeps the best loop-free path found to it. Round k offers
the paths that round k - 1 improved to the neighbors, so a path of round k has k links, and there
are fewer rounds than nodes: O(nodes x links) scores in all.

The result is the best path where links have fixed costs that are not negative. Otherwise it is an
approximation, as the exact problem is NP-hard. Of equal scores, the one with fewer hops wins.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from te_apps.routing.graph import Floats, Graph, Ints, Mask
from te_apps.routing.jit import kernel


@dataclass(frozen=True, slots=True)
class IncrementalScore:
    """A path's score as `sum(cost) + curvature * sum(share) ** 2` over its links.

    Two running sums give the score of a longer path in constant time.
    """

    cost: Floats
    share: Floats
    curvature: float = 0.0

    def __call__(self, path: Sequence[int]) -> float:
        links = list(path)
        return float(self.cost[links].sum() + self.curvature * self.share[links].sum() ** 2)


def search_by_score(
    graph: Graph,
    allowed: Mask,
    source: int,
    targets: Sequence[int],
    score: Callable[[tuple[int, ...]], float],
) -> tuple[int, ...] | None:
    """Search with any `score` of a partial path of link ids. An infinite score rules a path out."""
    heads, starts = graph.head.tolist(), graph.out_start.tolist()
    out_links, is_allowed = graph.out_links.tolist(), allowed.tolist()
    best = [math.inf] * graph.node_count
    frontier: dict[int, tuple[int, ...]] = {source: ()}
    found, found_score = None, math.inf
    while frontier:
        improved = {}
        for node, path in sorted(frontier.items()):
            visited = {source, *(heads[link] for link in path)}
            for link in out_links[starts[node] : starts[node + 1]]:
                head = heads[link]
                if not is_allowed[link] or head in visited:
                    continue
                value = float(score(longer := (*path, link)))
                if math.isnan(value):
                    raise ValueError(f"the score of the path {longer} is not a number")
                if head in targets:
                    if value < found_score:
                        found, found_score = longer, value
                elif value < best[head]:
                    best[head], improved[head] = value, longer
        frontier = improved
    return found


def search_incremental(
    graph: Graph, allowed: Mask, source: int, targets: Sequence[int], score: IncrementalScore
) -> tuple[tuple[int, ...], float] | None:
    """The same search, compiled. Returns the path, and its score as the running sums gave it."""
    is_target = np.zeros(graph.node_count, dtype=np.bool_)
    for target in targets:
        is_target[target] = True
    path, value = _rounds(
        graph.out_start,
        graph.out_links,
        graph.tail,
        graph.head,
        allowed,
        source,
        is_target,
        score.cost,
        score.share,
        score.curvature,
    )
    return (tuple(path.tolist()), value) if len(path) else None


@kernel
def _rounds(
    out_start: Ints,
    out_links: Ints,
    tail: Ints,
    head: Ints,
    allowed: Mask,
    source: int,
    is_target: Mask,
    cost: Floats,
    share: Floats,
    curvature: float,
) -> tuple[Ints, float]:
    nodes = len(is_target)
    best = np.full(nodes, np.inf)
    # last_link[k, node] ends the path that reached the node in round k, or is -1.
    last_link = np.empty((nodes, nodes), dtype=np.int32)
    last_link[0] = -1
    # The two sums of each node, for the round before and for this one.
    costs, shares = np.zeros((2, nodes)), np.zeros((2, nodes))
    found_round, found_link, found_score = 0, -1, np.inf
    for hops in range(1, nodes):
        old, new = (hops - 1) % 2, hops % 2
        last_link[hops] = -1
        improved = False
        for node in range(nodes):
            if last_link[hops - 1, node] < 0 and (hops > 1 or node != source):
                continue
            for link in out_links[out_start[node] : out_start[node + 1]]:
                to = head[link]
                if not allowed[link] or to == source:
                    continue
                cost_sum, share_sum = costs[old, node] + cost[link], shares[old, node] + share[link]
                value = cost_sum + curvature * (share_sum * share_sum)
                if is_target[to]:
                    if value < found_score:
                        found_round, found_link, found_score = hops, link, value
                elif value < best[to] and not _visits(last_link, tail, hops - 1, node, to):
                    best[to], last_link[hops, to] = value, link
                    costs[new, to], shares[new, to] = cost_sum, share_sum
                    improved = True
        if not improved:
            break
    path = np.empty(found_round, dtype=np.int32)
    for hop in range(found_round - 1, -1, -1):
        path[hop] = found_link
        found_link = last_link[hop, tail[found_link]]
    return path, found_score


@kernel
def _visits(last_link: Ints, tail: Ints, hops: int, end: int, node: int) -> bool:
    """The no-loop clause: whether the path of `hops` links to `end` passes through `node`."""
    for hop in range(hops, 0, -1):
        if end == node:
            return True
        end = tail[last_link[hop, end]]
    return False
