import itertools
from dataclasses import replace

import numpy as np
import pytest

from clearing.area import neighbourhood
from clearing.area.model.fleet import Fleet
from clearing.area.model.scuc import Scuc
from clearing.area.moves import apply_moves, as_differences, choose_moves
from clearing.area.regret import cost_of_being_on, period_costs
from clearing.area.subproblem import Subproblem, Terms
from clearing.case.reading import read_case
from clearing.case.tables.sources import Tables
from clearing.market.options import Deadline, Options
from clearing.market.private import MoveKeys
from clearing.solver import Limits
from tests.support import brute_force
from tests.support.markets import DAY, random_case, series, settings

SHAPES = [(1, 6), (2, 3), (3, 2)]


@pytest.mark.parametrize("seed", range(90))
def test_the_scuc_equals_brute_force(seed):
    units, periods = SHAPES[seed % 3]
    data = random_case(seed, units=units, periods=periods, extras=seed % 2).area_day("a", DAY)
    imports = np.random.default_rng(seed).uniform(-8, 10, (1, periods))
    point = Subproblem(Scuc(data), Terms.between(imports, imports)).searched(Limits(), None)
    assert (point.objective if point else np.inf) == pytest.approx(brute_force.value(data, imports), abs=1e-3)


@pytest.mark.parametrize("seed", range(40))
def test_every_valid_pattern_is_allowed_and_pays_its_starts(seed):
    data = random_case(seed, areas=1, units=1, periods=6).area_day("a", DAY)
    scuc, (unit,), hours = Scuc(data), data.units, data.market.period_hours
    for on in itertools.product((False, True), repeat=6):
        commitment = scuc.commitment_from(np.vstack([on, np.zeros((len(scuc.decisions) - 1, 6))]))
        starts = brute_force.start_costs(unit, on, hours)
        assert scuc.allows(commitment) == (starts < np.inf)
        if starts < np.inf:
            expected = starts + sum(on) * hours * unit.cost_points[0][1]
            assert scuc.solution(scuc.x_of(commitment)).fixed_cost == pytest.approx(expected)


def test_storage_does_not_burn_energy_at_a_negative_price():
    """A full battery could take 7.5 MW for good by charging 10 and giving back 2.5. It must stay idle."""
    store = {"storage": "s", "bus": "1", "charge_mw": 10, "discharge_mw": 10, "capacity_mwh": 5, "initial_mwh": 5}
    area = {
        "buses": [{"bus": "1", "load_share": 1}],
        "renewables": [{"plant": "w", "bus": "1", "cost_per_mwh": -50}],
        "storage": [store | {"charge_efficiency": 0.5, "discharge_efficiency": 0.5}],
        "series": series([20], **{"w.max_mw": [100]}),
    }
    data, nothing = read_case(Tables(settings(horizon_hours=1), (), {"a": area})).area_day("a", DAY), np.zeros((0, 1))
    assert Subproblem(Scuc(data), Terms.between(nothing, nothing)).searched(Limits(), None).objective == pytest.approx(
        -1000
    )


@pytest.mark.parametrize("seed", range(12))
def test_moves_that_do_not_exclude_each_other_add_up_to_a_valid_solution(seed):
    scuc, random = (
        Scuc(random_case(seed, units=4, periods=16, extras=True).area_day("a", DAY)),
        np.random.default_rng(seed),
    )
    problem = Subproblem(scuc, Terms.between(np.zeros((1, 16)), np.full((1, 16), 10.0)))
    base = scuc.commitment_of(problem.searched(Limits(gap=0.1), None).x)
    keys = MoveKeys(("a", "b"), *choose_moves(scuc, base, [problem.relaxed()], [], 60, 0, random))
    moves, origin = as_differences(scuc, base, keys, ("a", "b"), 1), scuc.solution(scuc.x_of(base))
    for _ in range(5):
        picks = []
        for move in random.permutation(len(moves.fixed_cost)):
            picks += [move] if np.all(moves.exclusions.toarray()[:, [*picks, move]].sum(axis=1) <= 1) else []
        moved = apply_moves(scuc, base, keys, picks)
        solution = scuc.solution(scuc.x_of(moved))
        assert scuc.allows(moved)
        assert solution.fixed_cost == pytest.approx(origin.fixed_cost + moves.fixed_cost[picks].sum())
        assert solution.rhs == pytest.approx(origin.rhs + moves.rhs.toarray()[:, picks].sum(axis=1))
        assert solution.base_mw.ravel() == pytest.approx(
            origin.base_mw.ravel() + moves.base_mw.toarray()[:, picks].sum(axis=1)
        )


@pytest.mark.parametrize("seed", range(20))
def test_regret_equals_enumeration_for_a_unit_with_only_minimum_times(seed):
    data = random_case(seed, areas=1, units=1, periods=6).area_day("a", DAY)
    free = dict.fromkeys(("ramp_up_mw_per_h", "ramp_down_mw_per_h", "startup_limit_mw", "shutdown_limit_mw"), np.inf)
    unit, hours = replace(data.units[0], must_run=False, **free), data.market.period_hours
    fleet, prices = Fleet([unit], hours), np.random.default_rng(seed).uniform(0, 80, (1, 6))
    net = np.min([hours * cost - prices[0] * mw for mw, cost in unit.cost_points], axis=0)
    patterns = np.array(list(itertools.product((False, True), repeat=6)))
    costs = np.array([brute_force.start_costs(unit, on, hours) + net @ on for on in patterns])
    assert period_costs(fleet, prices, np.zeros(6))[0, 0] == pytest.approx(net)
    assert cost_of_being_on(fleet, prices, np.zeros(6), hours)[0] == pytest.approx(
        [costs[on].min() - costs[~on].min() for on in patterns.T]
    )


@pytest.mark.parametrize("seed", range(10))
def test_the_bound_of_a_huge_area_is_never_above_its_relaxation(monkeypatch, seed):
    scuc = Scuc(random_case(seed, areas=1, units=24, periods=4, extras=seed % 2).area_day("a", DAY))
    problem = Subproblem(scuc, Terms.between(np.zeros((0, 4)), np.zeros((0, 4))))
    exact = problem.relaxed().objective
    monkeypatch.setattr(neighbourhood, "_HUGE_ROWS", 0)
    monkeypatch.setattr(neighbourhood, "_FREE_IN_RELAXATION", 10)
    point = neighbourhood.Neighbourhood(problem, Options(), Deadline(), 0, np.random.default_rng(0)).relaxed()
    assert -np.inf < point.bound <= exact + 1e-4 <= point.objective + 2e-4
    nothing = np.zeros(scuc.decisions.shape, bool)
    assert problem.relaxed_with_bound((nothing, nothing)).bound == pytest.approx(exact)
