"""Time beside an earlier release, in one run and on the same case folders. It needs this repository's history."""

import argparse
import subprocess
from pathlib import Path

from benchmarks.accuracy import COLUMNS, accuracy, costs_of
from benchmarks.against_peer import reference
from benchmarks.measure import CASES, clearing, heading, public_data, row, scratch, timed_run
from benchmarks.public_files import RUNS

NAMES = ("two-area", "ieee300-3", "ring-8", "week")


def check_out(commit: str, folder: Path) -> None:
    archive = subprocess.run(["git", "archive", commit], cwd=CASES.parent, capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x"], cwd=folder, input=archive, check=True)


def case_of(name: str, release: Path) -> tuple[Path, tuple]:
    """With the options of `run`. The release imports the week, since later importers keep more than it can read."""
    if name != "week":
        return CASES / name if (CASES / name).is_dir() else public_data() / "cases" / name, ()
    source, importing, running, _ = RUNS[name]
    clearing("import", public_data() / "public" / source, "--out", release / name, *importing, checkout=release)
    return release / name, running


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=NAMES, help=f"of {', '.join(NAMES)}; default: all")
    parser.add_argument("--commit", default="399d9b2", help="of the release")
    arguments = parser.parse_args()
    heading("Case", "Version", "Cost", *COLUMNS, "Time, s", "Memory, MB")
    with scratch() as release:
        check_out(arguments.commit, release)
        for name in arguments.cases:
            case, options = case_of(name, release)
            for version, checkout in (("this one", None), (arguments.commit, release)):
                results, usage = timed_run(case, *options, checkout=checkout)
                cost, widest = sum(each["total_cost"] for each in results), max(results, key=lambda each: each["gap"])
                errors = accuracy(costs_of(widest), {} if name == "week" else reference(case, widest["day"]))
                row([name, version, f"{cost:,.2f}", *errors, f"{usage.seconds:.0f}", f"{usage.peak_mb:.0f}"])


if __name__ == "__main__":
    main()
