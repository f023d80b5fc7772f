"""Accuracy on newly drawn markets and on other days, against a joint solve of every coalition."""

import argparse
import json
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

from benchmarks import markets
from benchmarks.accuracy import COLUMNS, Costs, accuracy, costs_of
from benchmarks.measure import CASES, clearing, heading, public_data, row, scratch, timed_run
from benchmarks.peers import joint_solver, solve_all
from clearing import load_case
from clearing.baselines.joint import centralized
from clearing.case.tables.writing import write_case
from clearing.roles.executors import Processes
from clearing.settlement.game import coalitions_of
from clearing.solver import Limits

JOINT = Limits(gap=1e-4, seconds=150)


def ring(areas: int, seed: int, case: Path) -> None:
    write_case(markets.ring(areas, seed), case)


def three_areas(day: str, case: Path) -> None:
    source = markets.tables_of(CASES / "three-area", day)
    write_case(markets.enlarged(source, tuple(source.areas()), copies=1), case)


def rts_day(day: str, case: Path) -> None:
    clearing("import", public_data() / "public" / "rts-gmlc", "--day", day, "--controllable-ties", "--out", case)


MARKETS: dict[str, Callable[[Path], None]] = {
    **{f"two-area-{seed}": partial(ring, 2, seed) for seed in (1, 2, 3)},
    **{f"ring-8-{seed}": partial(ring, 8, seed) for seed in (2, 3)},
    **{f"rts-{day}": partial(rts_day, day) for day in ("2020-03-05", "2020-06-09", "2020-08-12", "2020-11-25")},
    "three-area-1": partial(three_areas, "2026-01-10"),
}


def own_joint_solve(folder: Path, members: tuple[str, ...]) -> tuple[float, float]:
    case = load_case(folder)
    outcome = centralized({area: case.area_day(area, case.days[0]) for area in members}, JOINT)
    return outcome.cost, outcome.lower_bound


def solve_jointly(folder: Path) -> Costs:
    """By `joint.py`, which is independent. It models no storage, so such a market gets our own joint solve."""
    case = load_case(folder)
    if not any(folder.glob("areas/*/storage.csv")):
        return solve_all(joint_solver(JOINT.gap, JOINT.seconds), folder, str(case.days[0]))
    coalitions = list(coalitions_of(case.market.areas))[::-1]
    with closing(Processes(2)) as workers:
        return dict(zip(coalitions, workers.map(partial(own_joint_solve, folder), coalitions), strict=True))


def joint_costs(case: Path, kept: Path) -> Costs:
    if not kept.exists():
        kept.write_text(json.dumps(list(solve_jointly(case).items())))
    return {tuple(members): (cost, bound) for members, (cost, bound) in json.loads(kept.read_text())}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("markets", nargs="*", default=list(MARKETS), help=f"of {', '.join(MARKETS)}; default: all")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="where cases and joint solves last between runs")
    arguments = parser.parse_args()
    heading("Market", *COLUMNS, "The joint solves' widest gap", "Time, s")
    with scratch() as temporary:
        for name in arguments.markets:
            if not (case := (arguments.keep or temporary) / name).exists():
                MARKETS[name](case)
            known = joint_costs(case, case.with_suffix(".json"))
            (result,), usage = timed_run(case)
            widest = max(1 - bound / cost for cost, bound in known.values())
            row([name, *accuracy(costs_of(result), known), f"{widest:.3%}", f"{usage.seconds:.0f}"])


if __name__ == "__main__":
    main()
