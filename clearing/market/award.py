"""What an area takes away from a settled day."""

from dataclasses import dataclass
from datetime import date

from clearing.market.arrays import Floats
from clearing.market.digest import digest
from clearing.market.wire.schema import stored

ALONE = 0
"""This revision number marks a schedule that an area made on its own, having missed the market's deadline.

A day's real settlements are numbered from 1.
"""


@stored("Award", "day revision solution exchange input_digest")
@dataclass(frozen=True, eq=False)
class Award:
    """An award tells an area which of its UC solutions was cleared for a day, and at what tie flows (`exchange`).

    From these and its own data, the area works out its units' schedule.
    """

    day: date
    revision: int
    solution: str | None
    """This is the key of the area's cleared UC solution, or None if the day was settled without the area."""
    exchange: Floats
    input_digest: str
    """This is a hash of the private input data and initial state from which the area made its cleared submission."""

    @property
    def digest(self) -> str:
        """Return a hash that is equal for two settlements of a day if they give the area the same unit schedule."""
        return digest(self.input_digest, self.solution, self.exchange)

    @property
    def reference(self) -> str:
        """Return the text that identifies this cleared schedule: the settlement's revision number, a colon and a hash.

        The area's next submission quotes it, to show which schedule its initial state comes from.
        """
        return f"{self.revision}:{self.digest}"

    def is_named_by(self, reference: str | None) -> bool:
        """Say whether `reference` identifies this cleared schedule, by comparing their hashes.

        `reference` has the form `number:hash`, where the number counts the day's settlements. The number is ignored,
        since settling a day again may leave the area's schedule unchanged.
        """
        return reference is not None and reference.partition(":")[2] == self.digest
