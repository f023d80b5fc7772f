"""Checks a submission or a signal from another party, before anything is stored or solved."""

from collections.abc import Iterable
from datetime import date

import numpy as np
from numpy.typing import ArrayLike

from clearing.market import limits
from clearing.market.arrays import Ints
from clearing.market.errors import Fault, InputError
from clearing.market.network import INTACT, LinePeriods, Monitored, Network
from clearing.market.physics.network_flow import network_flow
from clearing.market.physics.power_flow import power_flow
from clearing.market.rules import Market
from clearing.market.signal import Request, Signal, Task
from clearing.market.submission import SPINNING, BranchingConstraint, Coupling, DispatchProblem, Role, Submission

_LARGEST = 1e14
_YEARS = range(1900, 2200)


def _require(holds: object, field: str, cause: str) -> None:
    if not holds:
        raise InputError(Fault(cause, name=f"field {field}"))


def _numbers(field: str, values: ArrayLike, shape: tuple[int, ...] = (), infinity: float | None = None) -> None:
    array = np.asarray(values)
    _require(array.shape == shape, field, f"has shape {array.shape}, not {shape}")
    _require(
        np.all((np.abs(array) <= _LARGEST) | (array == infinity)),
        field,
        "holds a number that is not finite, or is too large",
    )


def _indices(field: str, values: Ints, count: int, stop: int, first: int = 0) -> None:
    _numbers(field, values, (count,))
    _require(np.all((first <= values) & (values < stop)), field, f"holds an index outside {first} to {stop - 1}")


def _names(field: str, names: Iterable[str], longest: int = limits.NAME_LENGTH) -> None:
    listed = list(names)
    _require(len(set(listed)) == len(listed), field, "holds a name twice")
    _require(
        all(0 < len(name) <= longest and name.replace("\u00a0", " ").isprintable() for name in listed),
        field,
        "holds a name that is empty, too long or not printable",
    )


def _check_branching(field: str, branching_constraints: Iterable[BranchingConstraint], periods: int) -> None:
    for each in branching_constraints:
        _require(0 <= each.depth < limits.BRANCH_DEPTH, f"{field}.depth", f"is not from 0 to {limits.BRANCH_DEPTH - 1}")
        _require(0 <= each.period < periods, f"{field}.period", f"is not from 0 to {periods - 1}")
        _numbers(f"{field}.mw", each.mw)


def check_submission(market: Market, submission: Submission, day: date | None = None) -> None:
    area, coupling = submission.area, submission.coupling
    _require(submission.market == market.name, "market", f"is {submission.market[:60]!r}, not {market.name!r}")
    _require(area in market.areas, "area", f"is {area[:60]!r}, but the market has {', '.join(market.areas)}")
    _require(
        day in (None, submission.day) and submission.day.year in _YEARS,
        "day",
        f"is {submission.day}, not {day or 'a market day'}",
    )
    market = market.on(submission.day)
    ties = market.ties_of(area)
    expected = tuple(tie.name for tie in ties), tuple(tie.bus_in(area) for tie in ties)
    _require(
        (coupling.ties, coupling.tie_buses) == expected,
        "coupling",
        f"does not have the registered ties of {area} and their buses",
    )
    _require(
        submission.terms_digest == market.terms_digest(area),
        "terms_digest",
        "shows other market rules or ties than those registered",
    )
    ends = {tie.bus_in(area) for tie in ties if tie.reactance_pu is not None}
    angled, references = [angle.bus for angle in coupling.angles], {angle.reference for angle in coupling.angles}
    _require(
        len(set(angled)) == len(angled) and references <= ends and set(angled) <= ends - references,
        "coupling.angles",
        "do not join ends of AC ties",
    )
    _names("input_digest", [submission.input_digest])
    _names("warnings", set(submission.warnings), 10 * limits.NAME_LENGTH)
    keys = [each.key for each in submission.solutions] + [each.key for each in submission.benders_cuts]
    _names("solutions", keys)
    _require(submission.keys, "solutions", "has none that can be chosen")
    _require(
        {key for each in submission.responses for key in each.keys} <= set(keys),
        "offers",
        "names a solution that is not in the set",
    )
    shape = (len(coupling), len(market.period_starts(submission.day)))
    after_day = submission.dispatch.lookahead_periods if submission.dispatch else 0
    _require(
        0 <= after_day <= market.lookahead_periods,
        "dispatch.lookahead_periods",
        f"is not from 0 to the market's {market.lookahead_periods}",
    )
    for n, bound in enumerate(submission.bounds):
        _numbers(f"bounds[{n}].prices", bound.prices, shape)
        _numbers(f"bounds[{n}].value", bound.value)
        _check_branching(f"bounds[{n}].conditions", bound.branching_constraints, shape[1] + after_day)
    _numbers("delta", submission.delta or 0.0)
    if submission.dispatch is None:
        _check_direct(submission, shape)
    else:
        _check_dispatch(submission.dispatch, coupling, shape[1] + after_day)
        _check_angles(submission.dispatch.network, coupling, ends)
        _check_solutions(submission, submission.dispatch)


