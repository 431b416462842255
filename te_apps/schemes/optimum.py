"""The lowest peak utilization for one matrix after another, over all paths or the candidates.

All traffic starts on a base routing, and each column of the LP diverts some of it to one path.
Columns are added as the duals ask for them. Few pairs need one, so the LP stays small, and it goes
on from the basis of the matrix before.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from te_apps.offline.solver import Model, Solution
from te_apps.request import Path
from te_apps.routing.ecmp import cheapest_paths
from te_apps.routing.graph import Floats, Mask
from te_apps.schemes.forwarding import Forwarding, Splits
from te_apps.schemes.paths import NO_PATH, Indices

_TOLERANCE = 1e-8
# The solver's errors grow with the scale, so a peak far below it is solved for again.
_COARSE = 0.01
_TIE_BREAK = 1e-12
_LEAST_PER_ROUND = 30
# New bounds leave the basis dual feasible, and new columns leave it primal feasible.
_DUAL, _PRIMAL = 1, 4
_PEAK = 0
"""The column of the peak."""


class Optima:
    """The two LPs of one state of the links, each built when it is first needed."""

    def __init__(self, forwarding: Forwarding) -> None:
        self.forwarding = forwarding

    @cached_property
    def over_all_paths(self) -> "Optimum":
        return Optimum(self.forwarding, any_path=True)

    @cached_property
    def over_candidates(self) -> "Optimum":
        return Optimum(self.forwarding, any_path=False)

    def under(self, usable: Mask) -> "Optima":
        """These, unless other links are up now."""
        table = self.forwarding.table
        same = np.array_equal(usable & (table.graph.capacity > 0), self.forwarding.usable)
        return self if same else Optima(Forwarding(table, usable))


class Optimum:
    """With `any_path`, the maximum concurrent flow. Without, the LP over the candidates."""

    def __init__(self, forwarding: Forwarding, any_path: bool) -> None:
        self._forwarding, self._any_path = forwarding, any_path
        self._lowest = _Diversions(forwarding, any_path, by_length=False)
        self._shortest = _Diversions(forwarding, any_path, by_length=True)

    def peak(self, matrix: Floats) -> float:
        return self._solve(self._base(matrix), matrix, 0)[0]

    def splits(self, matrix: Floats, reserved: Floats | float = 0) -> Splits:
        """Of all splits with the lowest peak, those with the shortest paths by metric."""
        base, table = self._base(matrix), self._forwarding.table
        peak, loads = self._solve(base, matrix, reserved)
        if not peak:
            return base
        self._shortest.add(base, self._lowest.flows()[0])
        lp = self._shortest if self._shortest.solve(base, matrix, loads, peak) else self._lowest
        paths, rates = lp.flows()
        pairs = table.owners[paths]
        diverted = np.bincount(pairs, rates, table.count)
        whole = np.maximum(np.maximum(matrix, diverted), np.finfo(float).tiny)
        shares = base.shares * (1 - diverted / whole)[table.owners]
        shares[paths] += rates / whole[pairs]
        shares[(shares < _TOLERANCE) | (matrix[table.owners] == 0)] = 0
        return Splits(self._forwarding, shares)

    def _base(self, matrix: Floats) -> Splits:
        """The IGP, or each pair's first candidate that is up."""
        if self._any_path:
            return self._forwarding.by_shares({})
        available = self._forwarding.available(matrix > 0)
        return self._forwarding.by_weights(available * (available.cumsum(axis=1) == 1) * 1.0)

    def _solve(
        self, base: Splits, matrix: Floats, reserved: Floats | float
    ) -> tuple[float, Floats]:
        """The lowest peak, and the utilizations before any traffic is diverted."""
        loads = (base.loads(matrix) + reserved) / self._forwarding.capacity
        peak, scale = float(loads.max(initial=0)), np.inf
        while 0 < peak < scale * _COARSE:
            scale = peak
            self._lowest.solve(base, matrix, loads, scale)
            peak = max(self._lowest.peak, scale * _COARSE**2)
        return peak, loads


