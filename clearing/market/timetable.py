"""When each day's gate opens and closes, for a market that runs unattended."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo


def timestamp(moment: datetime, precision: str = "microseconds") -> str:
    """Format a time as ISO 8601 text in UTC, as used in the database and in JSON documents."""
    return moment.astimezone(UTC).isoformat(timespec=precision).replace("+00:00", "Z")


@dataclass(frozen=True)
class Timetable:
    """A timetable says when each day's gate opens and closes, as `[timetable]` of `market.toml` does.

    Times are on the market's clock, so they follow daylight saving.
    """

    closes: time
    opens: time = time()
    """This is the local time at which submissions open. If it is not before `closes`, it falls on the previous day."""
    days_ahead: int = 1
    """A market day's gate closes this many days before that day."""
    clears_early: bool = False
    """If true, a day clears before gate closure, as soon as every area has submitted and the optimisation has ended."""

    def gate(self, day: date, timezone: str) -> tuple[datetime, datetime]:
        """Return when submissions for a market day open and when they close, in UTC.

        A local time that daylight saving repeats or skips is read with the UTC offset from before the clocks change.
        """
        zone, last = ZoneInfo(timezone), day - timedelta(days=self.days_ahead)
        opens = datetime.combine(last - timedelta(days=self.opens >= self.closes), self.opens, zone)
        closes = datetime.combine(last, self.closes, zone)
        if opens.astimezone(UTC) >= closes.astimezone(UTC):  # a skipped opening fell past the closing
            return closes.astimezone(UTC) - (closes - opens), closes.astimezone(UTC)
        return opens.astimezone(UTC), closes.astimezone(UTC)

    def open_days(self, now: datetime, timezone: str) -> dict[date, datetime]:
        """Return the market days whose gate is open now, each with the moment at which it closes."""
        today = now.astimezone(ZoneInfo(timezone)).date()
        days = (today + timedelta(days=self.days_ahead + shift) for shift in (-1, 0, 1))
        gates = {day: self.gate(day, timezone) for day in days}
        return {day: closes for day, (opens, closes) in gates.items() if opens <= now < closes}
