"""What each stage of the search is worth: the same markets with that stage left out."""

import argparse
import time
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import clearing
from benchmarks.accuracy import Costs, costs_of, payoff_error
from benchmarks.known_costs import DAYS, folder_of
from benchmarks.measure import scratch
from benchmarks.new_markets import draw_market
from benchmarks.tables import Table
from clearing.coordinator.stages import STAGES

TRIALS = {
    "medium": (["ring-4-41", "three-area-2026-01-10"], True, ["column generation", "local search", "tightening"]),
    "large": (["texas-3"], True, ["dive"]),
    "small": (["ring-2-42", "ring-2-43"], True, ["dual bound"]),
    "no moves": ([f"ring-2-{seed}" for seed in range(42, 50)], False, ["relaxation", "proximal search"]),
}
"""Each trial has its markets, whether areas send moves, and the stages that are meant for such markets."""


def run_without(stage: str | None, case: Path, moves: bool) -> tuple[Costs, float]:
    """Return the coalitions' costs and bounds, and the CPU seconds, with one stage or none left out."""
    skipping = nullcontext()
    if stage:
        (kind,) = (type(each) for each in STAGES if each.name == stage)
        skipping = patch.object(kind, "applies", return_value=False)
    with skipping:
        began = time.process_time()
        result = clearing.clear(clearing.load_case(case), options=clearing.Options(moves=moves), workers=1)
    return costs_of(result.to_dict()), time.process_time() - began


def compare(table: Table, trial: str, folder: Path) -> None:
    """Add a row for each stage. Errors are against the best cost of each coalition in any of these runs."""
    names, moves, stages = TRIALS[trial]
    cases = [folder_of(name) if name in DAYS else draw_market(name, folder) for name in names]
    runs = {stage: [run_without(stage, case, moves) for case in cases] for stage in (None, *stages)}
    best = [
        {members: min(each[n][0][members] for each in runs.values()) for members in runs[None][n][0]}
        for n in range(len(cases))
    ]
    for stage, own in runs.items():
        errors = [payoff_error(costs, known) for (costs, _), known in zip(own, best, strict=True)]
        gaps = [1 - (bound or 0) / cost for cost, bound in (costs[max(costs, key=len)] for costs, _ in own)]
        label = f"{trial}: {stage or 'nothing'}"
        table.add(label, *(f"{sum(each) / len(each):.3%}" for each in (errors, gaps)), f"{sum(s for _, s in own):.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", nargs="*", default=list(TRIALS), help=f"of {', '.join(TRIALS)}; default: all")
    trials = parser.parse_args().trials
    table = Table("ablation", "Markets: stage left out", "Mean payoff error", "Mean certified gap", "CPU, s")
    with scratch() as folder:
        for trial in trials:
            compare(table, trial, folder)


if __name__ == "__main__":
    main()
