"""An area's unit schedule for a cleared day, and the start that this gives the next."""

from collections.abc import Callable
from datetime import date, timedelta

from clearing.area.schedule import unit_schedule
from clearing.case.area_day import AreaDay
from clearing.case.reading import Case
from clearing.market.arrays import Floats
from clearing.market.errors import InputError
from clearing.market.private import UnitSchedule
from clearing.roles.participant.state import AreaStore
from clearing.store.connection import Server
from clearing.store.revisions import Revision, latest_revision


def schedule_of(
    case: Case, area: str, day: date, state: AreaStore, solution: str, exchange: Floats, input_digest: str | None
) -> UnitSchedule:
    """`input_digest` is that of the submission that was cleared, if known."""
    holding = [
        keys for keys in state.keys(day) if solution in keys.commitments and input_digest in (None, keys.input_digest)
    ]
    if not holding:
        raise InputError(
            f"the private state of area {area} has no key for its cleared solution of {day}; "
            "name the folder that `submit` used with --state"
        )
    for keys in holding:
        data = case.area_day(area, day).starting_from(keys.start)
        if data.input_digest == keys.input_digest:
            return unit_schedule(data, solution, keys.commitments[solution], exchange)
    raise InputError(
        f"the data of area {area} for {day} has changed since it was submitted, "
        "so the cleared solution no longer fits it"
    )


def revision_schedule(case: Case, area: str, state: AreaStore, revision: Revision) -> UnitSchedule:
    day = revision.settlement.day
    if area not in revision.settlement.areas:
        raise InputError(f"area {area} took no part in revision {revision.number} of {day}")
    dispatch, digest = revision.settlement.areas[area].dispatch, revision.basis.submissions[area].input_digest
    return state.schedule(day, revision) or schedule_of(
        case, area, day, state, dispatch.solution, dispatch.exchange, digest
    )


def revision_before(server: Server | None, case: Case, day: date) -> Revision | None:
    """The latest revision of the day before, if the market carries state over."""
    if server is None or case.market.horizon_hours is not None:
        return None
    with server.reading() as connection:
        return latest_revision(connection, case.market.name, day - timedelta(days=1))


def day_input(
    case: Case, area: str, day: date, state: AreaStore, before: Revision | None, warn: Callable[[str], None]
) -> AreaDay:
    """The area's day, from the end of the day before if that was cleared, else from its tables."""
    data, yesterday = case.area_day(area, day), day - timedelta(days=1)
    if case.market.horizon_hours is not None:
        return data
    if before is not None and area in before.settlement.areas:
        return data.starting_from(revision_schedule(case, area, state, before).end)
    if before is None and (schedule := state.schedule(yesterday, None)):
        return data.starting_from(schedule.end)
    if before is not None or state.keys(yesterday):
        warn(f"area {area} has no cleared schedule for {yesterday}, so {day} starts from the state in units.csv")
    return data
