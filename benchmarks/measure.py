"""What the benchmarks share: running a command, and measuring its time and memory."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

CASES = Path(__file__).resolve().parents[1] / "cases"
PUBLIC = Path(os.environ["CLEARING_PUBLIC_DATA"]) if os.environ.get("CLEARING_PUBLIC_DATA") else None


@dataclass
class Usage:
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    peak_mb: float = 0.0

    @property
    def cells(self) -> tuple[str, ...]:
        return tuple(f"{figure:,.0f}" for figure in (self.cpu_seconds, self.seconds, self.peak_mb))


@contextmanager
def measured() -> Iterator[Usage]:
    """Measure wall time, and the CPU time and peak resident memory of all child processes together.

    They are sampled five times a second, since a worker that is killed reports no time to its parent.
    """
    usage, done, start, reaped = Usage(), threading.Event(), time.perf_counter(), sum(os.times()[2:4])
    seen: dict[int, float] = {}

    def sample() -> None:
        while not done.wait(0.2):
            with suppress(psutil.Error):
                children = psutil.Process().children(recursive=True)
                usage.peak_mb = max(usage.peak_mb, sum(child.memory_info().rss for child in children) / 2**20)
                seen.update((child.pid, sum(child.cpu_times()[:2])) for child in children)

    threading.Thread(target=sample, daemon=True).start()
    try:
        yield usage
    finally:
        usage.seconds = time.perf_counter() - start
        usage.cpu_seconds = max(sum(os.times()[2:4]) - reaped, sum(seen.values()))
        done.set()


def clearing(*words: object, progress: bool = False, checkout: Path | None = None) -> list[dict]:
    """With `progress`, the command's rounds and gaps show on the terminal as it works.

    With `checkout`, the code is the one in that folder.
    """
    command = [sys.executable, "-m", "clearing", *map(str, words), "--json"]
    errors = None if progress else subprocess.PIPE
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=errors, text=True, cwd=checkout)
    if done.returncode:
        sys.exit(f"clearing {' '.join(map(str, words))} failed:\n{done.stdout[-2000:]}{(done.stderr or '')[-2000:]}")
    return [json.loads(line) for line in done.stdout.splitlines()]


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def timed_run(case: Path, *options: object, checkout: Path | None = None) -> tuple[list[dict], Usage]:
    """From the case folder to the stored settlement, in a new database."""
    with scratch() as folder, measured() as usage:
        return clearing("run", case, *options, "--db", folder / "ledger.db", checkout=checkout), usage


def public_data() -> Path:
    return PUBLIC or sys.exit("set CLEARING_PUBLIC_DATA to the folder that holds public/ and cases/")
