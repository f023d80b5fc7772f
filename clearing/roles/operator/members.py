"""This module refuses, or warns of, a correction that changes which areas took part in a settled day."""

from collections.abc import Collection

from clearing.market.errors import InputError
from clearing.market.result import Settlement
from clearing.market.rules import Market
from clearing.store.revisions import Revision


def refuse_lost_members(revision: Revision, market: Market, decoupled: Collection[str] = ()) -> None:
    """Raise `InputError` if an area of the stored settlement `revision` is no longer in `market`.

    The areas in `decoupled` are exempt, since the operator is leaving them out on purpose.
    """
    day = revision.settlement.day
    if lost := [area for area in revision.settlement.areas if area not in (*market.areas, *decoupled)]:
        raise InputError(
            f"{', '.join(lost)} took part in revision {revision.number} of {day}, but the case no longer has it. "
            f"Restore its folder and ties or, if it has left, give `leaves` under [areas.{lost[0]}] in market.toml; "
            f"`clear --decouple {lost[0]}` leaves it out of the day on purpose"
        )


def describe_changed_members(before: Revision, settlement: Settlement) -> list[str]:
    """Return a warning for each area that a correction adds to a day's settlement, or drops from it."""
    was, now = before.settlement.areas.keys(), settlement.areas.keys()
    dropped = (
        f"area {area} took part in revision {before.number} but not in this one, so its payment is reversed"
        for area in sorted(was - now)
    )
    added = (
        f"area {area} took no part in revision {before.number}, but does in this one" for area in sorted(now - was)
    )
    return [*dropped, *added]
