"""This module compares the market's clearing of one day with a joint UC model, with ADMM and with no trade."""

import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from clearing.baselines.admm import admm_aop
from clearing.baselines.joint import solve_centralized, solve_islanded
from clearing.baselines.outcome import MethodOutcome
from clearing.case.reading import Case
from clearing.coordinator.gate import cleared_cost
from clearing.market.options import Options, SolveContext
from clearing.market.result import Settlement
from clearing.market.rules import in_major_units
from clearing.roles.days_to_run import days_to_run
from clearing.roles.executors import Work
from clearing.roles.operator.progression import rounds_of
from clearing.roles.running import run
from clearing.solver import SolveLimits
from clearing.store.connection import Server
from clearing.store.database import open_ledger
from clearing.store.private import load_schedule
from clearing.store.revisions import Revision
from clearing.store.signals import signal_at
from clearing.store.submissions import load_submission

_DEFAULT_SECONDS = 600.0


@dataclass(frozen=True, eq=False)
class Method:
    """This is the outcome and the running time of one clearing method, in a comparison of methods on one day.

    `gap` is the method's relative extra cost over the centralized UC model. `build_s` is the seconds that the areas
    take to prepare their UC solutions, or None for a method with no such step.
    """

    name: str
    outcome: MethodOutcome
    gap: float
    build_s: float | None
    solve_s: float


@dataclass(frozen=True, eq=False)
class Comparison:
    """This compares clearing methods on one day: it holds each method's result, and the market's own settlement."""

    methods: tuple[Method, ...]
    settlement: Settlement
    period_hours: float


def compare(case: Case, day: date | None, work: Work) -> Comparison:
    """Solve one day by centralized UC, by this market's method, by ADMM and with no trade. Return costs and times.

    Nothing is stored. The other methods' MIPs use the gap and the time limit in `work.options`.
    """
    options = work.options or Options()
    (day,) = days_to_run(case, day, None, options)
    inputs = {area: case.area_day(area, day) for area in case.market.on(day).areas}
    limits = SolveLimits(gap=options.gap, seconds=options.time_limit_s or _DEFAULT_SECONDS, backend=options.backend)
    with tempfile.TemporaryDirectory() as folder:
        server, start = open_ledger(Path(folder) / "compare.db", create=True), time.perf_counter()
        ((revision, _),) = run(server, case, [day], work)
        total_s = time.perf_counter() - start
        own, select_s = _own_outcome(server, revision)

    def time_method(name: str, solve: Callable[[], MethodOutcome]) -> tuple[str, MethodOutcome, float | None, float]:
        work.progress(f"{day}: {name}")
        start = time.perf_counter()
        return name, solve(), None, time.perf_counter() - start

    with work.executor() as executor:
        found = [
            time_method("Centralized", lambda: solve_centralized(inputs, limits)),
            ("Value functions", own, total_s - select_s, select_s),
            time_method("ADMM-AOP", lambda: admm_aop(inputs, limits, executor)),
            time_method("Islanded", lambda: solve_islanded(inputs, limits)),
        ]
    joint = found[0][1].cost
    methods = (
        Method(name, outcome, (outcome.cost - joint) / max(abs(joint), 1e-9), build_s, solve_s)
        for name, outcome, build_s, solve_s in found
    )
    return Comparison(tuple(methods), revision.settlement, case.market.period_hours)


def _own_outcome(server: Server, revision: Revision) -> tuple[MethodOutcome, float]:
    """Return a stored settlement's cost, lower bound and schedule, for comparison with other clearing methods.

    Also return the seconds that it takes to rerun the clearing's last step, the choice among the submitted UC
    solutions.
    """
    day, basis = revision.settlement, revision.basis
    with server.reading() as connection:
        submissions = {area: load_submission(connection, version) for area, version in basis.submissions.items()}
        signal = None if basis.signal_entry is None else signal_at(connection, basis.signal_entry)
        on = {area: schedule.on for area in day.areas if (schedule := load_schedule(connection, revision.entry, area))}
        trace = tuple((each.solutions, each.cost) for each in rounds_of(connection, revision) if np.isfinite(each.cost))
    start = time.perf_counter()
    cost = cleared_cost(basis.market, day.day, submissions, signal, SolveContext(basis.options))
    seconds = time.perf_counter() - start
    bound = None if day.lower_bound is None else float(in_major_units(day.lower_bound, day.currency))
    return MethodOutcome(cost, bound, {name: tie.flow_mw for name, tie in day.ties.items()}, on, trace), seconds


def comparison_document(comparison: Comparison) -> dict[str, Any]:
    """Return a comparison of clearing methods as JSON: each method's cost, times and schedule, and the payments."""
    day = comparison.settlement
    return {
        "market": day.market,
        "day": day.day.isoformat(),
        "currency": day.currency,
        "methods": [
            {
                "method": method.name,
                "cost": method.outcome.cost,
                "gap": method.gap,
                "lower_bound": method.outcome.lower_bound,
                "build_s": method.build_s,
                "solve_s": method.solve_s,
                "trace": method.outcome.trace,
                "flow_mw": {tie: flow.tolist() for tie, flow in method.outcome.flow_mw.items()},
                "on": {
                    area: {unit: on.tolist() for unit, on in units.items()} for area, units in method.outcome.on.items()
                },
            }
            for method in comparison.methods
        ],
        "areas": {
            name: {
                field: float(in_major_units(getattr(area, field), day.currency)) for field in ("payment", "lmp_payment")
            }
            for name, area in day.areas.items()
        },
    }
