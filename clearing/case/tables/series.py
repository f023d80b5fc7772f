"""This module reads and checks `series.csv`, the time series of one area or of the market's tie lines."""

import difflib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from zoneinfo import ZoneInfo

import numpy as np

from clearing.case.assets import Storage, Unit
from clearing.case.columns import ByPeriod, Flag, Layout, Number
from clearing.case.series import Series
from clearing.case.tables.layouts import BUSES, DEMANDS, INTERFACES, LINES, LINKS, RENEWABLES, STORAGE, UNITS
from clearing.case.tables.names import suggestion
from clearing.case.tables.series_overlay import OverlaidSeries
from clearing.case.tables.sheets import heading, split_note
from clearing.case.tables.sources import TableOpener
from clearing.case.tables.table import Table
from clearing.case.tables.times import read_periods
from clearing.market.arrays import Bools, Floats, Ints
from clearing.market.dated import moment_of
from clearing.market.errors import Fault
from clearing.market.rules import Market

_MW_TOLERANCE = 1e-6
_Owners = Mapping[Layout, Sequence[str]]
"""This type maps each asset table's layout, such as that of `units.csv`, to the names of the assets in the table."""


def read_series(
    opener: TableOpener,
    layout: Layout,
    market: Market,
    owners: _Owners,
    units: Sequence[Unit] = (),
    storages: Sequence[Storage] = (),
) -> Series:
    """Read, check and return the time series in `series.csv`, with the changes of any scenario (case variant) applied.

    `owners` has the valid asset names, by kind of asset. `units` and `storages` give the ranges allowed for the values.
    """
    declared = {
        name: Flag(optional=True) if rule.is_flag else Number(optional=True, default=rule.blank, least=rule.least)
        for name, rule in _series_columns(owners).items()
    }
    whole = replace(layout, declared={**layout.declared, **declared})
    table = opener.open_own(whole, trust_total_label=True)
    if opener.changes:
        series = _read_changed_series(opener, opener.changes, table, market, owners)
        _check_values(series, series.columns, owners, units, storages)
        return series.merged
    _check_header(table, owners)
    _check_shared_names(table, owners)
    minutes, columns = _read_columns(opener, table, market)
    _check_values(table, columns, owners, units, storages)
    kept = np.argsort(minutes)[: np.isfinite(minutes).sum()]
    _warn_of_blank_columns(table, kept, market.period_minutes)
    _warn_of_odd_times(table, minutes[kept].astype(np.int64), market, of_ties=opener.area is None)
    return _sort_by_time(table, minutes, columns)


def _series_columns(owners: _Owners) -> dict[str, ByPeriod]:
    """Return the possible asset columns of `series.csv`, such as `G1.max_mw`, each with the rules for its values.

    `owners` has the asset names, by kind of asset. If two kinds give the same column, the later kind's rules apply.
    """
    return {
        f"{name}.{quantity}": rule
        for kind, names in owners.items()
        for quantity, rule in kind.by_period.items()
        for name in names
    }


def _read_columns(opener: TableOpener, table: Table, market: Market) -> tuple[Floats, dict[str, Floats]]:
    """Return each row's start time in minutes since 1970 UTC, and each known column's values, in the file's order."""
    minutes, declared = read_periods(table, opener.calendar, market.period_minutes), table.layout.declared
    _check_alignment(table, minutes, market)
    return minutes, {
        name: table.flags(name) if isinstance(declared[name], Flag) else table.numbers(name)
        for name in table.positions
        if name in declared
    }


def _sort_by_time(table: Table, minutes: Floats, columns: Mapping[str, Floats]) -> Series:
    """Return the rows as a `Series` in order of time, without those whose time could not be read."""
    kept = np.argsort(minutes)[: np.isfinite(minutes).sum()]
    in_order = {name: values[kept] for name, values in columns.items()}
    return Series(table.file, minutes[kept].astype(np.int64), table.lines[kept], in_order)


def _read_changed_series(
    opener: TableOpener, changes: TableOpener, base: Table, market: Market, owners: _Owners
) -> OverlaidSeries:
    """Read the time series of a scenario (a variant of the case), and merge them into the case's table `base`.

    `changes` opens the scenario's files. `owners` has the valid asset names, by kind of asset.
    """
    declared = base.layout.declared
    optional = {name: replace(column, optional=True) for name, column in declared.items()}
    table = changes.open_own(replace(base.layout, declared=optional), trust_total_label=True)
    for cell in (cell for cell in table.unknown if "." in cell):
        table.fault(cell[:60], f"is no quantity of an asset of the case or the scenario{suggestion(cell, declared)}")
    old, new = (_sort_by_time(each, *_read_columns(opener, each, market)) for each in (base, table))
    series = OverlaidSeries(opener, old, new, flags={name for name in declared if isinstance(declared[name], Flag)})
    for name, rule in _series_columns(owners).items():
        if rule.expected and name not in series.columns:
            base.warn(f"there is no column {name}, so it is zero")
    _check_shared_names(table, owners)
    return series


def _check_values(
    table: Table | OverlaidSeries,
    columns: dict[str, Floats],
    owners: _Owners,
    units: Sequence[Unit],
    storages: Sequence[Storage],
) -> None:
    """Record an error in `table` for each value in the time series `columns` that is outside its allowed range.

    `owners` has the asset names, by kind of asset. The ranges of `units` and `storages` come from their own limits.
    """
    for name, rule in _series_columns(owners).items():
        if name in columns:
            table.fault_where(name, columns[name] > rule.most, columns[name], f"above {rule.most:g}")
    _check_ranges(table, columns, owners.get(RENEWABLES, ()), units)
    _check_storage_ranges(table, columns, storages)