def _check_network(network: Network, periods: int) -> None:
    _names("dispatch.network.buses", network.buses)
    _names("dispatch.network.lines", network.lines)
    buses, lines = len(network.buses), len(network.lines)
    _require(0 < buses <= limits.BUSES, "dispatch.network.buses", f"must number 1 to {limits.BUSES:,}")
    _require(
        lines * network.outages.size <= limits.OUTAGE_PAIRS,
        "dispatch.network.outages",
        f"make more than {limits.OUTAGE_PAIRS:,} pairs with the lines",
    )
    for name in ("from_bus", "to_bus"):
        _indices(f"dispatch.network.{name}", getattr(network, name), lines, buses)
    for name in ("reactance_pu", "shift_deg"):
        _numbers(f"dispatch.network.{name}", getattr(network, name), (lines,))
    for name in ("limit_mw", "emergency_limit_mw"):
        _numbers(f"dispatch.network.{name}", getattr(network, name), (lines,), np.inf)
        _require(np.all(getattr(network, name) >= 0), f"dispatch.network.{name}", "is negative")
    _require(np.all(np.abs(network.reactance_pu) >= 1e-8), "dispatch.network.reactance_pu", "is zero")
    _indices("dispatch.network.outages", network.outages, network.outages.size, lines)
    if network.by_period:
        _check_line_periods(network, network.by_period, periods)
    for _, flow in network_flow(network, periods).topologies:
        _require(
            not flow.network.outages.size or not np.isin(flow.network.outages, flow.bridges()).any(),
            "dispatch.network.outages",
            "has one that splits the network",
        )


def _check_line_periods(network: Network, lines: LinePeriods, periods: int) -> None:
    for name, table in vars(lines).items():
        _numbers(f"dispatch.network.by_period.{name}", table, (len(network.lines), periods), np.inf)
        _require(np.all(table >= 0), f"dispatch.network.by_period.{name}", "is negative")
    _require(
        np.isin(np.flatnonzero(lines.secured.any(axis=1)), network.outages).all(),
        "dispatch.network.by_period.secured",
        "marks a line that is not among the outages",
    )


def _check_angles(network: Network, coupling: Coupling, ends: set[str]) -> None:
    island = dict(zip(network.buses, power_flow(network).island, strict=True))
    complete = len(coupling.angles) == len(ends) - len({island[bus] for bus in ends})
    _require(
        complete and all(island[angle.bus] == island[angle.reference] for angle in coupling.angles),
        "coupling.angles",
        "do not match the network's islands",
    )


def _check_dispatch(problem: DispatchProblem, coupling: Coupling, periods: int) -> None:
    _check_network(problem.network, periods)
    buses, (rows, columns) = len(problem.network.buses), problem.matrix.shape
    _require(
        set(coupling.tie_buses) <= set(problem.network.buses),
        "coupling",
        "ends a tie at a bus that is not in the network",
    )
    _numbers("dispatch.load_mw", problem.load_mw, (buses, periods))
    for name, infinity in (("cost", None), ("injection", None), ("lower", -np.inf), ("upper", np.inf)):
        _numbers(f"dispatch.{name}", getattr(problem, name), (columns,), infinity)
    _require(np.all(problem.lower <= problem.upper), "dispatch.lower", "is above dispatch.upper")
    _numbers("dispatch.matrix", problem.matrix.data, problem.matrix.data.shape)
    _numbers("dispatch.equality", problem.equality, (rows,))
    _indices("dispatch.period", problem.period, columns, periods)
    _indices("dispatch.bus", problem.bus, columns, buses, first=-1)
    _indices("dispatch.role", problem.role, columns, len(Role))
    for role, injection in ((Role.SHED, 1.0), (Role.SPILL, -1.0)):
        own = problem.role == role
        plain = (problem.bus >= 0) & (problem.injection == injection) & (problem.lower == 0) & (problem.cost >= 0)
        _require(
            plain[own].all() and not own[problem.matrix.indices].any(),
            "dispatch.role",
            f"marks a column as {role.name.lower()} that is not",
        )
    _check_products_and_links(problem)


