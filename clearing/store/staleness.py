"""This module finds stale days: those whose starting state a correction of the day before has since replaced."""

from collections.abc import Callable, Iterable, Mapping
from datetime import date, timedelta
from itertools import count, takewhile
from typing import TypeAlias

from sqlalchemy import Connection, select

from clearing.market.private import AreaState, CaseFiles
from clearing.store import schema
from clearing.store.awards import award_at
from clearing.store.inputs import load_input
from clearing.store.private import load_schedule
from clearing.store.revisions import revision_entries
from clearing.store.submissions import SubmissionVersion, list_versions, load_submission, version_at

Align: TypeAlias = Callable[[CaseFiles, str, date, AreaState, AreaState], AreaState]
"""This is the type of a callback that erases those differences between two starting states that cannot affect a UC.

It takes an area's input files, its name, the day and both states. It returns the first state, changed to match the
second wherever the difference has no effect. It is a callback because this package cannot parse input files.
"""


def find_stale_areas(connection: Connection, settlement_entry: int, align: Align) -> tuple[str, ...]:
    """Return the areas whose initial state in a stored settlement is no longer the previous day's final state.

    That happens when the previous day is corrected. `align` erases differences that cannot affect the unit commitment.
    """
    settlement, rules, areas = schema.settlement, schema.market_version, schema.area_settlement
    head = connection.execute(
        select(settlement.c.market, settlement.c.day, rules.c.horizon_hours)
        .join(rules, settlement.c.market_entry == rules.c.entry)
        .where(settlement.c.entry == settlement_entry)
    ).one()
    yesterday = date.fromisoformat(head.day) - timedelta(days=1)
    before = revision_entries(connection, head.market, yesterday, yesterday).get(yesterday)
    if head.horizon_hours is not None or not before:
        return ()
    cleared = connection.scalars(select(areas.c.submission_entry).filter_by(entry=settlement_entry)).all()
    stale = []
    for version in (version_at(connection, entry) for entry in cleared):
        if _began_after_only_revision(connection, version, before):
            continue
        ended = load_schedule(connection, before[-1], version.area)
        verdict = ended and starts_from_state(connection, settlement_entry, version.area, ended.end, align)
        if verdict is False or (verdict is None and _follows_older_award(connection, version, before)):
            stale.append(version.area)
    return tuple(sorted(stale))


def starts_from_state(
    connection: Connection, settlement_entry: int, area: str, end: AreaState, align: Align
) -> bool | None:
    """Say whether an area's schedule in a stored settlement starts from `end`, the previous day's final state.

    `align` erases differences that cannot affect the unit commitment. Return None if the schedule is not stored.
    """
    if (own := load_schedule(connection, settlement_entry, area)) is None:
        return None
    if starts_as_ended(own.start, end):
        return True
    cleared = select(schema.area_settlement.c.submission_entry).filter_by(entry=settlement_entry, area=area)
    version = version_at(connection, connection.execute(cleared).scalar_one())
    files = load_input(connection, version.market, version.day, version.input_digest, settlement_entry)
    files = files or load_input(connection, version.market, version.day, version.input_digest)
    return files is not None and starts_as_ended(own.start, align(files, area, version.day, end, own.start))


def stale_submitters(connection: Connection, versions: Iterable[SubmissionVersion]) -> tuple[str, ...]:
    """Return the areas whose submissions (`versions`) start from an outdated result of the previous day."""
    stale = []
    for version in versions:
        yesterday = version.day - timedelta(days=1)
        before = revision_entries(connection, version.market, yesterday, yesterday).get(yesterday)
        if not before or _began_after_only_revision(connection, version, before):
            continue
        if _follows_older_award(connection, version, before):
            stale.append(version.area)
    return tuple(sorted(stale))


def _first_entry_of_input(connection: Connection, version: SubmissionVersion) -> int:
    history = list_versions(connection, version.market, version.day, version.area)[: version.version]
    return list(takewhile(lambda each: each.input_digest == version.input_digest, reversed(history)))[-1].entry


def _began_after_only_revision(connection: Connection, version: SubmissionVersion, before: list[int]) -> bool:
    return len(before) == 1 and before[0] < _first_entry_of_input(connection, version)


def _follows_older_award(connection: Connection, version: SubmissionVersion, before: list[int]) -> bool:
    """Say whether a submission starts from a result of the previous day that a correction has since replaced.

    `before` has the ledger entry numbers of the previous day's settlements, oldest first.
    """
    # The result that the area says it followed decides, or else the order of events. An area that finds its input
    # unchanged by a new result says so in a later submission with the same input digest.
    area, latest = version.area, award_at(connection, before[-1], version.area)
    follows = load_submission(connection, version).follows
    if latest.is_named_by(follows):
        return False
    last = list_versions(connection, version.market, version.day, area)[-1]
    confirms = last.entry != version.entry and last.input_digest == version.input_digest
    if confirms and latest.is_named_by(load_submission(connection, last).follows):
        return False
    if follows:
        return True
    begun = _first_entry_of_input(connection, version)
    known = [entry for entry in before if entry < begun]
    return award_at(connection, known[-1], area).digest != latest.digest if known else latest.solution is not None


def starts_as_ended(start: AreaState, end: AreaState) -> bool:
    """Say whether a day's `start` state equals the previous day's `end` state, ignoring assets that only one has."""
    pairs: tuple[tuple[Mapping[str, object], Mapping[str, object]], ...] = (
        (start.units, end.units),
        (start.storage_mwh, end.storage_mwh),
        (start.border_mw, end.border_mw),
        (start.interface_mw, end.interface_mw),
    )
    return all(ended.get(name, value) == value for begun, ended in pairs for name, value in begun.items())


def consecutive_settled_days(entries: Mapping[date, list[int]], day: date, step: int) -> list[date]:
    """Return the consecutive settled days just after `day` (`step` 1) or just before it (`step` -1), nearest first.

    The keys of `entries` are the settled days.
    """
    return list(takewhile(entries.__contains__, (day + timedelta(days=step * n) for n in count(1))))
