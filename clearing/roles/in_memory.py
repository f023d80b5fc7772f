"""This module clears and settles days in memory, acting as the operator and all areas, with no database or file."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

from clearing.area.bidder import Bidder
from clearing.case.reading import Case
from clearing.market.options import Options, SolveContext
from clearing.market.private import UnitSchedule
from clearing.roles.day import DayState
from clearing.roles.executors import Work, ignore_message, solve_context_for
from clearing.roles.operator.solving import add_warnings, compute_settlement
from clearing.roles.participant.lost_supply import list_lost_supply
from clearing.roles.participant.opening import continue_from, create_bidder
from clearing.roles.rounds import play_rounds, unit_schedules
from clearing.roles.settled_day import SettledDay


@dataclass(frozen=True, eq=False)
class PlayedDay:
    """This is a market day's result that was cleared in memory, together with each area's private data and solutions.

    The private part is kept to work out the unit schedules and the next day's starting state.
    """

    result: SettledDay
    bidders: dict[str, Bidder]

    @cached_property
    def schedules(self) -> dict[str, UnitSchedule]:
        """These are the areas' unit schedules, which are worked out on first use."""
        return {each.area: each for each in unit_schedules(self.bidders.values(), self.result.settlement)}


def play_day(
    case: Case,
    day: date,
    solve_context: SolveContext,
    before: PlayedDay | None = None,
    progress: Callable[[str], None] = ignore_message,
) -> PlayedDay:
    """Clear and settle one day in memory, acting as the operator and every area, and return the result.

    It equals the result of `clearing run`. The day starts from the end of `before`, the previous day, or else from the
    initial state in the case's tables.
    """
    market, options, warnings, bidders = case.market.on(day), solve_context.options, list(case.warnings), []
    for area in market.areas:
        data, earlier = case.area_day(area, day), before.bidders.get(area) if before else None
        if before and earlier and market.horizon_hours is None:
            data = continue_from(data, before.schedules[area].end, warnings.append)
        bidders.append(create_bidder(data, options, [earlier.keys] if earlier else []))
    state, bidders = play_rounds(DayState(market, day, options), bidders, solve_context, progress)
    settlement = add_warnings(compute_settlement(state, solve_context, list_lost_supply(case, day)), before=warnings)
    digests = {area: each.input_digest for area, each in state.submissions.items()}
    return PlayedDay(SettledDay(state.market, options, digests, settlement), {each.data.name: each for each in bidders})


def play_days(case: Case, days: Iterable[date], work: Work) -> Iterator[PlayedDay]:
    """Clear and settle the days in memory, and yield each result. A day starts from the end of the one before it.

    After a gap in the calendar, it starts from the initial state in the case's tables instead.
    """
    played = None
    with work.executor() as executor:
        for day in days:
            before = played if played and played.result.settlement.day == day - timedelta(days=1) else None
            played = play_day(case, day, solve_context_for(work.options or Options(), executor), before, work.progress)
            yield played
