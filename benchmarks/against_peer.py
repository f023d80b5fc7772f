"""Accuracy, time and memory, beside two peers that solve every coalition's joint SCUC on the same cases."""

import argparse
import csv
from pathlib import Path

from benchmarks.accuracy import COLUMNS, Costs, accuracy, costs_of
from benchmarks.measure import CASES, PUBLIC, Usage, clearing, heading, measured, row, scratch
from benchmarks.peers import egret, joint_solver, solve_all
from clearing import Options
from clearing.market.coalitions import draw_orders
from clearing.settlement.shapley import sampled_payoffs, shapley_payoffs

RTS_DAYS = ["2020-01-27", "2020-04-03", "2020-07-06", "2020-10-27"]
DAYS = {
    "two-area": ["2026-01-05"],
    "three-area": ["2026-01-05"],
    "rts": RTS_DAYS,
    "rts-ac": RTS_DAYS,
    "ring-8": ["2026-01-05"],
    "ieee300-3": ["2017-02-01"],
    "pegase-3": ["2017-02-01"],
    "texas-3": ["2016-04-12"],
    "texas-8": ["2016-08-11"],
}
PEERS = {
    "Egret": ("two-area", "three-area", "rts"),
    "joint.py": ("two-area", "three-area", "rts", "ieee300-3", "pegase-3"),
}
"""The cases on which each finishes within minutes."""


def reference(folder: Path, day: str) -> Costs:
    with (folder.parent / "reference.csv").open() as file:
        rows = [each for each in csv.DictReader(file) if (each["case"], each["day"]) == (folder.name, day)]
    return {tuple(each["coalition"].split("+")): (float(each["cost"]), float(each["lower_bound"])) for each in rows}


def coverage(found: Costs) -> float:
    """The share of sampled 95% intervals that hold the exact Shapley value, over 100 seeds."""
    areas, cents = max(found, key=len), {members: round(100 * cost) for members, (cost, _) in found.items()}
    exact = shapley_payoffs(areas, cents)
    samples = (sampled_payoffs(draw_orders(areas, Options().samples, seed).orders, cents.get) for seed in range(100))
    held = sum(abs(mean - exact[area]) <= half for each in samples for area, (mean, half) in each.items())
    return held / (100 * len(areas))


def figures(found: Costs | None, known: Costs, usage: Usage) -> list[str]:
    if found is None:
        return [*[""] * len(COLUMNS), f"over {usage.seconds:.0f}", f"{usage.peak_mb:.0f}"]
    return [*accuracy(found, known), f"{usage.seconds:.0f}", f"{usage.peak_mb:.0f}"]


def run_day(folder: Path, day: str, arguments: argparse.Namespace) -> list[str]:
    """Prints the day's rows, and returns notes on it."""
    name, known = folder.name, reference(folder, day)
    with scratch() as own:
        db = (arguments.keep or own) / f"{name}-{day}.db"
        with measured() as usage:
            (result,) = clearing("run", folder, "--day", day, "--db", db, progress=True)
        with measured() as auditing:
            clearing("audit", "--db", db)
        size = db.stat().st_size
    found, ranges = costs_of(result), [area["payment_range"] for area in result["areas"].values()]
    row([name, day, "clearing", *figures(found, known, usage)])
    widest = max(high - low for low, high in ranges) / result["savings"]
    notes = [f"{name} {day}: widest payment range {widest:.2%} of the savings; ledger {size / 1e6:.1f} MB; "
             f"clean audit in {auditing.seconds:.0f} s."]  # fmt: skip
    notes += [f"  {coverage(found):.1%} of sampled intervals hold the exact value."] if name == "ring-8" else []
    peers = {"Egret": arguments.egret and egret(arguments.egret), "joint.py": arguments.joint and joint_solver()}
    for peer, command in peers.items():
        if command and name in PEERS[peer]:
            with measured() as peer_usage:
                solved = solve_all(command, folder, day, arguments.most * usage.seconds)
            row([name, day, peer, *figures(solved, known, peer_usage)])
    return notes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(DAYS), help=f"of {', '.join(DAYS)}; default: all")
    parser.add_argument("--egret", metavar="PYTHON", help="the interpreter of Egret's environment, to run that peer")
    parser.add_argument("--joint", action="store_true", help="run tools/joint.py of CLEARING_PUBLIC_DATA too")
    parser.add_argument("--most", type=float, default=1000, help="stop a peer after this many times our own time")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="leave the ledgers here")
    arguments, notes = parser.parse_args(), []
    heading("Case", "Day", "Solver", *COLUMNS, "Time, s", "Memory, MB")
    for name in arguments.cases:
        folder = CASES / name if (CASES / name).is_dir() else PUBLIC and PUBLIC / "cases" / name
        notes += [] if folder else [f"{name} is skipped: CLEARING_PUBLIC_DATA is not set."]
        for day in DAYS[name] if folder else ():
            notes += run_day(folder, day, arguments)
    print("", *notes, sep="\n")


if __name__ == "__main__":
    main()
