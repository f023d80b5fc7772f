"""An area that still runs release 64a1df6 trades beside one that runs this code."""

import json
import os
import tarfile
import zlib
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from datetime import timedelta

import pytest

import clearing
from clearing.case.reading import read_case
from clearing.case.tables.sources import Tables
from clearing.market import protocol
from clearing.market.options import Options, SolveContext
from clearing.market.protocol import LEVEL, Feature, pack_signal
from clearing.market.signal import Signal
from clearing.market.submission import Submission
from clearing.market.wire.files import open_archive
from clearing.market.wire.schema import ADDED_LATER
from clearing.market.wire.unpacking import unpack
from clearing.service.protocol import Refusal
from clearing.service.settings import Timeouts
from tests.support.live import LONG_S, eventually, in_thread
from tests.support.markets import DAY, one_unit_area, pair, settings, tie
from tests.support.paths import CASES, ROOT
from tests.support.rounds import rounds, with_a_commitment


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """The environment of a process that runs the release, from `git archive 64a1df6 'clearing/*.py'`."""
    with tarfile.open(ROOT / "tests" / "fixtures" / "64a1df6-http" / "agent.tar.xz") as archive:
        archive.extractall(folder := tmp_path_factory.mktemp("release"), filter="data")
    return os.environ | {"PYTHONPATH": str(folder)}


@dataclass(frozen=True)
class LaterOptions(Options):
    patience: int = field(default=0, metadata=ADDED_LATER)


@pytest.mark.slow
def test_an_agent_of_the_release_trades_two_open_days_beside_a_new_one(live_market, release):
    """The days need rounds, and share one closure. The payments may differ from `run`'s by the gap of the search."""
    case, options = clearing.load_case(CASES / "tiny"), Options(gap=0.01)
    market, days = live_market(CASES / "tiny"), case.days[:2]
    market.now = market.clock()
    closes = [market.open(day, clears_early=False) for day in days][-1]
    market.serve(options=options, timeouts=Timeouts(silence_s=LONG_S))
    old = market.start_agent("south", None, env=release)
    in_thread(market.agent("north").trade_every_day, lambda done: None)
    eventually(lambda: market.rows("signal", "number") or old.poll())
    market.now = closes + timedelta(seconds=1)
    eventually(lambda: market.log("south").count('"settled"') == 2 or '"error"' in market.log("south") or old.poll())
    assert '"error"' not in market.log("south")
    assert (old.poll(), market.rows("absence", "area")) == (None, [])
    ledger = clearing.Ledger(market.db)
    for day in days:
        result = ledger.show(day)
        assert (result.warnings, result.stale, result.savings > 0) == ([], False, True)
        assert result.gap is not None
    assert ledger.show(days[0]).savings == pytest.approx(clearing.clear(case, workers=1).savings, rel=0.05)
    assert json.loads((market.root / "south" / "out").read_text())["payment"] == result.areas.payment["south"]
    assert ledger.submissions(days[0], "south").answered.max() > 1
    stored = market.get(f"/v1/days/{days[0]}/areas/south/submissions/1", market.key("audrey")).content
    assert b"day_start" not in b"".join(map(zlib.decompress, open_archive(stored, Submission).parts.values()))
    assert ledger.audit().findings == []


def test_an_older_level_is_sent_no_field_that_it_does_not_know():
    signal, _ = next(rounds(read_case(with_a_commitment()), SolveContext()))
    later = replace(signal, options=LaterOptions(patience=3))
    packed = {level: pack_signal(later, "b", level) for level in (1, LEVEL)}
    assert [b"patience" in zlib.decompress(each.parts[each.root]) for each in packed.values()] == [False, True]
    read = unpack(Signal, packed[1].root, packed[1].parts.get)
    assert (read.options, len(read.requests)) == (Options(), len(signal.addressed_to("b").requests))


def test_the_level_comes_from_the_request(world):
    market = world(pair(), LaterOptions(patience=3))
    assert market.client("a").get("/v1/market").json()["options"]["patience"] == 3
    market.mishap = lambda area, request: request.headers.pop("clearing-protocol") and None
    assert "patience" not in market.client("a").get("/v1/market").json()["options"]


def test_an_area_is_told_to_upgrade_for_a_feature_that_it_lacks(world, monkeypatch):
    monkeypatch.setattr(protocol, "FEATURES", [Feature("moon power", LEVEL, lambda market, area: area == "b")])
    market = world(pair())
    market.open(DAY, 60)
    of_the_release = {"protocol": 1, "day_start": None, "day_minutes": None}
    with pytest.raises(Refusal, match=r"uses moon power.*upgrade clearing"):
        market.upload(replace(market.build_first_solutions("b"), **of_the_release))
    assert (
        market.upload(replace(market.build_first_solutions("a"), **of_the_release))
        == market.upload(market.build_first_solutions("b"))
        == 1
    )


@pytest.mark.parametrize(("count", "exact_areas", "refused"), [(15, 12, True), (14, 12, False), (15, 3, False)])
def test_an_area_is_told_to_upgrade_for_a_statement_that_it_cannot_verify(world, count, exact_areas, refused):
    """With one tie there are `count` + 1 connected coalitions, so an `exact_areas` of 3 has them sampled."""
    areas = {name: one_unit_area(10, [50]) for name in "abcdefghijklmno"[:count]}
    market = world(Tables(settings(horizon_hours=1), [tie("T", "a", "b")], areas), Options(exact_areas=exact_areas))
    market.open(DAY, 60)
    assert market.upload(market.build_first_solutions("a")) == 1
    market.mishap = lambda area, request: request.headers.pop("clearing-protocol") and None
    with pytest.raises(Refusal, match=r"cannot verify.*upgrade clearing") if refused else nullcontext():
        market.upload(market.build_first_solutions("b"))
