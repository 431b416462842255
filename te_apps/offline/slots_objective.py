"""The objective of the time-slot plan, as a number and as part of a model."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from te_apps.offline.path_flows import Commodity
from te_apps.offline.solver import Floats, Model, unit_for
from te_apps.request import Path

# The cost of utilization above 1. It stands for the capacity rows, and keeps every model feasible.
_OVERLOAD = 1e4


@dataclass(frozen=True)
class PeakObjective:
    """α x the highest plus (1 - α) x the mean of the links' utilizations at their daily peaks."""

    capacity: Floats
    alpha: float

    def loads(
        self, commodities: Iterable[Commodity], routes: Iterable[Mapping[Path, float]]
    ) -> Floats:
        """The bit/s in each slot (rows) on each link (columns)."""
        rates = np.array([commodity.rates_bps for commodity in commodities], dtype=float)
        loads = np.zeros((rates.shape[1], len(self.capacity)))
        for rate, shares in zip(rates, routes, strict=True):
            for path, share in shares.items():
                loads[:, path] += share * rate[:, None]
        return loads

    def utilization(self, peaks: Floats) -> Floats:
        return peaks / np.maximum(self.capacity, 1.0)

    def value(self, peaks: Floats, penalize: bool = True) -> float:
        used = self.utilization(peaks)
        highest = float(used.max())
        penalty = _OVERLOAD * max(highest - 1, 0) if penalize else 0
        return self.alpha * highest + (1 - self.alpha) * float(used.mean()) + penalty

    def add_to(self, model: Model, above: Any, slots: int, unit_bps: float) -> float:
        """Add each link's peak, the highest utilization and the overload as columns.

        The model has the rows `above`, then a load row per slot and link. Its objective becomes
        ours times the returned factor, which keeps costs far from the solver's tolerances.
        """
        links, typical = len(self.capacity), self._typical()
        relative = typical / np.maximum(self.capacity, 1.0)
        before = sparse.csr_array((links, model.column_count))
        entries = sparse.vstack([above, *[-sparse.eye_array(links)] * slots])
        model.add_columns(links, cost=(1 - self.alpha) * relative, entries=entries)
        costs = np.array([self.alpha, self.alpha + _OVERLOAD]) * links
        model.add_columns(2, cost=costs, upper=[typical / unit_bps, np.inf])
        under_highest = [before, sparse.diags_array(relative), -np.ones((links, 2))]
        model.add_rows(sparse.hstack(under_highest), upper=0)
        return links * typical / unit_bps

    def columns(self, peaks: Floats, unit_bps: float) -> Floats:
        """The values that go with `peaks` in the columns of `add_to`."""
        highest = float(self.utilization(peaks).max())
        both = np.array([min(highest, 1), max(highest - 1, 0)]) * self._typical()
        return np.append(peaks, both) / unit_bps

    def _typical(self) -> float:
        return unit_for(self.capacity[self.capacity > 0], float(self.capacity.mean()))
