"""Each fault is planted with a valid hash chain, so only recomputing can find it."""

import shutil
from contextlib import chdir
from dataclasses import replace

import numpy as np
import pytest

from clearing import Ledger, load_case
from clearing.audit.findings import AuditReport, Checker
from clearing.audit.physics import check_physics
from clearing.audit.schedules import check_schedules
from clearing.case.reading import read_case
from clearing.case.tables.sources import Tables
from clearing.roles.operator.queries import Queries
from clearing.store.database import open_ledger
from clearing.store.private import load_schedule
from clearing.store.submissions import load_submission
from tests.support.ledgers import fill_every_table, forge
from tests.support.markets import DAY, one_unit_area, pair, settings
from tests.support.paths import CHECKS

SHIFT = "+ CASE area WHEN 'a' THEN 1 ELSE -1 END"


@pytest.mark.parametrize(
    ("sql", "record"),
    [
        (f"UPDATE area_settlement SET payoff = payoff {SHIFT}, payment = payment - (0 {SHIFT})", "payoff of a"),
        (f"UPDATE area_settlement SET payment = payment {SHIFT}", "payment of a"),
        ("UPDATE area_settlement SET payment = payment + 1, payoff = payoff - 1", "sum of payments"),
        (f"UPDATE area_settlement SET cost = cost + 100 * (0 {SHIFT})", "area a: cost"),
        (f"UPDATE area_settlement SET lmp_payment = lmp_payment + 2 * (0 {SHIFT})", "LMP payment of a"),
        ("UPDATE area_settlement SET standalone_cost = 0", "stand-alone cost"),
        ("UPDATE area_settlement SET payment_high = payment_high + 1", "payment range"),
        ("UPDATE area_settlement SET net_import_mwh = 0", "net import"),
        ("UPDATE area_settlement SET solution = 'made up'", "solution"),
        ("UPDATE bill SET amount = amount + 1", "amount billed"),
        ("UPDATE tie_flow SET flow_mw = 31", "tie T: flow"),
        ("UPDATE tie_flow SET flow_mw = 29", "flow as b has it"),
        ("UPDATE tie_flow SET to_price = 1", "price in b"),
        ("UPDATE tie_rent SET rent = rent + 1", "rent of tie"),
        ("UPDATE price SET congestion = 0", "two parts"),
        ("UPDATE coalition SET lower_bound = cost + 1", "lower bound"),
        ("UPDATE settlement SET savings = 1", "savings"),
        ("UPDATE settlement SET core_status = 'empty'", "core status"),
        ("UPDATE settlement SET reason = NULL", "reason"),
        ("UPDATE settlement SET predecessor = NULL", "predecessor"),
        ("UPDATE finalization SET settlement_entry = (SELECT min(entry) FROM settlement)", "finalized"),
        ("DELETE FROM coalition WHERE position = 0", "number of coalitions"),
        ("UPDATE part SET data = x'00'", "records"),
    ],
)
def test_a_wrong_record_is_found(cli, filled, sql, record):
    forge(shutil.copy(filled, "clearing.db"), sql)
    findings = cli("audit", "--json", code=1).json["findings"]
    assert any(
        record in each["record"] and each["day"] == str(DAY) and each["expected"] != each["found"] for each in findings
    ), findings
    assert not any("hash" in each["record"] for each in findings)


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("audit")):
        fill_every_table(path := folder / "filled.db")
    return path


def test_a_wrong_nucleolus_is_found():
    Ledger().run(load_case(CHECKS / "nucleolus"))
    forge("clearing.db", "UPDATE area_settlement SET payoff = payoff + CASE area WHEN 'a' THEN -10 ELSE 5 END")
    assert any("nucleolus payoff of a" in each.record for each in Ledger().audit().findings)


