"""The public files that take too long for the tests: imported, run and audited."""

import argparse

from benchmarks.measure import clearing, measured, public_data, scratch
from benchmarks.tables import Table
from clearing import load_case
from tests.support.power_flow import check_day

WEEK = ("--from", "2020-07-06", "--to", "2020-07-12", "--security", "n-1")
# The source, the options of `import` and of `run`, and the best known cost.
RUNS = {
    "case118": ("unitcommitment-jl/case118-initcond.json.gz", (), ("--gap", 1e-3), None),
    "rts-uc": ("pglib-uc/rts_gmlc_2020-07-06.json", (), ("--gap", 1e-3), 3_729_194.92),
    "ca": ("pglib-uc/ca_2014-09-01_reserves_3.json", (), ("--gap", 1e-3), 48_420.00),
    "ferc": ("pglib-uc/ferc_2015-07-01_lw.json", (), ("--gap", 1e-2), None),
    "week": ("rts-gmlc", WEEK, ("--gap", 5e-3, "--to", "2020-07-12"), None),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", default=list(RUNS), help=f"of {', '.join(RUNS)}; default: all")
    names = parser.parse_args().runs
    table = Table(
        "public-files",
        "Source",
        "--gap",
        "Cost",
        "Above the best known",
        "Certified gap",
        "Time, s",
        "Memory, MB",
        "Power flows checked",
    )
    for source, importing, running, known in map(RUNS.get, names):
        with scratch() as folder:
            clearing("import", public_data() / "public" / source, "--out", case := folder / "case", *importing)
            db = ("--db", folder / "ledger.db")
            with measured() as usage:
                results = clearing("run", case, *running, *db)
            clearing("audit", "--case", case, *db)
            read, flows = load_case(case), 0
            for day, result in zip(read.days, results, strict=True) if read.market.ties else ():
                schedules = {
                    area: clearing("schedule", case, "--area", area, "--day", day, *db)[0] for area in read.areas
                }
                flows += check_day(read, day, result, schedules)
        cost, gap = sum(result["total_cost"] for result in results), max(result["gap"] for result in results)
        above = f"{cost / known - 1:.3%}" if known else ""
        table.add(
            source,
            running[1],
            f"{cost:,.2f}",
            above,
            f"{gap:.3%}",
            f"{usage.seconds:.0f}",
            f"{usage.peak_mb:.0f}",
            flows or "",
        )


if __name__ == "__main__":
    main()
