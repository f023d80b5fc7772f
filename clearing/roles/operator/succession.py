"""This module words the warnings for a settlement that breaks the continuity with the days before or after it."""

from collections.abc import Sequence
from datetime import date, timedelta

from clearing.market.result import Settlement
from clearing.market.rules import Market
from clearing.market.timetable import timestamp
from clearing.store.connection import Connection
from clearing.store.finalization import is_final
from clearing.store.revisions import revision_entries, stored_periods
from clearing.store.staleness import consecutive_settled_days, stale_submitters
from clearing.store.submissions import latest_versions


def how_to_refresh(day: date) -> str:
    """Return advice for the user on how to settle a day again when its initial state is outdated."""
    return (
        f"repeat the `run` of {day - timedelta(days=1)} with --reason and --cascade, or have the areas take their new "
        f"schedules and submit again, and then give `clear --day {day} --reason TEXT`"
    )


def describe_skipped_days(settled: Sequence[date], day: date) -> str | None:
    """Return a warning if unsettled days lie between `day` and the last settled day before it, and else None."""
    last, yesterday = max((each for each in settled if each < day), default=None), day - timedelta(days=1)
    if last is None or last == yesterday:
        return None
    first = last + timedelta(days=1)
    missing = f"{first} was" if first == yesterday else f"the days from {first} to {yesterday} were"
    return (
        f"{missing} skipped, so {day} starts from the state in units.csv and storage.csv, not from the end of {last}; "
        f"settle from {first} on, and then clear {day} again with --reason"
    )


def describe_replaced_starts(connection: Connection, market: Market, day: date) -> str | None:
    """Return a warning that the next day's settlement now rests on an outdated initial state.

    Return None if the next day has not been settled.
    """
    entries = revision_entries(connection, market.name, day)
    if not (later := consecutive_settled_days(entries, day, 1)):
        return None
    start = f"{later[0]} is stale: it began from a state that this settlement replaces"
    if is_final(connection, market.name, later[0]):
        return f"{start}. It is final, and so keeps its settlement"
    rest = f". These days follow on from it: {', '.join(map(str, later[1:]))}" if later[1:] else ""
    return f"{start}; {how_to_refresh(later[0])}{rest}"


def describe_moved_periods(connection: Connection, settlement: Settlement) -> str | None:
    """Return a warning if a corrected settlement's periods start at other times than in the day's previous one."""
    entries = revision_entries(connection, settlement.market, settlement.day, settlement.day).get(settlement.day)
    before, now = stored_periods(connection, entries[-1]) if entries else (), settlement.period_starts
    if before in ((), now):
        return None
    was, is_now = (f"{len(each)} periods from {timestamp(each[0], 'minutes')}" for each in (before, now))
    return f"the revision before had {was}, and this one has {is_now}: the calendar or the time-zone data have changed"


def describe_outdated_submissions(connection: Connection, market: Market, day: date) -> str | None:
    """Return a warning if some submissions for the next day assume an outdated final state of `day`.

    Return None if none do, or if the next day is settled already.
    """
    following = day + timedelta(days=1)
    if market.horizon_hours is not None or revision_entries(connection, market.name, following, following):
        return None
    if not (areas := stale_submitters(connection, latest_versions(connection, market.name, following).values())):
        return None
    return (
        f"{', '.join(areas)} submitted for {following} from a state that this settlement replaces, and must take "
        "the new schedule and submit again; a running agent does so by itself while that gate is open"
    )
