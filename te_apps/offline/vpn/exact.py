"""OPT1a and OPT1b: the integer programs over every path, for small cases."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from te_apps.offline.solver import DEFAULT_SOLVER, Floats, Indices, Model
from te_apps.offline.vpn.layout import Layout
from te_apps.offline.vpn.model import Objective
from te_apps.offline.vpn.paths import Route
from te_apps.offline.vpn.problem import Aggregate, Problem
from topologies.errors import InputError, MplsteError

MOST_CHOICES = 50_000
_SLACK = 1e-7
# Link rows count in thousandths, so that a solver's tolerance is well under a bit in a Gbit.
_FULL = 1e3


@dataclass(frozen=True)
class _Choice:
    """The paper's δ: this VPN's demand takes this route."""

    aggregate: Aggregate
    route: Route
    vpn: str

    @property
    def size(self) -> int:
        return self.aggregate.sizes[self.vpn]


class ExactProgram:
    """One model, solved for the most revenue, then the least peak, then the least cost."""

    def __init__(
        self, problem: Problem, aggregates: Sequence[Aggregate], revenues: Mapping[str, float]
    ) -> None:
        self._problem, self._revenues = problem, revenues
        limit = problem.options.max_lsps
        if limit is not None and limit < len(aggregates):
            raise MplsteError(
                f"--max-lsps {limit} is too few: the demands need {len(aggregates)}, "
                "one for each ingress, egress and class"
            )
        self._choices: list[_Choice] = []
        for aggregate, route in problem.every_route(aggregates):
            self._choices += [_Choice(aggregate, route, vpn) for vpn in aggregate.sizes]
            if len(self._choices) > MOST_CHOICES:
                raise InputError(
                    f"--exact is for small cases, and this has over {MOST_CHOICES:,} ways to put "
                    "a demand on a path; leave it out, or give each class a hop limit"
                )
        self._model = _model(problem.options.solver)
        self._chosen = self._model.add_columns(len(self._choices), upper=1, integer=True)
        admitted = self._model.add_columns(len(revenues), upper=1, integer=True)
        self._admitted = dict(zip(revenues, admitted.tolist(), strict=True))
        self._peak = int(self._model.add_columns(1, upper=_FULL)[0])
        self._used: dict[tuple[Aggregate, Route], int] = {}
        self._add_demand_rows()
        self._add_link_rows()
        if limit is not None:
            self._add_lsp_rows(limit)

    def _add_rows(
        self, rows: Sequence[Mapping[int, float]], upper: Sequence[float], equal: bool = False
    ) -> Indices:
        entries = (
            [value for row in rows for value in row.values()],
            [column for row in rows for column in row],
            np.cumsum([0, *map(len, rows)]),
        )
        matrix = sparse.csr_array(entries, shape=(len(rows), self._model.column_count), dtype=float)
        return self._model.add_rows(matrix, lower=upper if equal else -np.inf, upper=upper)

    def _add_demand_rows(self) -> None:
        rows: dict[tuple[Aggregate, str], dict[int, float]] = {}
        for column, choice in enumerate(self._choices):
            row = rows.setdefault((choice.aggregate, choice.vpn), {self._admitted[choice.vpn]: -1})
            row[column] = 1
        self._add_rows(list(rows.values()), [0] * len(rows), equal=True)

    def _add_link_rows(self) -> None:
        problem = self._problem
        usable = [link for link, room in enumerate(problem.room) if room]
        unit = {link: _FULL / problem.capacity[link] for link in usable}
        links = {link: {self._peak: -1.0} for link in usable}
        caps: dict[tuple[str, int], dict[int, float]] = {}
        for column, choice in enumerate(self._choices):
            service = choice.aggregate.service
            for link in choice.route:
                links[link][column] = choice.size * unit[link]
                if problem.classes[service].max_share < 1:
                    caps.setdefault((service, link), {})[column] = links[link][column]
        self._add_rows(list(links.values()), [-problem.reserved[k] * unit[k] for k in usable])
        self._add_rows(list(caps.values()), [problem.class_room[s][k] * unit[k] for s, k in caps])

    def _add_lsp_rows(self, limit: int) -> None:
        lsps = dict.fromkeys((choice.aggregate, choice.route) for choice in self._choices)
        columns = self._model.add_columns(len(lsps), upper=1, integer=True).tolist()
        self._used = dict(zip(lsps, columns, strict=True))
        rows = [
            {column: 1.0, self._used[choice.aggregate, choice.route]: -1.0}
            for column, choice in enumerate(self._choices)
        ]
        self._add_rows([*rows, dict.fromkeys(columns, 1.0)], [*[0] * len(rows), limit])

    def solve(self, start: Layout) -> tuple[Layout, bool]:
        """The best layout found, and whether it is proved best. `start` is any that fits."""
        problem, options = self._problem, self._problem.options
        too_many = options.max_lsps is not None and len(list(start)) > options.max_lsps
        self._best, self._proved = None if too_many else start, True
        admitted = list(self._admitted.values())
        if too_many or len(start.vpns()) < len(admitted):
            worth = np.array(list(self._revenues.values()), dtype=float)
            # The constant lets in a VPN that pays nothing, where it has room.
            vpns = self._minimize(admitted, -worth / (worth.mean() or 1) - 1e-5).vpns()
        else:
            vpns = start.vpns()
        fixed = [vpn in vpns for vpn in self._admitted]
        self._model.set_bounds(admitted, fixed, fixed)
        if options.objective != Objective.LEAST_RESOURCE:
            best = self._minimize([self._peak], np.ones(1))
            ceiling = problem.ceiling(best.peak() * (1 + _SLACK))
            self._model.set_bounds(self._peak, 0, ceiling * _FULL)
        if options.objective != Objective.MINIMAX:
            costs = np.array([each.size * problem.route_cost(each.route) for each in self._choices])
            best = self._minimize(self._chosen.tolist(), costs / (costs.mean() or 1))
        return best, self._proved

    def _minimize(self, columns: Sequence[int], costs: Floats) -> Layout:
        objective = np.zeros(self._model.column_count)
        objective[columns] = costs
        self._model.set_costs(np.arange(len(objective)), objective)
        start = None if self._best is None else self._values(self._best)
        while True:
            # What is not used of this half is left to the later stages.
            solution = self._model.solve(self._problem.seconds_left() / 2, start=start)
            if solution.values is None:
                break
            picked = np.flatnonzero(solution.values[self._chosen] > 0.5).tolist()
            layout = Layout(self._problem)
            for choice in map(self._choices.__getitem__, picked):
                layout.add(choice.aggregate, choice.route, (choice.vpn,))
            if not (overloads := layout.overloaded()):
                if start is None or objective @ self._values(layout) <= objective @ start:
                    self._best = layout
                break
            # The solver's tolerance let a few bits too many through: forbid that combination.
            crowd = [column for column in picked if overloads[0][0] in self._choices[column].route]
            self._add_rows([dict.fromkeys(crowd, 1.0)], [len(crowd) - 1])
        self._proved &= solution.status == "optimal"
        self._problem.timed_out |= solution.status == "stopped"
        if self._best is None:
            raise MplsteError("found no plan within --max-lsps in time; raise --time-limit")
        return self._best

    def _values(self, layout: Layout) -> Floats:
        values = np.zeros(self._model.column_count)
        for column, choice in enumerate(self._choices):
            if choice.vpn in layout.lsps_like(choice.aggregate).get(choice.route, ()):
                values[[column, self._admitted[choice.vpn]]] = 1
                if self._used:
                    values[self._used[choice.aggregate, choice.route]] = 1
        values[self._peak] = layout.peak() * _FULL
        return values


def _model(solver: str | None) -> Model:
    try:
        return Model(solver or "cbc")
    except InputError:
        if solver:
            raise
        # PuLP 4 comes without CBC.
        return Model(DEFAULT_SOLVER)
