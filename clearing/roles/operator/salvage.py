"""This module settles a day even though some area's faulty submission makes the clearing fail."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace

from clearing.market.options import SolveContext
from clearing.market.result import Settlement
from clearing.roles.day import DayState
from clearing.roles.operator.solving import add_warnings, compute_settlement
from clearing.roles.operator.stored_day import StoredDay, leave_out
from clearing.roles.operator.trial import why_no_schedule


def settle_or_salvage(
    stored: StoredDay, load: Callable[[StoredDay], DayState], solve_context: SolveContext
) -> tuple[StoredDay, Settlement]:
    """Settle a day, dropping submissions that make the clearing fail. Return the records used, and the settlement.

    A faulty area falls back on its first-round submission, or is left out if that fails too. As a last resort, all
    areas fall back. The callback `load` reads the submissions that a `StoredDay` refers to.
    """
    with suppress(Exception):  # another party's numbers can break any step of a solve
        return stored, compute_settlement(load(stored), solve_context)
    faulty = _find_standalone_failures(load(stored), stored.versions)
    unusable = _find_standalone_failures(load(_rewind(stored, faulty)), faulty)
    if len(unusable) == len(stored.versions):  # then the fault is more likely here than with every one of them
        return stored, compute_settlement(load(stored), solve_context)
    stored = leave_out(stored, {area: f"has no schedule on its own ({cause})" for area, cause in unusable.items()})
    if faulty:
        with suppress(Exception):
            return _settle_rewound(stored, faulty.keys() - unusable.keys(), load, solve_context)
    return _settle_rewound(replace(stored, signals=[]), stored.versions, load, solve_context)


def _find_standalone_failures(state: DayState, areas: Collection[str]) -> dict[str, str]:
    """Try clearing each of `areas` by itself, and return the error message of each one that fails, by area.

    The trials run in this process, so that a crashed worker cannot be mistaken for a faulty submission.
    """
    causes = {area: why_no_schedule(state.rules, state.submissions[area], SolveContext()) for area in areas}
    return {area: cause for area, cause in causes.items() if cause}


def _rewind(stored: StoredDay, areas: Collection[str]) -> StoredDay:
    """Return the day's records with each of `areas` rolled back to its first submission.

    If an area has started over, as after a change of input data, it goes back only to its latest fresh start.
    """
    cut = {area: stored.history[area][: stored.first_versions[area].version] for area in areas}
    return replace(stored, history=stored.history | cut)


def _settle_rewound(
    stored: StoredDay, areas: Collection[str], load: Callable[[StoredDay], DayState], solve_context: SolveContext
) -> tuple[StoredDay, Settlement]:
    """Settle the day from the first-round submission of each of `areas`, ignoring their later ones.

    Return the records that were used, and the settlement with a warning for each area affected. The callback `load`
    reads the submissions that a `StoredDay` refers to.
    """
    state = load(used := _rewind(stored, areas))
    settlement = compute_settlement(replace(state, restarted=state.restarted.union(areas)), solve_context)
    notes = [
        f"area {area} was cleared from its version {version.version}, as the day failed with its later ones"
        for area, version in used.versions.items()
        if version != stored.versions[area]
    ]
    return used, add_warnings(settlement, after=notes)
