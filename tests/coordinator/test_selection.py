from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from clearing import Ledger, Options
from clearing.area.bidder import Bidder, answer_signal
from clearing.area.model.scuc import scuc_of
from clearing.area.responses.job import Answer
from clearing.baselines.admm import admm_aop
from clearing.baselines.joint import solve_centralized, solve_islanded
from clearing.case.reading import read_case
from clearing.case.tables.sources import Tables
from clearing.coordinator.gate import clear
from clearing.market.options import InProcess, SolveContext
from clearing.market.submission import Bound
from clearing.solver import SolveLimits, mathopt
from tests.support import brute_force
from tests.support.markets import DAY, needing_rounds, one_unit_area, pair, random_case, settings, tie
from tests.support.thorough import sample

BOTH = ("a", "b")


def every_solution(case, area):
    data = case.area_day(area, DAY)
    scuc, (bidder,) = scuc_of(data), answer_signal([Bidder.open(data)], None, SolveContext())
    for decisions in product((False, True), repeat=scuc.decisions.size):
        if scuc.allows(commitment := scuc.commitment_from(np.reshape(decisions, scuc.decisions.shape))):
            bidder = bidder.with_solution(Answer.of(scuc, commitment))
    return bidder.submission


@pytest.mark.parametrize("seed", sample(range(10), 4))
def test_complete_sets_give_the_joint_optimum_and_a_larger_set_never_costs_more(seed):
    """The paper's Proposition 1."""
    case = random_case(seed, ac=seed % 2)
    whole, costs = {area: every_solution(case, area) for area in BOTH}, []
    for size in (1, 2, 4, None):
        sets = {area: replace(each, solutions=each.solutions[:size]) for area, each in whole.items()}
        costs.append([coalition.cost for coalition in clear(case.market, DAY, sets, None, SolveContext()).coalitions])
    assert np.all(np.diff(costs, axis=0) <= 1e-4)
    assert costs[-1][-1] == pytest.approx(brute_force.joint_optimum(case, DAY, BOTH), abs=1e-3)


@pytest.mark.parametrize("seed", sample(range(100, 124), 3))
def test_rounds_bracket_the_optimum_and_pass_the_audit(seed):
    three, ac = seed % 4 == 0, seed % 3 == 0
    case = random_case(seed, areas=2 + three, units=2 - three, extras=seed % 2, ac=ac)
    options = Options(moves=seed % 5 != 0, direct=("a",) if seed % 6 == 1 else ())
    (result,) = Ledger().run(case, options=options)
    for members, cost, bound, *_ in result.coalitions.itertuples(index=False):
        optimum = brute_force.joint_optimum(case, DAY, members)
        assert bound - 0.03 <= optimum <= cost + 0.03
    areas = result.areas
    assert round(100 * areas.payment).sum() == round(100 * areas.lmp_payment).sum() == 0
    if not three and not ac:
        assert np.all(-areas.payoff <= areas.standalone_cost)
    assert Ledger().audit(case=case, resolve=True).findings == []


@pytest.mark.parametrize("moves", [True, False])
def test_a_day_clears_with_scip_at_the_optimum_by_brute_force(moves, monkeypatch):
    backends, run = set(), mathopt.core.solve
    monkeypatch.setattr(mathopt.core, "solve", lambda *given: backends.add(given[1]) or run(*given))
    case = random_case(101, units=2)
    (result,) = Ledger(workers=1).run(case, options=Options(backend="scip", moves=moves))
    assert result.total_cost == pytest.approx(brute_force.joint_optimum(case, DAY, BOTH), abs=0.03)
    assert mathopt.parameters_pb2.SOLVER_TYPE_GSCIP in backends


@pytest.mark.parametrize("seed", sample(range(6), 3))
def test_baselines_against_brute_force(seed):
    case = random_case(seed, ac=seed % 2)
    inputs, optimum = {area: case.area_day(area, DAY) for area in BOTH}, brute_force.joint_optimum(case, DAY, BOTH)
    assert solve_centralized(inputs, SolveLimits()).cost == pytest.approx(optimum, abs=1e-3)
    assert solve_islanded(inputs, SolveLimits()).cost == pytest.approx(
        sum(map(brute_force.value, inputs.values())), abs=1e-3
    )
    assert admm_aop(inputs, SolveLimits(), InProcess()).cost >= optimum - 1e-3


def test_admm_reaches_the_optimum_of_a_convex_market():
    case = read_case(pair())
    outcome = admm_aop({area: case.area_day(area, DAY) for area in BOTH}, SolveLimits(), InProcess())
    assert outcome.cost == pytest.approx(50 * 10 + 20 * 40, abs=1)


@pytest.mark.parametrize(
    ("prices", "value", "accepted"), [((25, 25), 600, 1200), ((25, 26), 600, None), ((25, 25), 700, None)]
)
def test_bounds_count_only_if_their_prices_cancel_and_no_schedule_beats_them(prices, value, accepted):
    case, submissions = read_case(needing_rounds(pair())), {}
    for area, price in zip(BOTH, prices, strict=True):
        submissions[area] = replace(
            every_solution(case, area), bounds=(Bound(BOTH, 1, np.full((1, 1), float(price)), value),)
        )
    assert clear(case.market, DAY, submissions, None, SolveContext()).coalitions[-1].lower_bound == accepted


def test_a_forced_loop_flow_makes_a_coalition_dearer_and_is_reported():
    """A third of what a moves from bus 1 to bus 2 loops through b, whose ties take 5 MW. So only 15 MW of the cheap
    unit's output reach the load, where alone 60 do: 45 MWh more at 50 in place of 10."""
    a = one_unit_area(10, [60])
    a["buses"] = [{"bus": "1", "load_share": 0}, {"bus": "2", "load_share": 1}]
    a["lines"] = [{"line": "L", "from_bus": "1", "to_bus": "2", "reactance_pu": 0.1}]
    dear = one_unit_area(50, [0], "dear")
    a["units"], a["costs"] = a["units"] + [dear["units"][0] | {"bus": "2"}], a["costs"] + dear["costs"]
    b = {"buses": a["buses"][1:], "series": dear["series"]}
    ties = [tie(f"T{bus}", "a", "b", 5, (bus, "2"), 0.1) for bus in "12"]
    (result,) = Ledger().run(read_case(Tables(settings(horizon_hours=1), ties, {"a": a, "b": b})))
    assert result.savings == -45 * 40
    assert any("loop flows" in warning and "1,800.00" in warning for warning in result.warnings)


def test_a_price_splits_into_the_load_weighted_mean_and_congestion():
    areas = Ledger().run(read_case(pair()))[0].to_dict()["areas"]
    energy = (20 * 10 + 50 * 40) / 70
    assert areas["a"]["lmp_energy"] == areas["b"]["lmp_energy"] == pytest.approx([energy])
    assert areas["b"]["lmp_congestion"]["1"] == pytest.approx([40 - energy])


@pytest.mark.parametrize("ends", [("a", "b"), ("b", "a")])
def test_parallel_ties_carry_no_more_than_is_traded(ends):
    """b buys its whole load of 50 MW. Any more on the ties would only go round in a circle."""
    tables = pair()
    ties = [tie("T1", "a", "b", 500), tie("T2", *ends, 500), tie("T3", *ends, 400)]
    (result,) = Ledger().run(read_case(replace(tables, ties=ties)))
    assert result.total_cost == 70 * 10
    assert sum(abs(each["flow_mw"][0]) for each in result.to_dict()["ties"].values()) == pytest.approx(50)
