"""The weak points of a network: bridges, separate parts, and demands with no path."""

from collections import Counter
from collections.abc import Iterable

import networkx as nx

from topologies.model import Demand, Link, Network


def parts(network: Network) -> list[list[str]]:
    """The groups of nodes that links join in either direction, largest first."""
    groups = nx.connected_components(_graph(network, nx.Graph()))
    return sorted((sorted(group, key=network.index_of) for group in groups), key=len, reverse=True)


def bridges(network: Network) -> list[Link]:
    """The cables whose loss splits a part in two, so that no bypass can protect them."""
    cut = {frozenset(ends) for ends in nx.bridges(_graph(network, nx.Graph()))}
    ways = Counter((link.src, link.dst) for link in network.links)
    return [
        cable
        for cable in network.cables()
        if frozenset((cable.src, cable.dst)) in cut
        and (
            ways[cable.src, cable.dst] == 1
            or (cable.reverse is not None and ways[cable.dst, cable.src] == 1)
        )
    ]


def unreachable(network: Network, demands: Iterable[Demand]) -> list[Demand]:
    """The demands that no directed path can carry."""
    groups = nx.condensation(_graph(network, nx.DiGraph()))
    group_of = groups.graph["mapping"]
    reached: dict[int, set[int]] = {}
    lost = []
    for demand in demands:
        start = group_of[demand.src]
        if start not in reached:
            reached[start] = {start, *nx.descendants(groups, start)}
        if group_of[demand.dst] not in reached[start]:
            lost.append(demand)
    return lost


def _graph(network: Network, graph: nx.Graph) -> nx.Graph:
    graph.add_nodes_from(network.node_index)
    graph.add_edges_from((link.src, link.dst) for link in network.links)
    return graph
