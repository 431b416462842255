"""One door to LP and MILP solvers, so that each model is written once, as sparse matrices."""

import math
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from topologies.errors import MplsteError

DEFAULT_SOLVER = "highs"
# Numbers within this factor of 1 are far from a solver's tolerances.
_REACH = 1e3

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Status = Literal["optimal", "stopped", "infeasible", "unbounded"]
_STATUSES: dict[Any, Status] = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kTimeLimit: "stopped",
    highspy.HighsModelStatus.kSolutionLimit: "stopped",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnbounded: "unbounded",
}


class SolverError(MplsteError):
    """The solver crashed, or gave up for another reason than time."""


@dataclass(frozen=True)
class Solution:
    """The outcome of a solve. When time ran out, `status` is "stopped" and `values` may be None.

    `duals` holds the change of the objective per unit of each row's bound, so a column's reduced
    cost is `cost - column @ duals`. Only an optimal LP has them. `bound` is a proven lower bound.
    """

    status: Status
    values: Floats | None = None
    objective: float = math.inf
    bound: float = -math.inf
    duals: Floats | None = None

    def require_values(self) -> Floats:
        if self.values is None:
            raise SolverError(f"the solver found no solution ({self.status})")
        return self.values

    def require_duals(self) -> Floats:
        if self.duals is None:
            raise SolverError("the solver gives no dual values; choose another with --solver")
        return self.duals


class _Backend(Protocol):
    def solve(self, seconds: float, gap: float, start: Floats | None) -> Solution: ...


