"""The path form of the paper's LP, grown by the rows and columns that it turns out to need.

All traffic starts on the IGP. A column moves some of it onto one path. A row holds one link in one
state under that state's peak, or one pair's LSPs to the traffic that reaches their head. Columns
are priced by shortest paths under the rows' duals.
"""

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from te_apps.offline.hybrid.candidates import Candidates, largest
from te_apps.offline.hybrid.cells import Cells
from te_apps.offline.solver import Model, Solution, SolverError, unit_for
from te_apps.request import Path
from te_apps.routing.ecmp import Floats, Ints

TOLERANCE = 1e-6
# The first columns are the measures of a `Goal`, and the first rows tie them to the others.
_PEAK, _WORKING, _FAILURES, _TRAFFIC, _PATHS, _MEASURES = range(6)
_ROWS_PER_ROUND = 40
# New costs or columns leave a basis primal feasible; new rows or bounds leave it dual feasible.
_DUAL, _PRIMAL = 1, 4


class OutOfTime(Exception):
    """The deadline has passed."""


class Goal(NamedTuple):
    """The weight of each measure of a plan."""

    peak: float = 0.0
    working: float = 0.0
    failures: float = 0.0
    """The sum of the failures' peaks, each counted as no less than under the IGP alone."""
    traffic: float = 0.0
    """On LSPs. A detour as long as the mean shortest path counts a bit/s twice."""
    paths: float = 0.0
    """Their number, relaxed to the sum of their shares, which favours whole, large demands."""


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
        self, candidates: Candidates, solver: str, deadline: float, scale: float | None = None
    ) -> None:
        states = self._states = candidates.states
        self._candidates, self._model, self.deadline = candidates, Model(solver), deadline
        igp = self._utilization = states.igp_utilization
        self.point = Point({}, float(igp.max()), float(igp[0].max()))
        """The latest solution that violates no row."""
        self._scale = scale or self.point.peak
        capacities = states.capacity[states.up]
        self._unit_bps = self._scale * unit_for(capacities, float(np.median(capacities)))
        self._cells, self._per_unit = Cells(candidates), self._unit_bps / self._scale
        self._largest = float(candidates.available.max())
        self._counts = 1 / (candidates.available / self._largest + 1e-4)
        self._start_model()
        self._goal, self._limits = Goal(), np.full(_MEASURES, math.inf)
        self._solution = Solution("stopped")
        self._columns: dict[Path, int] = {}
        self._paths: list[Path] = []
        self._incidence = states.incidence([])
        self._pairs = self._cell_rows = self._barred = np.zeros(0, dtype=np.int64)
        self._heads, self._head_rows = self._pairs, self._pairs
        self._add_cells(np.unique([igp.argmax(), igp[0].argmax()]))

    def aim(self, goal: Goal) -> None:
        """Set what to minimize."""
        self._goal = goal
        self._set_costs(np.zeros(len(self._paths)))
        if goal.failures:
            self._model.set_bounds(self._levels[1:], self._floors(), math.inf)

    def hold(self, goal: Goal, slack: float = 0.0) -> None:
        """From now on, the goal's measures may get worse by at most this fraction."""
        self._limit(np.where(goal, self._measures() * (1 + slack), self._limits))

    def hold_peak(self, peak: float) -> None:
        self._limit(np.where(Goal(peak=1), peak / self._scale, self._limits))

    def release(self, max_paths: float = math.inf) -> None:
        """Hold nothing but the relaxed number of paths."""
        limits = np.full(_MEASURES, math.inf)
        limits[_PATHS] = max_paths * self._largest / self._unit_bps
        self._limit(limits)
        self._model.set_bounds(self._levels[1:], 0, math.inf)
        self._model.tune(simplex_strategy=_DUAL)

    def penalize_small_paths(self, evicted: Iterable[Path]) -> None:
        """Make a unit dear on paths that carry little, and dearest on the `evicted` ones."""
        rates = np.array([self.point.rates.get(path, 0.0) for path in self._paths])
        whole = self._candidates.available.flat[self._pairs]
        costs = 1 / ((rates + 0.1 * whole) / self._largest + 1e-3)
        costs[[self._columns[path] for path in evicted]] *= 100
        self._goal = Goal(traffic=0.1)
        self._set_costs(costs)

    def allow_only(self, paths: Iterable[Path]) -> None:
        allowed = list(paths)
        self.add_paths(allowed)
        upper = np.zeros(len(self._paths))
        upper[[self._columns[path] for path in allowed]] = math.inf
        self._barred = np.flatnonzero(upper == 0)
        self._model.set_bounds(self._first_path + np.arange(len(upper)), 0, upper)
        self._model.tune(simplex_strategy=_DUAL)

    def solve(self) -> Point:
        """The optimum over the present paths, with as many rows as that takes."""
        while True:
            solution = self._run_solver()
            values = solution.require_values()
            moved = values[self._first_path :]
            rates = np.where(moved > TOLERANCE / 1000, moved * self._unit_bps, 0)
            # The solver keeps a bound of zero only within its tolerance.
            rates[self._barred] = 0
            utilization = self._states.utilization(self._pairs, self._incidence, rates)
            if not self._add_violated(utilization, values):
                used = {self._paths[i]: float(rates[i]) for i in np.flatnonzero(rates).tolist()}
                self._solution, self._utilization = solution, utilization
                self.point = Point(used, float(utilization.max()), float(utilization[0].max()))
                return self.point

    def price(self, count: int) -> list[Path]:
        """Up to `count` paths that promise most."""
        candidates, duals = self._candidates, -self._solution.require_duals()
        per_link, by_igp = self._cells.prices(duals[self._cell_rows] * self._per_unit)
        # Most links are free of charge. Among those, keep off the long and the nearly full.
        fullness = self._utilization.max(axis=0) / max(self.point.peak, 1e-300)
        fullness += self._utilization[0] / max(self.point.working, 1e-300)
        nudge = candidates.lengths + 20 * candidates.lengths.mean() * (fullness / 2) ** 6
        by_length = max(duals[_TRAFFIC], 0)
        found = candidates.cheapest(per_link + by_length * candidates.lengths + 1e-11 * nudge)
        rent = (duals[self._head_rows] @ candidates.transit[self._heads]).reshape(by_igp.shape)
        rent += by_length * (1 - candidates.shortest) + duals[_PATHS] * self._counts
        saving = np.where(found.found, by_igp - found.cost - rent, 0).clip(0)
        if candidates.most_saved(saving) <= TOLERANCE * self._solution.objective * self._unit_bps:
            return []
        gain = np.where(saving < TOLERANCE / 10, 0, saving * candidates.available)
        return [found.path(*pair) for pair in largest(gain, count)]

    def bound(self) -> float:
        """After `Goal(peak=1)`: a peak that no plan gets under, within its `max_paths`."""
        duals, limit = (-self._solution.require_duals()).clip(0), self._limits[_PATHS]
        rent, refund = (duals[_PATHS], duals[_PATHS] * limit) if limit < math.inf else (0, 0)
        rents = rent * self._counts / self._per_unit
        return self._cells.bound(duals[self._cell_rows], rents, refund * self._scale)

    def is_short_of_paths(self) -> bool:
        """Whether a greater `max_paths` would have given a better solution."""
        return bool(self._solution.require_duals()[_PATHS] < -1e-12)

    def add_paths(self, paths: Sequence[Path]) -> int:
        """Add those that are new, and count them."""
        new = [path for path in dict.fromkeys(paths) if path not in self._columns]
        if not new:
            return 0
        candidates, model = self._candidates, self._model
        pairs, incidence = self._states.pairs(new), self._states.incidence(new)
        self._add_heads(np.setdiff1d(pairs, self._heads))
        blocks = (
            sparse.csr_array([1 + candidates.detours(new), self._counts.flat[pairs]]),
            self._cells.effect(pairs, incidence) * self._per_unit,
            candidates.transit[self._heads][:, pairs],
        )
        rows = np.concatenate([[_TRAFFIC, _PATHS], self._cell_rows, self._head_rows])
        stacked = sparse.vstack(blocks, format="coo")
        entries = stacked.data, (rows[stacked.row], stacked.col)
        model.add_columns(len(new), entries=sparse.csc_array(entries, (model.row_count, len(new))))
        model.tune(simplex_strategy=_PRIMAL)
        self._columns.update((path, i) for i, path in enumerate(new, len(self._paths)))
        self._paths += new
        self._pairs = np.concatenate([self._pairs, pairs])
        self._incidence = sparse.vstack([self._incidence, incidence], format="csr")
        return len(new)

    def _start_model(self) -> None:
        """Each state has a level, which its links are under, and which is under the peak."""
        model, failures = self._model, len(self._states.failed) - 1
        model.add_columns(_MEASURES)
        self._levels = np.concatenate([[_WORKING], model.add_columns(failures)])
        self._first_path = model.column_count
        ties = np.zeros((_MEASURES, self._first_path))
        ties[_WORKING, [_WORKING, _PEAK]] = 1, -1
        ties[_FAILURES, _MEASURES:] = 1
        ties[[_FAILURES, _TRAFFIC, _PATHS], [_FAILURES, _TRAFFIC, _PATHS]] = -1
        model.add_rows(ties, upper=0)
        picked = sparse.eye_array(self._first_path, format="csr")
        model.add_rows(picked[self._levels[1:]] - picked[np.full(failures, _PEAK)], upper=0)
        model.tune(presolve="off")

    def _set_costs(self, per_path: Floats) -> None:
        costs = np.concatenate([self._goal, np.zeros(len(self._levels) - 1), per_path])
        self._model.set_costs(np.arange(len(costs)), costs)
        self._model.tune(simplex_strategy=_PRIMAL)

    def _limit(self, limits: Floats) -> None:
        self._limits = limits
        self._model.set_bounds(np.arange(_MEASURES), 0, limits)

    def _floors(self) -> Floats:
        floors: Floats = self._states.igp_utilization[1:].max(axis=1).clip(max=self.point.peak)
        return floors / self._scale

    def _measures(self) -> Floats:
        """Those of the present point."""
        point, candidates = self.point, self._candidates
        levels = np.maximum(self._utilization[1:].max(axis=1) / self._scale, self._floors())
        rates = np.array(list(point.rates.values())) / self._unit_bps
        detours = candidates.detours(list(point.rates))
        peaks = point.peak / self._scale, point.working / self._scale
        return np.array([*peaks, levels.sum(), rates @ (1 + detours), math.inf])

    def _run_solver(self) -> Solution:
        """The model is always feasible, but a limit held exactly can be lost to rounding."""
        for slack in (TOLERANCE / 10, TOLERANCE, TOLERANCE * 10, TOLERANCE * 100):
            solution = self._model.solve(self.deadline - time.monotonic())
            if solution.status == "optimal":
                return solution
            if solution.status == "stopped":
                raise OutOfTime
            self._limit(self._limits + slack * (1 + self._limits))
        raise SolverError(f"the solver calls a feasible model {solution.status}")

    def _add_violated(self, utilization: Floats, values: Floats) -> bool:
        """Add the worst rows: of each link, its working state and its worst failure."""
        counts = np.logical_or(self._goal, self._limits < math.inf)
        # A level that nothing asks about might as well be at the peak.
        asked = np.where(self._levels == _WORKING, counts[_WORKING], counts[_FAILURES])
        levels = np.where(asked, values[self._levels], values[_PEAK])
        excess = utilization / self._scale - levels[:, None]
        excess.flat[self._cells.ids] = 0
        links = np.arange(self._states.links)
        cells = np.union1d(links, excess.argmax(axis=0) * len(links) + links)
        cells = cells[excess.flat[cells] > TOLERANCE / 10]
        if len(cells):
            self._add_cells(cells[np.argsort(-excess.flat[cells])[:_ROWS_PER_ROUND]])
        return bool(len(cells))

    def _add_cells(self, cells: Ints) -> None:
        first = self._cells.add(cells)
        effect = self._cells.effect(self._pairs, self._incidence, first) * self._per_unit
        levels = sparse.eye_array(self._first_path, format="csr")[
            self._levels[cells // self._states.links]
        ]
        upper = -self._states.igp_utilization.flat[cells] / self._scale
        rows = self._model.add_rows(sparse.hstack([-levels, effect]), upper=upper)
        self._model.tune(simplex_strategy=_DUAL)
        self._cell_rows = np.concatenate([self._cell_rows, rows])

    def _add_heads(self, pairs: Ints) -> None:
        taken = self._candidates.transit[pairs][:, self._pairs]
        rows = self._model.add_rows(
            sparse.hstack([sparse.csr_array((len(pairs), self._first_path)), taken]),
            upper=self._candidates.available.flat[pairs] / self._unit_bps,
        )
        self._heads = np.concatenate([self._heads, pairs])
        self._head_rows = np.concatenate([self._head_rows, rows])
