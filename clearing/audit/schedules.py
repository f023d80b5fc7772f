"""Checks a cleared schedule against the submissions and the ties."""

from collections.abc import Mapping

import numpy as np

from clearing.audit.findings import Checker
from clearing.audit.flows import check_network
from clearing.market.arrays import Floats
from clearing.market.outcome import AreaDispatch
from clearing.market.result import Settlement
from clearing.market.rules import Market, Tie, minor_digits
from clearing.market.submission import Coupling, DispatchProblem, Submission, UcSolution


def check_cost(check: Checker, market: Market, cost: float, stored: int, what: str = "cost") -> None:
    """Rounding may move a cost by a minor unit an area, and a solver's tolerance by a part in ten million."""
    minor_units = cost * 10 ** minor_digits(market.currency)
    check.close(what, minor_units, stored, len(market.areas) + 1e-7 * abs(minor_units))


def own_injections(problem: DispatchProblem, solution: UcSolution, y: Floats) -> Floats:
    injection, at_a_bus = solution.base_mw - problem.load_mw, problem.bus >= 0
    np.add.at(injection, (problem.bus[at_a_bus], problem.period[at_a_bus]), (problem.injection * y)[at_a_bus])
    return injection


def angle_terms(tie: Tie, area: str, coupling: Coupling) -> tuple[str, int | None]:
    """The reference bus of a tie's end, and the row of z that holds its angle from there."""
    for row, angle in enumerate(coupling.angles, start=len(coupling.ties)):
        if angle.bus == tie.bus_in(area):
            return angle.reference, row
    return tie.bus_in(area), None


def check_schedules(check: Checker, market: Market, day: Settlement, submissions: Mapping[str, Submission]) -> None:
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
        check_cost(own, market, cost, area.cost)
        imports = dispatch.exchange[: len(dispatch.coupling.ties), : len(day.period_starts)]
        own.close("net import", imports.sum() * market.period_hours, area.net_import_mwh)
        for tie, imported in zip(dispatch.coupling.ties, imports, strict=True):
            if tie not in day.ties:
                own.close(f"flow on tie {tie}, which is disconnected", 0.0, imported)
    _check_ties(check, market, day)


def _dispatch_cost(check: Checker, submission: Submission, problem: DispatchProblem, dispatch: AreaDispatch) -> float:
    (solution,) = (each for each in submission.solutions if each.key == dispatch.solution)
    y = np.asarray(dispatch.columns)
    check.at_least("dispatch column", problem.lower, y)
    check.at_most("dispatch column", problem.upper, y)
    rows = problem.matrix @ y
    check.at_most("dispatch row", solution.rhs, rows)
    check.at_least("dispatch row", np.where(problem.equality, solution.rhs, -np.inf), rows)
    check_network(check, problem.network, own_injections(problem, solution, y), dispatch.coupling, dispatch.exchange)
    check.equal("buses with prices", list(problem.network.buses), list(dispatch.lmp))
    return solution.fixed_cost + float(problem.cost @ y)


def _confirmed_cost(check: Checker, submission: Submission, dispatch: AreaDispatch) -> float:
    points = [point for point in submission.confirmed if point.solution == dispatch.solution]
    nearest = min(points, key=lambda point: np.abs(point.exchange - dispatch.exchange).max(initial=0))
    check.close("exchange, against the nearest confirmed point", nearest.exchange, dispatch.exchange)
    return nearest.cost


def _check_ties(check: Checker, market: Market, day: Settlement) -> None:
    islands: dict[tuple[str, str], int] = {}
    offsets, drops = (
        np.zeros((len(market.ties), 2 * len(market.ties))),
        np.zeros((len(market.ties), len(day.period_starts))),
    )
    for n, tie in enumerate(market.ties):
        own, stored = check.within(f"tie {tie.name}"), day.ties[tie.name]
        own.at_most("flow", tie.limit_mw, np.abs(stored.flow_mw))
        for area, sign, price in ((tie.from_area, -1, stored.from_price), (tie.to_area, 1, stored.to_price)):
            dispatch = day.areas[area].dispatch
            own.close(
                f"flow as {area} has it",
                stored.flow_mw,
                sign * dispatch.exchange[dispatch.coupling.ties.index(tie.name)],
            )
            own.close(f"price in {area}", dispatch.lmp[tie.bus_in(area)], price, 1e-9)
            if tie.reactance_pu is not None:
                reference, row = angle_terms(tie, area, dispatch.coupling)
                offsets[n, islands.setdefault((area, reference), len(islands))] = -sign
                drops[n] += tie.reactance_pu * stored.flow_mw / 2 + (
                    0 if row is None else sign * dispatch.exchange[row]
                )
    if islands:
        check.close("voltage law, by tie and period", offsets @ np.linalg.lstsq(offsets, drops)[0], drops)
