"""The cells that a search watches, out of the many of all links in all states."""

import numpy as np
from scipy import sparse

from te_apps.offline.hybrid.candidates import Candidates
from te_apps.routing.ecmp import Floats, Ints


class Cells:
    """How the utilization of each cell in `ids` depends on the LSPs, per bit/s."""

    def __init__(self, candidates: Candidates) -> None:
        self._candidates, self._states = candidates, candidates.states
        self.ids = np.zeros(0, dtype=np.int64)
        self._by_link = sparse.csr_array((0, self._states.links))
        self._by_pair = sparse.csr_array((0, self._states.traffic.size))

    def add(self, cells: Ints) -> int:
        """Returns the place of the first of them."""
        by_link, by_pair = self._states.usage(cells)
        self._by_link = sparse.vstack([self._by_link, by_link], format="csr")
        self._by_pair = sparse.vstack([self._by_pair, by_pair], format="csr")
        self.ids = np.concatenate([self.ids, cells])
        return len(self.ids) - len(cells)

    def effect(self, pairs: Ints, paths: sparse.csr_array, first: int = 0) -> sparse.csr_array:
        """What each cell from `first` on gains as traffic moves to a path, by [cell, path]."""
        by_link, by_pair = self._by_link, self._by_pair
        if first:
            by_link, by_pair = by_link[first:], by_pair[first:]
        effect = sparse.csr_array(by_link @ paths.T - by_pair[:, pairs])
        capacity = self._states.capacity[self.ids[first:] % self._states.links]
        effect.data[np.abs(effect.data) * np.repeat(capacity, np.diff(effect.indptr)) < 1e-12] = 0
        effect.eliminate_zeros()
        return effect

    def prices(self, tolls: Floats) -> tuple[Floats, Floats]:
        """With a toll on each cell, what a bit/s pays per link of an LSP, and per pair by IGP."""
        tolls = tolls.clip(0)
        return tolls @ self._by_link, (tolls @ self._by_pair).reshape(self._states.traffic.shape)

    def bound(self, tolls: Floats, rent: Floats, refund: float) -> float:
        """A peak is no less than any mean of the cells, however the LSPs would lower that.

        Lagrange's bound holds for any `tolls`, so it owes nothing to the solver's accuracy. A
        budget enters as a `rent` on each pair's bit/s, of which LSPs can pay at most `refund`.
        """
        states, candidates, cells = self._states, self._candidates, self
        if not (total := tolls.sum()):
            return 0.0
        lossy = np.isin(self.ids // states.links, np.flatnonzero(states.dropping.any(axis=1)))
        if tolls[lossy].any():
            # Where traffic is lost, the linear loads are too high. The working state stands in.
            cells, ids = Cells(candidates), np.where(lossy, self.ids % states.links, self.ids)
            cells.add(ids[tolls > 0])
            tolls = tolls[tolls > 0]
        per_link, by_igp = cells.prices(tolls)
        saving = (by_igp - candidates.cheapest(per_link).cost - rent).clip(0)
        mean = tolls @ states.igp_utilization.flat[cells.ids]
        return float((mean - candidates.most_saved(saving) - refund) / total)
