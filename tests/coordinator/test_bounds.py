import math
import random
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from clearing import Ledger, Options
from clearing.area.bidder import Bidder
from clearing.audit.bounds import proven_bound
from clearing.case.reading import read_case
from clearing.case.tables.sources import Tables
from clearing.coordinator.branch_bounds import weakest_branch
from clearing.coordinator.pool import IndexedSet
from clearing.market.options import SolveContext
from clearing.market.submission import Bound, BranchingConstraint
from tests.support.brute_force import joint_optimum
from tests.support.markets import DAY, one_unit_area, pair, random_case, settings, tie
from tests.support.rounds import rounds
from tests.support.thorough import sample

BOTH = ("a", "b")


def block_too_large():
    """a can make 100 MW for 1,000, or nothing. b needs 50 MW, and makes them for 2,000.

    Running the block spills 50 MWh, so the optimum is 2,000. Half a block would cost 500, and no price proves more.
    """
    a = one_unit_area(10, [0])
    a["units"][0] |= {"min_mw": 100, "must_run": 0, "initial_status_h": -1}
    a["costs"] = a["costs"][1:]
    return read_case(
        Tables(settings(horizon_hours=1), [tie("T", "a", "b", 100)], {"a": a, "b": one_unit_area(40, [50])})
    )


@pytest.mark.parametrize("moves", [True, False])
def test_branches_close_a_gap_that_no_price_can(moves):
    case = block_too_large()
    (result,) = Ledger().run(case, options=Options(moves=moves))
    assert result.total_cost == 2000
    assert 0.995 * 2000 <= result.lower_bound <= 2000
    assert Ledger().audit(case=case).findings == []


def test_a_member_in_the_direct_form_leaves_the_bound_at_the_hull():
    (result,) = Ledger().run(block_too_large(), options=Options(direct=("a",)))
    assert (result.total_cost, result.lower_bound) == (2000, pytest.approx(500, abs=0.01))


def test_an_area_is_told_only_its_own_branching_constraints():
    requests = [
        each for signal, _ in rounds(block_too_large(), SolveContext(Options(moves=False))) for each in signal.requests
    ]
    assert {(each.area, c.mw, c.above) for each in requests for c in each.branching_constraints} == {
        ("a", 50, False),
        ("a", 50, True),
    }


@pytest.mark.parametrize("seed", sample([4, 11, 14, 21, 39], 3))
def test_no_branched_bound_passes_the_optimum_by_brute_force(seed):
    case = random_case(seed, extras=seed % 2, ac=seed % 3 == 0)
    *_, (signal, submissions) = rounds(case, SolveContext(Options(gap=0, moves=False)))
    assert any(bound.branching_constraints for each in submissions.values() for bound in each.bounds)
    assert signal.searches[-1].lower_bound <= joint_optimum(case, DAY, BOTH) + 1e-3


def both_readings(claims):
    """The coordinator's bound and the audit's. A claim is a path of (area, mw, above), a value and b's price."""
    case, dual_bounds = read_case(pair()), []
    for signal, (path, value, price) in enumerate(claims, 1):
        steps = [(area, BranchingConstraint(depth, 0, mw, above)) for depth, (area, mw, above) in enumerate(path)]
        own = {area: tuple(constraint for name, constraint in steps if name == area) for area in BOTH}
        prices = {"a": 1.0, "b": price}
        dual_bounds.append(
            {area: Bound(BOTH, signal, np.full((1, 1), prices[area]), value / 2, own[area]) for area in BOTH}
        )
    sets = {
        area: IndexedSet(
            replace(Bidder.open(case.area_day(area, DAY)).submission, bounds=[p[area] for p in dual_bounds]), 1
        )
        for area in BOTH
    }
    return weakest_branch(
        case.market, {area: each.pool(BOTH, "", ()) for area, each in sets.items()}
    ).bound, proven_bound((dual_bound, 0.0) for dual_bound in dual_bounds)


LOW, HIGH = ("a", 5, False), ("a", 5, True)


@pytest.mark.parametrize(
    ("branches", "bound"),
    [
        ({(LOW,): 30}, 10),
        ({(LOW,): 30, (HIGH,): 20}, 20),
        ({(LOW,): 30, (HIGH,): 4}, 10),
        ({(LOW,): 30, (("a", 6, True),): 20}, 10),
        ({(LOW,): 30, (("b", 5, True),): 20}, 10),
        ({(LOW,): 30, (HIGH, ("b", 1, True)): 40}, 10),
        ({(LOW,): 30, (HIGH, ("b", 1, True)): 40, (HIGH, ("b", 1, False)): 25}, 25),
    ],
)
def test_branches_count_only_where_they_leave_no_schedule_out(branches, bound):
    assert both_readings([(path, value, 1.0) for path, value in {(): 10, **branches}.items()]) == (bound, bound)


def test_a_branch_whose_payments_do_not_cancel_is_left_out():
    assert both_readings([((), 10, 1.0), ((LOW,), 30, 1.0), ((HIGH,), 20, 2.0)])[0] == 10


@pytest.mark.parametrize("seed", range(30))
def test_a_tree_proves_the_least_over_all_outputs_of_the_best_claim_there(seed):
    draw, claims = random.Random(seed), []

    def grow(path, left):
        if draw.random() < 0.7:
            claims.append((path, draw.randint(0, 20) + 5 * len(path), 1.0))
        if left and draw.random() < 0.8:
            for above in (False, True):
                grow((*path, (left[0], 0.5, above)), left[1:])

    grow((), draw.sample(BOTH, 2))
    expected = min(
        max(
            (value for path, value, _ in claims if all(high[area] == above for area, _, above in path)),
            default=-math.inf,
        )
        for high in (dict(zip(BOTH, sides, strict=True)) for sides in product((False, True), repeat=2))
    )
    assert both_readings(claims) == (expected, expected)