class _Diversions:
    """Minimizes the peak or, `by_length`, the metric that traffic travels under a given peak."""

    def __init__(self, forwarding: Forwarding, any_path: bool, by_length: bool) -> None:
        self._forwarding, self._table = forwarding, forwarding.table
        self._any_path, self._by_length = any_path, by_length
        graph = self._table.graph
        self._unit_bps = float(np.exp(np.log(np.maximum(graph.capacity, 1)).mean()))
        self._weight = self._unit_bps / forwarding.capacity
        self._length = graph.metric / graph.metric.mean() * by_length
        self._model = model = Model()
        model.tune(presolve="off", primal_feasibility_tolerance=_TOLERANCE / 10)
        model.add_columns(1, cost=not by_length, upper=1 + _TOLERANCE if by_length else np.inf)
        # Each matrix sets the bounds of fixed columns, which is faster than setting those of rows.
        self._load_columns = model.add_columns(graph.link_count)
        ones = np.ones((graph.link_count, 1))
        model.add_rows(sparse.hstack([-ones, sparse.eye_array(graph.link_count)]), upper=0)
        self._pairs: Indices = np.zeros(0, np.intp)
        self._demand_columns: Indices = np.zeros(0, np.intp)
        self._row_of = np.full(self._table.count, NO_PATH)
        self._column_of: dict[int, int] = {}
        self._changes = sparse.csc_array((graph.link_count, 0))
        """As [link, path's column]: what a unit of flow adds to the utilization."""
        self._values, self._scale = np.zeros(1), 0.0

    @property
    def peak(self) -> float:
        return float(self._values[_PEAK]) * self._scale

    def flows(self) -> tuple[Indices, Floats]:
        """The paths that the last solution uses, and their bit/s."""
        values = self._values[list(self._column_of.values())]
        paths = np.array(list(self._column_of), np.intp)
        return paths[values > 0], values[values > 0] * self._unit_bps * self._scale

    def solve(self, base: Splits, matrix: Floats, loads: Floats, scale: float) -> bool:
        """`scale` is near the peak; `by_length`, it is the peak. False if that is out of reach."""
        model, demand = self._model, matrix / (self._unit_bps * scale)
        model.set_bounds(self._load_columns, loads / scale, loads / scale)
        model.tune(simplex_strategy=_DUAL)
        while True:
            model.set_bounds(self._demand_columns, demand[self._pairs], demand[self._pairs])
            solution = model.solve()
            if self._by_length and solution.status != "optimal":
                return False
            self._values, self._scale = solution.require_values(), scale
            if not self.add(base, self._better_paths(base, demand, solution)):
                return True
            model.tune(simplex_strategy=_PRIMAL)

    def add(self, base: Splits, paths: Indices) -> bool:
        """False if each of the paths has a column already."""
        table, model = self._table, self._model
        if not (new := [path for path in paths.tolist() if path not in self._column_of]):
            return False
        pairs = table.owners[new]
        self._add_rows(np.unique(pairs[self._row_of[pairs] == NO_PATH]))
        igp = self._forwarding.igp.shares(0, table.sources[pairs], table.targets[pairs])
        on_base = (table.owners[used := np.flatnonzero(base.shares)] == pairs[:, None]) * 1.0
        change = table.incidence[new].toarray() - on_base @ table.incidence[used]
        change -= igp * base.rest[pairs, None]
        at = self._row_of[pairs] - len(self._weight), np.arange(len(new))
        of_pair = sparse.coo_array((np.ones(len(new)), at), (len(self._pairs), len(new)))
        on_links = sparse.csc_array((change * self._weight).T)
        self._changes = sparse.hstack([self._changes, on_links], format="csc")
        entries = sparse.vstack([on_links, of_pair])
        columns = model.add_columns(len(new), cost=change @ self._length, entries=entries)
        self._column_of.update(zip(new, columns.tolist(), strict=True))
        return True

    def _add_rows(self, pairs: Indices) -> None:
        """A pair cannot divert more than it has."""
        model, count = self._model, len(pairs)
        self._row_of[pairs] = model.add_rows(sparse.csr_array((count, 0)), upper=0)
        at = self._row_of[pairs], np.arange(count)
        entries = sparse.coo_array((-np.ones(count), at), (model.row_count, count))
        columns = model.add_columns(count, entries=entries)
        self._pairs = np.append(self._pairs, pairs)
        self._demand_columns = np.append(self._demand_columns, columns)

    def _better_paths(self, base: Splits, demand: Floats, solution: Solution) -> Indices:
        """The paths with a negative reduced cost that promise most."""
        table, forwarding, duals = self._table, self._forwarding, solution.require_duals()
        prices = np.maximum(-duals[: len(self._weight)], 0) * self._weight + self._length
        paid = forwarding.igp.costs(0, prices)[table.targets, table.sources] * base.rest
        paid += np.bincount(table.owners, base.shares * (table.incidence @ prices), table.count)
        paid[self._pairs] += duals[self._row_of[self._pairs]]
        # Most links are free of charge. Among those, keep off the nearly full.
        nudge = _TIE_BREAK * prices.max() * (1 + 20 * self._fullness() ** 6)
        prices = np.where(forwarding.usable, prices + nudge, np.inf)
        if self._any_path:
            distance, onward = cheapest_paths(table.arcs, prices)
            least = distance[table.targets, table.sources]
        else:
            numbers = table.candidates(demand > 0)
            costs = np.append(table.incidence @ prices, np.inf)[numbers]
            least = costs.min(axis=1)
        pairs = np.flatnonzero((least < paid * (1 - _TOLERANCE)) & (demand > 0))
        gains = (paid - least)[pairs] * demand[pairs]
        pairs = pairs[np.argsort(-gains)[: max(_LEAST_PER_ROUND, len(self._pairs))]]
        if self._any_path:
            return np.array(
                [table.number(self._walk(onward, pair)) for pair in pairs.tolist()], np.intp
            )
        return np.asarray(numbers[pairs, costs[pairs].argmin(axis=1)])

    def _fullness(self) -> Floats:
        """Each link's utilization in the last solution, as a part of the peak."""
        moved = self._changes @ self._values[list(self._column_of.values())]
        used: Floats = self._values[self._load_columns] + moved
        return used / float(used.max())

    def _walk(self, onward: Indices, pair: int) -> Path:
        table, path = self._table, []
        node, target = table.sources[pair], table.targets[pair]
        while node != target:
            path.append(int(onward[target, node]))
            node = table.graph.heads[path[-1]]
        return tuple(path)
