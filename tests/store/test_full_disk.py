"""A PostgreSQL server that cannot write loses nothing that it had, keeps no half of an entry, and goes on after."""

import os
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from shutil import which

import psycopg
import pytest
from sqlalchemy import Engine, event

from clearing import Ledger, StoreError
from clearing.case.reading import read_case
from tests.support.markets import DAY, pair
from tests.support.postgres import find_programs, running_server

pytestmark = pytest.mark.slow


@pytest.fixture
def home():
    """A server of its own, since it is made to crash."""
    if not (find_programs() and Path("/dev/full").exists() and which("prlimit")):
        pytest.skip("needs PostgreSQL's initdb and pg_ctl, /dev/full and prlimit")
    with running_server(find_programs()) as folder:
        yield folder


@contextmanager
def no_room_for(table, home):
    """The empty table's file becomes /dev/full, where the kernel answers each write as a full disk does."""
    with psycopg.connect(host=home, user="postgres") as connection:
        file = Path(home, "data", connection.execute("SELECT pg_relation_filepath(%s)", (table,)).fetchone()[0])
    assert file.stat().st_size == 0
    kept = file.rename(file.with_suffix(".kept"))
    file.symlink_to("/dev/full")
    yield
    kept.replace(file)


@contextmanager
def no_room_for_the_log(home):
    """At the next commit of a write, the server's process may write no byte. PostgreSQL then stops, and recovers."""

    def forbid(connection):
        pid, wrote = connection.exec_driver_sql("SELECT pg_backend_pid(), txid_current_if_assigned()").one()
        if wrote:
            owner = Path(home).stat().st_uid if os.geteuid() == 0 else None
            subprocess.run(["prlimit", f"--pid={pid}", "--fsize=0", "--core=0"], user=owner, check=True)

    event.listen(Engine, "commit", forbid)
    try:
        yield
    finally:
        event.remove(Engine, "commit", forbid)
    for _ in range(600):
        if "automatic recovery" in (log := Path(home, "log").read_text()) and log.count("ready to accept") > 1:
            with suppress(psycopg.OperationalError), psycopg.connect(host=home, user="postgres"):
                return
        time.sleep(0.1)
    pytest.fail(f"the server did not crash and recover:\n{log}")


def test_a_full_disk_on_postgresql(home):
    ledger, case = Ledger(f"postgresql://postgres@/postgres?host={home}"), read_case(pair())
    ledger.register(case)

    def whole(receipt):
        report = ledger.audit(receipt=receipt)
        assert report.findings == []
        return report

    receipt = ledger.receipt()
    for table in ("submission", "signal", "private_unit_output", "price"):
        with no_room_for(table, home):
            with pytest.raises(StoreError, match="No space left on device"):
                ledger.run(case)
            report = whole(receipt)
        assert report.revisions == 0
        receipt = report.receipt
    (result,) = ledger.run(case)
    assert (result.revision, list(result.areas.payment)) == (1, [-750, 750])

    receipt = ledger.receipt()
    with no_room_for("invoice_line", home), pytest.raises(StoreError, match="No space left on device"):
        ledger.invoice(DAY)
    with no_room_for_the_log(home), pytest.raises(StoreError):
        ledger.invoice(DAY)
    assert whole(receipt).receipt == receipt
    assert [(each.number, each.amount) for each in ledger.invoice(DAY)] == [(1, -750), (2, 750)]
    whole(receipt)