def test_an_inflated_stand_alone_cost_with_consistent_money_needs_resolve():
    Ledger().run(read_case(pair()))
    forge(
        "clearing.db",
        "UPDATE coalition SET cost = cost + 200 WHERE position = 0",
        "UPDATE settlement SET savings = savings + 200, core_proven = 0",
        f"UPDATE bill SET amount = amount + 100 * (0 {SHIFT})",
        "UPDATE area_settlement SET standalone_cost = standalone_cost + 200, "
        "payoff = payoff - 100, payment = payment + 100, "
        "payment_high = payment_high + 100 WHERE area = 'a'",
        "UPDATE area_settlement SET payoff = payoff + 100, payment = payment - 100, "
        "payment_low = payment_low - 100 WHERE area = 'b'",
    )
    assert Ledger().audit().findings == []
    assert {each.record.split(": ")[1][:9] for each in Ledger().audit(resolve=True).findings} == {
        "cost of i",
        "cost, aga",
    }


def cleared(case):
    Ledger().run(case)
    revision = Queries(server := open_ledger(None)).show(DAY)
    with server.reading() as connection:
        submissions = {area: load_submission(connection, each) for area, each in revision.basis.submissions.items()}
        return revision.settlement, submissions, load_schedule(connection, revision.entry, "a")


def records(checking, *arguments):
    checking(Checker(report := AuditReport(), None, ""), *arguments)
    return " ".join(finding.record for finding in report.findings)


@pytest.mark.parametrize(
    ("change", "record"),
    [
        ({"max_mw": 55}, "output and reserve"),
        ({"min_mw": 25}, ": output at"),
        ({"ramp_up_mw_per_h": 30}, "ramp up"),
        ({"ramp_down_mw_per_h": 30}, "ramp down"),
        ({"startup_limit_mw": 15}, "at a start"),
        ({"shutdown_limit_mw": 50}, "before a stop"),
        ({"min_up_h": 3}, "hours on"),
        ({"min_down_h": 2}, "hours off"),
        ({"must_run": True}, "must run"),
    ],
)
def test_a_schedule_that_breaks_a_units_physics_is_found(change, record):
    area = one_unit_area(10, [20, 60, 0])
    area["units"][0] |= {"min_mw": 10, "must_run": 0, "initial_status_h": -1}
    area["costs"][0]["mw"] = 10
    case = read_case(Tables(settings(horizon_hours=3), (), {"a": area}))
    (day, _, schedule), data = cleared(case), case.area_day("a", DAY)
    boundary = day.areas["a"].dispatch.coupling, day.areas["a"].dispatch.exchange
    assert records(check_physics, data, schedule, *boundary) == ""
    assert record in records(
        check_physics, replace(data, units=(replace(data.units[0], **change),)), schedule, *boundary
    )


@pytest.mark.parametrize(
    ("name", "field", "change", "record"),
    [
        ("loop-congestion", "lines", {"limit_mw": 1}, "flow, by line"),
        ("outage-with-a-spur", "lines", {"emergency_limit_mw": 1}, "after the loss"),
        ("storage-shifts-energy", "storages", {"discharge_efficiency": 0.5}, "energy"),
        ("storage-shifts-energy", "storages", {"charge_mw": 1}, "power"),
    ],
)
def test_a_schedule_that_breaks_the_network_or_storage_is_found(name, field, change, record):
    case = load_case(CHECKS / name)
    (day, _, schedule), data = cleared(case), case.area_day("a", DAY)
    stricter, dispatch = (
        replace(data, **{field: tuple(replace(each, **change) for each in getattr(data, field))}),
        day.areas["a"].dispatch,
    )
    assert record in records(check_physics, stricter, schedule, dispatch.coupling, dispatch.exchange)
    assert "out of balance" in records(
        check_physics, replace(data, load_mw=data.load_mw + 1), schedule, dispatch.coupling, dispatch.exchange
    )


def test_flows_that_break_the_voltage_law_or_a_submission_are_found():
    case = load_case(CHECKS / "ac-ties-in-a-loop")
    (day, submissions, _), market = cleared(case), case.market
    other = replace(market, ties=(replace(market.ties[0], reactance_pu=1.0), *market.ties[1:]))
    assert "voltage law" in records(check_schedules, other, day, submissions)
    area = day.areas["a"]
    doubled = replace(area, dispatch=replace(area.dispatch, columns=np.full_like(area.dispatch.columns, 1e4)))
    assert "dispatch row" in records(
        check_schedules, market, replace(day, areas=day.areas | {"a": doubled}), submissions
    )
