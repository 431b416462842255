import math

import numpy as np
import pytest

from te_apps.offline.solver import Model, SolverError, check_solver
from topologies.errors import InputError


@pytest.fixture(params=["highs", "cbc"])
def model(request):
    try:
        return Model(request.param)
    except InputError as error:
        pytest.skip(str(error))


def test_duals_price_rows_of_every_kind(model):
    model.add_columns(5, cost=[-1, 2, 3, 4, -5])
    model.add_rows(np.eye(5), lower=[-math.inf, 1, 2, 3, 3], upper=[7, math.inf, 2, 9, 9])
    model.add_rows([[0, 0]], upper=1)
    solution = model.solve()
    assert solution.values == pytest.approx([7, 1, 2, 3, 9])
    assert solution.duals == pytest.approx([-1, 2, 3, 4, -5, 0])
    assert solution.objective == solution.bound == pytest.approx(-32)


def test_a_model_grows_and_changes_between_solves(model):
    model.add_columns(1, cost=5)
    row = model.add_rows([[1]], lower=2)
    assert model.solve().objective == pytest.approx(10)
    model.add_columns(2, cost=[1, 0], lower=[0, 1], entries=[[1, 0]])
    assert model.solve().values[:2] == pytest.approx([0, 2])
    model.set_bounds([2, 1], [4, 0], [4, 0.5])
    assert model.solve().values == pytest.approx([1.5, 0.5, 4])
    model.set_costs(0, 0.5)
    model.set_row_bounds(row, 6, math.inf)
    assert model.solve(60).objective == pytest.approx(3)


def test_integers(model):
    items = model.add_columns(3, cost=[-5, -4, -3], upper=1, integer=True)
    model.add_rows([[4, 3, 2]], upper=5.5)
    solution = model.solve(60, start=[1, 0, 0])
    assert solution.values == pytest.approx([0, 1, 1])
    assert (solution.bound, solution.duals) == (pytest.approx(-7), None)
    model.set_integer(items, False)
    relaxed = model.solve()
    assert (relaxed.objective, relaxed.duals[0]) == pytest.approx((-7.625, -1.25))


def test_no_solution(model):
    assert model.solve().objective == 0
    model.add_columns(1, upper=1)
    assert model.solve(0).status == "stopped"
    model.add_rows([[1]], lower=2)
    solution = model.solve()
    assert solution.status == "infeasible"
    with pytest.raises(SolverError, match="infeasible"):
        solution.require_values()


def test_an_unknown_solver_lists_the_installed_ones():
    with pytest.raises(InputError, match=r"'simplx'.*installed: highs"):
        check_solver("simplx")


@pytest.mark.parametrize(("most", "status"), [(5, "unbounded"), (1, "infeasible")])
def test_highs_is_made_to_say_which_of_unbounded_or_infeasible(most, status):
    # Presolve sees the ray of the first column before it has looked at the rest.
    model = Model()
    model.add_columns(4, cost=[-1, 0, 0, 0], integer=True)
    model.add_rows([[0, 2, 3, 0], [0, 0, 2, 3], [0, 3, 0, 2]], lower=4)
    model.add_rows([[0, 1, 1, 1]], upper=most)
    assert model.solve().status == status
    model.set_bounds(0, 0, 7)
    assert model.solve().objective == (-7 if status == "unbounded" else math.inf)
