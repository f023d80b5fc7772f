"""The time to load one day from a case folder that holds a week, and from one that holds a year and 10,000 outages.

Run from the project's folder: python -m benchmarks.long_folder
"""

import csv
import random
import resource
import shutil
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

from benchmarks.measure import CASES, scratch
from benchmarks.tables import Table
from clearing import load_case

OUTAGES = 10_000
REPEATS = 3
_PROGRAM = (
    "import sys, clearing; case = clearing.load_case(sys.argv[1]); [case.area_day(a, case.days[0]) for a in case.areas]"
)


def lengthen(folder: Path, plants: int, days: int, outages: int) -> None:
    """Repeats each area's series for so many days, with more wind farms, and adds outages after the first day."""
    case, draw = load_case(folder), random.Random(0)
    first = case.market.period_starts(case.days[0])[0].astimezone(UTC)
    for name, area in case.areas.items():
        own, farms = folder / "areas" / name, [f"farm{n}" for n in range(plants)]
        bus = next(iter(area.load_share))
        known = [[plant.name, plant.bus, plant.cost_per_mwh] for plant in area.renewables]
        _write(own / "renewables.csv", ["plant", "bus", "cost_per_mwh"], known + [[farm, bus, 0] for farm in farms])
        header, *week = csv.reader((own / "series.csv").read_text(encoding="utf-8").splitlines())
        rows = [
            [_at(first, n), *week[n % len(week)][1:], *(f"{draw.uniform(0, 50):.1f}" for _ in farms)]
            for n in range(24 * days)
        ]
        _write(own / "series.csv", header + [f"{farm}.max_mw" for farm in farms], rows)
        starts = [draw.randrange(24, 24 * days) for _ in range(outages // len(case.areas))]
        rows = [[draw.choice(area.units).name, _at(first, n), _at(first, n + draw.randint(1, 12))] for n in starts]
        _write(own / "outages.csv", ["asset", "from", "to"], rows)


def _at(first: datetime, hours: int) -> str:
    return (first + timedelta(hours=hours)).isoformat(" ", "minutes")


def _write(path: Path, header: list[str], rows: list[list[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as stream:
        csv.writer(stream).writerows([header, *rows])


def reading_s(folder: Path) -> float:
    day, start = load_case(CASES / "three-area").days[0], time.process_time()
    case = load_case(folder)
    for area in case.areas:
        case.area_day(area, day)
    return time.process_time() - start


def program_s(folder: Path) -> float:
    """The same in a new process, with its imports."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, "-c", _PROGRAM, folder], check=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main() -> None:
    table = Table("long-folder", "Days", "Outages", "Cells of series", "Reading, s of CPU", "As a program, s of CPU")
    for plants in (0, 30):
        for days, outages in ((7, 0), (365, OUTAGES + 2)):
            with scratch() as parent:
                lengthen(folder := shutil.copytree(CASES / "three-area", parent / "case"), plants, days, outages)
                cells = sum(path.read_text(encoding="utf-8").count(",") for path in folder.rglob("series.csv"))
                times = (min(measure(folder) for _ in range(REPEATS)) for measure in (reading_s, program_s))
                table.add(days, f"{outages:,}", f"{cells:,}", *(f"{seconds:.2f}" for seconds in times))


if __name__ == "__main__":
    main()
