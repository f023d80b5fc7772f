"""This module clears and settles one day of a planning study, in memory."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import NamedTuple

from clearing.area.bidder import Bidder
from clearing.area.convex import convex_commitment
from clearing.area.model.scuc import scuc_of
from clearing.area.schedule import unit_schedule
from clearing.case.area_day import AreaDay
from clearing.coordinator import gate
from clearing.market.coalitions import plan_coalitions
from clearing.market.errors import SolveError
from clearing.market.options import SolveContext
from clearing.market.outcome import AreaDispatch, Clearing
from clearing.market.private import SolutionKeys
from clearing.market.rules import Coalition, Market
from clearing.market.search import Stop
from clearing.roles.day import DayState
from clearing.roles.executors import ignore_message
from clearing.roles.participant.opening import create_bidder
from clearing.roles.rounds import play_rounds
from clearing.roles.study.jobs import StudyJob, StudyOutcome
from clearing.roles.study.totals import add_payments, measure_day


class ClearedDay(NamedTuple):
    """This holds a study day's results: the joint schedule, and each area's no-trade dispatch and UC solutions."""

    clearing: Clearing
    alone: dict[str, AreaDispatch]
    bidders: Sequence[Bidder]


def study_day(job: StudyJob, solve_context: SolveContext, progress: Callable[[str], None]) -> StudyOutcome:
    """Clear and settle one day of a planning study in memory, and return its costs, payments and flows.

    The result agrees with `clearing run`. Coalitions that the scenario leaves unchanged reuse the base scenario's cost.
    """
    ((day, inputs),) = job.inputs.items()
    market = job.market.on(day)
    digests = job.digest_coalitions(plan_coalitions(market, job.options).connected)
    known = {members: job.known[each] for members, each in digests.items() if each in job.known}

    # A search with commitments is given the very model of `run`, unless that has no schedule, so that the two agree.
    relaxed = {area: data.with_undelivered_base_shed() for area, data in inputs.items()}
    convex = all(convex_commitment(scuc_of(data)) for data in relaxed.values())
    clear = partial(
        clear_day, market, day, earlier=job.earlier, unwanted=known, solve_context=solve_context, progress=progress
    )
    try:
        clearing, alone, bidders = clear(relaxed if convex else inputs)
    except SolveError:
        if convex or all(relaxed[area] is data for area, data in inputs.items()):
            raise
        clearing, alone, bidders = clear(relaxed)
    costs = known | {each.members: each for each in clearing.coalitions}
    totals = measure_day(market, clearing, alone, {each.data.name: each.submission.dispatch for each in bidders})
    totals = add_payments(market, totals, map(costs.__getitem__, digests), job.options)
    warnings = (*(text for each in bidders for text in each.submission.warnings), *search_warnings(clearing))
    outcome = StudyOutcome(
        replace(totals, warnings=warnings), {digests[members]: costs[members] for members in digests}
    )
    for each in bidders if job.hands_on else ():
        area, own = each.data.name, clearing.areas[each.data.name]
        outcome.ends[area] = unit_schedule(
            each.data, own.solution, each.keys.commitments[own.solution], own.exchange
        ).end
        outcome.keys[area] = replace(each.keys, moves=())
    return outcome


def clear_day(
    market: Market,
    day: date,
    inputs: Mapping[str, AreaDay],
    earlier: Mapping[str, SolutionKeys],
    unwanted: Collection[Coalition],
    solve_context: SolveContext,
    progress: Callable[[str], None] = ignore_message,
) -> ClearedDay:
    """Clear one day in memory for the areas in `inputs`, warm-started from the previous day's commitments (`earlier`).

    The coalitions in `unwanted` are not solved. Single areas and entire interconnected systems are solved regardless.
    """
    options, needed = solve_context.options, market.connected_parts(inputs)
    skipped = frozenset(members for members in unwanted if len(members) > 1 and members not in needed)
    solve_context = replace(solve_context, skipped=skipped)
    bidders = [
        create_bidder(data, options, [earlier[area]] if area in earlier else []) for area, data in inputs.items()
    ]
    progress = ignore_message if all(each.submission.convex for each in bidders) else progress
    state, bidders = play_rounds(DayState(market, day, options), bidders, solve_context, progress)
    cleared = gate.clear_with_stand_alone(state.market, day, state.submissions, state.signal_in_force, solve_context)
    return ClearedDay(*cleared, bidders)


def search_warnings(clearing: Clearing) -> list[str]:
    """Return a warning for each coalition with no joint schedule, and one if the clearing hit its time limit."""
    failed = ("+".join(each.members) for each in clearing.coalitions if each.stop_reason == str(Stop.NO_SCHEDULE))
    warnings = [f"{clearing.day}: no joint schedule was found for {name}, so its parts' are used" for name in failed]
    return warnings + [f"{clearing.day}: the search stopped at the time limit"] * clearing.stopped_early