class Model:
    """Minimize `cost @ x` under `lower <= A @ x <= upper` and bounds on x.

    Rows and columns may be added, and costs and bounds changed, between solves. HiGHS then goes on
    from its last basis; a PuLP solver starts afresh. Matrices are SciPy sparse or dense, and may be
    narrower than the model: what is missing is zero. Scalars stand for a value repeated.

    >>> model = Model()
    >>> x = model.add_columns(2, cost=[1, 2], upper=3)
    >>> _ = model.add_rows([[1, 1]], lower=4)
    >>> solution = model.solve()
    >>> solution.objective, solution.values.tolist(), solution.duals.tolist()
    (5.0, [3.0, 1.0], [2.0])
    """

    def __init__(self, solver: str = DEFAULT_SOLVER) -> None:
        # HiGHS holds the model even when another solver is to solve it.
        self._highs: Any = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._backend: _Backend
        if solver.casefold() == DEFAULT_SOLVER:
            self._backend = _HighsBackend(self._highs)
        else:
            from te_apps.offline.solver_pulp import PulpBackend

            self._backend = PulpBackend(self._highs, solver)

    @property
    def column_count(self) -> int:
        return int(self._highs.getNumCol())

    @property
    def row_count(self) -> int:
        return int(self._highs.getNumRow())

    def add_columns(
        self,
        count: int,
        *,
        cost: ArrayLike = 0.0,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = math.inf,
        entries: Any = None,
        integer: bool = False,
    ) -> Indices:
        """Add variables and return their indices. `entries` is (existing rows) x `count`."""
        added = np.arange(self.column_count, self.column_count + count)
        if count:
            matrix = sparse.csc_array((0, count) if entries is None else entries, dtype=float)
            if matrix.shape[1] != count or matrix.shape[0] > self.row_count:
                raise ValueError(f"{matrix.shape} entries for {self.row_count} x {count}")
            limits = (_each(value, count) for value in (cost, lower, upper))
            _check(self._highs.addCols(count, *limits, *_packed(matrix)))
            if integer:
                self.set_integer(added)
        return added

    def add_rows(
        self, matrix: Any, *, lower: ArrayLike = -math.inf, upper: ArrayLike = math.inf
    ) -> Indices:
        """Add constraints and return their indices. `matrix` is (new rows) x (existing columns)."""
        matrix = sparse.csr_array(matrix, dtype=float)
        count = matrix.shape[0]
        if matrix.shape[1] > self.column_count:
            raise ValueError(f"rows of {matrix.shape[1]} entries for {self.column_count} columns")
        added = np.arange(self.row_count, self.row_count + count)
        if count:
            limits = _each(lower, count), _each(upper, count)
            _check(self._highs.addRows(count, *limits, *_packed(matrix)))
        return added

    def set_costs(self, columns: ArrayLike, cost: ArrayLike) -> None:
        _change(self._highs.changeColsCost, columns, cost)

    def set_bounds(self, columns: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        _change(self._highs.changeColsBounds, columns, lower, upper)

    def set_row_bounds(self, rows: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        which = np.atleast_1d(rows)
        for row in zip(which, _each(lower, len(which)), _each(upper, len(which)), strict=True):
            _check(self._highs.changeRowBounds(*row))

    def set_integer(self, columns: ArrayLike, integer: bool = True) -> None:
        which = np.unique(np.asarray(columns, dtype=np.int32))
        kinds = np.full(len(which), integer, dtype=np.uint8)
        _check(self._highs.changeColsIntegrality(len(which), which, kinds))

    def tune(self, **options: str | float | bool) -> None:
        """Set HiGHS options that bear on speed alone. Other solvers ignore them."""
        for name, value in options.items():
            _check(self._highs.setOptionValue(name, value))

    def solve(
        self, time_limit_s: float | None = None, *, gap: float = 0.0, start: ArrayLike | None = None
    ) -> Solution:
        """Solve. A MILP may stop at the relative `gap`, and begin from the feasible `start`."""
        seconds = math.inf if time_limit_s is None else time_limit_s
        if seconds <= 0:
            return Solution("stopped")
        if not self.column_count:
            lp = self._highs.getLp()
            if max(lp.row_lower_, default=0) > 0 or min(lp.row_upper_, default=0) < 0:
                return Solution("infeasible")
            return Solution("optimal", np.zeros(0), 0.0, 0.0, np.zeros(self.row_count))
        values = None if start is None else _each(start, self.column_count)
        return self._backend.solve(seconds, gap, values)


def check_solver(name: str) -> None:
    """Raise an `InputError` that lists the installed solvers, unless `name` is one."""
    Model(name)


def unit_for(sizes: Floats, typical: float) -> float:
    """A unit to count `sizes` in: the `typical` one, unless that hides an extreme from the solver.

    >>> unit_for(np.array([1, 10, 100]), 100), unit_for(np.array([1, 1e8, 1e8]), 1e8)
    (100.0, 10000.0)
    """
    least, most = max(float(sizes.min()), 1.0), max(float(sizes.max()), 1.0)
    reach = max(_REACH, math.sqrt(most / least))
    return float(min(max(typical, most / reach), least * reach))


def within_tolerance(bound: float, reached: float) -> float:
    """A lower bound, less the hair by which rounding may leave it above a plan that reaches it.

    One that is further above is wrong, and stays so for all to see.

    >>> within_tolerance(0.9000001, 0.9), within_tolerance(0.8, 0.9), within_tolerance(1.0, 0.9)
    (0.9, 0.8, 1.0)
    """
    return reached if reached < bound <= reached * (1 + 1e-6) + 1e-9 else bound


class _HighsBackend:
    def __init__(self, highs: Any) -> None:
        self._highs = highs

    def solve(self, seconds: float, gap: float, start: Floats | None) -> Solution:
        highs, codes = self._highs, highspy.HighsModelStatus
        # For an LP the limit counts all runs of this instance; for a MILP, only this one.
        spent = 0.0 if seconds < math.inf and self._is_integer() else highs.getRunTime()
        highs.setOptionValue("time_limit", spent + seconds)
        highs.setOptionValue("mip_rel_gap", float(gap))
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        highs.run()
        if highs.getModelStatus() == codes.kUnbounded:
            # The primal method can say so wrongly of numbers that lie far apart. Ask the dual one.
            highs.setOptionValue("simplex_strategy", 1)
            highs.run()
        if highs.getModelStatus() == codes.kUnboundedOrInfeasible:
            return Solution(self._unbounded_or_infeasible())
        if highs.getModelStatus() not in _STATUSES:
            # A basis carried through many changes can go numerically bad.
            highs.clearSolver()
            highs.run()
        status = _status(highs, highs.getModelStatus())
        if status in ("infeasible", "unbounded"):
            return Solution(status)
        info, found = highs.getInfo(), highs.getSolution()
        objective, integer = info.objective_function_value, info.mip_node_count >= 0
        bound = info.mip_dual_bound if integer else objective if status == "optimal" else -math.inf
        if status == "stopped" and info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return Solution(status, bound=bound)
        duals = np.array(found.row_dual) if status == "optimal" and not integer else None
        return Solution(status, np.array(found.col_value), objective, bound, duals)

    def _unbounded_or_infeasible(self) -> Status:
        """Without costs nothing is unbounded, so the model is if it then has a solution."""
        highs, costs = self._highs, np.array(self._highs.getLp().col_cost_)
        _change(highs.changeColsCost, np.arange(len(costs)), 0)
        highs.run()
        status, codes = highs.getModelStatus(), highspy.HighsModelStatus
        _change(highs.changeColsCost, np.arange(len(costs)), costs)
        if status in (codes.kInfeasible, codes.kUnboundedOrInfeasible):
            return "infeasible"
        return "unbounded" if _status(highs, status) == "optimal" else "stopped"

    def _is_integer(self) -> bool:
        return highspy.HighsVarType.kInteger in self._highs.getLp().integrality_


def _status(highs: Any, code: Any) -> Status:
    if code not in _STATUSES:
        raise SolverError(f"HiGHS failed: {highs.modelStatusToString(code)}")
    return _STATUSES[code]


def _each(value: ArrayLike, count: int) -> Floats:
    return np.array(np.broadcast_to(np.asarray(value, dtype=float), count))


def _packed(matrix: Any) -> tuple[int, NDArray[np.int32], NDArray[np.int32], Floats]:
    matrix.sum_duplicates()
    starts, indices = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
    return matrix.nnz, starts, indices, matrix.data


def _change(method: Any, columns: ArrayLike, *values: ArrayLike) -> None:
    which = np.atleast_1d(np.asarray(columns, dtype=np.int32))
    if len(which):
        order = np.argsort(which)
        _check(method(len(which), which[order], *(_each(v, len(which))[order] for v in values)))


def _check(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("the solver refused the model: a number or an index is out of range")