def _check_products_and_links(problem: DispatchProblem) -> None:
    (rows, columns), period = problem.matrix.shape, np.arange(problem.periods)
    _names("dispatch.products", [SPINNING, *problem.products])
    shortfalls = problem.matrix[:, problem.role == Role.SHORTFALL]
    periods_short = problem.period[problem.role == Role.SHORTFALL]
    for named in problem.products.values():
        _indices("dispatch.products", named, problem.periods, rows, first=-1)
        own = shortfalls[named[named >= 0]]
        one_each = np.all(np.diff(own.indptr) == 1) and np.array_equal(periods_short[own.indices], period[named >= 0])
        _require(one_each, "dispatch.products", "names a row that lacks the one shortfall column of its period")
    named = np.ravel(list(problem.products.values()))
    _require(len(set(named[named >= 0])) == np.sum(named >= 0), "dispatch.products", "names a row twice")
    _names("dispatch.links", problem.links)
    for sent in problem.links.values():
        _numbers("dispatch.links", sent, (2, problem.periods))
        _indices("dispatch.links", sent.ravel(), sent.size, columns)
        sends = (problem.bus[sent] >= 0) & (problem.injection[sent] == -1) & (problem.period[sent] == period)
        _require(sends.all(), "dispatch.links", "names a column that does not draw from a bus in its period")


def _check_solutions(submission: Submission, problem: DispatchProblem) -> None:
    _require(
        not submission.benders_cuts and not submission.confirmed,
        "pieces",
        "belong to the direct form, which has no dispatch",
    )
    rows, choosable = problem.matrix.shape[0], set(submission.keys)
    for n, solution in enumerate(submission.solutions):
        _numbers(f"solutions[{n}].fixed_cost", solution.fixed_cost)
        _numbers(f"solutions[{n}].lookahead_cost", solution.lookahead_cost)
        _numbers(f"solutions[{n}].rhs", solution.rhs, (rows,))
        _numbers(f"solutions[{n}].base_mw", solution.base_mw, problem.load_mw.shape)
    for n, moves in enumerate(submission.moves):
        count = moves.fixed_cost.size
        _require(moves.base in choosable, f"moves[{n}].base", "is not in the set")
        _numbers(f"moves[{n}].fixed_cost", moves.fixed_cost, (count,))
        for name, height in (
            ("rhs", rows),
            ("base_mw", problem.load_mw.size),
            ("exclusions", moves.exclusions.shape[0]),
        ):
            matrix = getattr(moves, name)
            _require(
                matrix.shape == (height, count),
                f"moves[{n}].{name}",
                f"has shape {matrix.shape}, not {(height, count)}",
            )
            _numbers(f"moves[{n}].{name}", matrix.data, matrix.data.shape)
    _check_monitored(submission.monitored, problem)
    _check_lagrangian_bounds(submission, problem)


def _check_monitored(monitored: Monitored, problem: DispatchProblem) -> None:
    network, count = problem.network, len(monitored.limits)
    _numbers("watch.limits", monitored.limits, (count, 4))
    _require(count * len(network.buses) <= limits.OUTAGE_PAIRS, "watch.limits", "are too many")
    period, line, outage, direction = monitored.limits.T
    _indices("watch.limits", period, count, problem.periods)
    _indices("watch.limits", line, count, len(network.lines))
    _indices("watch.limits", outage, count, len(network.lines), first=INTACT)
    secured = network.by_period.secured[outage, period] if network.by_period else np.isin(outage, network.outages)
    rating = network_flow(network, problem.periods).ratings.of(monitored.limits)
    real = ((outage == INTACT) | secured) & (outage != line) & (np.abs(direction) == 1) & np.isfinite(rating)
    _require(
        real.all() and len(np.unique(monitored.limits, axis=0)) == count,
        "watch.limits",
        "names a limit twice, or one that the network lacks",
    )
    columns = monitored.penalty_columns
    _indices("watch.penalty_columns", columns, columns.size, len(problem.cost))


def _check_lagrangian_bounds(submission: Submission, problem: DispatchProblem) -> None:
    buses = submission.priced_buses
    if buses is None:
        _require(not submission.lagrangian_bounds, "lagrangian_bounds", "need priced_buses")
        return
    _indices("priced_buses", buses, buses.size, len(problem.network.buses))
    injecting = problem.bus[(problem.role == Role.PRIVATE) & (problem.bus >= 0)]
    _require(np.isin(injecting, buses).all(), "priced_buses", "lack a bus at which the dispatch injects")
    for n, bound in enumerate(submission.lagrangian_bounds):
        _numbers(f"lagrangian_bounds[{n}].bus_prices", bound.bus_prices, (buses.size, problem.periods))
        _numbers(f"lagrangian_bounds[{n}].value", bound.value)
        _numbers(f"lagrangian_bounds[{n}].states", bound.states, (len(bound.states), 3))


