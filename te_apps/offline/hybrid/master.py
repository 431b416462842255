"""The path form of the paper's LP, grown by the rows and columns that it turns out to need.

All traffic starts on the IGP. A column moves part of one demand onto one path. A row holds one
link in one state under the peak. Columns are priced by shortest paths under the rows' duals.
"""

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from te_apps.offline.hybrid.states import States
from te_apps.offline.solver import Model, Solution, SolverError, unit_for
from te_apps.routing.ecmp import Floats, Ints, cheapest_paths

Path = tuple[int, ...]

TOLERANCE = 1e-6
_PEAK, _WORKING, _TRAFFIC, _FIRST_PATH = range(4)
_TRAFFIC_ROW = 1
_ROWS_PER_ROUND = 40
_HOP_COST = 0.01
# New costs or columns leave a basis primal feasible; new rows or bounds leave it dual feasible.
_DUAL, _PRIMAL = 1, 4


class OutOfTime(Exception):
    """The deadline has passed."""


class Goal(NamedTuple):
    """The weights of the peak, the working state's peak, the traffic on LSPs, and their number.

    The number is relaxed to the sum of their shares, which favours moving large demands whole.
    It comes with a small charge per hop, so that no path is longer than it needs to be.
    """

    peak: float = 0.0
    working: float = 0.0
    traffic: float = 0.0
    paths: float = 0.0


@dataclass(frozen=True)
class Point:
    """The bit/s on each path, with the utilizations that they give."""

    rates: dict[Path, float]
    peak: float
    working: float