def _check_header(table: Table, owners: _Owners) -> None:
    """Report a `series.csv` that is missing or empty, lacks an expected column, or has a column for an unknown asset.

    `owners` has the valid asset names, by kind of asset.
    """
    if table.readable and not len(table) and BUSES in owners:
        table.findings.add(Fault("is missing, or has no rows", table.file))
    for kind, names in owners.items() if len(table) else ():
        expected = [quantity for quantity, rule in kind.by_period.items() if rule.expected]
        for column in (f"{name}.{quantity}" for quantity in expected for name in names):
            if column not in table.positions:
                _report_absent(table, column)
    for cell in table.unknown:
        owner, _, quantity = split_note(cell)[0].rpartition(".")
        kinds = [kind for kind in owners if (rule := kind.by_period.get(heading(quantity))) and not rule.may_be_spare]
        if owner and kinds:
            wanted, known = " or ".join(kind.key for kind in kinds), [name for kind in kinds for name in owners[kind]]
            table.fault(cell[:60], f"there is no {wanted} '{owner[:60]}'{suggestion(owner, known)}")


def _report_absent(table: Table, column: str) -> None:
    """Warn that an expected column is missing, or record a fault if an unknown column looks like its misspelling."""
    if near := difflib.get_close_matches(column, table.unknown, n=1, cutoff=0.9):
        table.fault(near[0][:60], f"would be ignored, and {column} would be zero; give the two the same name")
    else:
        table.warn(f"there is no column {column}, so it is zero")


def _check_shared_names(table: Table, owners: _Owners) -> None:
    """Report assets of different kinds that share a name, so that a time series column could belong to either."""

    def shared_names(first: Layout, second: Layout) -> list[str]:
        return sorted(set(owners.get(first, ())) & set(owners.get(second, ())))

    for name in shared_names(RENEWABLES, UNITS):
        table.warn(f"'{name}' is both a plant and a unit, and {name}.max_mw and .min_mw are taken to be the plant's")
    for name in shared_names(DEMANDS, STORAGE):
        if f"{name}.value_per_mwh" in table.positions:
            table.warn(f"'{name}' is both a demand and a storage, and {name}.value_per_mwh is taken to be the demand's")
    for first, second in combinations((LINES, LINKS, INTERFACES), 2):
        for column in (f"{name}.{each}" for name in shared_names(first, second) for each in first.by_period):
            if column in table.positions:
                table.fault(column, f"could be the {first.key}'s or the {second.key}'s; rename one of them")


def _check_alignment(table: Table, minutes: Floats, market: Market) -> None:
    """Record an error for each row whose time, in `minutes` since 1970 UTC, is not the start of a market period."""
    zone, phases = ZoneInfo(market.timezone), minutes % market.period_minutes

    def is_off(minute: float) -> bool:
        return bool(minute % 1 or moment_of(int(minute)).astimezone(zone).minute % market.period_minutes)

    for phase in np.unique(phases[np.isfinite(phases)]):
        alike = np.flatnonzero(phases == phase)
        # These times are whole periods apart. For speed, accept them all if the first and last are aligned.
        for at in alike if is_off(minutes[alike[0]]) or is_off(minutes[alike[-1]]) else ():
            if is_off(minutes[at]):
                table.row(at).fault(table.key, f"is not the start of a period of {market.period_minutes} minutes")


def _warn_of_blank_columns(table: Table, in_order: Ints, period_minutes: int) -> None:
    """Warn of time series columns whose blanks read as zero but may be missing data.

    Such a column is wholly blank, or ends in at least a day of blanks. `in_order` has the row indices in time order.
    """
    for column in table.positions if len(in_order) else ():
        if column in table.layout.declared and table.layout.declared[column].default == 0:
            filled = np.flatnonzero(~table.is_blank(column)[in_order])
            if not len(filled):
                table.warn(f"column {column} is wholly blank, so it is zero")
            elif (len(in_order) - 1 - filled[-1]) * period_minutes >= 24 * 60:
                last = table.lines[in_order[filled[-1]]]
                table.warn(f"column {column} is blank after row {last}, so it is zero from there on")


def _warn_of_odd_times(table: Table, minutes: Ints, market: Market, of_ties: bool) -> None:
    """Warn if the row times of a time series, in `minutes` since 1970 UTC, suggest a mistake.

    In the tie lines' series (`of_ties`), the mistake is hourly rows in a market of shorter periods. In an area's, it is
    times that mark the ends of periods instead of their starts.
    """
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


def _check_ranges(
    table: Table | OverlaidSeries, columns: dict[str, Floats], plants: Sequence[str], units: Sequence[Unit]
) -> None:
    """Check the output limits in the time series `columns`, and record errors in `table`.

    A renewable plant's minimum must not exceed its maximum. A thermal unit's limits must stay within its range in
    `units.csv`, and are clipped to that range in place.
    """

    def refuse(column: str, wrong: Bools, cause: str) -> None:
        table.fault_where(column, wrong, columns[column], cause)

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
            columns[column] = np.clip(columns[column], unit.min_mw if column == low else -math.inf, unit.max_mw)


def _check_storage_ranges(
    table: Table | OverlaidSeries, columns: Mapping[str, Floats], storages: Sequence[Storage]
) -> None:
    """Record an error wherever a storage's energy limits by period are wider than its range in `storage.csv`."""
    for store in storages:
        for quantity, side, sign in (("min_mwh", "below", -1), ("capacity_mwh", "above", 1)):
            column, limit = f"{store.name}.{quantity}", getattr(store, quantity)
            if column in columns:
                cause = f"{side} {quantity} in storage.csv, {limit:g}; a series can only narrow a store's range"
                table.fault_where(column, sign * (columns[column] - limit) > _MW_TOLERANCE, columns[column], cause)
