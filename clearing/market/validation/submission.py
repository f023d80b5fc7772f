"""Checks a submission on behalf of the operator, who receives it."""

from datetime import date

import numpy as np

from clearing.market import limits
from clearing.market.errors import InputError
from clearing.market.network import INTACT, LinePeriods, Monitored, Network
from clearing.market.physics.network_flow import network_flow
from clearing.market.protocol import LEVEL, UpgradeNeeded, require_features
from clearing.market.rules import Market
from clearing.market.submission import SPINNING, DispatchProblem, Role, Submission
from clearing.market.timetable import timestamp
from clearing.market.validation.borders import check_coupling, check_islands, check_limits
from clearing.market.validation.fields import check_branching, check_indices, check_names, check_numbers, require

_YEARS = range(1900, 2200)


def check_terms(market: Market, submission: Submission) -> None:
    """Check that the area built its submission with the same market rules, ties and day length as the operator has."""
    _check_members(market, submission)
    area, market = submission.area, market.on(submission.day)
    require_features(market, area, submission.protocol)
    if submission.day_start is not None:
        start, minutes = market.span(submission.day)
        require(
            (submission.day_start, submission.day_minutes) == (start, minutes),
            "day_start",
            f"is {timestamp(submission.day_start, 'minutes')} for {submission.day_minutes} minutes, but here "
            f"{submission.day} begins at {timestamp(start, 'minutes')} and lasts {minutes}; the two machines have "
            f"different time-zone data for {market.timezone}, so update the older",
        )
    ties = market.ties_of(area)
    expected = tuple(tie.name for tie in ties), tuple(tie.bus_in(area) for tie in ties)
    require(
        (submission.coupling.ties, submission.coupling.tie_buses) == expected,
        "coupling",
        f"does not have the registered ties of {area} and their buses",
    )
    require(
        submission.terms_digest == market.terms_digest(area),
        "terms_digest",
        "shows other market rules or ties than those registered",
    )


def _check_members(market: Market, submission: Submission) -> None:
    """Check that the submitting area, and the area at the far end of each of its ties, is in the market on the day."""
    day, own = submission.day, market.membership(submission.area)
    if not own.covers(day):
        raise InputError(own.explain_absence(day))
    for tie in market.ties_of(submission.area):
        other = market.membership(tie.to_area if tie.from_area == submission.area else tie.from_area)
        if tie.name in submission.coupling.ties and not other.covers(day):
            cause = f"has tie {tie.name}, but {other.explain_absence(day)}; take the operator's market.toml"
            if submission.protocol < LEVEL:
                raise UpgradeNeeded(f"{cause}, and upgrade clearing, since this release ignores joins and leaves")
            raise InputError(cause)


def check_submission(market: Market, submission: Submission, day: date | None = None) -> None:
    """Raise an `InputError` unless the submission fits the market and the day, and every field of it is well formed."""
    area, coupling = submission.area, submission.coupling
    require(submission.market == market.name, "market", f"is {submission.market[:60]!r}, not {market.name!r}")
    require(area in market.areas, "area", f"is {area[:60]!r}, but the market has {', '.join(market.areas)}")
    require(
        day in (None, submission.day) and submission.day.year in _YEARS,
        "day",
        f"is {submission.day}, not {day or 'a market day'}",
    )
    check_terms(market, submission)
    market = market.on(submission.day)
    check_coupling(market, submission)
    check_names("input_digest", [submission.input_digest])
    check_names("warnings", set(submission.warnings), 10 * limits.NAME_LENGTH)
    keys = [each.key for each in submission.solutions] + [each.key for each in submission.benders_cuts]
    check_names("solutions", keys)
    require(submission.keys, "solutions", "has none that can be chosen")
    require(
        {key for each in submission.responses for key in each.keys} <= set(keys),
        "offers",
        "names a solution that is not in the set",
    )
    shape = (len(coupling), len(market.period_starts(submission.day)))
    after_day = submission.dispatch.lookahead_periods if submission.dispatch else 0
    require(
        0 <= after_day <= market.lookahead_periods,
        "dispatch.lookahead_periods",
        f"is not from 0 to the market's {market.lookahead_periods}",
    )
    for n, bound in enumerate(submission.bounds):
        check_numbers(f"bounds[{n}].prices", bound.prices, shape)
        check_numbers(f"bounds[{n}].value", bound.value)
        check_branching(f"bounds[{n}].conditions", bound.branching_constraints, shape[1] + after_day)
    check_numbers("delta", submission.delta or 0.0)
    if submission.dispatch is None:
        _check_direct(submission, shape)
        if network := submission.network:
            _check_network(
                network, max(shape[1], *network.by_period.in_service.shape[1:]) if network.by_period else shape[1]
            )
            check_islands(market, submission)
    else:
        _check_dispatch(submission.dispatch, shape[1] + after_day)
        check_islands(market, submission)
        check_limits(submission, submission.dispatch)
        _check_solutions(submission, submission.dispatch)


