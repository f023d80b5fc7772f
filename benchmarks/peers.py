"""Accuracy and time of joint solvers, which solve every coalition to a gap of 0.05%, and of an earlier commit."""

import argparse
import json
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from functools import partial
from itertools import product
from pathlib import Path

from benchmarks.accuracy import COLUMNS, Costs, accuracy, costs_of
from benchmarks.known_costs import DAYS, labelled_days, reference
from benchmarks.measure import CASES, clearing, measured, public_data, scratch
from benchmarks.peer_input import peer_problem
from benchmarks.tables import Table
from clearing import Options, load_case
from clearing.market.coalitions import plan_coalitions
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


def joint_solver(gap: float = 5e-4, seconds: float = 300) -> Command:
    """`seconds` limits each MIP of a solve, which then gives the best cost and bound that it has."""
    program, limits = public_data() / "tools" / "joint.py", ["--gap", str(gap), "--seconds", str(seconds)]
    return lambda folder, day, coalition, _: [sys.executable, program, folder, day, *limits, "--members", *coalition]


def solve_all(command: Command, folder: Path, day: str, workers: int = 2) -> Costs:
    """Solve each connected coalition. A coalition that its own ties do not connect costs the sum of its parts."""
    market = load_case(folder, []).market

    def solve(coalition: tuple[str, ...]) -> tuple[float, float]:
        with scratch() as own:
            done = subprocess.run(command(folder, day, coalition, own), capture_output=True, check=True)
        found = json.loads(done.stdout.splitlines()[-1])
        return found["cost"], found["lower_bound"]

    largest_first = plan_coalitions(market, Options()).connected[::-1]
    with ThreadPoolExecutor(workers) as threads:
        solved = dict(zip(largest_first, threads.map(solve, largest_first), strict=True))
    parts = {
        members: [solved[part] for part in market.connected_parts(members)] for members in coalitions_of(market.areas)
    }
    return {members: (sum(c for c, _ in each), sum(b for _, b in each)) for members, each in parts.items()}


def run_commit(commit: str, folder: Path, day: str) -> Costs:
    """Clear the day with an earlier commit, which needs this repository's history."""
    with scratch() as own:
        archive = subprocess.run(["git", "archive", commit], cwd=CASES.parent, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x"], cwd=own, input=archive, check=True)
        return costs_of(clearing("run", folder, "--day", day, "--db", own / "ledger.db", checkout=own)[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", help=f"of {', '.join(DAYS)}")
    parser.add_argument("--egret", metavar="PYTHON", help="run Egret, with the interpreter of its environment")
    parser.add_argument("--joint", action="store_true", help="run tools/joint.py of CLEARING_PUBLIC_DATA")
    parser.add_argument("--commit", help="run that commit of this repository")
    parser.add_argument("--workers", type=int, default=2, help="how many joint solves run at a time")
    arguments, peers = parser.parse_args(), {}
    if arguments.egret:
        peers["Egret"] = partial(solve_all, egret(arguments.egret), workers=arguments.workers)
    if arguments.joint:
        peers["`joint.py`"] = partial(solve_all, joint_solver(), workers=arguments.workers)
    if arguments.commit:
        peers[arguments.commit] = partial(run_commit, arguments.commit)
    table = Table("peers", "Market and solver", *COLUMNS, "CPU, s")
    for (label, folder, day), (peer, solve) in product(labelled_days(arguments.cases), peers.items()):
        with measured() as usage:
            costs = solve(folder, day)
        table.add(f"{label}: {peer}", *accuracy(costs, reference(folder, day)), f"{usage.cpu_seconds:,.0f}")


if __name__ == "__main__":
    main()
