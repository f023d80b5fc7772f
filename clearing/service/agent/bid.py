"""This module trades one day for an area: it sends the first UC solutions, and answers the coordinator's rounds."""

import logging
from dataclasses import replace
from datetime import date

from clearing.area.bidder import Bidder
from clearing.market.options import SolveContext
from clearing.roles.channels.files import FileChannel
from clearing.roles.participant.steps import Participant
from clearing.service.agent.channel import HttpChannel
from clearing.service.logs import log, log_warning
from clearing.service.protocol import Cause, Refusal


def build_first_solutions(participant: Participant, day: date, solve_context: SolveContext) -> Bidder:
    """Compute an area's first UC solutions for a day, including the no-trade one, and return its bidding state.

    The units' initial state is read from the area's own folder. The operator's server is not contacted.
    """
    from_folder = replace(participant, channel=FileChannel(participant.case.market.name, participant.area))
    bidder = from_folder.open(day, solve_context.options, log_warning)
    return participant.answer(bidder, None, solve_context, log_warning)


class Bid:
    """This sends an area's UC solutions for one day to the operator's HTTP server.

    It tracks which of the coordinator's requests the area has answered. What it sends is also saved in the area's
    working folder, so a restart loses nothing.
    """

    def __init__(self, day: date, channel: HttpChannel) -> None:
        self._day, self._channel = day, channel
        self.sent: tuple[Participant, Bidder] | None = None
        """This holds the submission that the service last accepted and the input data behind it, or None if none."""
        self.start: str | None = None
        """This identifies the previous day's cleared schedule that the sent submission starts from, if any."""
        self.last_signal = 0
        self.turned_away = False
        """This is true if the service refused the day's first submission, usually because the gate had closed."""
        self.ended = False
        """This is true once the agent has stopped submitting for this day for good."""
        self._alarms: set[str] = set()

    def begin(self, participant: Participant, start: str | None, solve_context: SolveContext) -> None:
        """Build and send the area's first UC solutions for the day, from the input data in `participant`.

        `start` identifies the previous day's cleared schedule, which sets the initial unit states. A submission that
        another process made for the area is replaced only if this one has sent nothing yet.
        """
        bidder = build_first_solutions(participant, self._day, solve_context)
        unknown = self._channel.look_up_versions(bidder.submission) if self.sent is None else None
        if unknown:
            log_warning(
                f"version {unknown} for {self._day} did not come from this state folder, so the agent sends its own "
                "set in its place; if the folder was lost, or another agent is running, see to that now"
            )
        self.turned_away = not self._send(participant, bidder, first=True)
        if not self.turned_away:
            self.start, self.last_signal = start, 0

    def answer(self, latest_signal: int, solve_context: SolveContext) -> None:
        """Fetch the coordinator's latest requests to the area, compute the UC solutions asked for, and send them.

        The coordinator numbers its sets of requests. `latest_signal` is the highest number known to be published.
        """
        assert self.sent is not None
        participant, bidder = self.sent
        signal = self._channel.signal(self._day, after=self.last_signal)
        if signal and signal.input_digests.get(participant.area) != bidder.submission.input_digest:
            self._end("the service holds other data for the area than this agent sent")
        elif signal:
            answered = participant.answer(bidder, signal, solve_context, log_warning)
            if answered.submission is not bidder.submission:
                self._send(participant, answered, first=False)
        self.last_signal = signal.number if signal else latest_signal

    def log_error_once(self, event: str, cause: str) -> None:
        """Log `event` as an error, unless an error with the same `cause` has been logged for this market day."""
        if cause not in self._alarms:
            self._alarms.add(cause)
            log(event, logging.ERROR, day=self._day, cause=cause)

    def _send(self, participant: Participant, bidder: Bidder, first: bool) -> bool:
        """Upload the area's submission that `bidder` holds, and return whether the operator's server accepted it.

        `first` is true for the day's opening submission, and false for an answer to the coordinator's later requests.
        """
        try:
            sent = participant.send(bidder)
        except Refusal as refusal:
            if refusal.cause == Cause.GATE and first:
                self.log_error_once("left out", str(refusal))
            elif refusal.cause == Cause.GATE or (refusal.cause == Cause.SUPERSEDED and self.sent is None):
                log_warning(str(refusal))
            elif refusal.cause in (Cause.SUPERSEDED, Cause.TOO_MANY_VERSIONS):
                self._end(str(refusal))
            else:
                raise
            return False
        self.sent = participant, bidder
        log(
            "submitted", day=sent.day, version=sent.version, answered=sent.answered, bytes_sent=self._channel.bytes_sent
        )
        return True

    def _end(self, cause: str) -> None:
        """Give up submitting for this market day, and log `cause` as an error."""
        self.ended = True
        self.log_error_once("left out", f"{cause}; this agent sends no more for the day. Is another one running?")
