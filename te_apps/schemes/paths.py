"""A network's pairs of nodes, and a number for every path that has been used between them."""

from collections.abc import Callable
from functools import cache, cached_property, lru_cache, partial
from itertools import chain

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from te_apps.request import Path
from te_apps.routing.ecmp import arcs_of, cheapest_paths
from te_apps.routing.graph import Floats, Graph, Mask
from te_apps.schemes.candidates import disjoint_paths, shortest_paths
from topologies.catalog.demands import MAX_PAIRS
from topologies.errors import InputError
from topologies.model import Network

DEFAULT_CANDIDATES = 4
MAX_CANDIDATES = 64
NO_PATH = -1

Indices = NDArray[np.intp]


class PathTable:
    """The pairs are all that a path joins, so they tell nothing about the traffic to come.

    Candidates are those of the intact network, so a column of weights keeps its meaning when a
    link fails. A pair's are searched for when they are first needed.
    """

    def __init__(
        self, network: Network, candidates: int = DEFAULT_CANDIDATES, disjoint: bool = False
    ) -> None:
        check_candidates(candidates)
        size = len(network.nodes)
        if size * (size - 1) > MAX_PAIRS:
            raise InputError(f"{size:,} nodes make more than the limit of {MAX_PAIRS:,} pairs")
        self.network, self.graph, self.arcs = network, Graph(network), arcs_of(network)
        self.width, self.disjoint = candidates, disjoint
        distance = cheapest_paths(self.arcs, self.graph.metric.copy())[0].T
        self.sources, self.targets = np.nonzero(np.isfinite(distance) & ~np.eye(size, dtype=bool))
        self.count = len(self.sources)
        self.distance: Floats = distance[self.sources, self.targets]
        """Of each pair, by metric."""
        self.paths: list[Path] = []
        self._numbers: dict[Path, int] = {}
        self._candidates = np.full((self.count, candidates), NO_PATH)
        self._pair_at = np.full((size, size), NO_PATH)
        self._pair_at[self.sources, self.targets] = np.arange(self.count)
        self._incidence = sparse.csr_array((0, len(network.links)))
        self._owners: Indices = np.zeros(0, np.intp)

    @cached_property
    def pairs(self) -> tuple[tuple[str, str], ...]:
        names = list(self.network.node_index)
        ends = zip(self.sources.tolist(), self.targets.tolist(), strict=True)
        return tuple((names[source], names[target]) for source, target in ends)

    @cached_property
    def all_candidates(self) -> tuple[tuple[Path, ...], ...]:
        rows = self.candidates(np.ones(self.count, np.bool_)).tolist()
        return tuple(tuple(self.paths[each] for each in row if each != NO_PATH) for row in rows)

    def candidates(self, wanted: Mask) -> Indices:
        """The paths' numbers as [pair, candidate]. Only the `wanted` rows are sure to be filled."""
        if missing := np.flatnonzero(wanted & (self._candidates[:, 0] == NO_PATH)).tolist():
            search = _search(self.network, self.width, self.disjoint)
            for pair in missing:
                found = search(int(self.sources[pair]), int(self.targets[pair]))
                self._candidates[pair, : len(found)] = list(map(self.number, found))
        return self._candidates

    def number(self, path: Path) -> int:
        if path not in self._numbers:
            self._numbers[path] = len(self.paths)
            self.paths.append(path)
        return self._numbers[path]

    @property
    def incidence(self) -> sparse.csr_array:
        """As [path, link]: 1 where the path crosses the link."""
        self._catch_up()
        return self._incidence

    @property
    def owners(self) -> Indices:
        """The pair of each path."""
        self._catch_up()
        return self._owners

    def square(self, matrix: Floats) -> Floats:
        """One value for each pair, as [destination, source], which is how `Ecmp` takes it."""
        square = np.zeros(self._pair_at.shape)
        square[self.targets, self.sources] = matrix
        return square

    def _catch_up(self) -> None:
        if not (new := self.paths[len(self._owners) :]):
            return
        old, graph = self._incidence, self.graph
        links = np.append(old.indices, list(chain.from_iterable(new)))
        starts = np.append(old.indptr, old.nnz + np.cumsum(list(map(len, new))))
        shape = len(self.paths), graph.link_count
        self._incidence = sparse.csr_array((np.ones(len(links)), links, starts), shape)
        ends = graph.tail[[path[0] for path in new]], graph.head[[path[-1] for path in new]]
        self._owners = np.append(self._owners, self._pair_at[ends])


@lru_cache(maxsize=2)
def _search(network: Network, count: int, disjoint: bool) -> Callable[[int, int], list[Path]]:
    """Every scheme has a table of its own, but a process searches for each pair only once."""
    search = disjoint_paths if disjoint else shortest_paths
    return cache(partial(search, Graph(network), count=count))


def check_candidates(count: int) -> None:
    if not 1 <= count <= MAX_CANDIDATES:
        raise InputError(f"a pair can have from 1 to {MAX_CANDIDATES} candidates, not {count}")