class Master:
    """The LP. Utilization counts in `scale` and traffic in typical loads, to be near 1.

    By default the scale is the IGP's peak.
    """

    def __init__(
        self, states: States, solver: str, deadline: float, scale: float | None = None
    ) -> None:
        self._states, self._model, self.deadline = states, Model(solver), deadline
        self._utilization = states.loads(states.traffic, np.zeros(states.links)) / states.capacity
        self._igp = self._utilization
        self.point = Point({}, float(self._igp.max()), float(self._igp[0].max()))
        """The latest solution that violates no row."""
        self._scale = scale or self.point.peak
        capacities = states.capacity[states.up]
        self._unit_bps = self._scale * unit_for(capacities, float(np.median(capacities)))
        self._factor = self._unit_bps / self._scale / states.capacity
        self._model.add_columns(_FIRST_PATH)
        self._model.add_rows([[-1, 1, 0], [0, 0, -1]], upper=0)
        self._model.tune(presolve="off")
        self._pair_costs, self._solution = np.zeros_like(states.traffic), Solution("stopped")
        self._limits, self._hop_cost = np.full(_FIRST_PATH, math.inf), 0.0
        self._columns: dict[Path, int] = {}
        self._paths: list[Path] = []
        self._incidence = states.incidence([])
        self._sources = self._targets = self._cells = self._cell_rows = np.zeros(0, dtype=np.int64)
        self._barred = np.zeros(0, dtype=np.intp)
        self._demand_rows = np.full(states.traffic.shape, -1)
        self._add_cells(np.unique([self._igp.argmax(), self._igp[0].argmax()]))

    def aim(self, goal: Goal, held: int = 0) -> None:
        """Set what to minimize. The first `held` measures of a `Goal` may not get worse."""
        traffic = self._states.traffic / self._states.traffic.max()
        self._pair_costs, self._hop_cost = goal.paths / (traffic + 1e-3), goal.paths * _HOP_COST
        per_path = self._costs(self._sources, self._targets, self._incidence)
        costs = np.concatenate([goal[:_FIRST_PATH], per_path])
        self._model.set_costs(np.arange(len(costs)), costs)
        point = self.point
        moved = sum(point.rates.values()) / self._unit_bps
        limits = np.array([point.peak / self._scale, point.working / self._scale, moved])
        limits[held:] = math.inf
        self._limits = limits
        self._model.set_bounds(np.arange(_FIRST_PATH), 0, limits)
        self._model.tune(simplex_strategy=_PRIMAL)

    def penalize_small_paths(self, evicted: Iterable[Path]) -> None:
        """Make a unit dear on paths that carry little, and dearest on the `evicted` ones."""
        rates = np.array([self.point.rates.get(path, 0.0) for path in self._paths])
        whole = self._states.traffic[self._targets, self._sources]
        costs = 1 / ((rates + 0.1 * whole) / self._states.traffic.max() + 1e-3)
        costs[[self._columns[path] for path in evicted]] *= 100
        costs += _HOP_COST * self._incidence.sum(axis=1)
        self._model.set_costs(_FIRST_PATH + np.arange(len(costs)), costs)
        self._model.tune(simplex_strategy=_PRIMAL)

    def allow_only(self, paths: Iterable[Path]) -> None:
        allowed = list(paths)
        self.add_paths(allowed)
        upper = np.zeros(len(self._paths))
        upper[[self._columns[path] for path in allowed]] = math.inf
        self._barred = np.flatnonzero(upper == 0)
        self._model.set_bounds(_FIRST_PATH + np.arange(len(upper)), 0, upper)
        self._model.tune(simplex_strategy=_DUAL)

    def solve(self) -> Point:
        """The optimum over the present paths, with as many rows as that takes."""
        while True:
            solution = self._run_solver()
            values = solution.require_values()
            moved = values[_FIRST_PATH:]
            rates = np.where(moved > TOLERANCE / 1000, moved * self._unit_bps, 0)
            # The solver keeps a bound of zero only within its tolerance.
            rates[self._barred] = 0
            traffic = self._states.traffic.copy()
            np.subtract.at(traffic, (self._targets, self._sources), rates)
            loads = self._states.loads(traffic, self._incidence.T @ rates)
            utilization = self._utilization = loads / self._states.capacity
            if not self._add_violated(values):
                used = {self._paths[i]: float(rates[i]) for i in np.flatnonzero(rates).tolist()}
                self._solution = solution
                self.point = Point(used, float(utilization.max()), float(utilization[0].max()))
                return self.point

    def price(self, count: int) -> tuple[list[Path], float]:
        """Up to `count` paths that promise most, and a bound on the goal over all paths."""
        states, duals = self._states, self._solution.require_duals()
        tolls = -duals[self._cell_rows]
        binding = tolls > 1e-10
        cells = self._cells[binding]
        per_link, by_igp = states.prices(cells, tolls[binding] * self._factor[cells % states.links])
        # Most links are free of charge. Among those, keep off the ones that are nearly full.
        fullness = self._utilization.max(axis=0) / max(self.point.peak, 1e-300)
        fullness += self._utilization[0] / max(self.point.working, 1e-300)
        nudge = 1e-12 * self._factor * (1 + 20 * (fullness / 2) ** 6)
        weights = np.where(states.up, per_link + nudge + self._hop_cost, np.inf)
        by_lsp, onward = cheapest_paths(states.arcs, weights)
        rent = np.where(self._demand_rows >= 0, -duals[self._demand_rows], 0)
        saving = (by_igp - by_lsp - rent - self._pair_costs + duals[_TRAFFIC_ROW]).clip(0)
        gain = saving * states.traffic / self._unit_bps
        objective = self._solution.objective
        bound = (objective - float(gain.sum())) * self._scale
        if gain.sum() <= TOLERANCE * objective:
            return [], bound
        gain[saving < TOLERANCE / 10] = 0
        best = np.argsort(-gain, axis=None, kind="stable")[: min(count, np.count_nonzero(gain))]
        pairs = zip(*np.unravel_index(best, gain.shape), strict=True)
        return [self._walk(onward[target], source) for target, source in pairs], bound

    def add_paths(self, paths: Sequence[Path]) -> int:
        """Add those that are new, and count them."""
        new = [path for path in dict.fromkeys(paths) if path not in self._columns]
        if not new:
            return 0
        states, model = self._states, self._model
        sources = states.arcs.tail[[path[0] for path in new]]
        targets = states.arcs.head[[path[-1] for path in new]]
        pairs = np.unique(np.ravel_multi_index((targets, sources), states.traffic.shape))
        pairs = pairs[self._demand_rows.flat[pairs] < 0]
        self._demand_rows.flat[pairs] = model.add_rows(
            sparse.csr_array((len(pairs), 0)), upper=states.traffic.flat[pairs] / self._unit_bps
        )
        incidence = states.incidence(new)
        effect = sparse.coo_array(self._effect(self._cells, sources, targets, incidence))
        each, ones = np.arange(len(new)), np.ones(len(new), dtype=int)
        rows = self._cell_rows[effect.row], self._demand_rows[targets, sources], ones * _TRAFFIC_ROW
        places = np.concatenate(rows), np.concatenate([effect.col, each, each])
        entries = sparse.csc_array((np.concatenate([effect.data, ones, ones]), places))
        model.add_columns(len(new), cost=self._costs(sources, targets, incidence), entries=entries)
        model.tune(simplex_strategy=_PRIMAL)
        self._columns.update((path, i) for i, path in enumerate(new, len(self._paths)))
        self._paths += new
        self._sources = np.concatenate([self._sources, sources])
        self._targets = np.concatenate([self._targets, targets])
        self._incidence = sparse.vstack([self._incidence, incidence], format="csr")
        return len(new)

    def _run_solver(self) -> Solution:
        """The model is always feasible, but a limit held exactly can be lost to rounding."""
        for slack in (TOLERANCE / 10, TOLERANCE, TOLERANCE * 10, TOLERANCE * 100):
            solution = self._model.solve(self.deadline - time.monotonic())
            if solution.status == "optimal":
                return solution
            if solution.status == "stopped":
                raise OutOfTime
            self._limits += slack * (1 + self._limits)
            self._model.set_bounds(np.arange(_FIRST_PATH), 0, self._limits)
        raise SolverError(f"the solver calls a feasible model {solution.status}")

    def _add_violated(self, values: Floats) -> bool:
        """Add the worst rows: of each link, its working state and its worst failure."""
        excess = self._utilization / self._scale
        excess[0] -= values[_WORKING]
        excess[1:] -= values[_PEAK]
        excess.flat[self._cells] = 0
        links = np.arange(self._states.links)
        cells = np.union1d(links, excess.argmax(axis=0) * len(links) + links)
        cells = cells[excess.flat[cells] > TOLERANCE / 10]
        if len(cells):
            self._add_cells(cells[np.argsort(-excess.flat[cells])[:_ROWS_PER_ROUND]])
        return bool(len(cells))

    def _add_cells(self, cells: Ints) -> None:
        working = cells < self._states.links
        limit = -np.column_stack([~working, working, np.zeros(len(cells))]).astype(float)
        effect = self._effect(cells, self._sources, self._targets, self._incidence)
        upper = -self._igp.flat[cells] / self._scale
        rows = self._model.add_rows(np.hstack([limit, effect]), upper=upper)
        self._model.tune(simplex_strategy=_DUAL)
        self._cells = np.concatenate([self._cells, cells])
        self._cell_rows = np.concatenate([self._cell_rows, rows])

    def _costs(self, sources: Ints, targets: Ints, paths: sparse.csr_array) -> Floats:
        costs: Floats = self._pair_costs[targets, sources] + self._hop_cost * paths.sum(axis=1)
        return costs

    def _effect(self, cells: Ints, sources: Ints, targets: Ints, paths: sparse.csr_array) -> Floats:
        effect = self._states.effect(cells, sources, targets, paths)
        effect[np.abs(effect) < 1e-12] = 0
        effect *= self._factor[cells % self._states.links, None]
        return effect

    def _walk(self, onward: Ints, node: int) -> Path:
        path = []
        while (link := int(onward[node])) >= 0:
            path.append(link)
            node = self._states.arcs.head[link]
        return tuple(path)
