"""Shortest-path forwarding, as OSPF or IS-IS would compute it."""

import numpy as np

from te_apps.routing.graph import Floats, Graph, Mask
from te_apps.routing.shortest import distances_to


def next_hops(graph: Graph, cost: Floats) -> Mask:
    """By destination and link: whether the link starts a shortest path from its tail.

    A cost is 1 or more, and infinite for a link that is out.

    >>> from topologies.load import load_network
    >>> ring = Graph(load_network("ring:4"))
    >>> to_s3 = next_hops(ring, ring.hops)[ring.network.index_of("s3")]
    >>> sorted(str(link) for link in ring.network.links if to_s3[link.id])
    ['s1->s2', 's1->s4', 's2->s3', 's4->s3']
    """
    up, table = cost < np.inf, np.zeros((graph.node_count, graph.link_count), np.bool_)
    for destination in range(graph.node_count):
        distance = distances_to(graph, cost, up, [destination])
        through = cost + distance[graph.head]
        table[destination] = (through == distance[graph.tail]) & (through < np.inf)
    return table
