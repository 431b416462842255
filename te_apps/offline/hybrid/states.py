"""Link loads in the working state (0) and in each failure (1, 2, ...), as linear maps."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from te_apps.offline.hybrid.problem import Problem
from te_apps.routing.ecmp import Ecmp, Floats, Ints, Mask, arcs_of


class States:
    """A problem as arrays. A cell is one link in one state, numbered `state * links + link`.

    `repair` maps working loads to cells: a live link keeps its own load and gains that of the
    failed links whose detour crosses it. To stay linear in link loads, it still counts traffic
    beyond a link that has no detour. That errs on the safe side.
    """

    def __init__(self, problem: Problem) -> None:
        problem.check()
        network = problem.network
        self.problem, self.arcs, self.links = problem, arcs_of(network), len(network.links)
        self.up = np.ones(self.links, dtype=bool)
        self.up[list(problem.down)] = False
        self.capacity = np.where(self.up, network.capacities(), np.inf)
        self.metrics = np.where(self.up, [link.metric for link in network.links], np.inf)
        self.failed = np.zeros((len(problem.failures) + 1, self.links), dtype=bool)
        for state, failure in enumerate(problem.failures, 1):
            self.failed[state, list(failure.links)] = True
        self.reconverges = problem.bypasses is None
        self.igp = Ecmp(self.arcs, self.metrics, self.failed[1:] if self.reconverges else None)

        offered = np.zeros((len(network.nodes), len(network.nodes)))
        for demand in problem.demands:
            pair = network.index_of(demand.dst), network.index_of(demand.src)
            offered[pair] += demand.bandwidth_bps
        np.fill_diagonal(offered, 0)
        self.traffic = offered * self.igp.reachable(0)
        self.unrouted_bps = round(offered.sum() - self.traffic.sum())
        self.background = np.zeros(self.links)
        self.background[list(problem.background_bps)] = list(problem.background_bps.values())
        self.background *= self.up

        self.dropping: Mask = self.failed & self.up
        self.repair = self._repair()

    def loads(self, igp_traffic: Floats, lsp_load: Floats) -> Floats:
        """Every cell's load, by [state, link]."""
        routed = self.igp.loads(igp_traffic)
        if not self.reconverges:
            return self.repaired(routed[0] + lsp_load)
        routed += self.repaired(lsp_load)
        return routed

    def repaired(self, working: Floats) -> Floats:
        """Every cell's load from the background, and from traffic that takes the detours."""
        loads: Floats = (self.repair @ (working + self.background)).reshape(self.failed.shape)
        return loads

    @cached_property
    def igp_utilization(self) -> Floats:
        return self.loads(self.traffic, np.zeros(self.links)) / self.capacity

    @cached_property
    def shortest(self) -> Floats:
        """Each pair's distance by the IGP's metrics, and 0 where there is no path."""
        return self.igp.least(self.metrics)

    @cached_property
    def floor(self) -> float:
        """A peak that no routing gets under: a node's own traffic must leave it, or reach it."""
        whole = np.flatnonzero(~self.dropping.any(axis=1))
        live, floor = np.where(self.failed[whole] | ~self.up, 0, self.capacity), 0.0
        for ends, own in (
            (self.arcs.tail, self.traffic.sum(0)),
            (self.arcs.head, self.traffic.sum(1)),
        ):
            at_node = sparse.eye_array(len(own), format="csr")[ends]
            floor = max(floor, float((own / np.maximum(live @ at_node, 1)).max()))
        return floor

    def utilization(self, pairs: Ints, paths: sparse.csr_array, rates: Floats) -> Floats:
        """Every cell's, once these bit/s have left the IGP for the paths.

        A shortcut may take more than its own pair's demand. What is left of that is then negative,
        and cancels the transit traffic further on.
        """
        moved = np.bincount(pairs, rates, self.traffic.size).reshape(self.traffic.shape)
        return self.loads(self.traffic - moved, rates @ paths) / self.capacity

    def usage(self, cells: Ints) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Each cell's utilization per bit/s on each link of an LSP, and of each pair on the IGP."""
        states, links = np.divmod(cells, self.links)
        by_link, by_pair = self.repair[cells] / self.capacity[links, None], []
        for state, link, prices in zip(states, links, by_link.toarray(), strict=True):
            if self.reconverges:
                prices = (np.arange(self.links) == link) / self.capacity
            costs = self.igp.costs(state if self.reconverges else 0, prices).ravel()
            pairs = np.flatnonzero(costs)
            by_pair.append(
                sparse.csr_array((costs[pairs], pairs, [0, len(pairs)]), (1, len(costs)))
            )
        return sparse.csr_array(by_link), sparse.vstack(by_pair, format="csr")

    def pairs(self, paths: Sequence[Sequence[int]]) -> Ints:
        """The place of each path's ends in the flattened traffic matrix."""
        heads = self.arcs.tail[[path[0] for path in paths]]
        return self.arcs.head[[path[-1] for path in paths]] * len(self.traffic) + heads

    def incidence(self, paths: Sequence[Sequence[int]]) -> sparse.csr_array:
        """One row per path, with a one for each of its links."""
        links = np.array([link for path in paths for link in path], dtype=np.int64)
        starts = np.cumsum([0, *map(len, paths)])
        return sparse.csr_array((np.ones(len(links)), links, starts), (len(paths), self.links))

    def _repair(self) -> sparse.csr_array:
        alive = np.flatnonzero(~self.failed & self.up)
        cells, origins, shares = [alive], [alive % self.links], [np.ones(len(alive))]
        for state, link, detour in self._detours():
            used = np.flatnonzero(detour)
            self.dropping[state, link] = not len(used)
            cells.append(state * self.links + used)
            origins.append(np.full(len(used), link))
            shares.append(detour[used])
        entries = np.concatenate(shares), (np.concatenate(cells), np.concatenate(origins))
        return sparse.csr_array(entries, (self.failed.size, self.links))

    def _detours(self) -> Iterator[tuple[int, int, Floats]]:
        bypasses = self.problem.bypasses
        for state, link in np.argwhere(self.failed & self.up).tolist():
            if bypasses is None:
                ends = self.arcs.tail[[link]], self.arcs.head[[link]]
                yield state, link, self.igp.shares(state, *ends)[0]
                continue
            path = list(bypasses.get(link, ()))
            # A bypass has no bypass of its own.
            if path and self.up[path].all() and not self.failed[state, path].any():
                yield state, link, np.bincount(path, minlength=self.links).astype(float)
