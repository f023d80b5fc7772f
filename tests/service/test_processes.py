"""The real service and real agents, as processes."""

import json
import os
import random
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from datetime import date
from pathlib import Path

import pytest

from clearing import Ledger, Options
from clearing.market.options import SolveContext
from clearing.service.agent.bid import build_first_solutions
from tests.support.live import LONG_S, free_port, proxy, rows
from tests.support.paths import CASES, ROOT
from tests.support.thorough import sample

CASE, DAY, GAP = CASES / "tiny", date(2026, 1, 5), 0.003
SEEDS = range(int(os.environ.get("CLEARING_CRASH_SEEDS", "1")))
"""More seeds, which also kill twice as often, are for a run before a release."""
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def in_one_process(tmp_path_factory):
    """The ledger of `clearing run`."""
    Ledger(db := tmp_path_factory.mktemp("run") / "ledger.db", workers=1).run(CASE, DAY, options=Options(gap=GAP))
    return db


def assert_same_day(cli, db, reference):
    """Money, flows and prices are equal, and so is every version that was stored: none is missing or doubled."""
    ours, theirs = (cli("show", "--day", DAY, "--db", each, "--json").json for each in (db, reference))
    for field in ("revision", "total_cost", "lower_bound", "coalitions", "areas", "ties", "decoupled", "warnings"):
        assert ours[field] == theirs[field], field
    assert ours["savings"] > 0
    ours, theirs = (cli("submissions", "--db", each, "--json").lines for each in (db, reference))
    assert [(each["area"], each["root"]) for each in ours] == [(each["area"], each["root"]) for each in theirs]
    kinds = Counter(kind for (kind,) in rows(db, "ledger_entry", "kind"))
    assert (kinds["closure"], kinds["settlement"], kinds["absence"], kinds["keys"]) == (1, 1, 0, 0)
    assert len(rows(db, "submission_signature", "key_id")) == len(ours)
    audit = cli("audit", "--db", db, "--json").json
    assert (audit["findings"], audit["notes"]) == ([], [])


def test_the_manuals_live_day_settles_as_one_run_does(cli, in_one_process):
    """There the service and two agents are processes, each with a folder of only its own files."""
    shutil.copytree(CASE, "cases/tiny")
    page = (ROOT / "docs" / "operating.md").read_text(encoding="utf-8")
    script = "".join(re.findall(r"^```sh\n(.*?)^```", page, re.M | re.S)).replace("8000", str(free_port()))
    tidy = "trap 'kill $(jobs -p) 2> /dev/null || true' EXIT\n"
    done = subprocess.run(["bash", "-euc", tidy + script], capture_output=True, text=True, timeout=2 * LONG_S)
    assert done.returncode == 0, done.stderr
    assert done.stdout.endswith("No findings.\n")
    assert_same_day(cli, db := "operator/ledger.db", in_one_process)

    result = cli("show", "--day", DAY, "--db", db, "--json").json
    for area in ("north", "south"):
        statement = json.loads(Path(area, "statement.json").read_text())
        for field in ("cost", "standalone_cost", "payment"):
            assert statement[field] == result["areas"][area][field]
        cli("audit", "--db", db, "--receipt", f"{area}/statement.json")
        schedule = cli("schedule", area, "--area", area, "--day", DAY, "--state", f"{area}/state", "--json").json
        assert schedule["cost"] == pytest.approx(statement["cost"], abs=0.02)
    logs = {party: Path(party, "log").read_text() for party in ("operator", "north", "south")}
    for party, log in logs.items():
        assert Path(party, "key").read_text().splitlines()[1] not in log
        assert not [line for line in log.splitlines() if json.loads(line)["level"] == "error"]

    events = map(json.loads, logs["operator"].splitlines())
    uploads = [each["received"] for each in events if each.get("party") == "north" and each["status"] == 201]
    whole = Path("north/state/tiny/north", str(DAY), "submission").stat().st_size
    assert len(uploads) > 2
    assert uploads[-1] < whole - uploads[0] / 2  # what the first version held is not sent again


def test_a_program_that_has_served_an_upload_exits_cleanly(live_market):
    """SciPy made Python exit with 120 if a thread that had factorised a network was still alive."""
    market = live_market(CASE)
    market.open(DAY)
    program = (
        "import sys, clearing\n"
        "with clearing.Ledger(sys.argv[1], workers=1).serve(sys.argv[2], port=0) as url:\n"
        "    print(url, flush=True)\n"
        "    sys.stdin.read()\n"
    )
    command = [sys.executable, "-c", program, market.db, market.key_file("operator")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        market.url = process.stdout.readline().strip()
        north = market.participant("north")
        north.send(build_first_solutions(north, DAY, SolveContext()))
    assert len(market.rows("submission_signature", "key_id")) == 1
    assert process.returncode == 0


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
@pytest.mark.parametrize("db", sample(["sqlite", "postgresql"], 1), indirect=True)
def test_crashes_and_a_bad_network_change_nothing(cli, live_market, in_one_process, db, seed):
    market, port = live_market(CASE, db), free_port()
    market.open(DAY)
    victims = ["operator", market.areas[(seed + db.startswith("postgres")) % 2]] * (1 + (seed > 0))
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
    assert kills >= 2
    assert len(mischief.done) == 5
    assert_same_day(cli, market.db, in_one_process)
