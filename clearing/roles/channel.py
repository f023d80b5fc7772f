"""What passes between one area and the operator, whatever carries it: a shared ledger, files or HTTP."""

from dataclasses import dataclass
from datetime import date
from typing import Any, Protocol

from clearing.market.award import Award
from clearing.market.rules import Market
from clearing.market.signal import Signal
from clearing.market.submission import Submission


@dataclass(frozen=True)
class Submitted:
    """`version` is None until the operator has the set. `delta` is Algorithm 1's proven Δ, if there is one."""

    market: str
    day: date
    area: str
    version: int | None
    new: bool
    solutions: int
    answered: int
    delta: float | None
    complete: bool

    @classmethod
    def of(cls, submission: Submission, version: int | None, new: bool) -> "Submitted":
        held = (len(submission.keys), submission.answered, submission.delta, submission.complete)
        return cls(submission.market, submission.day, submission.area, version, new, *held)


class Channel(Protocol):
    """One area's end. Nothing private to any area passes, and every call may be repeated.

    A fetch gives None while there is nothing to fetch. It never waits.
    """

    @property
    def name(self) -> str:
        """Where signals come from, for messages."""

    def rules(self) -> Market | None:
        """The market as the operator has registered it. None where the channel cannot tell."""

    def send(self, submission: Submission) -> Submitted:
        """Content that the operator has already makes no new version."""

    def signal(self, day: date) -> Signal | None:
        """The area's part of the day's latest signal."""

    def award(self, day: date) -> Award | None:
        """From the day's latest revision."""

    def statement(self, day: date) -> dict[str, Any] | None:
        """The area's own money and prices in the day's latest revision."""