def _check_network(network: Network, periods: int) -> None:
    """Check a submitted network's names, size, indices and limits, and that none of its outages splits it."""
    check_names("dispatch.network.buses", network.buses)
    check_names("dispatch.network.lines", network.lines)
    buses, lines = len(network.buses), len(network.lines)
    require(0 < buses <= limits.BUSES, "dispatch.network.buses", f"must number 1 to {limits.BUSES:,}")
    require(
        lines * network.outages.size <= limits.OUTAGE_PAIRS,
        "dispatch.network.outages",
        f"make more than {limits.OUTAGE_PAIRS:,} pairs with the lines",
    )
    for name in ("from_bus", "to_bus"):
        check_indices(f"dispatch.network.{name}", getattr(network, name), lines, buses)
    for name in ("reactance_pu", "shift_deg"):
        check_numbers(f"dispatch.network.{name}", getattr(network, name), (lines,))
    for name in ("limit_mw", "emergency_limit_mw"):
        check_numbers(f"dispatch.network.{name}", getattr(network, name), (lines,), np.inf)
        require(np.all(getattr(network, name) >= 0), f"dispatch.network.{name}", "is negative")
    require(np.all(np.abs(network.reactance_pu) >= 1e-8), "dispatch.network.reactance_pu", "is zero")
    check_indices("dispatch.network.outages", network.outages, network.outages.size, lines)
    if network.by_period:
        _check_line_periods(network, network.by_period, periods)
    for _, flow in network_flow(network, periods).topologies:
        require(
            not flow.network.outages.size or not np.isin(flow.network.outages, flow.bridges()).any(),
            "dispatch.network.outages",
            "has one that splits the network",
        )


def _check_line_periods(network: Network, lines: LinePeriods, periods: int) -> None:
    """Check the shapes and signs of the per-period line data, and that each contingency is in `network.outages`."""
    for name, table in vars(lines).items():
        check_numbers(f"dispatch.network.by_period.{name}", table, (len(network.lines), periods), np.inf)
        require(np.all(table >= 0), f"dispatch.network.by_period.{name}", "is negative")
    require(
        np.isin(np.flatnonzero(lines.secured.any(axis=1)), network.outages).all(),
        "dispatch.network.by_period.secured",
        "marks a line that is not among the outages",
    )


def _check_dispatch(problem: DispatchProblem, periods: int) -> None:
    """Check that a submitted dispatch LP has matching shapes, indices in range, and bounds that do not cross.

    Each shedding or spill variable must be a plain injection at a bus, with no negative cost and in no other
    constraint.
    """
    _check_network(problem.network, periods)
    buses, (rows, columns) = len(problem.network.buses), problem.matrix.shape
    check_numbers("dispatch.load_mw", problem.load_mw, (buses, periods))
    for name, infinity in (("cost", None), ("injection", None), ("lower", -np.inf), ("upper", np.inf)):
        check_numbers(f"dispatch.{name}", getattr(problem, name), (columns,), infinity)
    require(np.all(problem.lower <= problem.upper), "dispatch.lower", "is above dispatch.upper")
    check_numbers("dispatch.matrix", problem.matrix.data, problem.matrix.data.shape)
    check_numbers("dispatch.equality", problem.equality, (rows,))
    check_indices("dispatch.period", problem.period, columns, periods)
    check_indices("dispatch.bus", problem.bus, columns, buses, first=-1)
    check_indices("dispatch.role", problem.role, columns, len(Role))
    for role, injection in ((Role.SHED, 1.0), (Role.SPILL, -1.0)):
        own = problem.role == role
        plain = (problem.bus >= 0) & (problem.injection == injection) & (problem.lower == 0) & (problem.cost >= 0)
        require(
            plain[own].all() and not own[problem.matrix.indices].any(),
            "dispatch.role",
            f"marks a column as {role.name.lower()} that is not",
        )
    _check_products_and_links(problem)


