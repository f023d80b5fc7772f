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
from clearing.coordinator.certificate import best_exchange_bound
from clearing.coordinator.pool import IndexedSubmission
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


def test_branches_close_a_gap_that_no_price_can():
    case = block_too_large()
    (result,) = Ledger().run(case)
    assert (result.total_cost, result.lower_bound) == (2000, 2000)
    assert Ledger().audit(case=case).findings == []


@pytest.mark.parametrize("options", [Options(moves=False), Options(direct=("a",))])
def test_without_moves_the_bound_stays_at_the_hull(options):
    (result,) = Ledger().run(block_too_large(), options=options)
    assert (result.total_cost, result.lower_bound) == (2000, pytest.approx(500, abs=0.01))
    assert Ledger().audit().findings == []


@pytest.mark.parametrize("seed", sample([4, 11, 14, 21, 39], 3))
def test_no_bound_at_tie_prices_passes_the_optimum_by_brute_force(seed):
    case = random_case(seed, extras=seed % 2, ac=seed % 3 == 0)
    *_, (signal, submissions) = rounds(case, SolveContext(Options(gap=0, moves=False)))
    assert any(bound.coalition == BOTH for bound in submissions["a"].bounds)
    assert signal.searches[-1].lower_bound <= joint_optimum(case, DAY, BOTH) + 1e-3


def audited_bound(claims):
    """What the audit makes of branches as 64a1df6 stored them. A claim is a path of (area, mw, above), and a value."""
    proofs = []
    for signal, (path, value) in enumerate(claims, 1):
        steps = [(area, BranchingConstraint(depth, 0, mw, above)) for depth, (area, mw, above) in enumerate(path)]
        own = {area: tuple(constraint for name, constraint in steps if name == area) for area in BOTH}
        proofs.append(({area: Bound(BOTH, signal, np.ones((1, 1)), value / 2, own[area]) for area in BOTH}, 0.0))
    return proven_bound(proofs)


def test_the_coordinator_takes_no_bound_of_one_branch_and_none_whose_payments_do_not_cancel():
    case, branch = read_case(pair()), (BranchingConstraint(0, 0, 5, True),)
    claims = {"a": [(1.0, 5, ()), (1.0, 15, branch), (1.0, 20, ())], "b": [(1.0, 5, ()), (1.0, 15, ()), (2.0, 20, ())]}
    pools = {}
    for area, own in claims.items():
        bounds = [Bound(BOTH, n, np.full((1, 1), price), *rest) for n, (price, *rest) in enumerate(own, 1)]
        pools[area] = IndexedSubmission(
            replace(Bidder.open(case.area_day(area, DAY)).submission, bounds=bounds), 1
        ).pool(BOTH, "", ())
    assert best_exchange_bound(case.market, pools)[0] == 10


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
    assert audited_bound({(): 10, **branches}.items()) == bound


@pytest.mark.parametrize("seed", sample(range(30), 10))
def test_a_tree_proves_the_least_over_all_outputs_of_the_best_claim_there(seed):
    draw, claims = random.Random(seed), []

    def grow(path, left):
        if draw.random() < 0.7:
            claims.append((path, draw.randint(0, 20) + 5 * len(path)))
        if left and draw.random() < 0.8:
            for above in (False, True):
                grow((*path, (left[0], 0.5, above)), left[1:])

    grow((), draw.sample(BOTH, 2))
    expected = min(
        max(
            (value for path, value in claims if all(high[area] == above for area, _, above in path)),
            default=-math.inf,
        )
        for high in (dict(zip(BOTH, sides, strict=True)) for sides in product((False, True), repeat=2))
    )
    assert audited_bound(claims) == expected
