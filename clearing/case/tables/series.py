"""Reads a table of values by period: an area's, or that of the ties."""

import difflib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from clearing.case.assets import Unit
from clearing.case.series import Series
from clearing.case.tables.names import suggestion
from clearing.case.tables.sheets import heading, without_note
from clearing.case.tables.sources import Shelf
from clearing.case.tables.table import Layout, Table
from clearing.case.tables.times import read_periods
from clearing.market.arrays import Bools, Floats, Ints
from clearing.market.dated import moment_of
from clearing.market.errors import Fault
from clearing.market.rules import Market

_KEEP, _ANY = math.nan, -math.inf
_QUANTITIES: dict[str, dict[str, tuple[float, float]]] = {
    "unit": {"min_mw": (_KEEP, _ANY), "max_mw": (_KEEP, _ANY), "must_run": (_KEEP, 0)},
    "bus": {"load_mw": (0, _ANY)},
    "plant": {"max_mw": (0, 0), "min_mw": (0, 0), "cost_per_mwh": (_KEEP, _ANY)},
    "demand": {"demand_mw": (0, 0), "value_per_mwh": (_KEEP, _ANY)},
    "line": {"limit_mw": (_KEEP, 0)},
    "link": {"limit_mw": (_KEEP, 0), "reverse_limit_mw": (_KEEP, 0)},
    "storage": {"inflow_mw": (0, 0)},
    "reserve": {"required_mw": (0, 0)},
    "fuel": {"price": (_KEEP, _ANY)},
    "tie": {"limit_mw": (_KEEP, 0), "reverse_limit_mw": (_KEEP, 0), "base_mw": (_KEEP, _ANY)},
}
"""By kind of asset and quantity: what a blank cell stands for, and the least value."""
_EXPECTED = {"plant": "max_mw", "demand": "demand_mw", "reserve": "required_mw"}
_MAY_BE_SPARE = ("load_mw", "max_mw", "min_mw", "demand_mw", "price")
"""A column of one of these whose asset is unknown draws only a warning."""
_MW_TOLERANCE = 1e-6


def read_series(
    shelf: Shelf, layout: Layout, market: Market, names: Mapping[str, Sequence[str]], units: Sequence[Unit] = ()
) -> Series:
    """`names` holds the assets by kind."""
    rules: dict[str, tuple[float | None, float]] = {"load_mw": (None, _ANY), "reserve_mw": (0, 0)}
    own = {
        f"{name}.{quantity}": rule
        for kind, quantities in _QUANTITIES.items()
        for quantity, rule in quantities.items()
        for name in names.get(kind, ())
    }
    rules |= own
    table = shelf.open(replace(layout, optional=(*layout.optional, *own)), certain=True)
    _check_header(table, names)
    _check_shared_names(table, names)
    minutes = read_periods(table, shelf.calendar, market.period_minutes)
    _check_alignment(table, minutes, market)
    columns = {
        name: table.flags(name) if name.endswith(".must_run") else table.numbers(name, *rules[name])
        for name in table.positions
        if name in rules
    }
    _check_ranges(table, columns, names.get("plant", ()), units)
    kept = np.argsort(minutes)[: np.isfinite(minutes).sum()]
    _warn_of_odd_times(table, minutes[kept].astype(np.int64), market, of_ties=shelf.area is None)
    return Series(
        table.file,
        minutes[kept].astype(np.int64),
        table.lines[kept],
        {name: values[kept] for name, values in columns.items()},
    )


def _check_header(table: Table, names: Mapping[str, Sequence[str]]) -> None:
    if table.readable and not len(table) and "bus" in names:
        table.findings.add(Fault("is missing, or has no rows", table.file))
    for kind, quantity in _EXPECTED.items() if len(table) else ():
        for column in (f"{name}.{quantity}" for name in names.get(kind, ())):
            if column not in table.positions:
                _report_absent(table, column)
    for cell in table.unknown:
        owner, _, quantity = without_note(cell)[0].rpartition(".")
        kinds = [kind for kind in names if heading(quantity) in _QUANTITIES[kind]]
        if owner and kinds and heading(quantity) not in _MAY_BE_SPARE:
            known = [name for kind in kinds for name in names[kind]]
            table.fault(cell[:60], f"there is no {' or '.join(kinds)} '{owner[:60]}'{suggestion(owner, known)}")


