"""This module says what passes between one area and the operator, be it by a shared ledger, files or HTTP."""

from dataclasses import dataclass
from datetime import date
from typing import Any, Protocol

from clearing.market.award import Award
from clearing.market.rules import Market
from clearing.market.signal import Signal
from clearing.market.submission import Submission


@dataclass(frozen=True)
class Submitted:
    """This is the acknowledgement that an area gets for submitting its UC solutions for a day.

    `version` numbers the area's submissions for the day, and is None until the operator has stored this one. `answered`
    is the last clearing iteration that the area responded to.

    The best submitted solution may cost more than the area's true optimum. `delta` is a proven bound on that excess at
    any tie flows. `complete` is true if the excess is negligible.
    """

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
        """Return the acknowledgement of a submission.

        `version` is its number at the operator, or None if it is not stored yet. `new` is false for a duplicate.
        """
        held = (len(submission.keys), submission.answered, submission.delta, submission.complete)
        return cls(submission.market, submission.day, submission.area, version, new, *held)


class Channel(Protocol):
    """A channel is one area's connection to the market operator, to send submissions and fetch requests and results.

    It carries no private data, and every call is safe to repeat. A fetch returns None at once if nothing is there yet.
    """

    @property
    def name(self) -> str:
        """This names the file, database or URL through which the area hears from the operator, for use in messages."""

    def rules(self) -> Market | None:
        """Fetch the market rules that the operator registered, or return None if they cannot be fetched this way."""

    def send(self, submission: Submission) -> Submitted:
        """Send a submission to the operator, and report how it was stored. Identical content is not stored twice."""

    def signal(self, day: date) -> Signal | None:
        """Fetch the latest prices and requests that the operator has sent to this area for the day."""

    def award(self, day: date) -> Award | None:
        """Fetch the UC solution and tie flows that the day's latest settlement gives the area."""

    def statement(self, day: date) -> dict[str, Any] | None:
        """Fetch the area's own costs, payment and prices in the day's latest settlement."""
