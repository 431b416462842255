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
    array.setflags(write=False)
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
        # All of the above in one array, forward and backward, as each argument of a kernel
        # costs time. Its rows are named in `shortest`.
        self.packed = np.zeros((2, 4, max(self.node_count + 1, self.link_count)), np.uint32)
        forward = self.out_start, self.out_links, self.head[self.out_links], self.head
        backward = self.in_start, self.in_links, self.tail[self.in_links], self.tail
        for side, rows in enumerate((forward, backward)):
            for place, row in enumerate(rows):
                self.packed[side, place, : len(row)] = row
        frozen(self.packed)

    def _grouped(self, ends: Ints) -> tuple[Ints, Ints]:
        order = np.argsort(ends, kind="stable").astype(np.int32)
        starts = np.searchsorted(ends[order], np.arange(self.node_count + 1)).astype(np.int32)
        return frozen(starts), frozen(order)

    def touching(self, node: int) -> Mask:
        """The links into and out of a node."""
        mask: Mask = (self.tail == node) | (self.head == node)
        return mask


def per_link(graph: Graph, values: Any) -> Floats:
    """One float for each link, or a `ValueError`: the kernels check no bounds."""
    array = np.ascontiguousarray(values, np.float64)
    if array.shape != (graph.link_count,):
        got = f"an array of shape {array.shape}" if np.ndim(values) else repr(values)
        raise ValueError(f"expected one number for each of {graph.link_count} links, not {got}")
    return array
