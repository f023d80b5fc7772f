"""This module maps a PyPSA network's snapshots (time steps) to market days and periods."""

from datetime import UTC, date, datetime, time, timedelta
from itertools import pairwise

from clearing.case.importers.pypsa.network import PypsaNetwork
from clearing.case.importers.system import System
from clearing.market import limits
from clearing.market.errors import Fault, InputError

_MINUTES = (60, 30, 15, 5)
_DAY = timedelta(days=1)


def map_snapshots(network: PypsaNetwork, first: date | None, last: date | None, undated: date) -> tuple[System, slice]:
    """Choose the PyPSA snapshots to import. Return a system with those periods but no assets, and the snapshots' slice.

    `first` and `last` choose the days, and snapshots with no dates start on `undated`. As in PyPSA, all snapshots are
    optimised together. But if days are chosen, or the horizon would be too long, each day is cleared separately.
    """
    step = timedelta(minutes=(minutes := _period_minutes(network)))
    times = _parse_snapshot_times(network.snapshots["snapshot"], step)
    hours = network.periods * minutes / 60
    if hours <= limits.HORIZON_HOURS and (not times or (first, last) == (None, None)):
        if last not in (None, first):
            raise _fault("have no dates, so only their first day can be chosen, with --day")
        start = datetime.combine(times[0].date() if times else undated, time())
        system = System([start + n * step for n in range(network.periods)], minutes, hours)
        if not times or times[0] != start:
            system.note("defaulted", f"the first snapshot is taken to start at 00:00 on {start.date()}")
        return system, slice(None)
    if not times:
        times, first = [datetime.combine(undated, time()) + n * step for n in range(network.periods)], None
    earliest, latest = (times[0] + _DAY - step).date(), (times[-1] + step - _DAY).date()
    if not earliest <= (first := first or earliest) <= (last := last or latest) <= latest:
        raise _fault(f"run from {times[0]} to {times[-1]}, which does not cover the whole days asked for")
    chosen = [n for n, start in enumerate(times) if first <= start.date() <= last]
    system = System(times[chosen[0] : chosen[-1] + 1], minutes)
    system.note("approximated", f"the days from {first} to {last} are cleared one by one, not as one horizon")
    return system, slice(chosen[0], chosen[-1] + 1)


def _fault(cause: str) -> InputError:
    return InputError(Fault(cause, name="the snapshots"))


def _period_minutes(network: PypsaNetwork) -> int:
    """Return the length of a period in minutes, from the snapshots' weightings, which must all be equal.

    A weighting is the hours that a PyPSA snapshot stands for, both in the objective and in storage energy balances.
    """
    stores = ("stores",) if network["storage_units"] or network["stores"] else ()
    columns = [
        network.snapshots.get(name, network.snapshots.get("weightings", ["1"])) for name in ("objective", *stores)
    ]
    try:
        found = sorted({round(60 * float(cell), 2) for column in columns for cell in column})
    except ValueError as error:
        raise _fault("have a weighting that is not a number") from error
    if len(found) != 1 or found[0] not in _MINUTES:
        shown = ", ".join(f"{minutes / 60:g}" for minutes in found[:5])
        raise _fault(f"have weightings of {shown} hours, but a market's periods all last 60, 30, 15 or 5 minutes")
    return int(found[0])


def _parse_snapshot_times(labels: list[str], step: timedelta) -> list[datetime]:
    """Return the snapshots' times, which must be `step` apart, or an empty list if they have no dates."""
    if not all(label[4:5] == "-" for label in labels):
        return []
    try:
        times = [datetime.fromisoformat(label) for label in labels]
        times = [start.astimezone(UTC).replace(tzinfo=None) if start.tzinfo else start for start in times]
    except (ValueError, OverflowError) as error:
        raise _fault(f"have a label that is no time: {error}") from error
    for before, after in pairwise(times):
        if after - before != step:
            cause = f"{before} and {after} are not {step.seconds // 60} minutes apart, as their weighting says"
            raise _fault(f"{cause}; set snapshot_weightings to the hours between snapshots")
    if not 1900 <= times[0].year <= 2200:
        raise _fault(f"start in the year {times[0].year}")
    return times
