"""This module has an area's actions: submit UC solutions, answer the operator's rounds, and fetch its schedule."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

from clearing.area.bidder import Bidder, answer_signal
from clearing.area.exact.algorithm import complete_set
from clearing.case.area_day import AreaDay
from clearing.case.reading import Case
from clearing.market.award import ALONE, Award
from clearing.market.errors import InputError, naming_file
from clearing.market.options import Options, SolveContext
from clearing.market.private import UnitSchedule
from clearing.market.rules import Market, minor_digits
from clearing.market.signal import Signal
from clearing.market.submission import Submission
from clearing.market.timetable import timestamp
from clearing.market.validation import check_signal
from clearing.roles.channel import Channel, Submitted
from clearing.roles.executors import Work, solve_context_for
from clearing.roles.operator.succession import describe_skipped_days
from clearing.roles.participant.carry_over import awarded_schedule, correct_idle_storage, day_input
from clearing.roles.participant.opening import create_bidder, form_of
from clearing.roles.participant.revising import EarlierOutcome, begin_revision
from clearing.roles.participant.state import AreaStore


@dataclass(frozen=True)
class Participant:
    """A participant bids for one area, using the area's private data and a connection to the operator.

    `submit` replies to the operator's latest request, by calling `open`, `answer` and `send` in turn.
    """

    case: Case
    area: str
    channel: Channel
    state: AreaStore
    state_before: AreaStore | None = None
    """This store holds the area's private state for the previous day, where that is not in `state`."""

    def submit(self, day: date, work: Work, exact_cap: int | None = None) -> Submitted:
        """Solve the area's UC at the operator's latest prices or flows, submit the solutions, and return a receipt.

        If the operator has sent none yet, solve it without trade. With `exact_cap`, add solutions until every tie flow
        has an optimal one (Algorithm 1 of Zheng et al.), there are `exact_cap` of them, or time runs out.
        """
        options = work.options or Options()
        bidder, signal = self.open(day, options, work.warn), self.channel.signal(day)
        with work.executor() as executor:
            solve_context = solve_context_for(options, executor)
            work.progress(f"{day}: solving for area {self.area}")
            bidder = self.answer(bidder, signal, solve_context, work.warn)
            if exact_cap is not None:
                bidder = complete_set(bidder, exact_cap, solve_context, work.progress)
        return self.send(bidder)

    def open(self, day: date, options: Options, warn: Callable[[str], None]) -> Bidder:
        """Load the area's input for a day and any UC solutions that it has already submitted, as a `Bidder`.

        The day's initial state is the previous day's final state.
        """
        self._check_rules(day)
        earlier = self.state_before or self.state
        before = None
        if self.case.market.horizon_hours is None:
            yesterday = day - timedelta(days=1)
            before = self.channel.award(yesterday) or earlier.award(yesterday)
            if before is None and (skipped := describe_skipped_days(self.state.scheduled_days(), day)):
                warn(skipped)
        data = day_input(self.case, self.area, day, earlier, before, warn, self.state.keys(day))
        award = self.channel.award(day) or self.state.award(day)
        outcome = EarlierOutcome(award) if award else None
        bidder = resume_bidder(data, self.state, earlier, before, options, outcome)
        for warning in bidder.submission.warnings:
            warn(warning)
        return bidder

    def answer(
        self, bidder: Bidder, signal: Signal | None, solve_context: SolveContext, warn: Callable[[str], None]
    ) -> Bidder:
        """Solve the UC problems that the coordinator requests in `signal`, and return `bidder` with the solutions.

        `bidder` holds the area's input data and its solutions so far. If `signal` is None, solve the area's UC without
        trade. Requests based on outdated input are skipped, with a warning.
        """
        if signal:
            with naming_file(self.channel.name):
                check_signal(signal, bidder.submission, bidder.data.day_periods)
            if signal.input_digests[self.area] != bidder.data.input_digest:
                warn(
                    f"signal {signal.number} was worked out from an earlier input of area {self.area}, "
                    "and is not answered"
                )
        (extended,) = answer_signal([bidder], signal, solve_context)
        return extended

    def send(self, bidder: Bidder) -> Submitted:
        """Store the bidder's submission and private commitments, and then send the submission to the operator.

        Storing comes first, since the area needs the commitments to schedule whichever UC solution the operator picks.
        """
        kept = self.state.keep(bidder.submission, bidder.keys)
        if kept.new and bidder.submission.answered == 0:
            self.state.keep_input(self.case, bidder.data)
        if kept.version is not None:
            return kept
        sent = self.channel.send(bidder.submission)
        return replace(sent, new=kept.new) if sent.version is None else sent

    def schedule(self, day: date) -> UnitSchedule:
        """Return the area's unit schedule under the day's latest settlement.

        The schedule is also stored, since the next day starts from its final state.
        """
        award = self.channel.award(day) or self.state.award(day)
        if award is None:
            raise InputError(f"{day} has not been cleared in market {self.case.market.name}")
        return self.take_award(award)

    def compare_with_statement(self, schedule: UnitSchedule, warn: Callable[[str], None]) -> Market:
        """Warn if the area's schedule and its settlement statement differ in cost or in the periods' start times.

        Return the market's definition, updated with the statement's start times.
        """
        market = self.case.market
        try:
            if (statement := self.channel.statement(schedule.day)) is None:
                return market
            cost, settled = float(statement["cost"]), tuple(map(datetime.fromisoformat, statement["period_starts"]))
        except (InputError, KeyError, TypeError, ValueError):
            warn("the result lacks the area's cost or the day's periods, so the schedule was not compared with it")
            return market
        rounding = (len(market.areas) + 1) * 10.0 ** -minor_digits(market.currency)
        if abs(cost - schedule.cost) > rounding + 1e-6 * abs(schedule.cost):
            warn(
                f"area {self.area} was settled at a cost of {cost:,.2f} {market.currency}, but by its own "
                f"data the schedule costs {schedule.cost:,.2f}; the submission that was cleared did not state the "
                "area's costs, or the result is wrong, and so are the payments"
            )
        if settled != (own := market.period_starts(schedule.day)):
            warn(
                f"{schedule.day} was settled from {timestamp(settled[0], 'minutes')}, but by this machine's time-zone "
                f"data it has {len(own)} periods from {timestamp(own[0], 'minutes')}; the settled ones are shown"
            )
        return replace(market, settled_periods=(schedule.day, settled))

    def take_award(self, award: Award) -> UnitSchedule:
        """Work out, store and return the area's unit schedule for an award (its cleared UC solution and tie flows)."""
        schedule = correct_idle_storage(self.case, awarded_schedule(self.case, self.area, self.state, award))
        self.state.keep_schedule(schedule, award)
        return schedule

    def _check_rules(self, day: date) -> None:
        """Check that the area is in the market on `day`, and that its copy of the rules matches the operator's.

        Raise `InputError` if not.
        """
        own, registered = self.case.market.on(day), self.channel.rules()
        for market in filter(None, (self.case.market, registered)):
            if not (membership := market.membership(self.area)).covers(day):
                raise InputError(membership.explain_absence(day))
        if registered and (
            self.area not in registered.areas
            or registered.on(day).terms_digest(self.area) != own.terms_digest(self.area)
        ):
            raise InputError(
                f"for area {self.area}, the case's market.toml or ties differ from those that are registered "
                f"for market {own.name}; mend them, or `register` the change"
            )


