"""Shortest-path forwarding, as OSPF or IS-IS would compute it."""

from collections.abc import Sequence

import numpy as np

from te_apps.routing.graph import Graph
from te_apps.routing.shortest import distances_to
from topologies.model import Network


def next_hops(
    network: Network, metrics: Sequence[int | None]
) -> dict[tuple[str, str], tuple[int, ...]]:
    """For each node and each destination it can reach, the links that start a shortest path.

    A metric is 1 or more, or None for a link that is out.

    >>> from topologies.load import load_network
    >>> ring = load_network("ring:4")
    >>> [str(ring.links[link]) for link in next_hops(ring, [1] * 8)["s1", "s3"]]
    ['s1->s2', 's1->s4']
    """
    if len(metrics) != len(network.links):
        raise ValueError(f"{len(metrics)} metrics for {len(network.links)} links")
    graph = Graph(network)
    cost = np.array([np.inf if metric is None else metric for metric in metrics], dtype=np.float64)
    up = cost < np.inf
    table: dict[tuple[str, str], tuple[int, ...]] = {}
    for index, destination in enumerate(network.nodes):
        distance = distances_to(graph, cost, up, [index])
        through = cost + distance[graph.head]
        for link in np.flatnonzero((through == distance[graph.tail]) & (through < np.inf)).tolist():
            key = network.links[link].src, destination.name
            table[key] = (*table.get(key, ()), link)
    return table
