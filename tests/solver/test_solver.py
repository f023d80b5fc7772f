import numpy as np
import pytest

from clearing.solver import Builder, Limits, Status, solve, write_dual


def test_duals_are_slopes_and_not_row_activities(capfd):
    model = Builder()
    model.rows([(1, model.columns(1, cost=20))], 7, 7)
    solution = solve(model.model())
    assert (solution.objective, solution.duals.tolist()) == (140, [20])
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("backend", ["highs", "scip"])
def test_a_knapsack_has_its_optimum_and_bound(backend):
    model = Builder()
    taken = model.columns(3, 0, 1, [-6, -5, -5], integer=True)
    model.rows([(0, taken[:1]), (np.array([[6], [5], [5]]), taken[:, None])], upper=10)
    solution = solve(model.model(), Limits(backend=backend))
    assert (solution.objective, solution.bound) == pytest.approx((-10, -10))


def test_crossed_bounds_are_infeasible():
    model = Builder()
    model.columns(1, 2, 1)
    assert solve(model.model()).status == Status.INFEASIBLE


def _two_generators():
    """Load p is met by 5 MW at 10, then at 30."""
    model = Builder()
    output, load = model.columns(2, 0, [5, 10], [10, 30]), model.columns(1, -np.inf)
    model.rows([(-1, load), (1, output[:, None])], 0, 0)
    return model.model(), load


@pytest.mark.parametrize(("load", "cost", "price"), [(3, 30, 10), (8, 140, 30)])
def test_the_dual_attains_the_primal_optimum(load, cost, price):
    dual = Builder()
    slope = dual.columns(1, -np.inf, cost=-load)
    weights, columns = write_dual(dual, *_two_generators(), slope)
    dual.add_cost(columns, -weights)
    solution = solve(dual.model())
    assert (-solution.objective, solution.values[slope[0]]) == pytest.approx((cost, price))


def test_a_scaled_copy_has_scaled_limits():
    model, (part, load) = Builder(), _two_generators()
    model.rows([(1, model.scaled_copy(part, model.columns(1, 0.5, 0.5))[load])], 4, 4)
    assert solve(model.model()).objective == pytest.approx(2.5 * 10 + 1.5 * 30)
