"""An area's agent. All that it knows is in its state folder and at the service, so it may be stopped at any moment."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any, TypeAlias

from clearing.area.bidder import Bidder
from clearing.audit.findings import AuditReport
from clearing.case.reading import Case
from clearing.coordinator import gate
from clearing.market.award import Award
from clearing.market.errors import ClearingError, InputError
from clearing.market.options import Executor, Options, SolveContext
from clearing.roles.channels.files import FileChannel
from clearing.roles.executors import Work, solve_context_for
from clearing.roles.participant.state import FolderState
from clearing.roles.participant.steps import Participant
from clearing.service.agent.channel import HttpChannel
from clearing.service.agent.client import Client, Contact, Shunned, Stopped
from clearing.service.agent.papers import Papers, award_in, write_statement
from clearing.service.logs import log, log_warning
from clearing.service.pacing import paced_executor
from clearing.service.protocol import Cause, DayFacts, Phase, Refusal
from clearing.service.verification import verify_statement

OnStatement: TypeAlias = Callable[[dict[str, Any]], None] | None
_DAY = timedelta(days=1)
_ALONE = 0
"""In place of a revision's number, for the schedule that a decoupled area gave itself."""


@dataclass(frozen=True)
class Brief:
    """`read_case` is called anew for each day, since an area adds to its data as time goes on.

    Of the options in `work`, only `direct`, `moves` and `reuse` count. The rest are the market's.
    """

    area: str
    read_case: Callable[[], Case]
    state: Path
    work: Work = field(default_factory=Work)


@dataclass(frozen=True)
class DayDone:
    """`statement` is None if the area was decoupled. `checked` has what `verify` finds in the statement."""

    facts: DayFacts
    statement: dict[str, Any] | None
    checked: AuditReport = field(default_factory=AuditReport)


