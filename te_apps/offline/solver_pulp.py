"""Solve a `Model` with any solver that PuLP 3 or 4 can reach."""

import math
import warnings
from typing import Any

import highspy
import numpy as np
import pulp
from scipy import sparse

from te_apps.offline.solver import DEFAULT_SOLVER, Floats, Solution, SolverError, Status
from topologies.errors import InputError

# PuLP 3 bundles CBC as PULP_CBC_CMD; PuLP 4 finds it as COIN_CMD.
_ALIASES = {
    "cbc": ("PULP_CBC_CMD", "COIN_CMD"),
    "cplex": ("CPLEX_PY", "CPLEX_CMD"),
    "glpk": ("GLPK_CMD", "PYGLPK"),
    "gurobi": ("GUROBI", "GUROBI_CMD"),
    "scip": ("SCIP_PY", "SCIP_CMD"),
}


def pulp_solver(name: str, **options: Any) -> Any:
    """The installed PuLP solver with this name or short name, in any case."""
    known = {solver.casefold(): solver for solver in pulp.listSolvers()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        for candidate in _ALIASES.get(name.casefold(), (name,)):
            exact = known.get(candidate.casefold())
            if exact and pulp.getSolver(exact, msg=False).available():
                return pulp.getSolver(exact, msg=False, **options)
        installed = set(pulp.listSolvers(onlyAvailable=True)) - {"HiGHS"}
    short = [alias for alias, names in _ALIASES.items() if installed.intersection(names)]
    names = ", ".join([DEFAULT_SOLVER, *short, *sorted(installed)])
    hint = "; get it with: pip install 'pulp[cbc]'" if name.casefold() == "cbc" else ""
    raise InputError(f"solver {name!r} is unknown or not installed (installed: {names}){hint}")


def add_variable(
    problem: Any, name: str, lower: float = 0.0, upper: float = math.inf, integer: bool = False
) -> Any:
    """A new variable, made in the way that this version of PuLP wants."""
    make = getattr(problem, "add_variable", pulp.LpVariable)
    bounds = (float(bound) if math.isfinite(bound) else None for bound in (lower, upper))
    return make(name, *bounds, pulp.LpInteger if integer else pulp.LpContinuous)


class PulpBackend:
    """Hands a model that HiGHS holds to another solver."""

    def __init__(self, highs: Any, name: str) -> None:
        pulp_solver(name)
        self._highs, self._name = highs, name

    def solve(self, seconds: float, gap: float, start: Floats | None) -> Solution:
        lp = self._highs.getLp()
        integer = [kind == highspy.HighsVarType.kInteger for kind in lp.integrality_]
        integer = integer or [False] * lp.num_col_
        problem = pulp.LpProblem("model", pulp.LpMinimize)
        columns = enumerate(zip(lp.col_lower_, lp.col_upper_, integer, strict=True))
        variables = [add_variable(problem, f"x{i}", *column) for i, column in columns]
        cost = np.array(lp.col_cost_)
        problem += _expression(variables, np.arange(len(cost)), cost)
        owners = _add_rows(problem, variables, lp)
        options: dict[str, Any] = {"timeLimit": math.ceil(seconds)} if seconds < math.inf else {}
        solver = pulp_solver(self._name, **options)
        if any(integer):
            # Not every solver's constructor takes these; those that can use them look here.
            solver.optionsDict.update(gapRel=gap, warmStart=start is not None)
            if start is not None:
                for variable, value in zip(variables, start.tolist(), strict=True):
                    variable.setInitialValue(value, check=False)
        try:
            status, solved = _outcome(problem, problem.solve(solver))
        except (pulp.PulpError, pulp.PulpSolverError, OSError) as error:
            raise SolverError(f"solver {self._name} failed: {error}") from error
        if status == "stopped" and seconds == math.inf and not solved:
            raise SolverError(f"solver {self._name} stopped without a solution")
        if not solved or (status == "stopped" and not any(integer)):
            return Solution(status)
        # A variable that is in no row may come back without a value.
        values = np.array([variable.varValue or 0.0 for variable in variables])
        values = np.clip(values, lp.col_lower_, lp.col_upper_)
        objective = float(cost @ values)
        if status == "stopped":
            return Solution(status, values, objective)
        if any(integer):
            return Solution(status, values, objective, objective - gap * abs(objective))
        return Solution(status, values, objective, objective, _duals(problem, owners, lp.num_row_))


def _expression(variables: list[Any], columns: Any, factors: Any) -> Any:
    terms = {variables[i]: x for i, x in zip(columns.tolist(), factors.tolist(), strict=True)}
    # PuLP 4 builds expressions with a class method.
    return getattr(pulp.LpAffineExpression, "from_dict", pulp.LpAffineExpression)(terms)


def _add_rows(problem: Any, variables: list[Any], lp: Any) -> list[int]:
    """Add one constraint per finite side of each row, and return the row of each."""
    stored = lp.a_matrix_
    by_row = stored.format_ == highspy.MatrixFormat.kRowwise
    matrix = (sparse.csr_array if by_row else sparse.csc_array)(
        (stored.value_, stored.index_, stored.start_), shape=(lp.num_row_, lp.num_col_)
    ).tocsr()
    owners: list[int] = []
    for row, (lower, upper) in enumerate(zip(lp.row_lower_, lp.row_upper_, strict=True)):
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        if span.start == span.stop and lower <= 0 <= upper:
            continue
        total = _expression(variables, matrix.indices[span], matrix.data[span])
        sides = [total == lower] if lower == upper else []
        if -math.inf < lower != upper:
            sides.append(total >= lower)
        if math.inf > upper != lower:
            sides.append(total <= upper)
        for side in sides:
            problem.addConstraint(side, f"r{len(owners)}")
            owners.append(row)
    return owners


def _outcome(problem: Any, result: Any) -> tuple[Status, bool]:
    """The status, and whether there are values. PuLP 3 returns a code and PuLP 4 a record."""
    code = int(getattr(result, "status", result))
    if code in (-1, -2):
        return "infeasible" if code == -1 else "unbounded", False
    if hasattr(result, "has_solution"):
        done = result.status.name in ("Optimal", "GapLimit")
        return "optimal" if done else "stopped", result.has_solution
    return "optimal" if problem.sol_status == 1 else "stopped", problem.sol_status in (1, 2)


def _duals(problem: Any, owners: list[int], row_count: int) -> Floats | None:
    listed = problem.constraints
    constraints = listed() if callable(listed) else listed.values()
    prices = [constraint.pi for constraint in constraints]
    if None in prices:
        return None
    duals = np.zeros(row_count)
    np.add.at(duals, np.array(owners, dtype=int), prices)
    return duals
