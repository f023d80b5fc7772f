"""Gates, late and failing areas, and a timetable. The market's clock is the test's to move."""

import sqlite3
import threading
import time
from contextlib import closing
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from datetime import time as clock_time
from pathlib import Path

import psycopg
import pytest

from clearing import InputError, Ledger
from clearing.api import live, operator
from clearing.case.reading import read_case
from clearing.case.tables.sources import Folder
from clearing.market.options import SolveContext
from clearing.market.timetable import Timetable
from clearing.roles.participant.state import FolderState
from clearing.service.agent.bid import build_first_solutions
from clearing.service.agent.client import Stopped
from clearing.service.protocol import Phase, Refusal
from clearing.service.server import rounds, serving, uptime
from clearing.service.settings import Timeouts
from tests.support.live import LONG_S, eventually, in_thread
from tests.support.markets import DAY, needing_rounds, pair

PARIS = "Europe/Paris"


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def facts(market, day=DAY):
    return market.get(f"/v1/days/{day}", market.key("audrey")).json()


def result(market, day=DAY):
    return market.get(f"/v1/days/{day}/result", market.key("audrey")).json()


def submit_once(market, area):
    """The agent's first upload, after which it does nothing."""
    agent = market.participant(area)
    agent.send(bidder := build_first_solutions(agent, DAY, SolveContext()))
    return agent, bidder


@pytest.mark.parametrize(
    ("timetable", "day", "opens", "closes"),
    [
        (Timetable(clock_time(12), clock_time(8)), "2026-03-29", "2026-03-28T07:00", "2026-03-28T11:00"),
        (Timetable(clock_time(12), clock_time(8)), "2026-03-30", "2026-03-29T06:00", "2026-03-29T10:00"),
        (Timetable(clock_time(12), clock_time(14)), "2026-03-30", "2026-03-28T13:00", "2026-03-29T10:00"),
        (Timetable(clock_time(2, 30), days_ahead=0), "2026-03-29", "2026-03-28T23:00", "2026-03-29T01:30"),
        (Timetable(clock_time(3), clock_time(2, 30)), "2026-03-30", "2026-03-29T00:30", "2026-03-29T01:00"),
        (Timetable(clock_time(2, 30)), "2026-10-26", "2026-10-24T22:00", "2026-10-25T00:30"),
    ],
)
def test_a_gate_follows_the_markets_clock(timetable, day, opens, closes):
    """Paris goes from UTC+1 to UTC+2 at 01:00 UTC on 29 March, and back at 01:00 UTC on 25 October."""
    day, opens, closes, second = date.fromisoformat(day), utc(opens), utc(closes), timedelta(seconds=1)
    assert timetable.gate(day, PARIS) == (opens, closes)
    moments = (opens - second, opens, closes - second, closes)
    assert [day in timetable.open_days(moment, PARIS) for moment in moments] == [False, True, True, False]


@pytest.mark.parametrize(
    ("timetable", "fault"),
    [
        ({"opens": "08:00"}, "key timetable.closes: is missing"),
        ({"closes": "25:00"}, "key timetable.closes: is '25:00'"),
        ({"closes": 12}, "key timetable.closes: is 12"),
        ({"closes": "12:00+01:00"}, "on the market's clock"),
        ({"closes": "12:00", "days_ahead": -1}, "key timetable.days_ahead"),
        ({"closes": "12:00", "clears_early": "yes"}, "true or false"),
    ],
)
def test_a_bad_timetable_is_named(timetable, fault):
    with pytest.raises(InputError, match=fault):
        read_case(pair(timetable=timetable))


def test_a_timetable_is_saved_and_changes_no_result():
    case = read_case(pair(timetable={"opens": "9:30", "closes": clock_time(12)}))
    case.save("saved")
    assert read_case(Folder(Path("saved"))).timetable == case.timetable == Timetable(clock_time(12), clock_time(9, 30))
    assert case.market == read_case(pair()).market


