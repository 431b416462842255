"""A network as read-only arrays, for the search kernels."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from topologies.model import Network

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Ints = NDArray[np.int32]
Bits = NDArray[np.int64]
Array = TypeVar("Array", bound=NDArray[Any])


def frozen(array: Array) -> Array:
    """Make an array read-only, in place."""
    array.setflags(False)
    return array


class Graph:
    """Link i runs from node `tail[i]` to node `head[i]`.

    The links out of node n are `out_links[out_start[n] : out_start[n + 1]]`; likewise those in.
    """

    def __init__(self, network: Network) -> None:
        links, index = network.links, network.node_index
        self.network = network
        self.node_count, self.link_count = len(network.nodes), len(links)
        self.tail: Ints = frozen(np.array([index[link.src] for link in links], dtype=np.int32))
        self.head: Ints = frozen(np.array([index[link.dst] for link in links], dtype=np.int32))
        self.out_start, self.out_links = self._grouped(self.tail)
        self.in_start, self.in_links = self._grouped(self.head)
        self.metric: Floats = frozen(np.array([link.metric for link in links], dtype=np.float64))
        self.delay: Floats = frozen(np.array([link.delay_s for link in links], dtype=np.float64))
        capacities = [link.capacity_bps or 0 for link in links]
        self.capacity: Floats = frozen(np.array(capacities, dtype=np.float64))
        self.hops: Floats = frozen(np.ones(len(links)))
        self.tails: tuple[int, ...] = tuple(self.tail.tolist())
        self.heads: tuple[int, ...] = tuple(self.head.tolist())
        # Both directions in three arrays, as each argument of a kernel costs time.
        self.starts: Ints = frozen(np.stack([self.out_start, self.in_start]))
        self.adjacent: Ints = frozen(np.stack([self.out_links, self.in_links]))
        self.far_end: Ints = frozen(np.stack([self.head, self.tail]))

    def _grouped(self, ends: Ints) -> tuple[Ints, Ints]:
        order = np.argsort(ends, kind="stable").astype(np.int32)
        starts = np.searchsorted(ends[order], np.arange(self.node_count + 1)).astype(np.int32)
        return frozen(starts), frozen(order)

    def touching(self, node: int) -> Mask:
        """The links into and out of a node."""
        mask: Mask = (self.tail == node) | (self.head == node)
        return mask
