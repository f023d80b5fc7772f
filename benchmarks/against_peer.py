"""Accuracy, time and memory, beside Egret solving every coalition's joint SCUC on the same cases."""

import argparse
import csv
import json
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path

from benchmarks.accuracy import COLUMNS, Costs, accuracy, costs_of
from benchmarks.measure import CASES, PUBLIC, clearing, heading, measured, row, scratch
from benchmarks.peer_input import peer_problem
from clearing import Options, load_case
from clearing.coordinator.gate import cleared_cost
from clearing.market.coalitions import draw_orders
from clearing.market.options import SolveContext
from clearing.settlement.game import coalitions_of
from clearing.settlement.shapley import sampled_payoffs, shapley_payoffs
from clearing.store.database import open_ledger
from clearing.store.signals import latest_signal
from clearing.store.submissions import latest_versions, load_submission

DAYS = {
    "two-area": ["2026-01-05"],
    "three-area": ["2026-01-05"],
    "rts": ["2020-01-27", "2020-04-03", "2020-07-06", "2020-10-27"],
    "ring-8": ["2026-01-05"],
    "rts-ac": ["2020-01-27", "2020-04-03", "2020-07-06", "2020-10-27"],
}
WITH_PEER = ("two-area", "three-area", "rts")


def reference(folder: Path, day: str) -> Costs:
    with (folder.parent / "reference.csv").open() as file:
        rows = [each for each in csv.DictReader(file) if (each["case"], each["day"]) == (folder.name, day)]
    return {tuple(each["coalition"].split("+")): (float(each["cost"]), float(each["lower_bound"])) for each in rows}


def run_peer(python: str, folder: Path, day: str) -> tuple[Costs, float]:
    """Two solves at a time, the largest first. Returns also the seconds of the grand coalition's."""
    case = load_case(folder)

    def solve(coalition: tuple[str, ...]) -> tuple[dict, float]:
        with scratch() as own:
            (own / "problem.json").write_text(json.dumps(peer_problem(case, date.fromisoformat(day), coalition)))
            start = time.perf_counter()
            done = subprocess.run(
                [python, Path(__file__).with_name("peer.py"), own / "problem.json"], capture_output=True, check=True
            )
        return json.loads(done.stdout.splitlines()[-1]), time.perf_counter() - start

    coalitions = list(coalitions_of(case.market.areas))[::-1]
    with ThreadPoolExecutor(2) as threads:
        solved = list(threads.map(solve, coalitions))
    return {
        members: (each["cost"], each["lower_bound"]) for members, (each, _) in zip(coalitions, solved, strict=True)
    }, solved[0][1]


def selection_seconds(db: Path, folder: Path, day: date) -> float:
    """The grand coalition's part of `clear`, with the reading of its sets."""
    market, start = load_case(folder, []).market, time.perf_counter()
    with open_ledger(db).reading() as connection:
        submissions = {
            area: load_submission(connection, each)
            for area, each in latest_versions(connection, market.name, day).items()
        }
        signal = latest_signal(connection, market.name, day).signal
    cleared_cost(market, day, submissions, signal, SolveContext())
    return time.perf_counter() - start


def coverage(found: Costs) -> float:
    """The share of sampled 95% intervals that hold the exact Shapley value, over 100 seeds."""
    areas, cents = max(found, key=len), {members: round(100 * cost) for members, (cost, _) in found.items()}
    exact = shapley_payoffs(areas, cents)
    samples = (sampled_payoffs(draw_orders(areas, Options().samples, seed).orders, cents.get) for seed in range(100))
    return sum(abs(mean - exact[area]) <= half for each in samples for area, (mean, half) in each.items()) / (
        100 * len(areas)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(DAYS), help=f"of {', '.join(DAYS)}; default: all")
    parser.add_argument(
        "--peer", metavar="PYTHON", help="the interpreter of Egret's environment; without it the peer is left out"
    )
    arguments, notes = parser.parse_args(), []
    heading("Case", "Day", "Solver", *COLUMNS, "Time, s", "Memory, MB")
    for name in arguments.cases:
        folder = CASES / name if (CASES / name).is_dir() else PUBLIC and PUBLIC / "cases" / name
        notes += [] if folder else [f"{name} is skipped: CLEARING_PUBLIC_DATA is not set."]
        for day in DAYS[name] if folder else ():
            with scratch() as own:
                with measured() as usage:
                    (result,) = clearing("run", folder, "--day", day, "--db", own / "ledger.db")
                selecting, size = (
                    selection_seconds(own / "ledger.db", folder, date.fromisoformat(day)),
                    (own / "ledger.db").stat().st_size,
                )
            found = costs_of(result)
            row(
                [
                    name,
                    day,
                    "clearing",
                    *accuracy(found, reference(folder, day)),
                    f"{usage.seconds:.0f}",
                    f"{usage.peak_mb:.0f}",
                ]
            )
            notes.append(
                f"{name} {day}: the ledger is {size / 1e6:.1f} MB; the grand coalition clears in {selecting:.2f} s."
            )
            notes += [f"  {coverage(found):.1%} of sampled intervals hold the exact value."] if name == "ring-8" else []
            if arguments.peer and name in WITH_PEER:
                with measured() as usage:
                    found, joint = run_peer(arguments.peer, folder, day)
                row(
                    [
                        name,
                        day,
                        "Egret",
                        *accuracy(found, reference(folder, day)),
                        f"{usage.seconds:.0f}",
                        f"{usage.peak_mb:.0f}",
                    ]
                )
                notes.append(f"  Its joint solve takes {joint:.0f} s, {joint / selecting:.0f} times as long.")
    print("", *notes, sep="\n")


if __name__ == "__main__":
    main()
