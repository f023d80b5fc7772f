"""The numbers that docs/worked-example.md and docs/not-protected.md work out analytically."""

import pytest

import clearing
from benchmarks.misreporting import trial
from tests.support.paths import CASES

CASE = CASES / "worked-example"


@pytest.fixture(scope="module")
def result():
    return clearing.clear(CASE, workers=1)


def by_area(column):
    return column[["north", "centre", "south"]].tolist()


def test_the_coalitions_costs(result):
    assert {"+".join(each.members): each.cost for each in result.coalitions.itertuples()} == {
        "north": 50 * 10,
        "centre": 60 * 30,
        "south": 400 + 80 * 40,
        "centre+north": 110 * 10,
        "north+south": 500 + 3600,
        "centre+south": 400 + 40 * 40 + 100 * 30,
        "centre+north+south": 160 * 10 + 30 * 60,
    }
    assert result.savings == 2500
    assert result.flows.iloc[0].to_dict() == pytest.approx({"upper": 110, "lower": 50})


def test_the_shapley_payments(result):
    assert by_area(result.areas["cost"]) == [1600, 0, 1800]
    assert by_area(result.gains["shapley"]) == [900, 1100, 500]
    assert by_area(result.areas["payoff"]) == [400, -700, -3100]
    assert by_area(result.areas["payment"]) == [-2000, 700, 1300]
    assert result.to_dict()["core"]["status"] == "inside"


def test_the_lmp_comparison(result):
    assert by_area(result.prices.iloc[0].droplevel(1)) == pytest.approx([10, 10, 60])
    assert by_area(result.areas["lmp_payment"]) == [-110 * 10, 110 * 10 - 50 * 35, 50 * 35]
    assert by_area(result.gains["lmp"]) == [0, 2450, 50]


def test_the_proven_range(result):
    loose = clearing.clear(CASE, options=clearing.Options(gap=0.08), workers=1)
    bounds = {each.members: each.lower_bound for each in loose.coalitions.itertuples()}
    assert bounds["centre", "south"] == 30 * 44 + 110 * 30
    assert by_area(loose.areas["payment_low"]) == [-2000, 636.66, 1236.66]
    assert by_area(loose.areas["payment_high"]) == [-1873.33, 700, 1300]
    width, loose_width = (each.areas["payment_high"] - each.areas["payment_low"] for each in (result, loose))
    assert (width < loose_width).all()


def test_an_importer_that_understates_its_costs(result):
    found = trial(clearing.load_case(CASE), result, "south", 0.8)
    stated_gain = 80 / 6 + (2140 - 1200) / 3
    payment = 2880 - 1440 - stated_gain
    assert found.stated_savings == 2140
    assert found.gains["south"] == pytest.approx(3600 - 1800 - payment, abs=0.01)
    assert sum(found.gains.values()) == pytest.approx(2500)
