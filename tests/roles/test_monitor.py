"""The conduct test and the impact test."""

import shutil
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from benchmarks.monitor import draw_month, screen_month
from clearing import Ledger, Options
from clearing.area.bidder import Bidder, answer_signal
from clearing.case.reading import read_case
from clearing.market.options import SolveContext
from clearing.roles.monitor.conduct import CostHistory, judge_conduct
from clearing.roles.monitor.offers import OfferHistory, StatedOffers, follow_offers, read_offers
from tests.support.markets import DAY, pair, series
from tests.support.paths import CASES
from tests.support.thorough import THOROUGH, sample


def test_the_understatement_of_the_manual(cli):
    """docs/not-protected.md works out that the south pays 1,113.33 in place of 1,300."""
    shutil.copytree(CASES / "worked-example", "case")
    for path in Path("case/areas").glob("*/series.csv"):
        path.write_text(path.read_text() + path.read_text().splitlines()[1].replace("01-05", "01-06") + "\n")
    cli("run", "case", "--day", "2026-01-05")
    first = cli("monitor", "--day", "2026-01-05", "--json").json
    assert (first["cost_ratio"], "no earlier day" in first["findings"][0]) == (None, True)
    Path("case/areas/south/costs.csv").write_text(
        "unit,mw,cost_per_h\ngas,40,1280\ngas,100,3200\noil,0,0\noil,100,4800"
    )
    Path("case/areas/south/startups.csv").write_text("unit,after_h,cost\ngas,1,320")
    cli("run", "case", "--day", "2026-01-06")
    receipt = Ledger().receipt()
    found = cli("monitor", "--day", "2026-01-06", "--json", code=1).lines
    assert [(each["area"], each["flagged"], each["cost_ratio"], each["payment_impact"]) for each in found] == [
        ("centre", False, 1, 0),
        ("north", False, 1, 0),
        ("south", True, 0.8, pytest.approx(-186.67, abs=0.011)),
    ]
    assert "south: conduct: its offers are 20.0% below" in cli("monitor", "--day", "2026-01-06", code=1).out
    cli("monitor", "--day", "2026-01-06", "--threshold", 0.25)
    assert "write 0.1 for 10%" in cli("monitor", "--day", "2026-01-06", "--threshold", 10, code=2).err
    assert Ledger().receipt() == receipt


def six_days(last_price, limit_mw=30):
    """Return `pair` for one hour a day, with another price for b on the last day."""
    tables = pair()
    tables.ties[0]["limit_mw"] = limit_mw
    for area in tables.by_area.values():
        area["series"] = [row | {"time": row["time"] + timedelta(days=n)} for n in range(6) for row in area["series"]]
    last = {"unit": "dear9", "from": f"{DAY + timedelta(days=5)} 00:00"}
    tables.by_area["b"]["costs"] += [last | {"mw": mw, "cost_per_h": last_price * mw} for mw in (0, 100)]
    return read_case(tables)


def test_the_direct_form_is_tested_by_its_stand_alone_cost():
    """At 32 in place of 40, b pays 30 x 8 / 2 less."""
    (ledger := Ledger()).run(case := six_days(32), DAY, case.days[-1], options=Options(direct=("b",)))
    assert "needs 5 earlier days" in ledger.monitor(case.days[-1], days=4).findings[1][0]
    found = ledger.monitor(case.days[-1])
    assert found[["flagged", "cost_ratio", "payment_impact"]].to_numpy().tolist() == [[False, 1, 0], [True, 0.8, -120]]


def test_a_misstatement_that_moves_no_money_is_not_flagged():
    (ledger := Ledger()).run(case := six_days(32, limit_mw=0), case.days[-2], case.days[-1])
    found = ledger.monitor(case.days[-1]).iloc[1]
    assert (found.flagged, found.cost_ratio, found.payment_impact) == (False, 0.8, 0)
    assert "none that matters" in found.findings[-1]


