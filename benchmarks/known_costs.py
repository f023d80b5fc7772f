"""Accuracy, time and memory on the markets whose costs are known."""

import argparse
import csv
from collections.abc import Iterator
from pathlib import Path

from benchmarks.accuracy import COLUMNS, Costs, accuracy, costs_of
from benchmarks.measure import CASES, Usage, clearing, measured, public_data, scratch
from benchmarks.tables import Table

RTS_DAYS = ["2020-01-27", "2020-04-03", "2020-07-06", "2020-10-27"]
DAYS = {
    "two-area": ["2026-01-05"],
    "three-area": ["2026-01-05"],
    "rts": RTS_DAYS,
    "rts-ac": RTS_DAYS,
    "rts-2020-03-05": ["2020-03-05"],
    "rts-2020-11-25": ["2020-11-25"],
    "ring-8": ["2026-01-05"],
    "ieee300-3": ["2017-02-01"],
    "pegase-3": ["2017-02-01"],
    "texas-3": ["2016-04-12"],
    "texas-8": ["2016-08-11"],
}


def reference(folder: Path, day: str) -> Costs:
    with (folder.parent / "reference.csv").open() as file:
        rows = [each for each in csv.DictReader(file) if (each["case"], each["day"]) == (folder.name, day)]
    return {tuple(each["coalition"].split("+")): (float(each["cost"]), float(each["lower_bound"])) for each in rows}


def run_and_audit(folder: Path, day: str, *options: str) -> tuple[dict, Usage]:
    with scratch() as own:
        with measured() as usage:
            (result,) = clearing("run", folder, "--day", day, "--db", own / "ledger.db", *options)
        clearing("audit", "--db", own / "ledger.db")
    return result, usage


def folder_of(name: str) -> Path:
    return CASES / name if (CASES / name).is_dir() else public_data() / "cases" / name


def labelled_days(names: list[str]) -> Iterator[tuple[str, Path, str]]:
    """Yield the label of a table's row, the case folder and the day, for each day of these cases."""
    for name in names:
        for day in DAYS[name]:
            yield f"`{name}`" + (f", {day}" if len(DAYS[name]) > 1 else ""), folder_of(name), day


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(DAYS), help=f"of {', '.join(DAYS)}; default: all")
    parser.add_argument("--no-tighten", action="store_true", help="run with that option")
    arguments = parser.parse_args()
    options = ["--no-tighten"] * arguments.no_tighten
    table = Table("known-costs", "Market", *COLUMNS, "Proven range", "CPU, s", "Wall, s", "Memory, MB")
    for label, folder, day in labelled_days(arguments.cases):
        result, usage = run_and_audit(folder, day, *options)
        widest = max(area["payment_range"][1] - area["payment_range"][0] for area in result["areas"].values())
        errors, label = accuracy(costs_of(result), reference(folder, day)), label + "".join(f", `{o}`" for o in options)
        table.add(label, *errors, f"{widest / result['savings']:.2%}", *usage.cells)


if __name__ == "__main__":
    main()