def resume_bidder(
    data: AreaDay,
    state: AreaStore,
    earlier: AreaStore,
    before: Award | None,
    options: Options,
    outcome: EarlierOutcome | None = None,
) -> Bidder:
    """Return an area's bidding state for a day: its input data and the UC solutions that it has submitted.

    The stored submission is restored if the input and the way of stating costs are unchanged. Otherwise a new one is
    warm-started from past UC solutions.

    `state` and `outcome` are this day's records and cleared result, if any. `earlier` and `before` are the previous
    day's.
    """
    # `follows` names, in the submission, the previous day's result that this day starts from.
    form, follows = form_of(data.name, options), before.reference if before and before.revision != ALONE else None
    latest, known = state.submission(data.day), state.keys(data.day)
    if latest and _is_for(latest, data) and (latest.dispatch is None) == (form == "direct"):
        for keys in known:
            if keys.input_digest == data.input_digest and keys.commitments.keys() >= set(latest.keys):
                as_released = before and latest.follows is None and before.revision == 1 and keys.start == data.state
                if before is None or as_released or before.is_named_by(latest.follows):
                    follows = latest.follows  # nothing new is known, so the set keeps its address
                return Bidder(data, form, replace(latest, follows=follows), replace(keys, start=data.state))
    reusable = [*known, *earlier.keys(data.day - timedelta(days=1))] if options.reuse else []
    opened = create_bidder(data, options, reusable)
    opened = begin_revision(opened, outcome, latest, known, options) if outcome else opened
    return replace(opened, submission=replace(opened.submission, follows=follows))


def _is_for(submission: Submission, data: AreaDay) -> bool:
    """Return whether a submission was built from the input `data`, and for the same start time and length of day."""
    stated = submission.day_start, submission.day_minutes
    return submission.input_digest == data.input_digest and stated in ((None, None), data.market.span(data.day))