def _check_direct(submission: Submission, shape: tuple[int, int]) -> None:
    _require(
        not submission.solutions and not submission.moves, "solutions", "need a dispatch, which the direct form lacks"
    )
    _require(submission.confirmed, "confirmed", "is empty, so nothing could be settled")
    for n, benders_cuts in enumerate(submission.benders_cuts):
        count, cuts = benders_cuts.period.size, benders_cuts.cut_constant.size
        _indices(f"pieces[{n}].period", benders_cuts.period, count, shape[1])
        _require(len(set(benders_cuts.period)) == shape[1], f"pieces[{n}].period", "leaves a period without a cut")
        for name, wanted in (
            ("constant", (count,)),
            ("slope", (count, shape[0])),
            ("cut_constant", (cuts,)),
            ("cut_slope", (cuts, *shape)),
        ):
            _numbers(f"pieces[{n}].{name}", getattr(benders_cuts, name), wanted)
    for n, point in enumerate(submission.confirmed):
        _require(point.solution in submission.keys, f"confirmed[{n}].solution", "is not in the set")
        _numbers(f"confirmed[{n}].cost", point.cost)
        _numbers(f"confirmed[{n}].lookahead_cost", point.lookahead_cost)
        _numbers(f"confirmed[{n}].exchange", point.exchange, shape)
        _numbers(f"confirmed[{n}].marginal_cost", point.marginal_cost, shape)
        _numbers(f"confirmed[{n}].penalty_cost", point.penalty_cost or 0.0)
        if point.tie_prices is not None:
            _numbers(f"confirmed[{n}].tie_prices", point.tie_prices, (len(submission.coupling.ties), shape[1]))
        for use in point.penalties:
            _require(use.role != Role.PRIVATE, f"confirmed[{n}].penalties", "has one that is not a penalty")
            _numbers(f"confirmed[{n}].penalties", use.mwh)
            _names(f"confirmed[{n}].penalties", [] if use.bus is None else [use.bus])
            _names(f"confirmed[{n}].penalties", [] if use.reserve is None else [use.reserve])


def check_signal(signal: Signal, submission: Submission, periods: int) -> None:
    """As the area that made `submission` receives it. `periods` are those of the day, without its look-ahead."""
    _require(
        (signal.market, signal.day) == (submission.market, submission.day),
        "day",
        f"is {signal.day} of {signal.market[:60]!r}, not {submission.day} of {submission.market!r}",
    )
    _require(
        submission.area in signal.input_digests, "input_digests", f"shows that it is not addressed to {submission.area}"
    )
    if signal.input_digests[submission.area] != submission.input_digest:
        return  # it will not be answered
    shape, planned = (
        (len(submission.coupling), periods),
        submission.dispatch.periods if submission.dispatch else periods,
    )
    for n, request in enumerate(signal.requests):
        if request.area == submission.area:
            if request.task in (Task.PRICE, Task.BRANCH) or request.bus_prices is not None:
                _check_bus_prices(f"requests[{n}]", request, submission)
            else:
                _numbers(f"requests[{n}].exchange", request.exchange, shape)
                _numbers(f"requests[{n}].prices", request.prices, shape)
            _require(0 <= request.depth <= 20 and signal.number > 0, f"requests[{n}].depth", "is not from 0 to 20")
            _require(0 <= request.batches <= 8, f"requests[{n}].batches", "is not from 0 to 8")
            _check_branching(f"requests[{n}].conditions", request.branching_constraints, planned)
            for term in request.proximal_terms:
                _require(
                    term.rows and all(0 <= row < shape[0] for row in term.rows),
                    f"requests[{n}].pulls",
                    "names no row of the exchange",
                )
                _numbers(f"requests[{n}].pulls", term.width, (len(term.width), periods))
                _numbers(f"requests[{n}].pulls", term.premium, term.width.shape)


def _check_bus_prices(field: str, request: Request, submission: Submission) -> None:
    problem, buses = submission.dispatch, submission.priced_buses
    _require(request.task in (Task.PRICE, Task.VARY, Task.BRANCH), f"{field}.task", "takes no bus prices")
    _require(problem and buses is not None, f"{field}.task", "asks for moves, which this area does not send")
    assert problem is not None
    assert buses is not None
    _require(len(request.branches) <= limits.BRANCH_LEAVES, f"{field}.branches", "are too many")
    for priced in request.branches if request.task == Task.BRANCH else (request,):
        for name, rows in (("bus_prices", buses.size), ("reserve_prices", len(problem.reserve_rows))):
            _require(getattr(priced, name) is not None, f"{field}.{name}", "is missing")
            _numbers(f"{field}.{name}", getattr(priced, name), (rows, problem.periods))
    for branch in request.branches:
        _numbers(f"{field}.branches.states", branch.states, (len(branch.states), 3))
        _indices(f"{field}.branches.states", branch.states[:, 1], len(branch.states), problem.periods)
