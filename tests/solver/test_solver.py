import subprocess
import sys

import numpy as np
import pytest

from clearing.solver import Builder, LazyModel, LoadedModel, SolveLimits, Status, highs, solve, write_dual
from clearing.solver.crash import crash_basis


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
    solution = solve(model.model(), SolveLimits(backend=backend))
    assert (solution.objective, solution.bound) == pytest.approx((-10, -10))


def test_crossed_bounds_are_infeasible():
    model = Builder()
    model.columns(1, 2, 1)
    assert solve(model.model()).status == Status.INFEASIBLE


@pytest.mark.parametrize("integer", [True, False])
@pytest.mark.parametrize(("demand", "status"), [(8, Status.UNBOUNDED), (9, Status.INFEASIBLE)])
@pytest.mark.parametrize(("solver", "backend"), [(solve, "highs"), (solve, "scip"), (highs.search, "highs")])
def test_an_unbounded_model_is_told_from_an_infeasible_one(solver, backend, demand, status, integer):
    """The first column lowers the cost without end. Three others, any two of which give at most 5.5, give 8.25."""
    model = Builder()
    model.columns(1, 0, np.inf, -1, integer=integer)
    supply = model.columns(3, 0, np.inf)
    model.rows([(1, supply), (1, np.roll(supply, 1))], upper=5.5)
    model.rows([(1, column) for column in supply[:, None]], lower=demand)
    assert solver(model.model(), SolveLimits(backend=backend)).status == status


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


@pytest.mark.parametrize("seed", range(10))
def test_a_loaded_model_that_grows_and_changes_agrees_with_a_fresh_solve(seed):
    draw, model = np.random.default_rng(seed), LoadedModel()
    columns = model.columns(6, 0, 5, draw.normal(size=6))
    rows = model.rows([(0, columns[:2]), (draw.random((6, 2)), columns[:, None])], upper=4)
    for _ in range(4):
        assert model.solve_relaxation().objective == pytest.approx(solve(model.model()).objective)
        new = model.columns(2, 0, 3, draw.normal(size=2))
        model.entries(rows[:2], new, draw.random(2))
        columns = np.append(columns, new)
        model.rows([(0, new[:1]), (draw.random((len(columns), 1)), columns[:, None])], upper=3)
        model.set_bounds(draw.choice(columns, 1), 0, draw.random())
        model.add_cost(draw.choice(columns, 1), draw.normal())


def _linked_blocks(draw, count):
    """Blocks of two columns and a row, linked by a balance, a floor and a cap. One column is unbounded."""
    model = LoadedModel()
    output, spill = model.columns((2, count), 0, 5, draw.random((2, count))), model.columns(1, cost=2.0)
    model.rows([(1, output[0]), (1, output[1])], upper=6)
    sides = ((count, count), (0.7 * count, np.inf), (-np.inf, 0.4 * count))
    weights = (np.ones(2 * count), *draw.random((2, 2 * count)))
    rows = [
        model.rows([(-1, spill), (w[:, None], output.reshape(-1, 1))], *side)
        for w, side in zip(weights, sides, strict=True)
    ]
    return model, np.concatenate(rows)


@pytest.mark.parametrize("seed", range(5))
def test_a_crash_basis_leaves_no_pivot_to_make(seed):
    model, rows = _linked_blocks(draw := np.random.default_rng(seed), 50)
    cold, solver = solve(model.model()), highs.load_model(model.model())
    solver.setBasis(crash_basis(model.model(), rows, cold.duals[rows] * draw.uniform(0.8, 1.2, 3)))
    assert highs.run(solver).objective == pytest.approx(cold.objective)
    assert solver.getInfo().simplex_iteration_count == 0


@pytest.mark.parametrize("guess", [(0.3, 0.1, -0.1), (0, 0, 0), (0.3, -5, 5), (-100, 0, 0)])
def test_even_a_guess_of_the_wrong_sign_changes_no_optimum(guess):
    model, rows = _linked_blocks(np.random.default_rng(0), 2100)
    model.guess_duals(rows, np.array(guess, float))
    found, cold = model.solve_relaxation(), solve(model.model())
    assert found.objective == pytest.approx(cold.objective)
    assert found.duals[rows] == pytest.approx(cold.duals[rows])


class _AtMostTwo:
    """Keeps the sum of x at most 2, but says so only once it is broken."""

    has_every_column = True

    def __init__(self, model):
        self.model, self.added = model, False

    def extend(self, values, duals):
        if broken := values[self.model.x].sum() > 2.5 and not self.added:
            self.model.rows([(0, self.model.x[:1]), (1, self.model.x[:, None])], upper=2)
            self.added = True
        return broken

    def admits(self, values):
        return True


def test_only_an_unrestricted_search_has_a_bound():
    model = LazyModel()
    model.x = model.columns(3, 0, 1, [-1, -2, -4], integer=True)
    model.lazy.append(_AtMostTwo(model))
    whole, restricted = (model.solve_mip(SolveLimits(), fixed=fixed) for fixed in (None, np.array([np.nan, np.nan, 0])))
    assert (whole.objective, whole.bound) == pytest.approx((-6, -6))
    assert (restricted.objective, restricted.bound) == (-3, -np.inf)
    assert model.improve(SolveLimits(), restricted, 3).objective == pytest.approx(-6)


def test_solves_work_after_the_process_has_used_highs_with_more_threads():
    program = """
import highspy
from ortools.math_opt.python import mathopt
from ortools.math_opt.solvers import highs_pb2
from clearing.solver import Builder, search, solve

own = highspy.Highs()
own.setOptionValue("output_flag", False)
own.setOptionValue("threads", 3)
own.addVar(0, 1)
own.run()
other = mathopt.Model()
other.add_variable(lb=0, ub=1)
parameters = mathopt.SolveParameters(highs=highs_pb2.HighsOptionsProto(int_options={"threads": 3}))
mathopt.solve(other, mathopt.SolverType.HIGHS, params=parameters)

model = Builder()
model.rows([(2, model.columns(1, cost=20, integer=True))], lower=7)
print(solve(model.model()).objective, search(model.model()).objective, search(model.model().relaxation()).objective)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert done.stdout.split()[-3:] == ["80.0", "80.0", "70.0"]
