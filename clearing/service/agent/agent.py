"""This module holds the agent, the program that trades for one area at the operator's HTTP service.

All it knows is in its state folder and at the service, so it may stop at any moment.
"""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any, TypeAlias

from clearing.audit.findings import AuditReport
from clearing.case.reading import Case
from clearing.market.award import ALONE, Award
from clearing.market.errors import ClearingError, InputError
from clearing.market.options import Executor, Options, SolveContext
from clearing.roles.executors import Work, solve_context_for
from clearing.roles.operator.trial import clear_alone
from clearing.roles.participant.state import FolderState
from clearing.roles.participant.steps import Participant
from clearing.service.agent.bid import Bid, build_first_solutions
from clearing.service.agent.channel import HttpChannel
from clearing.service.agent.client import AccessError, Client, Contact, Stopped
from clearing.service.agent.records import AgentRecords, award_from_statement, write_statement
from clearing.service.logs import log
from clearing.service.pacing import paced_executor
from clearing.service.protocol import DayFacts, Phase
from clearing.service.verification import verify_statement

OnStatement: TypeAlias = Callable[[dict[str, Any]], None] | None
_DAY = timedelta(days=1)
_RETRY_LIVE_S, _RETRY_OVER_S = 1.0, 60.0
"""After an error in handling a market day, the agent waits this many seconds before it tries that day again.

The first value is for a day that is still being traded, and the second for one that has ended.
"""


@dataclass(frozen=True)
class AgentSetup:
    """This configures the agent that bids for an area: the area's name, input data, working folder and solver setup.

    `read_case` loads the input data, anew for each day since they grow over time. The area chooses only the format and
    warm start of its submissions. The operator's service sets all other solver options.
    """

    area: str
    read_case: Callable[[], Case]
    state: Path
    work: Work = field(default_factory=Work)


@dataclass(frozen=True)
class DayDone:
    """This is an area's outcome of a market day: the day's public status and the area's settlement statement.

    `statement` is signed, and is None if the market cleared without the area. `checked` has the findings of verifying
    it.
    """

    facts: DayFacts
    statement: dict[str, Any] | None
    checked: AuditReport = field(default_factory=AuditReport)


