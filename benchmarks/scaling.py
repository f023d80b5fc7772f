"""How time and memory grow with units, periods and areas; reuse; and Algorithm 1."""

import argparse
from collections.abc import Iterable

from benchmarks import markets
from benchmarks.measure import CASES, clearing, measured, public_data, scratch, timed_run
from benchmarks.tables import Table
from clearing.case.tables.sources import Tables
from clearing.case.tables.writing import write_case

DAY = "2026-01-05"


def grow(what: str, sizes: Iterable[tuple[int, Tables]], *options: object) -> None:
    table = Table("growth", what, "Coalitions listed", "Certified gap", "Time, s", "Memory, MB")
    for size, tables in sizes:
        with scratch() as folder:
            write_case(tables, folder / "case")
            (result,), usage = timed_run(folder / "case", *options)
        listed = f"{len(result['coalitions'])}{', sampled' if result['sampled'] else ''}"
        table.add(size, listed, f"{result['gap']:.3%}", f"{usage.seconds:.0f}", f"{usage.peak_mb:.0f}")


def units() -> None:
    source = markets.tables_of(public_data() / "cases" / "rts", "2020-07-06")
    grow(
        "Times the units of two rts areas",
        ((copies, markets.enlarged(source, ("area1", "area2"), copies)) for copies in (1, 3, 10)),
    )


def periods() -> None:
    source = markets.tables_of(CASES / "two-area", DAY)
    grow("Periods of two-area", ((1440 // minutes, markets.with_periods(source, minutes)) for minutes in (60, 30, 15)))


def areas() -> None:
    grow("Areas in a ring", ((count, markets.ring(count)) for count in (2, 4, 30)))


def reuse() -> None:
    table = Table("reuse", "A week of two-area", "Total cost", "Time, s")
    for name, options in (("With reuse", []), ("Without", ["--no-reuse"])):
        results, usage = timed_run(CASES / "two-area", "--to", "2026-01-11", *options)
        table.add(name, f"{sum(result['total_cost'] for result in results):,.2f}", f"{usage.seconds:.0f}")


def exact() -> None:
    table = Table("algorithm-1", "Periods", "Solutions", "Δ", "Complete", "Time, s")
    source = markets.tables_of(CASES / "two-area", DAY)
    for hours in (1, 2, 3, 4, 24):
        with scratch() as folder:
            write_case(Tables({**source.market, "horizon_hours": hours}, source.ties, source.by_area), folder / "case")
            files = ("--out", folder / "set", "--state", folder / "state", "--db", folder / "none")
            with measured() as usage:
                (done,) = clearing(
                    "submit",
                    folder / "case",
                    "--area",
                    "east",
                    "--day",
                    DAY,
                    *files,
                    "--search",
                    "exact",
                    "--time-limit",
                    30,
                )
        delta = "null" if done["delta"] is None else f"{done['delta']:.2f}"
        table.add(hours, done["solutions"], delta, "yes" if done["complete"] else "no", f"{usage.seconds:.0f}")


def main() -> None:
    parts = {part.__name__: part for part in (units, periods, areas, reuse, exact)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=f"of {', '.join(parts)}; default: all")
    for name in parser.parse_args().parts:
        parts[name]()


if __name__ == "__main__":
    main()