def test_the_operators_commands(cli, folder_of):
    cli("register", folder_of(pair()))
    for name in "ab":
        cli("keygen", "--out", name)
    assert cli("admit", "--area", "a", "--key", "a.pub", "--json").json["new"]
    assert not cli("admit", "--area", "a", "--key", "a.pub", "--json").json["new"]
    for words, cause in (
        (("admit", "--area", "b", "--key", "a.pub"), "each party needs its own"),
        (("admit", "--area", "x", "--key", "b.pub"), "no area 'x'"),
        (("admit", "--area", "b", "--key", "b"), "is a private key"),
        (("admit", "--key", "b.pub"), "--area or --auditor"),
        (("revoke", "--area", "b"), "admitted no key for area b"),
        (("revoke", "--area", "b", "--key", "a.pub"), "admitted no key"),
        (("revoke",), "give --key"),
        (("open", "--day", DAY, "--closes", "noon"), "is not a time"),
    ):
        assert cause in cli(*words, code=2).err
    opened = cli("open", "--day", DAY, "--closes", "2126-03-01T12:00+01:00", "--json")
    assert opened.json["closes"] == "2126-03-01T11:00:00Z"
    assert "no key is admitted for b" in opened.err
    assert not cli("open", "--day", DAY, "--closes", "2126-03-01T11:00", "--json").json["new"]
    assert cli("revoke", "--key", "a.pub", "--json").json["name"] == "a"
    assert "was revoked" in cli("admit", "--area", "a", "--key", "a.pub", code=2).err
    cli("run", folder_of(pair()))
    assert "is settled" in cli("open", "--day", DAY, "--closes", "2126-03-02T11:00", code=2).err
    cli("audit")


def test_the_gate_holds_to_its_time(live_market, three):
    """The day needs rounds, which a and b do not answer at first. Convex areas would be settled at once on closure."""
    market = live_market(needing_rounds(three()))
    closes = market.open(DAY, clears_early=False)
    market.serve(timeouts=Timeouts(silence_s=LONG_S))
    (agent, bidder), late = submit_once(market, "a"), market.participant("c")
    submit_once(market, "b")
    agent.send(bidder := replace(bidder, submission=replace(bidder.submission, input_digest="new data")))
    market.now = closes
    with pytest.raises(Refusal, match="so the area is decoupled"):
        late.send(build_first_solutions(late, DAY, SolveContext()))
    with pytest.raises(Refusal, match="data can no longer change"):
        agent.send(replace(bidder, submission=replace(bidder.submission, input_digest="newer data")))
    assert eventually(lambda: facts(market)["decoupled"]) == ["c"]
    eventually(lambda: facts(market)["round"])
    assert facts(market)["phase"] == Phase.CLOSED

    market.open(DAY)
    done = market.trade(DAY)
    assert (done["c"].facts.decoupled, result(market)["savings"]) == ((), 900 + 600)


def test_a_late_areas_tie_stays_at_its_base_schedule(live_market, three):
    """Tie bc carries its 5 MW whatever happens, so b makes 55 alone and 25 with a, and c makes 38."""
    (tables := three()).ties[1]["base_mw"] = 5
    market = live_market(tables)
    closes = market.open(DAY)
    market.serve(timeouts=Timeouts(silence_s=LONG_S))
    for area in "ab":
        submit_once(market, area)
    market.now = closes
    done = market.trade(DAY)
    middle = done["b"].statement
    assert (middle["standalone_cost"], middle["cost"], middle["decoupled"]) == (55 * 40, 25 * 40, ["c"])
    assert middle["ties"]["bc"]["flow_mw"] == [5]
    assert (done["b"].checked.findings, done["c"].statement) == ([], None)
    kept = FolderState(market.root / "c" / "state", read_case(tables).market, "c").schedule(DAY, None)
    assert kept.output_mw["unit-of-c"].tolist() == [38]
    assert Ledger(market.db).audit().findings == []


def test_a_day_with_no_submission_is_void(live_market, three):
    market = live_market(three())
    closes = market.open(DAY)
    market.serve()
    market.now = closes
    eventually(lambda: facts(market)["phase"] == "void")
    done = market.trade(DAY, ["a"])["a"]
    assert (done.facts.phase, done.facts.decoupled, done.statement) == (Phase.VOID, ("a", "b", "c"), None)
    assert market.rows("settlement", "day") == []


