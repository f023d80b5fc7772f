"""This module checks a cleared schedule against the areas' submitted constraints and the ties' limits."""

from collections.abc import Mapping

import numpy as np

from clearing.audit.findings import Checker
from clearing.audit.flow_rules import check_rules, link_flows, submitted_rules
from clearing.audit.flows import check_network
from clearing.audit.ties import check_ties, wheeling_cost
from clearing.market.arrays import Floats
from clearing.market.outcome import AreaDispatch, market_as_dispatched
from clearing.market.result import Settlement
from clearing.market.rules import Market, minor_digits
from clearing.market.submission import SPINNING, DispatchProblem, Submission, UcSolution


def check_cost(check: Checker, market: Market, cost: float, stored: int, what: str = "cost") -> None:
    """Check that a recomputed cost, such as 12.34 dollars, agrees with the stored one, such as 1234 cents.

    The tolerance is a cent per area for rounding, plus one part in ten million for the solver.
    """
    minor_units = cost * 10 ** minor_digits(market.currency)
    check.close(what, minor_units, stored, len(market.areas) + 1e-7 * abs(minor_units))


def own_injections(problem: DispatchProblem, solution: UcSolution, y: Floats) -> Floats:
    """Return an area's net injections by bus and period, without its ties, from `y`, its dispatch LP's solution."""
    injection, at_a_bus = solution.base_mw - problem.load_mw, problem.bus >= 0
    np.add.at(injection, (problem.bus[at_a_bus], problem.period[at_a_bus]), (problem.injection * y)[at_a_bus])
    return injection


def row_activities(problem: DispatchProblem, dispatch: AreaDispatch) -> Floats:
    """Return the left-hand side of each row of an area's dispatch LP, at the stored dispatch.

    Reserve that other areas hold for the area counts towards its spinning requirement.
    """
    rows, coupling = np.asarray(problem.matrix @ np.asarray(dispatch.columns)), dispatch.coupling
    if coupling.shares_reserve:
        rows[problem.reserve_rows[SPINNING][: problem.day_periods]] -= dispatch.exchange[len(coupling.ties)]
    return rows


def check_schedules(check: Checker, market: Market, day: Settlement, submissions: Mapping[str, Submission]) -> None:
    """Check that each area's cleared dispatch meets the constraints that it submitted and has the stored cost.

    The flows on the ties are checked too.
    """
    for name, area in day.areas.items():
        own, submission, dispatch = check.within(f"area {name}"), submissions[name], area.dispatch
        own.equal(
            "submission",
            (market.name, name, day.day, dispatch.coupling),
            (submission.market, submission.area, submission.day, submission.coupling),
        )
        if dispatch.solution not in submission.keys:
            own.fail("solution", "one that was submitted and may be chosen", dispatch.solution)
            continue
        cost = (
            _confirmed_cost(own, submission, dispatch)
            if submission.dispatch is None
            else _dispatch_cost(own, submission, submission.dispatch, dispatch)
        )
        imports = dispatch.exchange[: len(dispatch.coupling.ties)]
        for tie, mw in zip(market.ties_named(dispatch.coupling.ties), imports, strict=True):
            cost += float(wheeling_cost(market, tie, mw).sum())
        check_cost(own, market, cost, area.cost)
        own.close("net import", imports.sum() * market.period_hours, area.net_import_mwh)
    check_ties(check, market_as_dispatched(market, {name: area.dispatch for name, area in day.areas.items()}), day)


def _dispatch_cost(check: Checker, submission: Submission, problem: DispatchProblem, dispatch: AreaDispatch) -> float:
    """Check the stored dispatch against the submitted LP and network, and return its cost."""
    (solution,) = (each for each in submission.solutions if each.key == dispatch.solution)
    y = np.asarray(dispatch.columns)
    check.at_least("dispatch column", problem.lower, y)
    check.at_most("dispatch column", problem.upper, y)
    rows = row_activities(problem, dispatch)
    check.at_most("dispatch row", solution.rhs, rows)
    check.at_least("dispatch row", np.where(problem.equality, solution.rhs, -np.inf), rows)
    injection, rules = own_injections(problem, solution, y), submitted_rules(problem)
    line_flows = check_network(check, problem.network, injection, dispatch.coupling, dispatch.exchange)
    check_rules(check, rules, flows := np.vstack([line_flows, link_flows(problem, y)]))
    for rule in (rule for rule in rules if rule.kind == "interface"):
        stored = dispatch.interface_flow_mw[rule.name]
        check.close(f"stored flow on interface {rule.name}", rule.total_mw(flows)[: problem.day_periods], stored)
    check.equal("buses with prices", list(problem.network.buses), list(dispatch.lmp))
    return solution.fixed_cost + float(problem.cost @ y)


def _confirmed_cost(check: Checker, submission: Submission, dispatch: AreaDispatch) -> float:
    """Return the cost that an area declared for its cleared UC solution at the cleared tie flows.

    The check fails if it declared none at those flows. This is for an area that submitted no dispatch LP from which to
    recompute its cost.
    """
    points = [point for point in submission.confirmed if point.solution == dispatch.solution]
    nearest = min(points, key=lambda point: np.abs(point.exchange - dispatch.exchange).max(initial=0))
    check.close("exchange, against the nearest confirmed point", nearest.exchange, dispatch.exchange)
    return nearest.cost
