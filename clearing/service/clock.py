"""The service and the agent take their time from this clock, which a simulation replaces with its own."""

import threading
import time
from datetime import UTC, datetime


class Clock:
    def now(self) -> datetime:
        """Return the current time in UTC, by which each market day's window for submissions opens and closes."""
        return datetime.now(UTC)

    def seconds(self) -> float:
        """Return a count of seconds that never steps back, for timers."""
        return time.monotonic()

    def pause(self, seconds: float, stop: threading.Event) -> None:
        """Wait for that many seconds, or until `stop` is set."""
        stop.wait(seconds)