def test_a_submission_under_rules_that_changed_does_not_count(live_market, three, folder_of):
    market = live_market(three())
    closes = market.open(DAY)
    market.serve()
    submit_once(market, "c")
    (changed := three()).ties[1]["limit_mw"] = 10
    operator.register(market.context, folder_of(changed))
    submit_once(market, "a")
    market.now = closes
    assert market.trade(DAY, ["a"])["a"].statement["decoupled"] == ["b", "c"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("timeouts", "cause"), [(Timeouts(silence_s=1), "silent for 1 s"), (Timeouts(LONG_S, 1), "no answer within 1 s")]
)
def test_an_area_that_stops_answering_is_cleared_from_its_last_version(live_market, three, timeouts, cause):
    """Its one solution serves every flow, so the savings are whole."""
    market = live_market(three(with_rounds=True))
    market.open(DAY)
    market.serve(timeouts=timeouts)
    submit_once(market, "c")
    market.trade(DAY, ["a", "b"])
    assert ("c", cause) in market.rows("absence", "area cause")
    settled = result(market)
    assert (settled["savings"], settled["decoupled"], settled["areas"]["c"]["submission_version"]) == (1500, [], 1)
    assert "area c stopped answering and was cleared from its version 1" in settled["warnings"]
    back = market.trade(DAY, ["c"])["c"]
    assert (back.statement["payment"], back.checked.findings) == (3010 - 300 - 1610, [])
    assert Ledger(market.db).audit().clean


def test_rounds_that_outlast_the_overtime_are_cut_short(live_market, three):
    market = live_market(three(with_rounds=True))
    closes = market.open(DAY)
    market.serve(timeouts=Timeouts(LONG_S, LONG_S, overtime_s=0.1))
    for area in market.areas:
        submit_once(market, area)
    market.now = closes
    eventually(lambda: facts(market)["phase"] == "settled")
    settled = result(market)
    assert (settled["stopped_early"], settled["savings"]) == (True, 1500)
    assert any("0.1 s after the gate closed" in warning for warning in settled["warnings"])


@pytest.mark.slow
def test_a_step_that_fails_shows_in_health_and_is_tried_again(live_market, three, monkeypatch):
    market = live_market(three())
    market.open(DAY)
    with monkeypatch.context() as patch:
        patch.setattr(rounds, "compute_signal", lambda *_: 1 / len("unit-of-c") / 0)
        market.serve()
        trading = in_thread(market.trade, DAY)
        eventually(lambda: market.get("/health").status_code == 503)
        assert market.get("/health").json()["faults"] == [f"{DAY} cannot be cleared at present"]
    assert trading.result(LONG_S)["a"].statement["payment"] == 200 - 450 - 500
    eventually(lambda: market.get("/health").status_code == 200)


def test_the_service_outlives_its_connections_to_the_database(live_market, three, postgres_url):
    market = live_market(three(), postgres_url)
    market.open(DAY)
    market.serve()
    client = market.client("a")
    assert client.get(f"/v1/days/{DAY}").json()["phase"] == "open"
    with psycopg.connect(postgres_url) as connection:
        others = "FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()"
        assert connection.execute(f"SELECT pg_terminate_backend(pid) {others}").fetchall()

    def is_void_later():
        """The clock goes on, since the gate is held for a while from whenever the service notices the loss."""
        market.now = market.clock() + timedelta(hours=1)
        return client.get(f"/v1/days/{DAY}").json()["phase"] == "void"

    eventually(is_void_later)
    eventually(lambda: market.get("/health").status_code == 200)


@pytest.mark.parametrize("journal", ["wal", "delete"])
def test_a_locked_ledger_shows_in_health_and_costs_no_area_its_place(live_market, three, monkeypatch, journal):
    """On a network folder SQLite is not in WAL mode, and then the lock holds off readers too."""
    monkeypatch.setattr("clearing.store.sqlite.journal_mode_for", lambda path: journal)
    monkeypatch.setattr(serving, "_BLOCKED_S", 0.5)
    monkeypatch.setattr(uptime, "_INTERRUPTION_S", 0.4)
    market = live_market(three())
    closes = market.open(DAY)
    market.serve(timeouts=Timeouts(silence_s=LONG_S))
    with closing(sqlite3.connect(market.db, isolation_level=None, timeout=LONG_S)) as tool:
        tool.execute("BEGIN EXCLUSIVE")
        market.now = closes
        (fault,) = eventually(lambda: market.get("/health").json()["faults"])
        assert (market.get("/health").status_code, "locked" in fault) == (503, True)
    eventually(lambda: any("interrupted" in each for each in market.get("/health").json()["warnings"]))
    submit_once(market, "a")
    market.now = closes + timedelta(hours=1)
    assert eventually(lambda: facts(market)["decoupled"]) == ["b", "c"]


def test_an_open_cursor_does_not_keep_a_gate_from_closing(live_market, three):
    market = live_market(three())
    closes = market.open(DAY)
    market.serve()
    with closing(sqlite3.connect(market.db)) as tool:
        cursor = tool.execute("SELECT * FROM ledger_entry")
        assert cursor.fetchone()
        market.now = closes
        eventually(lambda: facts(market)["phase"] == "void")
    assert eventually(lambda: market.get("/health").json()["warnings"])[0].startswith(f"{DAY} was not cleared")


