"""This module restores a former member's data from the ledger, so that a day it took part in can be corrected."""

from dataclasses import replace
from datetime import date

from clearing.case.reading import Case
from clearing.market.errors import InputError
from clearing.roles.participant.stored_inputs import stored_case
from clearing.store.connection import Server
from clearing.store.revisions import Revision


def add_former_members(server: Server, case: Case, day: date, revision: Revision | None) -> Case:
    """Return the case with former member areas restored, so that a past day can be cleared again.

    Their deleted data and ties are recovered from the inputs stored with the day's settlement.
    """
    if not (lacking := [area for area in case.market.on(day).areas if area not in case.areas]):
        return case
    stored = stored_case(server, revision) if revision else None
    for area in lacking:
        if stored is None or area not in stored.areas:
            raise InputError(
                f"area {area} is a member on {day}, but there is no folder areas/{area}, "
                "and the ledger holds no inputs of it for that day"
            )
    assert stored is not None
    lost = {tie for area in lacking if not case.market.ties_of(area) for tie in stored.market.ties_of(area)}
    ties = case.market.ties
    if lost:
        place = {tie.name: n for n, tie in enumerate(stored.market.ties)}
        if taken := sorted({tie.name for tie in lost} & {tie.name for tie in ties}):
            raise InputError(f"tie {taken[0]} joined a former member on {day}, so a later tie needs another name")
        ties = tuple(sorted((*ties, *lost), key=lambda tie: place.get(tie.name, len(place))))
    areas = case.areas | {area: stored.areas[area] for area in lacking}
    return replace(case, market=replace(case.market, ties=ties), areas=dict(sorted(areas.items())))
