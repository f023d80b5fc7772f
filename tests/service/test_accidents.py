"""Everyday accidents of a live market, on a fake clock. None may stop a day, or change its money unseen.

In `pair`, a sells b 30 MW that it makes at 10 and b would make at 40. That saves 900 an hour, and b pays 750.
"""

import shutil
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest

from clearing import Options
from clearing.case.reading import read_case
from clearing.coordinator import gate
from clearing.market.wire.packing import pack
from clearing.service.protocol import Refusal
from clearing.signing.documents import submission_bytes
from clearing.store.submissions import add_submission
from tests.support.markets import DAY, pair, with_a_ramp
from tests.support.rounds import with_a_commitment
from tests.support.simulation import ONE_DAY

NEXT = DAY + ONE_DAY


def payment(revision, area="b"):
    return revision.settlement.areas[area].payment / 100


def store_unchecked(market, submission):
    """Stores a signed set past the intake, as release 64a1df6 would have taken it."""
    key, packed = market.keys[submission.area], pack(submission)
    signature = key.sign(submission_bytes(market.name, submission.day, submission.area, packed.root))
    with market.server.writing() as connection:
        add_submission(connection, submission, packed, (key.public_key.id, signature))


def trade(market, day=DAY):
    market.open(day, 600, clears_early=True)
    market.start_agents()
    settled = market.run_until_settled(day)
    market.tick()
    return settled


# The service is down


@pytest.mark.parametrize("back_after_s", [-1, 5000])
def test_an_outage_over_gate_closure_leaves_nobody_out_and_loses_no_new_data(world, back_after_s):
    market = world(pair(60))
    closes = market.open(DAY, 600)
    market.start_agent("b")
    market.tick()
    market.stop_service(back_at=closes + timedelta(seconds=back_after_s))
    market.case = read_case(pair())
    market.start_agent("a")
    market.start_agent("b")
    settled = market.run_until_settled(DAY)
    assert (settled.basis.decoupled, payment(settled), settled.settlement.warnings) == ((), 750, ())


def test_after_an_outage_the_gate_waits_only_for_an_area_that_is_heard_from(world):
    market = world(pair())
    market.open(DAY, 600)
    market.upload(market.build_first_solutions("a"))
    market.stop_service()
    market.clock.advance(1000)
    market.start_service()
    market.tick(29)
    assert market.facts(DAY).phase == "open"
    market.tick(2)
    assert market.facts(DAY).decoupled == ("b",)


def test_a_day_whose_whole_gate_passed_in_an_outage_is_opened_late(world):
    market = world(pair(days=2, timetable={"opens": "06:00", "closes": "12:00", "clears_early": True}))
    market.start_agents()
    market.run_until_settled(DAY)
    market.stop_service(back_at=datetime(DAY.year, DAY.month, DAY.day, 15, tzinfo=UTC))
    market.tick()
    assert payment(market.run_until_settled(NEXT)) == 24 * 750


# Two days


@pytest.mark.parametrize("clears_early", [False, True])
def test_two_days_with_one_closure_both_settle_and_the_second_follows_on(world, clears_early):
    market = world(pair(days=2))
    for day in (NEXT, DAY):
        market.open(day, 60, clears_early)
    market.start_agents()
    second = market.run_until_settled(NEXT)
    market.tick()
    assert (payment(market.revision(DAY)), payment(second), second.settlement.warnings) == (24 * 750, 24 * 750, ())
    assert market.folder("a").schedule(NEXT, None).start.units["cheap7"].mw == 20 + 30
    assert market.ledger.audit().findings == []


def test_a_gate_that_is_due_before_that_of_the_day_before_is_a_fault(world, caplog):
    market = world(pair(days=2))
    market.open(NEXT, 10)
    market.ledger.open(DAY, market.clock.now() + timedelta(hours=1))
    assert f"{NEXT} starts from the end of {DAY}" in caplog.text
    market.tick(20)
    health = market.health()
    assert (health.status_code, market.facts(NEXT).phase) == (503, "open")
    assert health.json()["faults"] == [f"the gate for {NEXT} is due, but cannot close before that for {DAY}"]


