"""The iterated local search and its cuts, against every combination of the moves."""

from itertools import product

import numpy as np
import pytest
from scipy import sparse

from clearing.solver import LazyModel
from clearing.solver.cut_model import CutModel
from clearing.solver.local_search import IteratedLocalSearch

UNITS, PERIODS, MOVES_A_UNIT = 3, 4, 3


def commitment(seed, ramps=False, storage=False):
    """Return a model of units that are off unless a move turns them on, its exclusions, and its columns' periods."""
    random, model = np.random.default_rng(seed), LazyModel()
    on = random.random((UNITS, MOVES_A_UNIT, PERIODS)) < 0.7
    model.x = model.columns(
        UNITS * MOVES_A_UNIT, 0, 1, (random.uniform(20, 200, on.shape) * on).sum(axis=2).ravel(), True
    )
    x = np.broadcast_to(model.x.reshape(UNITS, MOVES_A_UNIT).T[:, :, None], (MOVES_A_UNIT, UNITS, PERIODS))
    output = model.columns((UNITS, PERIODS), cost=random.uniform(10, 30, (UNITS, 1)))
    shed, spill = model.columns((2, PERIODS), cost=[[200], [50]])
    most = random.uniform(20, 60, (UNITS, 1)) * on.swapaxes(0, 1)
    model.rows([(1, output), (-most, x)], upper=0)
    model.rows([(1, output), (-0.4 * most, x)], lower=0)
    supply, load = [(1, shed), (-1, spill), (1, output)], random.uniform(10, 90, PERIODS)
    if ramps:
        model.rows([(1, output[:, 1:]), (-1, output[:, :-1])], upper=25)
    if storage:
        energy, discharge = model.columns(PERIODS, 0, 30), model.columns(PERIODS, -20, 20)
        model.rows([(1, energy), (-1, np.append(-1, energy[:-1])), (1, discharge)], 0, 0)
        supply.append((1, discharge))
    model.rows(supply, load, load)
    period = np.full(model.column_count, -1)
    period[output] = np.arange(PERIODS)
    if storage:
        period[energy] = np.arange(PERIODS)
    return model, sparse.csr_array(np.kron(np.eye(UNITS), np.ones(MOVES_A_UNIT))), period


def combinations():
    choices = np.vstack([np.zeros(MOVES_A_UNIT), np.eye(MOVES_A_UNIT)]).astype(bool)
    return [np.concatenate(each) for each in product(choices, repeat=UNITS)]


@pytest.mark.parametrize(("ramps", "storage"), [(False, False), (True, False), (False, True), (True, True)])
@pytest.mark.parametrize("seed", range(5))
def test_the_search_finds_the_cheapest_of_all_combinations(seed, ramps, storage):
    """Stored energy is valued at the prices of the start, here those of shedding, so one search only comes close."""
    model, exclusions, period = commitment(seed, ramps, storage)
    least, random = min(model.solve_lp(1.0 * each).objective for each in combinations()), np.random.default_rng(0)
    search = IteratedLocalSearch(model, np.ones(len(model.x), bool), exclusions, period, 0.0, random)
    allowed = 0.05 * (search.cost - least) if storage else 0.02
    search.kick_best(10)
    search.round_relaxation(10, 10)
    search.restart_with_fixed_moves(10, 10, np.ones(len(model.x)))
    assert search.cost == pytest.approx(least, abs=allowed)
    assert model.solve_lp(search.fixings()).objective == pytest.approx(search.cost)
    assert (exclusions @ search.fixings()).max() <= 1


@pytest.mark.parametrize("linked", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_subproblems_never_overstate_the_cost_and_equal_it_where_no_row_links_them(seed, linked):
    model, exclusions, period = commitment(seed, ramps=linked, storage=linked)
    start = model.solve_lp(np.zeros(len(model.x)))
    estimate = CutModel(model.model(), model.x, exclusions, period, start.duals)
    short = [
        model.solve_lp(1.0 * made).objective - estimate.refine(made) - estimate.parts.offset for made in combinations()
    ]
    assert min(short) >= -1e-6
    assert (max(short) > 20) == linked  # a step of 0.1% inside can cross a kink, worth at most 0.06 MW at 250 a MW