def _check_products_and_links(problem: DispatchProblem) -> None:
    """Check that the dispatch LP models its reserve requirements and its controllable lines in the expected form.

    A requirement must have one shortfall variable. A line's sent power must be drawn from a bus, and an equality must
    link it to the power that arrives.
    """
    (rows, columns), period = problem.matrix.shape, np.arange(problem.periods)
    check_names("dispatch.products", [SPINNING, *problem.products])
    shortfalls = problem.matrix[:, problem.role == Role.SHORTFALL]
    periods_short = problem.period[problem.role == Role.SHORTFALL]
    for named in problem.products.values():
        check_indices("dispatch.products", named, problem.periods, rows, first=-1)
        own = shortfalls[named[named >= 0]]
        one_each = np.all(np.diff(own.indptr) == 1) and np.array_equal(periods_short[own.indices], period[named >= 0])
        require(one_each, "dispatch.products", "names a row that lacks the one shortfall column of its period")
    named = np.ravel(list(problem.products.values()))
    require(len(set(named[named >= 0])) == np.sum(named >= 0), "dispatch.products", "names a row twice")
    check_names("dispatch.links", problem.links)
    for sent in problem.links.values():
        check_numbers("dispatch.links", sent, (2, problem.periods))
        check_indices("dispatch.links", sent.ravel(), sent.size, columns)
        sends = (problem.bus[sent] >= 0) & (problem.injection[sent] == -1) & (problem.period[sent] == period)
        require(sends.all(), "dispatch.links", "names a column that does not draw from a bus in its period")
        balances = problem.matrix[problem.equality]
        own = balances[np.flatnonzero(abs(balances[:, sent.ravel()]).sum(axis=1))]
        paired = own.shape[0] == sent.size and np.all(np.diff(own.indptr) == 2) and own.data.all()
        require(paired, "dispatch.links", "names a column that no equality ties to one of what arrives")


def _check_solutions(submission: Submission, problem: DispatchProblem) -> None:
    """Check that a submission's UC solutions and related data have the dimensions of the dispatch LP `problem`.

    The related data are alternative unit schedules, monitored line limits and Lagrangian bounds.
    """
    require(
        not submission.benders_cuts and not submission.confirmed,
        "pieces",
        "belong to the direct form, which has no dispatch",
    )
    rows, choosable = problem.matrix.shape[0], set(submission.keys)
    for n, solution in enumerate(submission.solutions):
        check_numbers(f"solutions[{n}].fixed_cost", solution.fixed_cost)
        check_numbers(f"solutions[{n}].lookahead_cost", solution.lookahead_cost)
        check_numbers(f"solutions[{n}].rhs", solution.rhs, (rows,))
        check_numbers(f"solutions[{n}].base_mw", solution.base_mw, problem.load_mw.shape)
    for n, moves in enumerate(submission.moves):
        count = moves.fixed_cost.size
        require(moves.base in choosable, f"moves[{n}].base", "is not in the set")
        check_numbers(f"moves[{n}].fixed_cost", moves.fixed_cost, (count,))
        for name, height in (
            ("rhs", rows),
            ("base_mw", problem.load_mw.size),
            ("exclusions", moves.exclusions.shape[0]),
        ):
            matrix = getattr(moves, name)
            require(
                matrix.shape == (height, count),
                f"moves[{n}].{name}",
                f"has shape {matrix.shape}, not {(height, count)}",
            )
            check_numbers(f"moves[{n}].{name}", matrix.data, matrix.data.shape)
        if states := moves.states:
            units = moves.exclusions.shape[0]
            check_numbers(f"moves[{n}].states.capacity_mw", states.capacity_mw, (units,))
            check_numbers(f"moves[{n}].states.on", states.on, (units, problem.periods))
            check_numbers(f"moves[{n}].states.flips", states.flips, (count, problem.periods))
    _check_monitored(submission.monitored, problem)
    _check_lagrangian_bounds(submission, problem)


