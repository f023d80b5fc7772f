"""How the search shares its effort among the coalitions, and its requests in their stored form."""

from types import SimpleNamespace

import numpy as np
import pytest

from clearing import Options
from clearing.coordinator.effort import Effort, share_effort
from clearing.coordinator.stopping import CostStalling
from clearing.market.coalitions import shapley_weights
from clearing.market.requests import AreaPrices, BoundRequest, ColumnRequest, MoveRequest, SolutionRequest
from clearing.market.search import ImprovementState
from clearing.market.signal import StoredRequest
from clearing.market.wire.packing import pack

A, B, C, AB, BC, ALL = CHAIN = [tuple(members) for members in ("a", "b", "c", "ab", "bc", "abc")]


def efforts(total):
    costs = {A: 1e6, B: 1e6, C: 1e6, AB: 2e6, BC: 2e6, ALL: total}
    return share_effort(costs, shapley_weights(CHAIN), [ALL], 1e-4)


def test_the_tolerance_falls_with_a_coalitions_weight_and_with_the_savings():
    """In the chain a-b-c, the largest weights are 1/2 for a and c, and 1/3 for the other four: 7/18 on average."""
    found = efforts(3e6 - 90_000)
    assert found[A].tolerance == pytest.approx(5e-4 * 90_000 * (7 / 18) / (1 / 2), abs=1e-3)
    assert found[AB].tolerance == pytest.approx(5e-4 * 90_000 * (7 / 18) / (1 / 3), abs=1e-3)
    assert efforts(3e6 - 9_000)[AB].tolerance == pytest.approx(found[AB].tolerance / 10, abs=1e-3)


def test_savings_beyond_a_coalitions_cost_do_not_loosen_its_tolerance():
    assert efforts(1e6)[A].tolerance == efforts(5e5)[A].tolerance


def test_the_cleared_coalition_gets_the_whole_budget_for_its_bound():
    """a+b has a seventh of the weight, and five whole budgets are shared out."""
    found = efforts(2e6)
    assert (found[ALL].bound_share, found[AB].bound_share) == (1, pytest.approx(5 / 7))


@pytest.mark.parametrize(
    ("gap", "cleared", "rounds"), [(150, True, 0), (500, False, 1), (500, True, 1), (5000, False, 2), (5000, True, 6)]
)
def test_only_a_cleared_coalition_with_a_wide_gap_gets_further_fruitless_rounds(gap, cleared, rounds):
    """A pair's likely saving is half its gap, and falls tenfold a round to the tolerance of 100. 0.1% is 1,000."""
    pair = SimpleNamespace(gap=gap, best_cost=1e6, pools=AB, effort=Effort(100, 1, cleared), options=Options())
    assert next(n for n in range(9) if CostStalling(10, 6)(pair, ImprovementState(stalled=n))) == rounds


PRICES = AreaPrices(bus_prices=np.ones((2, 3)), reserve_prices=np.ones((1, 3)))
IN_A_LEAF = AreaPrices(**vars(PRICES) | {"commitment_prices": np.ones((4, 3))})


@pytest.mark.parametrize(
    "request_",
    [
        ColumnRequest("a", AB, (PRICES,), "key", first=True),
        ColumnRequest("a", AB, (PRICES,), "key", (1, 2)),
        ColumnRequest("a", AB, (IN_A_LEAF,), "key", (1,)),
        MoveRequest("a", AB, "key", (3,), 1),
        MoveRequest("a", AB, "key", (3,), 1, PRICES, range(2, 4)),
        MoveRequest("a", AB, "key", parents=("other",)),
        SolutionRequest("a", AB, np.ones((1, 3)), np.zeros((1, 3)), start="key", effort=1),
        BoundRequest("a", AB, np.ones((1, 3)), np.zeros((1, 3))),
    ],
)
def test_a_request_is_read_as_it_was_written(request_):
    read = StoredRequest.write(request_, (1, 3)).read()
    assert (type(read), repr(read)) == (type(request_), repr(request_))
    assert pack(StoredRequest.write(read, (1, 3))) == pack(StoredRequest.write(request_, (1, 3)))
