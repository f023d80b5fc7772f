"""Runs a joint solver on every coalition of a case, two solves at a time, each to a gap of 0.05%."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path

from benchmarks.accuracy import Costs
from benchmarks.measure import public_data, scratch
from benchmarks.peer_input import peer_problem
from clearing import load_case
from clearing.settlement.game import coalitions_of

Command = Callable[[Path, str, tuple[str, ...], Path], list]
"""From a case, a day, a coalition and a scratch folder: a program that prints the cost and the bound as JSON."""


def egret(python: str) -> Command:
    def command(folder: Path, day: str, coalition: tuple[str, ...], own: Path) -> list:
        (own / "problem.json").write_text(
            json.dumps(peer_problem(load_case(folder), date.fromisoformat(day), coalition))
        )
        return [python, Path(__file__).with_name("peer.py"), own / "problem.json"]

    return command


def joint_solver() -> Command:
    program = public_data() / "tools" / "joint.py"
    return lambda folder, day, coalition, _: [
        sys.executable,
        program,
        folder,
        day,
        "--gap",
        "5e-4",
        "--members",
        *coalition,
    ]


def solve_all(command: Command, folder: Path, day: str, areas: tuple[str, ...], seconds: float) -> Costs | None:
    """The largest first. None if they are not all solved in time."""
    end = time.perf_counter() + seconds

    def solve(coalition: tuple[str, ...]) -> tuple[float, float] | None:
        with scratch() as own:
            try:
                words = command(folder, day, coalition, own)
                done = subprocess.run(words, capture_output=True, check=True, timeout=max(end - time.perf_counter(), 0))
            except subprocess.TimeoutExpired:
                return None
        found = json.loads(done.stdout.splitlines()[-1])
        return found["cost"], found["lower_bound"]

    coalitions = list(coalitions_of(areas))[::-1]
    with ThreadPoolExecutor(2) as threads:
        solved = list(threads.map(solve, coalitions))
    return None if None in solved else dict(zip(coalitions, solved, strict=True))
