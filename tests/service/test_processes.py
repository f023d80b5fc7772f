"""The real service and real agents, as processes."""

import json
import os
import random
import signal
import threading
import time
from collections import Counter
from datetime import date

import pytest

from clearing import Ledger, Options
from clearing.api import live
from tests.support.live import LONG_S, free_port, proxy
from tests.support.paths import CASES

CASE, DAY, GAP = CASES / "tiny", date(2026, 1, 5), 0.003
SEEDS = range(int(os.environ.get("CLEARING_CRASH_SEEDS", "1")))
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def in_one_process(tmp_path_factory):
    """The ledger of `clearing run`."""
    Ledger(db := tmp_path_factory.mktemp("run") / "ledger.db", workers=1).run(CASE, DAY, options=Options(gap=GAP))
    return db


def assert_same_day(cli, market, reference):
    """Money, flows and prices are equal, and so is every version that was stored: none is missing or doubled."""
    ours, theirs = (cli("show", "--day", DAY, "--db", db, "--json").json for db in (market.db, reference))
    for field in ("revision", "total_cost", "lower_bound", "coalitions", "areas", "ties", "decoupled", "warnings"):
        assert ours[field] == theirs[field], field
    assert ours["savings"] > 0
    ours, theirs = (cli("submissions", "--db", db, "--json").lines for db in (market.db, reference))
    assert [(each["area"], each["root"]) for each in ours] == [(each["area"], each["root"]) for each in theirs]
    kinds = Counter(kind for (kind,) in market.rows("ledger_entry", "kind"))
    assert (kinds["closure"], kinds["settlement"], kinds["absence"]) == (1, 1, 0)
    assert len(market.rows("submission_signature", "key_id")) == len(ours)
    audit = cli("audit", "--db", market.db, "--json").json
    assert (audit["findings"], audit["notes"]) == ([], [])


def test_a_live_day_settles_as_one_run_does(cli, live_market, in_one_process):
    market = live_market(CASE)
    market.open(DAY)
    port = free_port()
    agents = [market.start_agent(area, DAY, f"http://127.0.0.1:{port}") for area in market.areas]
    service = market.start_service(port, "--gap", GAP)
    assert [agent.wait(LONG_S) for agent in agents] == [0, 0], market.log("north")
    assert_same_day(cli, market, in_one_process)
    assert market.rows("private_keys", "area") == []

    result = cli("show", "--day", DAY, "--db", market.db, "--json").json
    for area in market.areas:
        home = market.root / area
        statement = json.loads((home / "out").read_text())
        for field in ("cost", "standalone_cost", "payment"):
            assert statement[field] == result["areas"][area][field]
        cli("verify", home / "out", "--operator", home / "operator.pub", "--case", home, "--state", home / "state")
        cli("audit", "--db", market.db, "--receipt", home / "out")

    uploads = [each for each in market.events("operator") if each.get("party") == "north" and each["status"] == 201]
    whole = market.client("north").get(f"/v1/days/{DAY}/areas/north/submissions/{len(uploads)}").content
    assert len(uploads) > 2
    assert uploads[-1]["received"] < len(whole) - uploads[0]["received"] / 2  # the dispatch problem goes only once

    live.revoke(market.context, None, "north", None, None)
    assert market.start_agent("north", DAY).wait(LONG_S) == 2
    assert "the key has been revoked" in market.log("north")
    service.send_signal(signal.SIGTERM)
    assert service.wait(LONG_S) == 0
    for party in ("operator", *market.areas):
        assert market.key_file(party).read_text().splitlines()[1] not in market.log(party)
        assert "Traceback" not in market.log(party)


class Mischief:
    """Drops and doubles what passes, and kills a party a moment after each of a few uploads."""

    def __init__(self, seed, victims, uploads):
        self.draw, self.lock, self.last = random.Random(seed), threading.Lock(), None
        self.moments = dict(zip(self.draw.sample(range(1, uploads + 1), len(victims)), victims, strict=True))
        self.roots, self.processes, self.done = set(), {}, Counter()

    def __call__(self, request, forward):
        with self.lock:
            fault = self.draw.choice(["none"] * 5 + ["lose the request", "lose the reply", "send twice", "old reply"])
            self.done[fault] += 1
            self.roots.add(request.headers.get("clearing-submission-signature"))
            if victim := self.moments.pop(len(self.roots - {None}), None):
                threading.Timer(self.draw.uniform(0, 0.05), self.processes[victim].kill).start()
        if fault == "lose the request":
            return None
        reply = forward(request)
        if fault == "send twice":
            return forward(request)
        reply, self.last = (self.last if fault == "old reply" else reply), reply
        return None if fault == "lose the reply" else reply


@pytest.mark.parametrize("seed", SEEDS)
def test_crashes_and_a_bad_network_change_nothing(cli, live_market, in_one_process, db, seed):
    market, port = live_market(CASE, db), free_port()
    market.open(DAY)
    victims = ["operator", "north", "south", "operator"]
    uploads = len(cli("submissions", "--db", in_one_process, "--json").lines)
    mischief = Mischief(f"{seed} {db.startswith('postgres')}", victims, uploads - 1)
    with proxy(f"http://127.0.0.1:{port}", mischief) as url:

        def start(party):
            if party == "operator":
                return market.start_service(port, "--gap", GAP, "--silence", LONG_S)
            return market.start_agent(party, DAY, url)

        processes, kills, until = mischief.processes, 0, time.monotonic() + 2 * LONG_S
        processes.update({party: start(party) for party in ("operator", *market.areas)})
        while any(processes[area].poll() != 0 for area in market.areas):
            assert time.monotonic() < until
            for party, process in processes.items():
                assert process.poll() in (None, 0, -signal.SIGKILL), market.log(party)
                if process.returncode == -signal.SIGKILL:
                    processes[party], kills = start(party), kills + 1
            time.sleep(0.05)
    assert kills >= len(victims) - 1  # two moments in a row may strike the service once
    assert len(mischief.done) == 5
    assert_same_day(cli, market, in_one_process)
