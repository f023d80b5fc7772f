"""A schedule that was right for one market is checked against a stricter one, and the audit names what it breaks."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from clearing.audit.findings import AuditReport, Checker
from clearing.audit.physics import check_physics
from clearing.case.reading import read_case
from clearing.market.submission import Coupling
from tests.support.markets import DAY
from tests.support.operating_markets import best_schedule, one_area, unit

SECOND_HOUR = {"from": datetime(2026, 3, 2, 1), "to": datetime(2026, 3, 2, 2)}


def market():
    """Unit g and the dam serve the load over a link. Each reserve product has one holder, and hour 3 is look-ahead."""
    dam = {"storage": "dam", "bus": "2", "charge_mw": 5, "discharge_mw": 10, "capacity_mwh": 20, "initial_mwh": 20}
    products = [("up", "up", "g"), ("down", "down", "g"), ("cold", "up", "spare"), ("wet", "up", "dam")]
    products.append(("fill", "down", "dam"))
    return one_area(
        [50, 50, 50],
        [unit("g", 10, bus="2", initial_mw=50), unit("spare", 90, idle=500, initial_status_h=-2)],
        {f"{name}.required_mw": [6] * 3 for name, _, _ in products} | {"dam.inflow_mw": [9] * 3},
        lookahead=1,
        buses=[{"bus": "1", "load_share": 1}, {"bus": "2", "load_share": 0}],
        links=[{"link": "dc", "from_bus": "2", "to_bus": "1", "limit_mw": 80, "loss_share": 0.1}],
        storage=[dam],
        reserves=[{"reserve": name, "direction": way, "offline": int(name == "cold")} for name, way, _ in products],
        reserve_offers=[{"reserve": name, "asset": asset, "cost_per_mwh": 1} for name, _, asset in products],
    )


def findings(tables, schedule):
    data, report = read_case(tables).area_day("a", DAY), AuditReport()
    check_physics(Checker(report, None, ""), data, schedule, Coupling((), ()), np.zeros((0, data.day_periods)))
    return " ".join(finding.record for finding in report.findings)


@pytest.fixture(scope="module")
def schedule():
    found = best_schedule(read_case(market()).area_day("a", DAY))
    assert findings(market(), found) == ""
    return found


@pytest.mark.parametrize(
    ("changes", "record"),
    [
        ([("outages", None, {"asset": "g", **SECOND_HOUR})], "g: on while it is out"),
        ([("outages", None, {"asset": "g", "available_mw": 55, **SECOND_HOUR})], "g: output and reserve"),
        ([("outages", None, {"asset": "spare", **SECOND_HOUR})], "spare: offline reserve"),
        ([("outages", None, {"asset": "dam", "available_mw": 3, **SECOND_HOUR})], "dam: power"),
        ([("outages", None, {"asset": "dc", **SECOND_HOUR})], "flow on link dc"),
        ([("series", 2, {"g.min_mw": 48})], "g: output at [2]"),
        ([("series", 1, {"spare.must_run": 1})], "spare: must run"),
        ([("series", 1, {"up.required_mw": 7})], "up: held, with its shortfall"),
        ([("series", 0, {"dam.inflow_mw": 8})], "dam: energy"),
        ([("units", 1, {"min_down_h": 3})], "spare: offline reserve"),
        ([("units", 1, {"startup_limit_mw": 5})], "spare: offline reserve"),
        ([("units", 0, {"ramp_up_mw_per_h": 30}), ("reserves", 0, {"response_minutes": 10})], "response time of up"),
        ([("units", 0, {"ramp_down_mw_per_h": 30}), ("reserves", 1, {"response_minutes": 10})], "time of down"),
        ([("units", 0, {"ramp_up_mw_per_h": 5}), ("reserves", 0, {"within_ramps": 1})], "g: ramp up, with reserve"),
        ([("units", 0, {"ramp_down_mw_per_h": 5}), ("reserves", 0, {"within_ramps": 1})], "g: ramp down"),
        ([("reserves", 2, {"offline": 0})], "reserve cold while off"),
        ([("reserve_offers", 0, {"max_mw": 5})], "held by unit g"),
        ([("reserve_offers", 3, {"asset": "g"})], "held by storage dam"),
        ([("links", 0, {"loss_share": 0.2})], "out of balance"),
        ([("storage", 0, {"loss_per_h": 0.1})], "dam: energy"),
        ([("storage", 0, {"min_mwh": 18})], "up reserve, against its energy"),
        ([("storage", 0, {"discharge_mw": 9})], "up reserve, against its power"),
        ([("storage", 0, {"charge_mw": 1})], "down reserve, against its power"),
        ([("storage", 0, {"discharge_cost_per_mwh": 1})], "cost after the day's end"),
    ],
)
def test_what_a_schedule_breaks_is_named(schedule, changes, record):
    tables = market()
    area = tables.by_area["a"]
    for table, row, cells in changes:
        if row is None:
            area[table] = [cells]
        else:
            area[table][row] |= cells
    assert record in findings(tables, schedule)


def test_a_schedule_without_its_look_ahead_or_with_the_state_after_it_is_found(schedule):
    assert "periods of the day" in findings(market(), replace(schedule, lookahead=None))
    assert "at the day's end" in findings(market(), replace(schedule, end=schedule.lookahead.end))
