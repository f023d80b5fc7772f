"""Input past each limit is refused, by a process that may use 1 GB."""

import gzip
import hashlib
import json
import resource
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import pytest

from clearing import Ledger, load_case
from clearing.market import limits
from tests.support.markets import pair

CHECK, IMPORT, ACCEPT = ["check", "case0"], ["import", "big", "--out", "made"], ["submit", "--file", "big"]
TIES, BUSES = Path("case0/ties.csv"), Path("case0/areas/a/buses.csv")


def sparse_file(path, size):
    with Path(path).open("wb") as stream:
        stream.truncate(size + 1)


def archive(path, members, method=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path, "w", method) as written:
        for name, data in members.items():
            written.writestr(name, data)


def submission_of(plain):
    root = hashlib.sha256(plain).hexdigest()
    manifest = {"format": "clearing", "version": 1, "kind": "Submission", "root": root}
    archive("big", {"manifest.json": json.dumps(manifest), f"parts/{root}": zlib.compress(plain, 1)})


def document(text):
    return len(text).to_bytes(8, "little") + text


def workbook():
    archive(TIES.with_suffix(".xlsx"), {"sheet.xml": bytes(limits.TABLE_BYTES + 1)}, zipfile.ZIP_DEFLATED)
    TIES.unlink()


OVERSIZE = {
    "table bytes": (CHECK, lambda: sparse_file(TIES, limits.TABLE_BYTES)),
    "table rows": (CHECK, lambda: TIES.write_text("t\n" * (limits.TABLE_ROWS + 1))),
    "table cells": (CHECK, lambda: TIES.write_text("t," * (limits.TABLE_CELLS + 1))),
    "workbook bytes": (CHECK, workbook),
    "settings bytes": (CHECK, lambda: sparse_file("case0/market.toml", limits.SETTINGS_BYTES)),
    "settings nesting": (CHECK, lambda: Path("case0/market.toml").write_text("a = " + "[" * 100_000)),
    "buses": (
        CHECK,
        lambda: BUSES.write_text("bus,load_share\n" + "".join(f"{n},1\n" for n in range(limits.BUSES + 1))),
    ),
    "areas": (
        CHECK,
        lambda: TIES.write_text(TIES.read_text() + "".join(f"t{n},a,1,z{n},1,5\n" for n in range(limits.AREAS))),
    ),
    "import bytes": (IMPORT, lambda: sparse_file("big", limits.IMPORT_BYTES)),
    "import unpacked": (IMPORT, lambda: Path("big").write_bytes(gzip.compress(bytes(2**24), 1) * 100)),
    "import nesting": (IMPORT, lambda: Path("big").write_text("[" * 1_000_000)),
    "import values": (IMPORT, lambda: Path("big").write_text("[" + "[]," * limits.JSON_VALUES + "0]")),
    "import cells": (IMPORT, lambda: Path("big").write_text("mpc.bus = [" + "1 " * limits.TABLE_CELLS + "];")),
    "import horizon": (IMPORT, lambda: Path("big").write_text('{"thermal_generators": {}, "time_periods": 1e9}')),
    "file bytes": (ACCEPT, lambda: sparse_file("big", limits.EXCHANGE_BYTES)),
    "file parts": (ACCEPT, lambda: archive("big", dict.fromkeys(map(str, range(limits.EXCHANGE_PARTS + 1)), ""))),
    "file unpacked": (ACCEPT, lambda: submission_of(bytes(limits.EXCHANGE_BYTES + 1))),
    "file nesting": (ACCEPT, lambda: submission_of(document(b"[" * 100_000))),
}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this memory limit")
@pytest.mark.parametrize("kind", OVERSIZE)
def test_input_past_a_limit_is_refused(folder_of, monkeypatch, kind):
    Ledger().register(load_case(folder_of(pair())))
    words, make = OVERSIZE[kind]
    make()
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    done = subprocess.run(
        [sys.executable, "-m", "clearing", *words],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30)),
    )
    assert (done.returncode, "Traceback" in done.stderr) == (1 if words is CHECK else 2, False), done.stderr[-500:]
    assert any(cause in done.stdout + done.stderr for cause in ("limit", "more than", "1 to ", "recursion"))