@pytest.mark.slow
def test_health_answers_while_a_day_clears_and_thirty_wait(live_market, three, monkeypatch):
    """The clearing cannot end until /health has answered, so it is shown to wait for neither. No time is measured."""
    market, clearing, answered, settle = (
        live_market(three(with_rounds=True)),
        threading.Event(),
        threading.Event(),
        rounds.compute_settlement,
    )
    monkeypatch.setattr(
        rounds, "compute_settlement", lambda *given: (clearing.set(), answered.wait(LONG_S), settle(*given))[-1]
    )
    for n in range(30):
        live.keygen(market.key_file(f"watcher{n}"))
        live.admit(market.context, market.public_file(f"watcher{n}"), auditor=f"watcher{n}")
    market.open(DAY)
    market.serve(timeouts=Timeouts(silence_s=LONG_S))

    def watch(client):
        phase = "open"
        while phase != "settled":
            phase = client.get(f"/v1/days/{DAY}", leaves=phase, wait=20).json()["phase"]
        return client.requests

    watching = [in_thread(watch, market.client(f"watcher{n}")) for n in range(30)]
    trading = in_thread(market.trade, DAY)
    assert clearing.wait(LONG_S)
    assert (market.get("/health").json()["status"], facts(market)["phase"]) == ("ok", "closed")
    assert facts(market)["gap"] == pytest.approx(0, abs=1e-4)  # even a part of c's block would save nothing
    answered.set()
    trading.result(LONG_S)
    assert max(each.result(LONG_S) for each in watching) < 20  # they waited, and did not ask over and over


@pytest.mark.slow
def test_three_days_by_the_timetable(live_market, three):
    """Area c is down for the second day, on which the clocks go forward. The operator gives no command."""
    first, second, third = days = [date(2026, 3, 28) + timedelta(days=n) for n in range(3)]
    tables = three(hours=24 + 23 + 24, timezone=PARIS, timetable={"opens": "08:00", "closes": "12:00"})
    for area in tables.by_area.values():
        for n, row in enumerate(area["series"]):
            row["time"] = (utc("2026-03-27T23:00") + timedelta(hours=n)).isoformat()
    market, done = live_market(tables), {area: [] for area in "abc"}
    market.now = utc("2026-03-27T06:59")
    market.serve(timeouts=Timeouts(silence_s=LONG_S))

    def start(area):
        agent = market.agent(area)
        return agent, in_thread(agent.trade_every_day, done[area].append)

    def trade(day, opens, closes, areas):
        market.now = utc(opens) - timedelta(seconds=1)
        time.sleep(0.3)
        assert facts(market, day)["phase"] == "unopened"
        market.now = utc(opens)
        eventually(lambda: facts(market, day)["submitted"] == list(areas))
        assert (facts(market, day)["phase"], facts(market, day)["closes"]) == ("open", f"{closes}:00Z")
        market.now = utc(closes)
        eventually(lambda: all(done[area] and done[area][-1].facts.day == day for area in areas))

    agents = {area: start(area) for area in "abc"}
    trade(first, "2026-03-27T07:00", "2026-03-27T11:00", "abc")
    agents["c"][0].stop()
    trade(second, "2026-03-28T07:00", "2026-03-28T11:00", "ab")
    assert isinstance(agents["c"][1].exception(LONG_S), Stopped)
    agents["c"][0].close()  # as the end of its process would, this frees any day that it had begun
    start("c")
    trade(third, "2026-03-29T06:00", "2026-03-29T10:00", "abc")

    results = [result(market, day) for day in days]
    assert [(each["savings"], each["decoupled"]) for each in results] == [
        (24 * 1500, []),
        (23 * 900, ["c"]),
        (24 * 1500, []),
    ]
    assert market.rows("gate_closure", "decoupled") == [("[]",), ('["c"]',), ("[]",)]
    assert [each.statement and each.statement["payment"] for each in done["c"]] == [24 * 1100, None, 24 * 1100]
    assert not any(each.checked.findings for own in done.values() for each in own)
    state = FolderState(market.root / "c" / "state", read_case(tables).market, "c")
    assert state.schedule(second, None).output_mw["unit-of-c"].tolist() == [43] * 23
    start_of_third = state.schedule(third, None).start.units["unit-of-c"]
    assert (start_of_third.status_h, start_of_third.mw) == (1 + 24 + 23, 43)
    assert Ledger(market.db).audit().findings == []
