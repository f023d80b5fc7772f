"""Algorithm 1, the curve and the direct description, each against brute force."""

import numpy as np
import pytest

from clearing.area.bidder import Bidder, answer_signal
from clearing.area.exact.algorithm import TOLERANCE, complete_set
from clearing.area.exact.curve import value_curve
from clearing.area.forms.direct import confirm_exchange, initial_cuts
from clearing.area.model.scuc import Scuc
from clearing.area.subproblem import Subproblem, Terms
from clearing.case.reading import read_case
from clearing.case.tables.sources import Folder
from clearing.coordinator.gate import clear
from clearing.market.options import SolveContext
from clearing.market.physics.system import monitor_every_penalty
from clearing.solver import SolveLimits
from tests.support import brute_force
from tests.support.markets import DAY, pair, random_case
from tests.support.paths import CASES
from tests.support.thorough import every, sample


def searched(data, cap):
    (bidder,) = answer_signal([Bidder.open(data)], None, SolveContext())
    return complete_set(bidder, cap, SolveContext(), lambda message: None)


def errors_at_random_imports(bidder, seed, count=6):
    data, (tie,) = bidder.data, bidder.data.market.ties
    for imports in np.random.default_rng(seed).uniform(-tie.limit_mw, tie.limit_mw, (count, 1, data.periods)):
        if (true := brute_force.value(data, imports)) < np.inf:
            yield (
                min(brute_force.dispatch_cost(data, each.on, imports) for each in bidder.keys.commitments.values())
                - true
            )


@pytest.mark.parametrize("seed", sample(range(6), 4))
def test_complete_sets_equal_brute_force_and_clear_at_the_joint_optimum(seed):
    case = random_case(seed)
    bidders = [searched(case.area_day(area, DAY), cap=100) for area in "ab"]
    for bidder in bidders:
        assert bidder.submission.complete
        assert max(errors_at_random_imports(bidder, seed), default=0) <= TOLERANCE
    cleared = clear(case.market, DAY, {bidder.data.name: bidder.submission for bidder in bidders}, None, SolveContext())
    assert cleared.coalitions[-1].cost == pytest.approx(
        brute_force.joint_optimum(case, DAY, ("a", "b")), abs=2 * TOLERANCE
    )


def test_with_a_cap_the_true_error_is_never_above_delta():
    positive = 0
    for seed in range(10, 22):
        bidder = searched(random_case(seed, units=3, periods=1).area_day("a", DAY), cap=1 + seed % 2)
        assert len(bidder.submission.keys) <= 1 + seed % 2
        if bidder.submission.delta is not None:
            worst = max(errors_at_random_imports(bidder, seed, count=10), default=0)
            assert worst <= bidder.submission.delta + 1e-4
            positive += worst > 1
    assert positive >= 2


def test_delta_is_unknown_while_the_set_cannot_serve_a_feasible_export():
    tables = pair()
    tables.by_area["a"]["series"][0]["load_mw"] = 0
    tables.by_area["a"]["units"][0] |= {"must_run": 0, "initial_status_h": -1}
    tables.by_area["a"]["startups"] = [{"unit": "cheap7", "after_h": 0, "cost": 100}]
    data = read_case(tables).area_day("a", DAY)
    assert searched(data, cap=1).submission.delta is None
    assert searched(data, cap=2).submission.complete


@pytest.mark.parametrize("seed", sample(range(8), 3))
def test_a_curve_equals_brute_force(seed):
    data = random_case(seed, units=3, periods=1).area_day("a", DAY)
    envelope, limit = value_curve(data, None, 1).envelope, data.market.ties[0].limit_mw
    for mw in np.linspace(-limit, limit, 9) * 0.993:
        on_curve = [
            each.from_cost + each.slope * (mw - each.from_mw) for each in envelope if each.from_mw <= mw <= each.to_mw
        ]
        assert min(on_curve, default=np.inf) == pytest.approx(brute_force.value(data, [[mw]]), abs=0.01)


def test_a_curve_has_a_jump_where_a_unit_must_start():
    """With no load, any export needs the unit: 100 to start and 10 a MWh. Any import is spilled at 1000."""
    tables = pair()
    tables.by_area["a"]["series"][0]["load_mw"] = 0
    tables.by_area["a"]["units"][0] |= {"must_run": 0, "initial_status_h": -1}
    tables.by_area["a"]["startups"] = [{"unit": "cheap7", "after_h": 0, "cost": 100}]
    (jump,) = value_curve(read_case(tables).area_day("a", DAY), "T", 1).breaks
    assert jump.kind == "jump"
    assert (jump.import_mw, jump.left_cost, jump.right_cost) == pytest.approx((0, 100, 0))
    assert (jump.left_marginal_cost, jump.right_marginal_cost) == pytest.approx((-10, 1000))


def test_a_curve_of_two_area_agrees_with_the_full_milp_at_200_imports():
    case = read_case(Folder(CASES / "two-area"))
    data = case.area_day("east", case.days[0])
    envelope, scuc = value_curve(data, "T1", 18).envelope, Scuc(data)
    for mw in np.linspace(-60, 60, 200)[:: every(40)]:
        imports = mw * (np.arange(24) == 17)[None]
        on_curve = min(
            each.from_cost + each.slope * (mw - each.from_mw) for each in envelope if each.from_mw <= mw <= each.to_mw
        )
        assert on_curve == pytest.approx(
            Subproblem(scuc, Terms.between(imports, imports), monitor_every_penalty(scuc.problem))
            .search(SolveLimits(), None)
            .objective,
            abs=0.01,
        )


@pytest.mark.parametrize("seed", sample(range(8), 3))
def test_benders_cuts_bound_the_cost_from_below_and_confirmed_points_are_exact(seed):
    data = random_case(seed, periods=3).area_day("a", DAY)
    (bidder,) = answer_signal([Bidder.open(data)], None, SolveContext())
    scuc, (solution,), (commitment,) = Scuc(data), bidder.submission.solutions, bidder.keys.commitments.values()
    benders_cuts, trials = initial_cuts(scuc, solution), np.random.default_rng(seed).uniform(-40, 20, (6, 1, 3))
    described = [confirm_exchange(scuc, solution, ("a", "b"), imports) for imports in trials]
    modes_free = not len(commitment.modes)  # brute force picks the modes itself, and so may do better
    for imports, (own, point) in zip(trials, described, strict=True):
        true = brute_force.dispatch_cost(data, commitment.on, imports)
        if point is None:
            assert true == np.inf or not modes_free
            assert own.cut_constant[0] + np.sum(own.cut_slope[0] * imports) > 0
            continue
        assert point.cost == pytest.approx(true, abs=1e-3) if modes_free else point.cost >= true - 1e-3
        values = benders_cuts.constant + benders_cuts.slope[:, 0] * imports[0, benders_cuts.period]
        assert sum(values[benders_cuts.period == period].max() for period in range(3)) <= point.cost + 1e-3
        for other, _ in described:
            assert np.all(other.cut_constant + (other.cut_slope * imports).sum(axis=(1, 2)) <= 1e-6)