def _check_monitored(monitored: Monitored, problem: DispatchProblem) -> None:
    """Check that each line limit that the area asks to have monitored exists in its network, and is listed once."""
    network, count = problem.network, len(monitored.limits)
    check_numbers("watch.limits", monitored.limits, (count, 4))
    require(count * len(network.buses) <= limits.OUTAGE_PAIRS, "watch.limits", "are too many")
    period, line, outage, direction = monitored.limits.T
    check_indices("watch.limits", period, count, problem.periods)
    check_indices("watch.limits", line, count, len(network.lines))
    check_indices("watch.limits", outage, count, len(network.lines), first=INTACT)
    secured = network.by_period.secured[outage, period] if network.by_period else np.isin(outage, network.outages)
    rating = network_flow(network, problem.periods).ratings.rating_of(monitored.limits)
    real = ((outage == INTACT) | secured) & (outage != line) & (np.abs(direction) == 1) & np.isfinite(rating)
    require(
        real.all() and len(np.unique(monitored.limits, axis=0)) == count,
        "watch.limits",
        "names a limit twice, or one that the network lacks",
    )
    columns = monitored.penalty_columns
    check_indices("watch.penalty_columns", columns, columns.size, len(problem.cost))


def _check_lagrangian_bounds(submission: Submission, problem: DispatchProblem) -> None:
    """Check that a submission's Lagrangian bounds have valid numbers and array shapes that fit its dispatch LP.

    Each bound must give a price for every bus at which an asset injects power.
    """
    buses = submission.priced_buses
    if buses is None:
        require(not submission.lagrangian_bounds, "lagrangian_bounds", "need priced_buses")
        return
    check_indices("priced_buses", buses, buses.size, len(problem.network.buses))
    injecting = problem.bus[(problem.role == Role.PRIVATE) & (problem.bus >= 0)]
    require(np.isin(injecting, buses).all(), "priced_buses", "lack a bus at which the dispatch injects")
    for n, bound in enumerate(submission.lagrangian_bounds):
        check_numbers(f"lagrangian_bounds[{n}].bus_prices", bound.bus_prices, (buses.size, problem.periods))
        check_numbers(f"lagrangian_bounds[{n}].value", bound.value)
        check_numbers(f"lagrangian_bounds[{n}].states", bound.states, (len(bound.states), 3))
        if bound.spinning_prices is not None:
            check_numbers(f"lagrangian_bounds[{n}].spinning_prices", bound.spinning_prices, (problem.periods,))
        if (prices := bound.commitment_prices) is not None:
            check_numbers(f"lagrangian_bounds[{n}].commitment_prices", prices, (len(prices), problem.periods))


def _check_direct(submission: Submission, shape: tuple[int, int]) -> None:
    """Check the shapes and values in a submission that gives Benders cuts and exact costs in place of a dispatch LP.

    `shape` is that of the area's array of tie imports, shared reserve and boundary angles by periods.
    """
    require(
        not submission.solutions and not submission.moves, "solutions", "need a dispatch, which the direct form lacks"
    )
    require(submission.confirmed, "confirmed", "is empty, so nothing could be settled")
    for n, benders_cuts in enumerate(submission.benders_cuts):
        count, cuts = benders_cuts.period.size, benders_cuts.cut_constant.size
        check_indices(f"pieces[{n}].period", benders_cuts.period, count, shape[1])
        require(len(set(benders_cuts.period)) == shape[1], f"pieces[{n}].period", "leaves a period without a cut")
        for name, wanted in (
            ("constant", (count,)),
            ("slope", (count, shape[0])),
            ("cut_constant", (cuts,)),
            ("cut_slope", (cuts, *shape)),
        ):
            check_numbers(f"pieces[{n}].{name}", getattr(benders_cuts, name), wanted)
    for n, point in enumerate(submission.confirmed):
        require(point.solution in submission.keys, f"confirmed[{n}].solution", "is not in the set")
        check_numbers(f"confirmed[{n}].cost", point.cost)
        check_numbers(f"confirmed[{n}].lookahead_cost", point.lookahead_cost)
        check_numbers(f"confirmed[{n}].exchange", point.exchange, shape)
        check_numbers(f"confirmed[{n}].marginal_cost", point.marginal_cost, shape)
        check_numbers(f"confirmed[{n}].penalty_cost", point.penalty_cost or 0.0)
        if point.tie_prices is not None:
            check_numbers(f"confirmed[{n}].tie_prices", point.tie_prices, (submission.coupling.first_angle, shape[1]))
        for use in point.penalties:
            require(use.role != Role.PRIVATE, f"confirmed[{n}].penalties", "has one that is not a penalty")
            check_numbers(f"confirmed[{n}].penalties", use.mwh)
            check_names(f"confirmed[{n}].penalties", [] if use.bus is None else [use.bus])
            check_names(f"confirmed[{n}].penalties", [] if use.reserve is None else [use.reserve])
