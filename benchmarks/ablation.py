"""What each stage of the search is worth: the same markets with that stage left out."""

import argparse
import time
from pathlib import Path
from unittest.mock import patch

import clearing
from benchmarks.accuracy import Costs, costs_of, payoff_error
from benchmarks.measure import scratch
from benchmarks.new_markets import draw_market
from benchmarks.tables import Table
from clearing.coordinator.stages import STAGES

WITHOUT_MOVES = ("relaxation", "proximal search", "dual bound")
"""These stages are tried with `--no-moves`. The first two run only then."""


def run_without(stage: str | None, case: Path, moves: bool) -> tuple[Costs, float]:
    """Return the coalitions' costs and bounds, and the CPU seconds, with one stage or none left out."""
    kinds = [each for each in STAGES if each.name == stage]
    usual = type(kinds[0]).applies if kinds else None
    skipping = (
        patch.object(type(kinds[0]), "applies", lambda self, at: self.name != stage and usual(self, at))
        if kinds
        else patch.dict({})
    )
    with skipping:
        began = time.process_time()
        result = clearing.clear(clearing.load_case(case), options=clearing.Options(moves=moves), workers=1)
    return costs_of(result.to_dict()), time.process_time() - began


def compare(table: Table, cases: list[Path], stages: list[str], moves: bool) -> None:
    """Add a row for each stage. Errors are against the best cost of each coalition in any of these runs."""
    runs = {stage: [run_without(stage, case, moves) for case in cases] for stage in (None, *stages)}
    best = [
        {members: min(each[n][0][members] for each in runs.values()) for members in runs[None][n][0]}
        for n in range(len(cases))
    ]
    for stage, own in runs.items():
        errors = [payoff_error(costs, known) for (costs, _), known in zip(own, best, strict=True)]
        gaps = [1 - (bound or 0) / cost for cost, bound in (costs[max(costs, key=len)] for costs, _ in own)]
        label = (stage or "nothing") + ("" if moves else ", with `--no-moves`")
        table.add(label, *(f"{sum(each) / len(each):.3%}" for each in (errors, gaps)), f"{sum(s for _, s in own):.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("markets", nargs="*", default=["ring-4-41", "three-area-2026-01-10"])
    parser.add_argument("--no-moves", nargs="*", default=["ring-2-42", "ring-2-43"], metavar="MARKET")
    arguments = parser.parse_args()
    table = Table("ablation", "Left out", "Mean payoff error", "Mean certified gap", "CPU, s")
    with scratch() as folder:
        with_moves = [stage.name for stage in STAGES if stage.name not in WITHOUT_MOVES[:2]]
        for names, stages in ((arguments.markets, with_moves), (arguments.no_moves, list(WITHOUT_MOVES))):
            if names:
                compare(table, [draw_market(name, folder) for name in names], stages, moves=stages is with_moves)


if __name__ == "__main__":
    main()
