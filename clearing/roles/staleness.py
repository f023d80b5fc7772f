"""This module finds stale days, whose starting state a correction has replaced, and keeps them from becoming final.

It judges by the days' stored inputs where the ledger has them.
"""

from collections.abc import Sequence
from datetime import date, timedelta

from clearing.case.stored_files import align_stored_start
from clearing.market.errors import InputError
from clearing.market.private import UnitSchedule
from clearing.roles.operator.succession import how_to_refresh
from clearing.store import finalization, markets, staleness
from clearing.store.connection import Connection, Server
from clearing.store.revisions import Revision, find_revision, revision_at, revision_entries


def stale_areas(connection: Connection, settlement_entry: int) -> tuple[str, ...]:
    """Return the areas whose initial state in a stored settlement is outdated by a correction of the day before.

    `settlement_entry` is the settlement's ID. A change of state that makes no difference to the UC model is ignored.
    """
    return staleness.find_stale_areas(connection, settlement_entry, align_stored_start)


def next_day_stays_valid(connection: Connection, market: str, day: date, schedules: Sequence[UnitSchedule]) -> bool:
    """Return whether the next day has a settlement that stays valid when `day` gets these new schedules.

    Each area's new final state must be equivalent to the initial state with which the next day was settled.
    """
    following = day + timedelta(days=1)
    entries = revision_entries(connection, market, following, following).get(following)
    if entries is None:
        return False
    members = revision_at(connection, entries[-1]).settlement.areas
    return all(
        staleness.starts_from_state(connection, entries[-1], each.area, each.end, align_stored_start)
        for each in schedules
        if each.area in members
    )


def finalize(server: Server, name: str | None, day: date) -> tuple[Revision, bool]:
    """Make a day's settlement final, so that it can no longer be corrected. `name` is the market's name.

    Return that settlement, and False if it was final already.
    """
    with server.writing() as connection:
        revision = find_revision(connection, markets.resolve_name(connection, name), day)
        _refuse_if_stale(connection, revision.settlement.market, day)
        return revision, finalization.finalize(connection, revision.settlement.market, day, revision.entry)


def _refuse_if_stale(connection: Connection, market: str, day: date) -> None:
    """Raise `InputError` if `day` was settled from an initial state that a correction has since outdated.

    The consecutive settled days before it are checked too, since each sets the next one's initial state.
    """
    entries = revision_entries(connection, market, None, day)
    for each in (day, *staleness.consecutive_settled_days(entries, day, -1)):
        if finalization.is_final(connection, market, each):
            return
        if areas := stale_areas(connection, entries[each][-1]):
            subject = f"{day} is" if each == day else f"{day} follows on from {each}, which is"
            raise InputError(
                f"{subject} stale: {', '.join(areas)} began it from a state that has since been replaced. "
                f"Before {day} can be final, {how_to_refresh(each)}"
            )
