"""This module warns of submissions that revert to replaced data, or that start from the wrong initial state.

Either could otherwise change a day's payments unnoticed.
"""

from collections.abc import Iterator, Mapping
from datetime import timedelta

from clearing.market.submission import Submission
from clearing.roles.operator.stored_day import StoredDay
from clearing.store.awards import latest_award
from clearing.store.connection import Connection
from clearing.store.staleness import stale_submitters


def irregularities(connection: Connection, stored: StoredDay, submissions: Mapping[str, Submission]) -> list[str]:
    """Return warnings about suspicious submissions for a day.

    An area is named if it went back to input data that it had replaced, or if its initial unit states do not follow
    from the previous day's cleared schedule.
    """
    starts = _wrong_starts(connection, stored, submissions) if stored.market.horizon_hours is None else ()
    return [*_reversions(stored), *starts]


def _reversions(stored: StoredDay) -> Iterator[str]:
    """Yield a warning for each area that submitted with input data A, then with other data, and last with A again."""
    for area, latest in stored.versions.items():
        history = stored.history[area]
        first = next(each for each in history if each.input_digest == latest.input_digest)
        if others := [each for each in history[first.version :] if each.input_digest != latest.input_digest]:
            yield (
                f"area {area} was cleared on the data of its version {first.version}, "
                f"to which it went back after it had sent other data in version {others[-1].version}"
            )


def _wrong_starts(connection: Connection, stored: StoredDay, submissions: Mapping[str, Submission]) -> Iterator[str]:
    """Yield a warning for each area that did not start the day from its latest cleared schedule of the day before."""
    yesterday, stale = stored.day - timedelta(days=1), stale_submitters(connection, stored.versions.values())
    for area in stored.versions:
        if area in stale:
            yield f"area {area} began the day from a state that the latest settlement of {yesterday} has replaced"
        elif submissions[area].follows is None:
            award = latest_award(connection, stored.market.name, yesterday, area)
            if award and award.solution is not None:
                yield f"area {area} did not begin the day from its cleared schedule of {yesterday}"
