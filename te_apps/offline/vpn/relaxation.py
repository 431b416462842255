"""OPT2a and OPT2b′: the linear programs in which an aggregate may be split at will."""

import contextlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from te_apps.offline.solver import Floats, Model, Solution, SolverError, unit_for
from te_apps.offline.vpn.model import Objective
from te_apps.offline.vpn.paths import Route
from te_apps.offline.vpn.problem import Aggregate, Problem

TOLERANCE = 1e-7
_MAX_ROUNDS = 10_000
_SLACKS = (1e-9, 1e-7, 1e-5, 1e-3)
_PEAK, _EXCESS = 0, 1

Shares = dict[Aggregate, dict[Route, float]]


class OutOfTime(Exception):
    """The planner's time ran out before a linear program was solved."""


@dataclass(frozen=True)
class Bottleneck:
    """Whatever fits has `sum(distance[aggregate] * its bit/s) <= room`: a metric inequality."""

    distance: dict[Aggregate, float]
    room: float


class Relaxation:
    """A path LP, solved by column generation (Ford and Fulkerson).

    It has a row for each aggregate, for each link, and for each link of a class with a cap. It
    starts from the cheapest paths. Each round prices paths with one search per ingress and class,
    under the links' duals, and adds those that would improve it. Every aggregate must have a path.
    """

    def __init__(
        self,
        problem: Problem,
        aggregates: Sequence[Aggregate],
        load: Sequence[int] | None = None,
        routes: Iterable[tuple[Aggregate, Route]] = (),
    ) -> None:
        """`load` is what earlier classes took of each link, and `routes` are first columns."""
        self.problem = problem
        self.routes: dict[Aggregate, dict[Route, int]] = {each: {} for each in aggregates}
        self._row = {aggregate: row for row, aggregate in enumerate(aggregates)}
        self._links = len(problem.room)
        capacity = np.array(problem.usable_capacity)
        used = np.array(problem.reserved, dtype=float) + (0 if load is None else np.array(load))

        # Flows count in mean aggregates and rows in median links, which keeps numbers near 1.
        self._totals = np.array([aggregate.total for aggregate in aggregates], dtype=float)
        self._unit = unit_for(self._totals, float(self._totals.mean()))
        finite = capacity[np.isfinite(capacity)]
        typical = unit_for(finite, float(np.median(finite)))
        self._full = typical / self._unit
        self._row_scale: Floats = typical / capacity
        cost = np.array(problem.cost)
        # The small constant prefers fewer hops where links cost nothing.
        self._link_cost: Floats = cost / (cost.mean() or 1) + 1e-5
        self._path_costs: list[float] = []

        self._model = Model(problem.options.solver or "highs")
        # New columns leave the basis primal feasible, so the primal simplex goes on from it.
        self._model.tune(simplex_strategy=4)
        self._model.add_columns(2)
        flows = self._totals / self._unit
        self._model.add_rows(sparse.csr_array((len(flows), 2)), lower=flows, upper=flows)
        self._first_link_row = self._add_link_rows(_PEAK, -used)
        self._first_cap_row = {
            name: self._add_link_rows(_EXCESS, np.array(problem.class_room[name], dtype=float))
            for name in dict.fromkeys(aggregate.service for aggregate in aggregates)
            if problem.classes[name].max_share < 1
        }
        self._with_costs = False
        self._peak: float | None = None
        self._latest: Floats = np.zeros(0)
        self.within_caps = True
        self._add_routes((each, route) for each, _, route in problem.cheapest(aggregates))
        self._add_routes(routes)

    def _add_link_rows(self, slack_column: int, upper_bps: Floats) -> int:
        matrix = np.zeros((self._links, 2))
        matrix[:, slack_column] = -1
        return int(self._model.add_rows(matrix, upper=upper_bps * self._row_scale / self._unit)[0])

    def _add_routes(self, candidates: Iterable[tuple[Aggregate, Route]]) -> int:
        """Make columns of the routes that are new, and count them."""
        rows: list[int] = []
        values: list[float] = []
        starts = [0]
        costs: list[float] = []
        scale, link_cost = self._row_scale.tolist(), self._link_cost.tolist()
        first_column = self._model.column_count
        for aggregate, route in candidates:
            if route in self.routes[aggregate]:
                continue
            self.routes[aggregate][route] = first_column + len(costs)
            costs.append(sum(link_cost[link] for link in route))
            rows.append(self._row[aggregate])
            values.append(1.0)
            for first in (self._first_link_row, self._first_cap_row.get(aggregate.service)):
                if first is not None:
                    rows += [first + link for link in route]
                    values += [scale[link] for link in route]
            starts.append(len(rows))
        if costs:
            shape = (self._model.row_count, len(costs))
            entries = sparse.csc_array((values, rows, starts), shape=shape)
            self._model.add_columns(
                len(costs), cost=costs if self._with_costs else 0.0, entries=entries
            )
            self._path_costs += costs
        return len(costs)

    def least_peak(self) -> float:
        """OPT2a. Caps that cannot be kept are widened as little as will do: see `within_caps`."""
        if self._peak is None:
            excess = 0.0
            if self._first_cap_row:
                excess = self._solve(excess_cost=1).objective
                self.within_caps = excess <= TOLERANCE * self._full
            self._model.set_bounds(_EXCESS, 0, excess * (1 + TOLERANCE))
            self._peak = self._solve(peak_cost=1).objective / self._full
        return self._peak

    def fits(self) -> bool:
        return self.least_peak() <= 1 + TOLERANCE and self.within_caps

    def shares(self) -> Shares:
        """The fraction of each aggregate on each route, under the objective of the options.

        Every round routes all the traffic, so the latest will do when time runs out.
        """
        with contextlib.suppress(OutOfTime):
            peak = self.least_peak()
            if self.problem.options.objective != Objective.MINIMAX:
                self._least_cost(peak)
        values = self._latest.tolist()
        values += [0.0] * (self._model.column_count - len(values))
        shares: Shares = {}
        for aggregate, columns in self.routes.items():
            flows = {route: values[c] for route, c in columns.items() if values[c] > TOLERANCE}
            # An aggregate too small for the solver to see takes its cheapest route.
            flows = flows or {next(iter(columns)): 1.0}
            total = sum(flows.values())
            shares[aggregate] = {route: flow / total for route, flow in flows.items()}
        return shares

    def _least_cost(self, peak: float) -> None:
        """OPT2b′. A peak held exactly can be lost to rounding, and then gets a little slack."""
        for slack in _SLACKS:
            ceiling = max(self.problem.ceiling(peak), peak * (1 + slack)) * self._full
            # Left free below it, the peak would keep aggregates split for no gain in cost.
            self._model.set_bounds(_PEAK, ceiling, ceiling)
            try:
                self._solve(with_costs=True)
                return
            except SolverError:
                if slack == _SLACKS[-1]:
                    raise

    def bottleneck(self, totals: Floats) -> Bottleneck | None:
        """Why aggregates of these sizes cannot fit even if split, or None if they can."""
        flows = totals / self._unit
        self._model.set_row_bounds(np.arange(len(flows)), flows, flows)
        self._model.set_bounds([_PEAK, _EXCESS], [self._full, 0], math.inf)
        self._peak = None
        solution = self._solve(peak_cost=1, excess_cost=1)
        if solution.objective <= self._full * (1 + TOLERANCE):
            return None
        duals = solution.require_duals()
        room = self._prices(duals, self._first_link_row) @ self.problem.room
        for name, first in self._first_cap_row.items():
            room += self._prices(duals, first) @ self.problem.class_room[name]
        found = self.problem.cheapest(self.routes, self._weights(duals))
        return Bottleneck({aggregate: weight for aggregate, weight, _ in found}, float(room))

    def _prices(self, duals: Floats, first_row: int) -> Floats:
        prices: Floats = np.maximum(0, -duals[first_row : first_row + self._links])
        return prices * self._row_scale

    def _weights(self, duals: Floats) -> dict[str, list[float]]:
        common = self._prices(duals, self._first_link_row) + self._with_costs * self._link_cost
        weights = dict.fromkeys(self.problem.classes, common.tolist())
        for name, first in self._first_cap_row.items():
            weights[name] = (common + self._prices(duals, first)).tolist()
        return weights

    def _solve(
        self, peak_cost: float = 0, excess_cost: float = 0, with_costs: bool = False
    ) -> Solution:
        self._with_costs = with_costs
        costs = [peak_cost, excess_cost, *np.multiply(self._path_costs, with_costs)]
        self._model.set_costs(np.arange(len(costs)), costs)
        for _ in range(_MAX_ROUNDS):
            solution = self._model.solve(self.problem.seconds_left())
            if solution.status == "stopped":
                self.problem.timed_out = True
                raise OutOfTime
            self._latest = solution.require_values()
            duals = solution.require_duals()
            worth = dict(zip(self.routes, (duals - TOLERANCE).tolist(), strict=False))
            # No path is cheaper than its links' plain cost, so most aggregates need no search.
            hopeful = [
                aggregate
                for aggregate, columns in self.routes.items()
                if worth[aggregate] > costs[next(iter(columns.values()))]
            ]
            priced = self.problem.cheapest(hopeful, self._weights(duals))
            if not self._add_routes((a, route) for a, weight, route in priced if weight < worth[a]):
                return solution
        raise SolverError("column generation did not end")
