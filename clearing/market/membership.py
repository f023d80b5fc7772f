"""The days on which an area belongs to its market."""

from dataclasses import dataclass
from datetime import date


@dataclass(frozen=True)
class Membership:
    """An area is a member from the day on which it `joins`, up to the day before it `leaves`. None sets no limit."""

    area: str
    joins: date | None = None
    leaves: date | None = None

    def covers(self, day: date) -> bool:
        """Say whether the area is a member on that day."""
        return (self.joins is None or self.joins <= day) and (self.leaves is None or day < self.leaves)

    def explain_absence(self, day: date) -> str:
        """Return a message that the area has not yet joined the market on `day`, or has already left it.

        One of the two must be the case.
        """
        cause = f"joins on {self.joins}" if self.joins and day < self.joins else f"leaves on {self.leaves}"
        return f"area {self.area} is not a member on {day}, since it {cause}"