class Agent:
    """An agent trades for one area at the operator's HTTP server: it bids, answers requests and gets schedules.

    It polls the server and does what is due for each market day in turn, so no day blocks another.
    """

    def __init__(self, setup: AgentSetup, client: Client, executor: Executor) -> None:
        self._brief, self._client, self._executor, self._area = setup, client, executor, setup.area
        self._case = setup.read_case()
        self._state = FolderState(setup.state, self._case.market, setup.area)
        self._records = AgentRecords(self._state)
        self._channel = HttpChannel(client, self._case.market.name, setup.area, self._records)
        self._heartbeat_s = 1.0
        self._options: Options | None = None
        self._mark, self._days = "", dict[date, DayFacts]()
        self._bids: dict[date, Bid] = {}
        self._finished: dict[date, tuple[Phase, int | None]] = {}
        """This maps each day that the agent is done with to its final phase and its settlement's revision number."""
        self._failed: dict[date, tuple[DayFacts, float, str]] = {}
        """This maps each day whose last attempt failed to its public facts then, the time to retry, and the error."""
        self._locked_out: set[date] = set()

    @property
    def timezone(self) -> str:
        return self._case.market.timezone

    def next_day(self) -> date:
        """Return the day after the latest settled one. If none is settled, wait for a day to open and return that."""
        while True:
            days = self._fetch_days(wait=True)
            if settled := [facts.day for facts in days if facts.phase == Phase.SETTLED]:
                return settled[-1] + _DAY
            if live := [facts.day for facts in days if not facts.phase.over]:
                return live[0]

    def stop(self) -> None:
        """Stop an area's automatic bidding client from another thread.

        The client's next HTTP request raises `Stopped`.
        """
        self._client.closed.set()

    def close(self) -> None:
        """Release the agent's locks on its state folder."""
        self._records.unlock_all()

    def trade(self, day: date, on_statement: OnStatement = None) -> DayDone:
        """Trade for the area on one market day: wait until bidding opens, bid, and return when clearing is over."""
        self._case.area_day(self._area, day)
        self._fetch_terms()
        self._fetch_days(wait=False)
        if self._facts(day).phase == Phase.UNOPENED:
            log("waiting for the gate to open", day=day)
        while True:
            if (facts := self._facts(day)).phase != Phase.UNOPENED:
                if earlier := self._catch_up(facts):
                    self._try_day(earlier, None, None)
                elif done := self._process_day(facts, on_statement):
                    return done
            self._fetch_days(wait=True)

    def trade_every_day(self, on_day: Callable[[DayDone], None], on_statement: OnStatement = None) -> None:
        """Bid for the area on each market day that opens, until stopped or until its signing key is refused.

        `on_day` is called with each day's outcome, and `on_statement` with each signed settlement statement.
        """
        self._fetch_terms()
        while True:
            self.step(on_day, on_statement, wait=True)

    def step(self, on_day: Callable[[DayDone], None], on_statement: OnStatement = None, wait: bool = False) -> None:
        """Poll the operator's server, and do what is due for each market day: bid, or fetch the cleared schedule.

        With `wait`, first wait a few seconds at most for a change. `on_day` is called with each day's outcome, and
        `on_statement` with each signed settlement statement.
        """
        for facts in self._fetch_days(wait):
            if not self._is_finished(facts) and not self._catch_up(facts):
                self._try_day(facts, on_day, on_statement)

    def send_heartbeats(self) -> None:
        """Send the operator's server a heartbeat whenever the HTTP client has been idle too long.

        This lets the server tell an area that is solving from one that is down. It runs in a thread until the client
        closes.
        """
        while not self._client.closed.wait(self._heartbeat_s / 4):
            if self._client.idle_s > self._heartbeat_s:
                with suppress(ClearingError):
                    self._client.get_once("/v1/market")

    def _fetch_days(self, wait: bool) -> list[DayFacts]:
        """Fetch and cache the status of the unsettled and recent market days from the operator's server.

        With `wait`, the server holds its reply for a while, until something changes.
        """
        self._mark, days = self._channel.days(self._mark if wait else "")
        self._days = {facts.day: facts for facts in days}
        return days

    def _facts(self, day: date) -> DayFacts:
        """Return a day's public clearing status from the cache, or else fetch it from the operator's server."""
        if day not in self._days:
            self._days[day] = self._channel.facts(day)
        return self._days[day]

    def _fetch_terms(self) -> None:
        """Fetch the solver options and the heartbeat interval from the operator's server, and store them.

        The area keeps its own values for the options that set what it submits and whether it warm-starts.
        """
        (market, self._heartbeat_s), own = self._channel.terms(), self._brief.work.options or Options()
        self._options = replace(market, direct=own.direct, moves=own.moves, reuse=own.reuse)

    def _read_case(self) -> Participant:
        """Read the area's input tables afresh, and return a `Participant` that builds its submissions from them."""
        self._case = self._brief.read_case()
        return Participant(self._case, self._area, self._channel, self._state)

    def _solve_context(self) -> SolveContext:
        """Return the market's solver options with the agent's worker pool, fetching the options first if need be."""
        if self._options is None:
            self._fetch_terms()
        assert self._options is not None
        return solve_context_for(self._options, self._executor)

    def _is_finished(self, facts: DayFacts) -> bool:
        """Return whether the agent has nothing left to do for a day.

        That is so once the day's latest cleared schedule is saved, or if the area is not a market member on that day.
        """
        if not self._case.market.membership(self._area).covers(facts.day) and self._area not in facts.submitted:
            return True
        if not facts.phase.over:
            return False
        if self._finished.get(facts.day) != (facts.phase, facts.revision):
            kept = None
            with suppress(InputError):  # a damaged file is written again
                kept = self._state.award(facts.day)
            if kept is None or kept.revision != (facts.revision if self._area in facts.submitted else ALONE):
                return False
            self._finish(facts)
        return True

    def _finish(self, facts: DayFacts) -> None:
        """Mark a day as needing nothing more, forget its working data, and release its lock."""
        self._finished[facts.day] = facts.phase, facts.revision
        self._bids.pop(facts.day, None)
        self._failed.pop(facts.day, None)
        self._channel.forget(facts.day)
        self._records.unlock(facts.day)

    def _catch_up(self, facts: DayFacts) -> DayFacts | None:
        """Fetch the cleared schedules of any earlier days that the agent missed, as they set this day's initial state.

        Return the status of the first earlier day that must still be waited for, or None if there is none.
        """
        missed = []
        while self._case.market.horizon_hours is None and not (facts.phase.over and self._area in facts.submitted):
            facts = self._facts(facts.day - _DAY)
            if facts.phase == Phase.UNOPENED or self._is_finished(facts) or self._is_before_the_case(facts):
                break
            missed.append(facts)
        for earlier in reversed(missed):
            if not earlier.phase.over or not self._try_day(earlier, None, None):
                return earlier
        return None

    def _is_before_the_case(self, facts: DayFacts) -> bool:
        """Return whether a market day has ended and lies before the first day that the area's input data cover.

        This happens when an area has newly joined the market.
        """
        return facts.phase.over and bool(self._case.days) and facts.day < self._case.days[0]

    def _try_day(self, facts: DayFacts, on_day: Callable[[DayDone], None] | None, on_statement: OnStatement) -> bool:
        """Bid for a day or fetch its cleared schedule, and return whether trading for that day has ended.

        An error is logged for a later retry, not raised. `on_day` is called with the day's outcome, and `on_statement`
        with its signed settlement statement.
        """
        if failed := self._failed.get(facts.day):
            then, retry_at, _ = failed
            unchanged = (then.phase, then.revision) == (facts.phase, facts.revision)
            followed = facts.phase.over and self._days.get(facts.day + 2 * _DAY) is not None
            if unchanged and (followed or self._client.clock.seconds() < retry_at):
                return facts.phase.over
        try:
            done = self._process_day(facts, on_statement)
        except (AccessError, Stopped):
            raise
        except Exception as error:  # a day that fails is tried again, and holds up no other
            if failed is None or failed[2] != str(error):
                log("day failed", logging.ERROR, not isinstance(error, ClearingError), day=facts.day, error=str(error))
            retry_s = _RETRY_OVER_S if facts.phase.over else _RETRY_LIVE_S
            self._failed[facts.day] = facts, self._client.clock.seconds() + retry_s, str(error)
            if facts.phase.over:
                self._records.unlock(facts.day)
            return facts.phase.over
        self._failed.pop(facts.day, None)
        if done and on_day:
            on_day(done)
        return done is not None

    def _process_day(self, facts: DayFacts, on_statement: OnStatement) -> DayDone | None:
        """Take the area's next step for a market day: bid if trading is not over, or else save the area's schedule.

        Return the day's outcome once trading is over, and None before that. If another process has locked the day in
        the area's folder, do nothing and return None.
        """
        if not self._records.lock(facts.day):
            if facts.day not in self._locked_out:
                log("another agent holds the day in this state folder", logging.WARNING, day=facts.day)
            self._locked_out.add(facts.day)
            return None
        if not facts.phase.over:
            self._bid(facts, self._bids.setdefault(facts.day, Bid(facts.day, self._channel)))
            return None
        statement = self._channel.statement(facts.day, facts.revision) if facts.revision else None
        if statement is None:
            self._run_alone(facts.day)
            done = DayDone(facts, None)
        else:
            write_statement(self._records.statement_file(facts.day, statement["revision"]), statement)
            if on_statement:
                on_statement(statement)
            done = DayDone(facts, statement, self._take_schedule(facts.day, statement))
        self._finish(facts)
        return done

    def _bid(self, facts: DayFacts, bid: Bid) -> None:
        """Send the area's first UC solutions for a day if they are due, and answer the coordinator's new requests.

        Log an error if the area has been left out of the day's clearing.
        """
        if self._area in facts.decoupled:
            bid.log_error_once("left out", "the area had no valid submission at gate closure")
        if self._area in facts.absent:
            bid.log_error_once("left out", "the rounds have gone on without the area's answer")
        if bid.ended or self._area in facts.decoupled:
            return
        before = self._state.award(facts.day - _DAY) if self._case.market.horizon_hours is None else None
        start = before.reference if before else None
        if facts.phase == Phase.OPEN:
            must_begin = bid.sent is None or bid.start != start or self._area not in facts.submitted
        else:
            must_begin = bid.sent is None and not bid.turned_away
        if must_begin:
            self._fetch_terms()
            bid.begin(self._read_case(), start, self._solve_context())
        if bid.sent and not bid.ended and facts.round > bid.last_signal:
            bid.answer(facts.round, self._solve_context())

    def _take_schedule(self, day: date, statement: dict[str, Any]) -> AuditReport:
        """Verify a day's settlement statement, save the area's cleared unit schedule, and return any discrepancies.

        The schedule is built from the input data that the agent bid with, even if the files have changed since.
        """
        operator, sent = self._client.contact.operator, self._bids[day].sent if day in self._bids else None
        if not (checked := verify_statement(statement, operator)).findings:
            award = award_from_statement(day, statement["revision"], statement)
            participant = sent[0] if sent and sent[1].data.input_digest == award.input_digest else self._read_case()
            checked = verify_statement(
                statement, operator, (participant.case, self._state), participant.take_award(award)
            )
        for finding in checked.findings:
            log("the statement is wrong", logging.ERROR, **vars(finding))
        log("settled", day=day, revision=statement["revision"], payment=statement["payment"])
        return checked

    def _run_alone(self, day: date) -> None:
        """Solve and save the area's stand-alone schedule for a day that the market cleared without it.

        The area's next day starts from that schedule.
        """
        participant = self._read_case()
        bidder = build_first_solutions(participant, day, self._solve_context())
        self._state.keep(bidder.submission, bidder.keys)
        own = clear_alone(participant.case.market, bidder.submission, self._solve_context())
        schedule = participant.take_award(Award(day, ALONE, own.solution, own.exchange, bidder.data.input_digest))
        log("decoupled", logging.ERROR, day=day, standalone_cost=round(schedule.cost, 2))


@contextmanager
def running_agent(setup: AgentSetup, contact: Contact) -> Iterator[Agent]:
    """Provide an `Agent`, which trades for one area over HTTP, for the length of a `with` block.

    Its HTTP client, solver workers and heartbeat thread are shut down afterwards.
    """
    with (
        closing(Client(contact)) as client,
        paced_executor(setup.work) as executor,
        closing(Agent(setup, client, executor)) as agent,
    ):
        threading.Thread(target=agent.send_heartbeats, name="heartbeat", daemon=True).start()
        yield agent
