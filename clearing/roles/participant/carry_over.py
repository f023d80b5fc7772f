"""An area's unit schedule for a settled day, and the start that this gives the next."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date, timedelta

from clearing.area.schedule import unit_schedule
from clearing.case.area_day import AreaDay
from clearing.case.reading import Case
from clearing.market.award import Award
from clearing.market.errors import InputError
from clearing.market.private import AreaState, UnitSchedule, UnitState
from clearing.roles.participant.state import AreaStore

_MOST_NAMED = 20


def awarded_schedule(case: Case, area: str, state: AreaStore, award: Award) -> UnitSchedule:
    """The one that is kept, or else worked out from the area's keys and data."""
    day, solution = award.day, award.solution
    if solution is None:
        raise InputError(f"area {area} took no part in revision {award.revision} of {day}")
    if kept := state.schedule(day, award):
        return kept
    holding = [
        keys for keys in state.keys(day) if solution in keys.commitments and keys.input_digest == award.input_digest
    ]
    if not holding:
        raise InputError(
            f"the private state of area {area} has no key for its cleared solution of {day}; "
            "name the folder that `submit` used with --state"
        )
    for keys in holding:
        data = case.area_day(area, day).starting_from(keys.start)
        if data.input_digest == keys.input_digest:
            return unit_schedule(data, solution, keys.commitments[solution], award.exchange)
    raise InputError(
        f"the data of area {area} for {day} has changed since it was submitted, "
        "so the cleared solution no longer fits it"
    )


def day_input(
    case: Case, area: str, day: date, state: AreaStore, before: Award | None, warn: Callable[[str], None]
) -> AreaDay:
    """The area's day, from the end of the day before if that was settled, else from its tables.

    `before` is the area's award for the day before, if it can see one.
    """
    data, yesterday = case.area_day(area, day), day - timedelta(days=1)
    if case.market.horizon_hours is not None:
        return data
    if before is not None:
        ended = None if before.solution is None else awarded_schedule(case, area, state, before)
    else:
        ended = state.schedule(yesterday, None)
    if ended:
        for warning in _breaks_at_midnight(data, ended.end):
            warn(warning)
        return data.starting_from(ended.end)
    if before is not None or state.keys(yesterday):
        way_out = "check it there" if before else f"once {yesterday} is cleared, run `schedule` for it and submit again"
        warn(
            f"area {area} has no cleared schedule for {yesterday}, so {day} starts from the state in units.csv; "
            + way_out
        )
    return data


def _breaks_at_midnight(data: AreaDay, end: AreaState) -> Iterator[str]:
    """A warning for the units, and one for the storage, whose state is not handed on. Names are all that link them."""
    start, yesterday = data.state, data.day - timedelta(days=1)
    announced = {*data.absent.units, *data.absent.storage_mwh, *data.returning}
    ended_units = {name: _unit_state(state) for name, state in end.units.items()}
    ended_stores = {name: f"holding {mwh:g} MWh" for name, mwh in end.storage_mwh.items()}
    for kind, table, columns, begun, ended in (
        ("unit", "units.csv", "initial_status_h and initial_mw", start.units, ended_units),
        ("storage", "storage.csv", "initial_mwh", start.storage_mwh, ended_stores),
    ):
        added = [name for name in begun if name not in ended and name not in announced]
        gone = [f"{name} ({state})" for name, state in ended.items() if name not in begun]
        facts, advice = [], []
        if added:
            facts.append(f"{kind} {_listed(added)} was not there on {yesterday}, and starts from its row in {table}")
        if gone:
            facts.append(f"{kind} {_listed(gone)} ended {yesterday} but is no longer in {table}, so its state is lost")
            advice.append("to retire one, keep its row and give it an outage with no end in outages.csv")
        if added and gone:
            advice.insert(0, f"after a rename, restore the old name or give the new row that state in {columns}")
        elif added:
            advice.append(f"check that its {columns} hold for the start of {data.day}")
        if facts:
            yield f"area {data.name}, {data.day}: {'; '.join(facts)}. {' '.join(map(_sentence, advice))}"


def _unit_state(state: UnitState) -> str:
    return (
        f"on for {state.status_h:g} h, at {state.mw:g} MW" if state.status_h > 0 else f"off for {-state.status_h:g} h"
    )


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."