class Agent:
    def __init__(self, brief: Brief, case: Case, client: Client, executor: Executor) -> None:
        self._brief, self._client, self._executor = brief, client, executor
        self._state = FolderState(brief.state, case.market, brief.area)
        self._papers = Papers(self._state)
        self._channel = HttpChannel(client, case.market.name, brief.area, self._papers)
        self._participant = Participant(case, brief.area, self._channel, self._state)
        self._heartbeat_s = 1.0
        self._options = Options()

    @property
    def timezone(self) -> str:
        return self._participant.case.market.timezone

    def next_day(self) -> date:
        """The day after the last settled one, or else the first that the service opens."""
        mark = ""
        while True:
            mark, days = self._channel.days(mark)
            if settled := [facts.day for facts in days if facts.phase == Phase.SETTLED]:
                return settled[-1] + _DAY
            if live := [facts.day for facts in days if not facts.phase.over]:
                return live[0]

    def stop(self) -> None:
        """From another thread. The agent raises `Stopped` at its next request."""
        self._client.closed.set()

    def trade(self, day: date, on_statement: OnStatement = None) -> DayDone:
        """Waits for the day to open, takes part in it, and returns once it is over."""
        self._participant.case.area_day(self._brief.area, day)
        self._agree_terms()
        facts = self._channel.facts(day)
        if facts.phase == Phase.UNOPENED:
            log("waiting for the gate to open", day=day)
            while facts.phase == Phase.UNOPENED:
                facts = self._channel.facts(day, leaves=Phase.UNOPENED)
            self._read_case()
        if not (facts.phase.over and self._brief.area in facts.submitted):
            self._catch_up(day)
        return self._see_through(day, on_statement)

    def trade_every_day(self, on_day: Callable[[DayDone], None], on_statement: OnStatement = None) -> None:
        """Until it is stopped or its key is refused. A day that fails is tried again, and holds up no other."""
        self._agree_terms()
        mark, dealt_with, faults = "", set[tuple[date, Phase, int | None]](), dict[date, str]()
        while True:
            mark, days = self._channel.days(mark)
            for facts in days:
                if (seen := (facts.day, facts.phase, facts.revision)) in dealt_with or self._has_outcome(facts):
                    continue
                try:
                    self._read_case()
                    on_day(done := self.trade(facts.day, on_statement))
                    dealt_with.add((facts.day, done.facts.phase, done.facts.revision))
                except (Shunned, Stopped):
                    raise
                except ClearingError as error:
                    if faults.get(facts.day) != str(error):
                        log("day failed", logging.ERROR, day=facts.day, error=str(error))
                    faults[facts.day] = str(error)
                    dealt_with.update([seen] * facts.phase.over)

    def report_in(self) -> None:
        """Runs in a thread, so that the service can tell an area that is solving from one that is down."""
        while not self._client.closed.wait(self._heartbeat_s / 4):
            if time.monotonic() - self._client.last_request > self._heartbeat_s:
                with suppress(ClearingError):
                    self._client.get_once("/v1/market")

    def _agree_terms(self) -> None:
        (market, self._heartbeat_s), own = self._channel.terms(), self._brief.work.options or Options()
        self._options = replace(market, direct=own.direct, moves=own.moves, reuse=own.reuse)

    def _read_case(self) -> None:
        self._participant = replace(self._participant, case=self._brief.read_case())

    def _has_outcome(self, facts: DayFacts) -> bool:
        if not facts.phase.over or (kept := self._state.award(facts.day)) is None:
            return False
        return kept.revision == (facts.revision if self._brief.area in facts.submitted else _ALONE)

    def _catch_up(self, day: date) -> None:
        """A day starts from the end of the one before, so each earlier day that the agent missed needs its schedule."""
        case, missed = self._participant.case, []
        while case.market.horizon_hours is None and (day := day - _DAY) in case.days:
            facts = self._channel.facts(day)
            if facts.phase == Phase.UNOPENED or self._has_outcome(facts):
                break
            missed.append(day)
            if facts.phase.over and self._brief.area in facts.submitted:
                break
        for earlier in reversed(missed):
            try:
                self._see_through(earlier, None)
            except Shunned:
                raise
            except InputError as error:
                log_warning(f"{earlier} has no schedule to go on from, so the next day starts from units.csv: {error}")

    def _see_through(self, day: date, on_statement: OnStatement) -> DayDone:
        with self._papers.alone_on(day):
            facts = self._channel.facts(day)
            while not facts.phase.over:
                if self._brief.area not in facts.decoupled:
                    facts = self._bid(day)
                phase = facts.phase
                while not phase.over and facts.phase == phase:  # the operator may yet open the gate again
                    facts = self._channel.facts(day, leaves=phase)
            statement = self._channel.statement(day, facts.revision) if facts.revision else None
            if statement is None:
                self._run_alone(day)
                return DayDone(facts, None)
            write_statement(self._papers.statement_file(day, statement["revision"]), statement)
            if on_statement:
                on_statement(statement)
            return DayDone(facts, statement, self._take_schedule(day, statement))

    def _bid(self, day: date) -> DayFacts:
        """Submits and answers signals, until the day is over or the gate turns the area away."""
        bidder, seen = self._opened(day), 0
        try:
            self._send(bidder)
            while True:
                if signal := self._channel.signal(day, after=seen, wait=True):
                    answered, seen = (
                        self._participant.answer(bidder, signal, self._solve_context(), log_warning),
                        signal.number,
                    )
                    if answered.submission is not bidder.submission:
                        self._send(bidder := answered)
                elif (facts := self._channel.facts(day)).phase.over:
                    return facts
                elif self._brief.area not in facts.submitted:
                    self._send(bidder)  # the refusal will say why it no longer counts
        except Refusal as refusal:
            if refusal.cause not in (Cause.GATE, Cause.TOO_MANY_VERSIONS):
                raise
            log_warning(str(refusal))
            return self._channel.facts(day)

    def _opened(self, day: date) -> Bidder:
        """The set so far, with at least its stand-alone solution. The folder has the day before, from `_catch_up`."""
        from_folder = replace(self._participant, channel=FileChannel(self._state.market.name, self._brief.area))
        bidder = from_folder.open(day, self._options, log_warning)
        if (before := self._state.award(day - _DAY)) and before.revision == _ALONE:  # it follows no settlement
            bidder = replace(bidder, submission=replace(bidder.submission, follows=None))
        return self._participant.answer(bidder, None, self._solve_context(), log_warning)

    def _send(self, bidder: Bidder) -> None:
        sent = self._participant.send(bidder)
        log("submitted", day=sent.day, version=sent.version, answered=sent.answered, bytes_sent=self._client.bytes_sent)

    def _take_schedule(self, day: date, statement: dict[str, Any]) -> AuditReport:
        operator, case = self._client.contact.operator, self._participant.case
        if not (checked := verify_statement(statement, operator)).findings:
            schedule = self._participant.take(award_in(day, statement["revision"], statement))
            checked = verify_statement(statement, operator, (case, self._state), schedule)
        for finding in checked.findings:
            log("the statement is wrong", logging.ERROR, **vars(finding))
        log("settled", day=day, revision=statement["revision"], payment=statement["payment"])
        return checked

    def _run_alone(self, day: date) -> None:
        """A decoupled area follows its stand-alone schedule, and its next day starts from that."""
        bidder, area = self._opened(day), self._brief.area
        self._state.keep(bidder.submission, bidder.keys)
        market = self._participant.case.market.on(day)
        alone = market.without(set(market.areas) - {area})
        own = gate.clear(alone, day, {area: bidder.submission}, None, self._solve_context()).areas[area]
        schedule = self._participant.take(Award(day, _ALONE, own.solution, own.exchange, bidder.data.input_digest))
        log("decoupled", logging.WARNING, day=day, standalone_cost=round(schedule.cost, 2))

    def _solve_context(self) -> SolveContext:
        return solve_context_for(self._options, self._executor)


@contextmanager
def running_agent(brief: Brief, contact: Contact) -> Iterator[Agent]:
    case = brief.read_case()
    with closing(Client(contact)) as client, paced_executor(brief.work) as executor:
        agent = Agent(brief, case, client, executor)
        threading.Thread(target=agent.report_in, name="heartbeat", daemon=True).start()
        yield agent
