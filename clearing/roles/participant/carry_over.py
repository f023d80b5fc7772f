"""This module finds an area's unit schedule for a settled day, and the start that it gives the next day."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date, timedelta

from clearing.area.schedule import unit_schedule
from clearing.case.area_day import AreaDay
from clearing.case.reading import Case
from clearing.case.starts import align_start
from clearing.market.award import Award
from clearing.market.errors import InputError
from clearing.market.private import AreaState, SolutionKeys, UnitSchedule
from clearing.roles.participant.opening import continue_from
from clearing.roles.participant.state import AreaStore, LedgerState


def awarded_schedule(case: Case, area: str, state: AreaStore, award: Award) -> UnitSchedule:
    """Return the area's unit schedule for an award, which is its cleared UC solution and tie flows for a day.

    The schedule is read from `state` if it is kept there, and else is worked out from the stored commitment.
    """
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
        data = case.area_day(area, day).with_initial_state(keys.start)
        if data.input_digest == keys.input_digest:
            return unit_schedule(data, solution, keys.commitments[solution], award.exchange)
    raise InputError(
        f"the data of area {area} for {day} has changed since it was submitted, "
        "so the cleared solution no longer fits it"
    )


def corrected_end(data: AreaDay, schedule: UnitSchedule) -> AreaState:
    """Return a schedule's end-of-day state, recomputed from the input `data` for assets on outage all day.

    Such assets are not in the day's UC model. Correcting their data therefore changes their final state, but not the
    schedule or the hash of the day's inputs.
    """
    if schedule.model_version == 1:  # under that version, storage that was out gained no inflow
        return schedule.end
    due, end = data.absent_end_state, schedule.end
    return replace(
        end,
        units={name: due.units.get(name, state) for name, state in end.units.items()},
        storage_mwh={name: due.storage_mwh.get(name, mwh) for name, mwh in end.storage_mwh.items()},
    )


def correct_idle_storage(case: Case, schedule: UnitSchedule) -> UnitSchedule:
    """Return the schedule with the end-of-day MWh recomputed from the case for any storage on outage all day."""
    if schedule.end.storage_mwh.keys() <= schedule.storage_mwh.keys() or schedule.day not in case.days:
        return schedule
    data = case.area_day(schedule.area, schedule.day).with_initial_state(schedule.start)
    due_mwh = corrected_end(data, schedule).storage_mwh
    was_out = {name: mwh for name, mwh in due_mwh.items() if name not in schedule.storage_mwh}
    return replace(schedule, end=replace(schedule.end, storage_mwh=schedule.end.storage_mwh | was_out))


def day_input(
    case: Case,
    area: str,
    day: date,
    state: AreaStore,
    before: Award | None,
    warn: Callable[[str], None],
    known: Sequence[SolutionKeys] = (),
) -> AreaDay:
    """Return an area's UC input for a day, with the initial state taken from the previous day's schedule.

    `before` is the area's cleared result for the previous day. If that day has no schedule, the initial state comes
    from `case`.

    `known` describes the inputs already submitted for `day`. If one is equivalent to the new input, its initial state
    is reused.
    """
    data, yesterday = case.area_day(area, day), day - timedelta(days=1)
    if case.market.horizon_hours is not None:
        return data
    if before is not None:
        ended = None if before.solution is None else awarded_schedule(case, area, state, before)
    else:
        ended = state.schedule(yesterday, None)
    if ended:
        for name, mwh in correct_idle_storage(case, ended).end.storage_mwh.items():
            if mwh != ended.end.storage_mwh[name]:
                command = "run --reason" if isinstance(state, LedgerState) else "schedule"
                warn(
                    f"area {area}: storage {name} starts {day} with {ended.end.storage_mwh[name]:g} MWh, but by the "
                    f"case as it is now it ended {yesterday} with {mwh:g}; to start from that, repeat `{command}` for "
                    f"{yesterday} first"
                )
        return _prefer_known_input(case, continue_from(data, ended.end, warn), known)
    if case.market.membership(area).covers(yesterday) and (before is not None or state.keys(yesterday)):
        way_out = "check it there" if before else f"once {yesterday} is cleared, run `schedule` for it and submit again"
        warn(
            f"area {area} has no cleared schedule for {yesterday}, so {day} starts from the state in units.csv; "
            + way_out
        )
    return data


def _prefer_known_input(case: Case, data: AreaDay, known: Sequence[SolutionKeys]) -> AreaDay:
    """Return an area's input for a day, reusing the initial state of an earlier submission if it is equivalent.

    Equivalent states give the same UC model. Reusing one keeps the input's hash, so the input counts as unchanged.
    """
    for keys in known:
        if keys.start == data.state and keys.input_digest == data.input_digest:
            break
        area = case.areas[data.name].restrict_to_day(case.market, data.day)
        aligned = data.with_initial_state(align_start(area, data, data.state, keys.start))
        if aligned.input_digest == keys.input_digest:
            return aligned
    return data
