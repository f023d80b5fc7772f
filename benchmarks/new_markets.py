"""Accuracy on newly drawn markets and on other days, against a joint solve of every coalition.

A market is named `ring-AREAS-SEED`, `rts-DAY` (as imported from RTS-GMLC) or `three-area-DAY` (with costs drawn anew).
No budget of the search was chosen on the default ones.
"""

import argparse
import json
from pathlib import Path

from benchmarks import markets
from benchmarks.accuracy import COLUMNS, Costs, accuracy, costs_of
from benchmarks.measure import CASES, clearing, public_data, scratch, timed_run
from benchmarks.peers import joint_solver, solve_all
from benchmarks.tables import Table
from clearing import load_case
from clearing.case.tables.writing import write_case

MARKETS = ("ring-4-61", "ring-4-62", "ring-4-63")


def draw_market(name: str, folder: Path) -> Path:
    """Write the market of this name into the folder, unless it is there, and return its case folder."""
    if (case := folder / name).exists():
        return case
    if name.startswith("ring-"):
        write_case(markets.ring(*map(int, name.split("-")[1:])), case)
    elif name.startswith("rts-"):
        clearing("import", public_data() / "public" / "rts-gmlc", "--day", name[-10:], "--out", case)
    else:
        source = markets.tables_of(CASES / "three-area", name[-10:])
        write_case(markets.enlarged(source, tuple(source.areas()), copies=1), case)
    return case


def joint_costs(case: Path, seconds: float) -> Costs:
    """Return each coalition's cost and bound by `joint.py`. They are kept beside the case folder."""
    if not (kept := case.with_name(f"{case.name}.json")).exists():
        solved = solve_all(joint_solver(1e-4, seconds), case, str(load_case(case).days[0]))
        kept.write_text(json.dumps(list(solved.items())))
    return {tuple(members): (cost, bound) for members, (cost, bound) in json.loads(kept.read_text())}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("markets", nargs="*", default=MARKETS, help=f"default: {', '.join(MARKETS)}")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="where cases and joint solves last between runs")
    parser.add_argument("--seconds", type=float, default=60, help="the limit on each of the joint solver's MIPs")
    arguments = parser.parse_args()
    table = Table("new-markets", "Market", *COLUMNS, "The joint solves' widest gap", "CPU, s")
    with scratch() as temporary:
        for name in arguments.markets:
            known = joint_costs(case := draw_market(name, arguments.keep or temporary), arguments.seconds)
            (result,), usage = timed_run(case)
            widest = max(1 - bound / cost for cost, bound in known.values())
            table.add(f"`{name}`", *accuracy(costs_of(result), known), f"{widest:.3%}", f"{usage.cpu_seconds:.0f}")


if __name__ == "__main__":
    main()