@pytest.mark.parametrize("running", [True, False])
def test_a_correction_while_the_next_gate_is_open_is_followed_or_named(world, caplog, running):
    market = world(with_a_ramp(pair(days=2)))
    trade(market)
    closes = market.open(NEXT, 600)
    market.run_until_quiet()
    market.jump_to(closes - timedelta(seconds=1))
    if not running:
        market.stop_agent("a")
    market.change_load("a", DAY, 23, 5)
    market.correct(DAY, "a", "meter read again")
    assert f"a submitted for {NEXT} from a state that this settlement replaces" in caplog.text
    market.clock.advance(2)
    market.step_service()  # the gate is due before any agent has heard of the correction
    warnings = market.run_until_settled(NEXT).settlement.warnings
    market.tick()
    assert market.ledger.show(NEXT).stale != running
    if running:
        assert (market.folder("a").schedule(NEXT, None).start.units["cheap7"].mw, warnings) == (25 + 30, ())
    else:
        assert f"area a began the day from a state that the latest settlement of {DAY} has replaced" in warnings


def test_an_area_that_lost_its_whole_folder_raises_an_alarm_and_the_next_day_says_so(world):
    market = world(pair(days=2))
    trade(market)
    market.stop_agent("a")
    shutil.rmtree(market.root / "a")
    assert trade(market, NEXT).settlement.warnings == (
        f"area a did not begin the day from its cleared schedule of {DAY}",
    )
    assert "has no key for its cleared solution" in market.alarms("a", DAY)[0]


# An area's agents


def test_an_agent_that_lost_the_days_state_begins_again_and_gets_its_schedule(world):
    """Its peaker is on in its stand-alone solution and off in the cleared one, which only a round can bring."""
    market = world(with_a_commitment())
    closes = market.open(DAY, 600)
    market.start_agents()
    market.run_until_quiet()
    market.stop_agent("b")
    shutil.rmtree(market.root / "b")
    market.start_agent("b")
    market.run_until_quiet()
    market.jump_to(closes)
    assert market.run_until_settled(DAY).settlement.savings == 100 * 1900
    market.tick()
    assert market.folder("b").schedule(DAY, None).on["peaker"].tolist() == [False]
    assert (market.alarms("b"), market.ledger.audit().findings) == ([], [])


def test_an_agent_that_lost_the_days_state_after_closure_raises_an_alarm(world):
    market = world(with_a_commitment())
    closes = market.open(DAY, 600)
    market.start_agents()
    market.run_until_quiet()
    market.jump_to(closes)
    market.service.gatekeeper.step()
    market.start_agent("b", name="empty")
    market.step_agent("empty")
    assert "withdraws solution" in market.alarms("empty")[0]


def test_an_outdated_agent_cannot_put_its_data_back(world):
    market = world(pair())
    market.open(DAY, 60)
    market.start_agent("b", name="outdated", case=read_case(pair(60)))
    market.tick()
    market.start_agents()
    assert payment(market.run_until_settled(DAY)) == 750
    assert "Is another one running?" in market.alarms("outdated")[0]
    assert market.alarms("b") == []


def test_a_second_agent_in_the_same_folder_says_that_it_waits_and_then_takes_over(world):
    market = world(pair())
    market.open(DAY, 60)
    market.start_agents()
    market.tick()
    first, _ = market.agents.pop("b")
    market.start_agent("b")
    market.tick()
    market.tick()
    assert [event for _, _, event, _ in market.logs] == ["another agent holds the day in this state folder"]
    first.close()
    market.run_until(lambda: market.done["b"])
    assert market.done["b"][0].statement["payment"] == 750


def test_replaced_data_come_back_only_on_purpose_and_with_a_warning(world):
    market = world(pair(60))
    market.open(DAY, 60)
    old, market.case = market.build_first_solutions("b"), read_case(pair())
    assert [market.upload(old), market.upload(market.build_first_solutions("b"))] == [1, 2]
    for late, query, cause in ((replace(old, answered=1), {}, "gate"), (old, {"after": 1}, "superseded")):
        with pytest.raises(Refusal) as refused:
            market.upload(late, **query)
        assert refused.value.cause == cause
    assert market.upload(old, after=2) == 3
    market.start_agent("a")
    settled = market.run_until_settled(DAY)
    assert payment(settled) == 30 * (10 + 60) / 2
    assert any("area b was cleared on the data of its version 1" in each for each in settled.settlement.warnings)


# What an area submits


def with_lower_costs(given):
    return replace(
        given, dispatch=replace(given.dispatch, cost=np.where(given.dispatch.role == 0, 0.8, 1) * given.dispatch.cost)
    )


def with_solutions(change):
    return lambda given: replace(given, solutions=tuple(replace(each, **change(each)) for each in given.solutions))


