"""One hour on one tie from a to b, with each amount worked out analytically."""

import numpy as np
import pytest

from clearing.market.outcome import AreaDispatch, Clearing
from clearing.market.rules import Market, Penalties, Tie
from clearing.market.submission import Coupling
from clearing.settlement.lmp import settle_ties
from tests.support.markets import DAY


@pytest.mark.parametrize(
    ("terms", "flow", "prices", "b_pays", "rent"),
    [
        ({}, 60, (10, 30), 1200, 1200),
        ({"base_mw": 20}, 60, (10, 30), 800, 1200),
        ({"base_mw": 20}, -10, (30, 30), -900, 0),
        ({"loss_share": 0.1}, 100, (9, 10), 900, 0),
        ({"loss_share": 0.1}, -100, (20, 9), -1350, 900),
        ({"loss_share": 0.1, "base_mw": 50}, 100, (9, 10), 450, 0),
        ({"cost_per_mwh": 4}, 50, (10, 14), 600, 0),
    ],
)
def test_the_payment_is_for_the_flow_beyond_the_base_schedule(terms, flow, prices, b_pays, rent):
    tie = Tie("T", "a", "1", "b", "1", 100, **terms)
    market = Market("m", "USD", "UTC", 60, Penalties(1, 1, 1), ("a", "b"), (tie,), 1)
    areas = {
        area: AreaDispatch("", 0, Coupling((), ()), np.empty(0), None, {"1": np.array([price])}, np.empty(0))
        for area, price in zip("ab", prices, strict=True)
    }
    ties, payments = settle_ties(market, Clearing(DAY, (), areas, {"T": np.array([flow], float)}))
    assert (payments, ties["T"].rent) == ({"a": -100 * b_pays, "b": 100 * b_pays}, 100 * rent)