def test_offers_are_followed_past_an_outage_by_their_size():
    """The small unit's second price is the large one's first, and the large one is out on the second day."""

    def offers(units):
        tables = pair(period_minutes=30)
        tables.by_area["a"]["series"] = tables.by_area["b"]["series"] = series([200, 200], 30)
        own = tables.by_area["b"]
        own["units"] = [own["units"][0] | {"unit": f"g{mw}", "max_mw": mw} for mw in units]
        own["costs"] = [
            {"unit": f"g{mw}", "mw": share * mw, "cost_per_h": price * mw * cost}
            for mw, price in units.items()
            for share, cost in ((0, 0), (0.5, 0.4), (1, 1))
        ]
        (bidder,) = answer_signal([Bidder.open(read_case(tables).area_day("b", DAY))], None, SolveContext())
        return read_offers(bidder.submission, 0.5)

    history = follow_offers(offers({40: 36}), [offers({100: 36, 40: 30}), None])
    assert history.price == pytest.approx(np.array([[30, np.nan, 36]]), nan_ok=True)
    assert history.size_mw.tolist() == [40]


def test_offers_of_one_size_are_followed_past_an_outage_by_their_common_step():
    """Today's 25 is not the earlier 25, but the 31 less a fifth, as the others are."""
    today, earlier = (
        StatedOffers(("1",) * len(prices), np.array(prices), np.full(len(prices), 80.0))
        for prices in ([24.8, 6.4, 20.0], [46.0, 31.0, 8.0, 25.0, 19.0])
    )
    assert follow_offers(today, [earlier]).price[:, 0].tolist() == [31, 8, 25]


def failing(**prices):
    """Return the ratio of each area that fails, given each of its offers' prices by day."""
    histories = {
        area: CostHistory(OfferHistory(np.array(own), np.ones(len(own)), ("1",) * len(own)), np.ones(len(own[0])))
        for area, own in prices.items()
    }
    return {area: round(own.ratio, 2) for area, own in judge_conduct(histories, 0.1).items() if own.fails}


def test_a_change_of_fuel_price_is_allowed_for_if_others_share_it():
    flat, last = np.ones(20), np.arange(20) == 19
    jump, low = 1 + 0.4 * last, 1 - 0.2 * last
    assert failing(a=[30 * jump], b=[50 * jump, 20 * flat], hydro=[5 * flat]) == {}
    assert failing(a=[30 * jump], b=[50 * flat], hydro=[5 * flat]) == {"a": 1.4}
    gas = np.linspace(1, 1.6, 20)
    assert failing(a=[30 * gas], b=[50 * gas], hydro=[5 * flat]) == {}
    assert failing(a=[30 * gas], b=[50 * gas * low], hydro=[5 * flat]) == {"b": 0.8}
    assert failing(a=[30 * gas * jump], b=[50 * gas * jump * low], c=[40 * gas * jump]) == {"b": 0.8}


def test_units_that_burn_one_fuel_may_differ_in_their_other_costs():
    """Gas doubles, which raises one price by half and the others by nearly all."""
    day = np.arange(20)
    gas = (1 + 0.1 * np.sin(day)) * np.where(day == 19, 2, 1)
    assert failing(a=[30 + 30 * gas], b=[2 + 50 * gas], c=[60 * gas]) == {}
    assert failing(a=[(30 + 30 * gas) * np.where(day == 19, 1.2, 1)], b=[2 + 50 * gas], c=[60 * gas]) == {"a": 1.2}


def test_a_misstatement_does_not_become_the_reference():
    flat, day = np.ones(31), np.arange(31)
    assert failing(a=[30 * flat], b=[50 - 10 * (day == 29)]) == {}
    assert failing(a=[30 * flat], b=[50 - 10 * (day > 20)]) == {"b": 0.8}


@pytest.mark.slow
@pytest.mark.parametrize("seed", sample(range(200, 203), 1))
def test_a_month_with_one_misstatement(seed):
    case, misstated, _ = draw_month(seed, days=31 if THOROUGH else 8)
    flagged = {key for key, each in screen_month(Path("ledger.db"), case).items() if each["flagged"]}
    assert misstated in flagged
    assert len(flagged) <= 2