def with_another_key(given):
    return replace(with_solutions(lambda _: {"key": "other"})(given), responses=())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (with_lower_costs, "its costs, limits or loads differ"),
        (with_solutions(lambda each: {"fixed_cost": each.fixed_cost - 1}), "the cost or the limits of its solution"),
        (with_another_key, "withdraws solution"),
    ],
)
def test_no_offer_changes_after_closure_whatever_its_digest_says(world, change, cause):
    market = world(pair())
    market.open(DAY, 1)
    market.upload(market.build_first_solutions("a"))
    market.upload(own := market.build_first_solutions("b"))
    market.clock.advance(1)
    with pytest.raises(Refusal, match=cause):
        market.upload(change(own))
    assert market.upload(replace(own, warnings=("what changes no cost is still taken",))) == 2


def test_the_audit_finds_costs_that_changed_after_closure(world):
    market = world(pair())
    market.open(DAY, 1)
    for area in "ab":
        market.upload(market.build_first_solutions(area))
    market.clock.advance(1)
    market.service.gatekeeper.step()
    store_unchecked(market, replace(with_lower_costs(market.build_first_solutions("b")), bounds=()))
    market.run_until_settled(DAY)
    (finding,) = market.ledger.audit().findings
    assert (finding.record.endswith("b changed after gate closure"), finding.found) == (True, "its dispatch problem")


def with_no_dispatch(given):
    return with_solutions(lambda each: {"rhs": each.rhs * 0 - 1000})(given)


@pytest.mark.parametrize("by", ["refusal", "service", "operator"])
def test_a_set_with_no_schedule_does_not_hold_up_the_others(world, three, by):
    market = world(three())
    market.open(DAY, 10)
    if by == "refusal":
        with pytest.raises(Refusal, match="gives area c no schedule on its own"):
            market.upload(with_no_dispatch(market.build_first_solutions("c")))
    else:
        store_unchecked(market, with_no_dispatch(market.build_first_solutions("c")))
    for area in "ab":
        market.upload(market.build_first_solutions(area))
    if by == "operator":
        market.ledger.clear(DAY, decouple_missing=True)
    settled = market.run_until_settled(DAY)
    assert (settled.basis.decoupled, settled.settlement.savings) == (("c",), 100 * 900)
    assert any(each.startswith("area c ") and "decoupled" in each for each in settled.settlement.warnings)
    assert market.ledger.audit().findings == []


@pytest.mark.parametrize("fails_alone", [True, False])
def test_a_later_version_that_breaks_the_selection_is_set_aside(world, monkeypatch, fails_alone):
    def clear(rules, day, submissions, *rest, real=gate.clear):
        if any(each.warnings for each in submissions.values()) and (fails_alone or len(submissions) > 1):
            raise FloatingPointError
        return real(rules, day, submissions, *rest)

    market = world(pair())
    market.open(DAY, 10)
    market.upload(market.build_first_solutions("a"))
    market.upload(own := market.build_first_solutions("b"))
    market.tick()
    market.upload(replace(own, answered=1, warnings=("breaks the solver",)))
    monkeypatch.setattr(gate, "clear", clear)
    settled = market.run_until_settled(DAY)
    assert (payment(settled), settled.basis.submissions["b"].version) == (750, 1)
    assert "area b was cleared from its version 1, as the day failed with its later ones" in settled.settlement.warnings
    assert market.ledger.audit().findings == []


# The time limit


@pytest.mark.parametrize("clears_early", [False, True])
def test_the_time_limit_does_not_run_while_the_day_waits(world, monkeypatch, clears_early):
    """New data come long after the first rounds began. They still get their rounds, and the day is not cut short."""
    market = world(with_a_commitment(dear=45), Options(time_limit_s=500))
    monkeypatch.setattr("clearing.market.options.time", SimpleNamespace(time=market.clock.seconds))
    closes = market.open(DAY, 5000, clears_early)
    market.start_agents()
    market.tick()
    market.clock.advance(1000)
    market.case = read_case(with_a_commitment())
    market.start_agent("b")
    market.run_until_quiet()
    market.jump_to(closes)
    settled = market.run_until_settled(DAY).settlement
    assert (settled.savings, settled.stopped_early) == (100 * 1900, False)


def test_the_time_limit_ends_the_rounds_once_the_day_is_due(world, monkeypatch):
    market = world(with_a_commitment(), Options(time_limit_s=10))
    monkeypatch.setattr("clearing.market.options.time", SimpleNamespace(time=market.clock.seconds))
    market.open(DAY, 5000, clears_early=True)
    for area in "ab":
        market.upload(market.build_first_solutions(area))
    assert market.run_until_settled(DAY).settlement.stopped_early
    assert market.clock.seconds() < 30