def _report_absent(table: Table, column: str) -> None:
    if near := difflib.get_close_matches(column, table.unknown, n=1, cutoff=0.9):
        table.fault(near[0][:60], f"would be ignored, and {column} would be zero; give the two the same name")
    else:
        table.warn(f"there is no column {column}, so it is zero")


def _check_shared_names(table: Table, names: Mapping[str, Sequence[str]]) -> None:
    for name in sorted(set(names.get("plant", ())) & set(names.get("unit", ()))):
        table.warn(f"'{name}' is both a plant and a unit, and {name}.max_mw and .min_mw are taken to be the plant's")
    for name in sorted(set(names.get("line", ())) & set(names.get("link", ()))):
        if f"{name}.limit_mw" in table.positions:
            table.fault(f"{name}.limit_mw", "could be the line's or the link's; rename one of them")


def _check_alignment(table: Table, minutes: Floats, market: Market) -> None:
    """Times a whole number of periods apart are alike, so one of each kind is looked at."""
    zone, phases = ZoneInfo(market.timezone), minutes % market.period_minutes

    def is_off(minute: float) -> bool:
        return bool(minute % 1 or moment_of(int(minute)).astimezone(zone).minute % market.period_minutes)

    for phase in np.unique(phases[np.isfinite(phases)]):
        alike = np.flatnonzero(phases == phase)
        for at in alike if is_off(minutes[alike[0]]) or is_off(minutes[alike[-1]]) else ():
            if is_off(minutes[at]):
                table.row(at).fault(table.key, f"is not the start of a period of {market.period_minutes} minutes")


def _warn_of_odd_times(table: Table, minutes: Ints, market: Market, of_ties: bool) -> None:
    step = market.period_minutes
    if len(minutes) < 2:
        return
    first, last = (moment_of(minute).astimezone(ZoneInfo(market.timezone)) for minute in minutes[[0, -1]])
    if of_ties and step < 60 and np.diff(minutes).min() == 60:
        table.warn(f"its rows are an hour apart, but each holds for only one period of {step} minutes")
    elif not of_ties and (60 * first.hour + first.minute, last.hour, last.minute) == (step, 0, 0):
        table.warn(
            f"its times run from {first:%H:%M} to 00:00, as if they were the ends of periods, but are read as starts; "
            "for ends, use the columns date and hour_ending"
        )


def _check_ranges(table: Table, columns: dict[str, Floats], plants: Sequence[str], units: Sequence[Unit]) -> None:
    def refuse(column: str, wrong: Bools, cause: str) -> None:
        for at in np.flatnonzero(wrong):
            table.row(at).fault(column, f"{columns[column][at]:g} is {cause}")

    for plant in plants:
        if (least := columns.get(f"{plant}.min_mw")) is not None:
            refuse(f"{plant}.min_mw", least > columns.get(f"{plant}.max_mw", 0.0), f"above {plant}.max_mw")
    narrow = "; a series can only narrow a unit's range"
    for unit in units:
        low, high = f"{unit.name}.min_mw", f"{unit.name}.max_mw"
        for column in {low, high} & columns.keys() if unit.name not in plants else ():
            above = columns[column] > unit.max_mw + _MW_TOLERANCE
            refuse(column, above, f"above max_mw in units.csv, {unit.max_mw:g}{narrow}")
            if column == low:
                below = columns[low] < unit.min_mw - _MW_TOLERANCE
                refuse(low, below, f"below min_mw in units.csv, {unit.min_mw:g}{narrow}")
            columns[column] = np.clip(columns[column], unit.min_mw if column == low else _ANY, unit.max_mw)
