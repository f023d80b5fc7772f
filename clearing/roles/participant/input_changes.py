"""This module lists what differs between two inputs of one area's day."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from clearing.case.area_day import BY_PERIOD, AreaDay
from clearing.market.arrays import Floats
from clearing.roles.changes import Change, period_changes, period_edges, presence_change, value_changes

_NOT_THE_AREAS_INPUT = ("market", "name", "day", "absent", "idle_storage", "returning", "warnings")
_DERIVED = "unit_gives_way"
"""This names a field of an area's input that is computed from its outages, and is not entered by the user.

A list of changed inputs mentions it only if nothing else has changed.
"""
_ROWS = {
    "load_mw": "buses",
    "renewable_min_mw": "renewables",
    "renewable_max_mw": "renewables",
    "demand_mw": "demands",
    **{quantity: owners for quantity, (owners, _) in BY_PERIOD.items()},
}
"""This says what the rows of each array in an area's input stand for: those of `load_mw` are `buses`, and so on.

It serves to label the rows in a list of changed inputs.
"""


def input_changes(old: AreaDay, new: AreaDay) -> list[Change]:
    """Return each change in an area's assets, series and offers between two inputs.

    The market's own rules and ties are left to `market_changes`.
    """
    subject, edges = f"area {new.name}", period_edges(new.market, new.day, new.periods)
    found: list[Change] = []
    for name in (field.name for field in dataclasses.fields(new) if field.name not in _NOT_THE_AREAS_INPUT):
        was, now = getattr(old, name), getattr(new, name)
        if name == "buses":
            found += (presence_change(f"{subject}, bus {bus}", bus in was) for bus in sorted(set(was) ^ set(now)))
        elif name == "varying":
            for quantity in sorted({*was, *now} - {_DERIVED}):
                found += _series_changes(old, new, quantity, edges)
        elif name == "initial_flow_mw":
            for border in sorted({*was, *now}):
                found += value_changes(f"{subject}, ramp of {border}", "initial_mw", was.get(border), now.get(border))
        elif name == "varying_offers":
            found += _offer_changes(old, new, edges)
        elif isinstance(now, np.ndarray):
            found += _series_changes(old, new, name, edges)
        else:
            found += value_changes(subject, name, was, now)
    return found or list(_series_changes(old, new, _DERIVED, edges))


def _series_changes(old: AreaDay, new: AreaDay, quantity: str, edges: Sequence[str]) -> Iterator[Change]:
    """Yield the changes in the time series named `quantity`, for each asset or bus that both inputs have.

    `edges` are the clock times of the periods' boundaries, for the labels.
    """
    subject, was, now = f"area {new.name}", getattr(old, quantity), getattr(new, quantity)
    if quantity == "load_mw" and _have_same_shares(was, now):
        was, now = (np.round(each.sum(axis=0), 9) for each in (was, now))
    if now.ndim == 1:
        yield from period_changes(f"{subject}: {quantity}", was, now, edges)
        return
    before = dict(zip(_row_names(old, quantity, len(was)), was, strict=True))
    for row, values in zip(_row_names(new, quantity, len(now)), now, strict=True):
        if row in before:
            column = quantity.removeprefix(f"{row.split()[0]}_") if quantity != "demand_mw" else quantity
            yield from period_changes(f"{subject}, {row}: {column}", before[row], values, edges)


def _have_same_shares(was: Floats, now: Floats) -> bool:
    """Say whether two bus-by-period load arrays spread each period's total over the buses in the same proportions.

    If so, only the totals need comparing, and those are what the user enters in series.csv.
    """
    return was.shape == now.shape and np.allclose(was * now.sum(axis=0), now * was.sum(axis=0), rtol=1e-12, atol=0)


def _row_names(data: AreaDay, quantity: str, rows: int) -> list[str]:
    """Return a label, such as `unit gas` or `bus 7`, for each row of the input array named `quantity`."""
    if quantity not in _ROWS:
        return [f"row {n}" for n in range(1, rows + 1)]
    owners = getattr(data, _ROWS[quantity])
    return [f"bus {each}" if isinstance(each, str) else f"{type(each).__name__.lower()} {each.name}" for each in owners]


def _offer_changes(old: AreaDay, new: AreaDay, edges: Sequence[str]) -> Iterator[Change]:
    """Yield the differences between two inputs in the offers of units whose costs vary by period.

    `edges` are the clock times of the periods' boundaries, for the labels.
    """
    before = {unit.name: unit for unit in old.units}
    for unit in new.units:
        if unit.name in before and (unit.name in old.varying_offers or unit.name in new.varying_offers):
            offers = old.offers(before[unit.name]), new.offers(unit)
            yield from period_changes(f"area {new.name}, unit {unit.name}: offer", *offers, edges)
