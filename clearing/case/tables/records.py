"""This module turns a checked market and its areas back into tables, which read as the same case."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from datetime import tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from clearing.case.area import Area
from clearing.case.columns import Column, Layout
from clearing.case.offers import DatedCurve
from clearing.case.outages import Outage
from clearing.case.seasons import WeightedDay
from clearing.case.tables import layouts
from clearing.case.tables.memberships import membership_settings
from clearing.case.tables.sources import Records, Tables
from clearing.market.arrays import Floats, Ints
from clearing.market.dated import EARLIEST, LATEST, local_text
from clearing.market.interfaces import Interface
from clearing.market.rules import Market, Tie

_Record = Mapping[str, object]


def tables_of(market: Market, areas: Iterable[Area], days: Iterable[WeightedDay] = ()) -> Tables:
    """Return a market and its areas as tables in memory.

    Every cell is text, a finite number or None. Columns that would be blank throughout are left out.
    """
    zone = ZoneInfo(market.timezone)
    keys = (
        "name",
        "currency",
        "timezone",
        "period_minutes",
        "horizon_hours",
        "lookahead_hours",
        "allocation",
        "security",
    )
    settings = {key: value for key in keys if (value := getattr(market, key))}
    outages = (
        Outage("tie", tie.name, start, end, value)
        for tie in market.ties
        for dated in tie.dated
        if dated.quantity == "available_mw"
        for start, end, value in zip(dated.minutes, dated.minutes[1:], dated.values, strict=False)
        if value is not None
    )
    return Tables(
        market=settings | {"penalties": asdict(market.penalties)} | membership_settings(market.memberships),
        ties=_table(layouts.TIES, map(vars, market.ties)),
        by_area={area.name: _area_tables(area, market, zone) for area in areas},
        tie_series=_tie_series(market, zone),
        tie_outages=_outage_table(outages, zone),
        days=_table(layouts.DAYS, (vars(each) | {"name": each.day.isoformat()} for each in days)),
        **_interface_tables(market.interfaces),
    )


def _area_tables(area: Area, market: Market, zone: tzinfo) -> dict[str, Records]:
    """Return an area's input data as rows, by table name (such as "units"). Empty tables are left out."""

    def second_limit(kind: str, name: str, value: float) -> object:
        return None if (kind, name) in area.one_limit else "inf" if math.isinf(value) else value

    penalty = market.penalties.reserve_shortfall_per_mwh
    rows: dict[Layout, Iterable[_Record]] = {
        layouts.BUSES: ({"name": bus, "load_share": share} for bus, share in area.load_share.items()),
        **{layout: map(vars, getattr(area, field)) for field, (layout, _) in layouts.PLAIN_TABLES.items()},
        layouts.LINES: (
            vars(line) | {"emergency_limit_mw": second_limit("line", line.name, line.emergency_limit_mw)}
            for line in area.lines
        ),
        layouts.LINKS: (
            vars(link) | {"reverse_limit_mw": second_limit("link", link.name, link.reverse_limit_mw)}
            for link in area.links
        ),
        layouts.UNITS: (vars(unit) | {"fuel": area.offers[unit.name].fuel} for unit in area.units),
        layouts.COSTS: _points(layouts.COSTS, {name: own.costs for name, own in area.offers.items()}, zone),
        layouts.STARTUPS: _points(layouts.STARTUPS, {name: own.startups for name, own in area.offers.items()}, zone),
        layouts.RESERVES: (
            vars(each) | ({"shortfall_per_mwh": None} if each.shortfall_per_mwh == penalty else {})
            for each in area.reserves
        ),
        layouts.RESERVE_OFFERS: ({"name": each.name, **vars(offer)} for each in area.reserves for offer in each.offers),
        layouts.BUDGETS: (vars(each) | {"name": each.asset} for each in area.budgets),
    }
    tables = {layout.name: _table(layout, own) for layout, own in rows.items()}
    tables |= _interface_tables(area.interfaces)
    tables["outages"] = _outage_table(area.outages, zone)
    tables["series"] = _series_table(area.series.minutes, area.series.columns, zone)
    return {name: records for name, records in tables.items() if records}


def _interface_tables(interfaces: Sequence[Interface]) -> dict[str, Any]:
    """Return the rows of `interfaces.csv` and `interface_members.csv` by table name, skipping empty interfaces."""
    unlimited = {"reverse_limit_mw": "inf"}  # a blank would follow `limit_mw`
    rows = (
        vars(each) | (unlimited if each.reverse_limit_mw == math.inf else {}) for each in interfaces if each.members
    )
    members = (
        vars(member) | {"name": each.name, "asset": member.name} for each in interfaces for member in each.members
    )
    return {
        layouts.INTERFACES.name: _table(layouts.INTERFACES, rows),
        layouts.INTERFACE_MEMBERS.name: _table(layouts.INTERFACE_MEMBERS, members),
    }


def _table(layout: Layout, rows: Iterable[_Record]) -> Records:
    """Return `rows` ready to be written as the table that `layout` declares. Wholly blank columns are left out.

    Each row's `name` goes in the table's first column, such as `unit`.
    """
    names = layout.columns
    cells = [[row["name"], *(_cell(layout.declared[name], row[name]) for name in names[1:])] for row in rows]
    kept = [at for at in range(len(names)) if any(row[at] is not None for row in cells)]
    return [{names[at]: row[at] for at in kept} for row in cells]


def _cell(column: Column, value: object) -> object:
    """Return what to write in a table cell for `value`, with None for a blank and 0 or 1 for a boolean.

    Infinity (no limit) is left blank, and so is a zero or empty value that is the column's default anyway.
    """
    if value == math.inf or (column.optional and not value and value == column.default):
        return None
    return int(value) if isinstance(value, bool) else value


def _window(start: int, end: int, zone: tzinfo) -> dict[str, object]:
    """Return a time interval as the table cells `from` and `to`, in local time.

    `start` and `end` are minutes since 1970 UTC. An unbounded side gives None.
    """
    return {
        "from": None if start == EARLIEST else local_text(start, zone),
        "to": None if end == LATEST else local_text(end, zone),
    }


def _points(layout: Layout, curves: Mapping[str, Iterable[DatedCurve]], zone: tzinfo) -> Iterator[_Record]:
    """Yield a row of `costs.csv` or `startups.csv` for each point of each unit's cost curves or start-up costs."""
    for unit, own in curves.items():
        for curve in own:
            window = _window(curve.start, curve.end, zone)
            for point in curve.points:
                yield {"name": unit, **dict(zip(layout.columns[1:], point, strict=False)), **window}


def _outage_table(outages: Iterable[Outage], zone: tzinfo) -> Records:
    """Return the rows of `outages.csv`."""
    rows = ({"name": each.asset, **each._asdict(), **_window(each.start, each.end, zone)} for each in outages)
    return _table(layouts.OUTAGES, rows)


def _series_table(minutes: Ints, columns: Mapping[str, Floats], zone: tzinfo) -> Records:
    """Return the rows of `series.csv`, one for each period that starts at `minutes`."""
    cells = [
        [None if math.isnan(value) else "inf" if math.isinf(value) else value for value in values.tolist()]
        for values in columns.values()
    ]
    times = (local_text(minute, zone) for minute in minutes.tolist())
    return [dict(zip(("time", *columns), row, strict=True)) for row in zip(times, *cells, strict=True)]


def _tie_series(market: Market, zone: tzinfo) -> Records:
    """Return the rows of the ties' `series.csv`, one for each period in which any column has a value."""
    owners: list[Tie | Interface] = [*market.ties, *(each for each in market.interfaces if each.members)]
    dated = {
        f"{owner.name}.{each.quantity}": each
        for owner in owners
        for each in owner.dated
        if each.quantity != "available_mw"
    }
    spans = [
        np.arange(start, end, market.period_minutes)
        for each in dated.values()
        for start, end, value in zip(each.minutes, each.minutes[1:], each.values, strict=False)
        if value is not None
    ]
    minutes = np.unique(np.concatenate(spans)) if spans else np.empty(0, np.int64)
    columns = {
        name: np.array(each.values, float)[np.searchsorted(each.minutes, minutes, "right") - 1]  # the last is blank
        for name, each in dated.items()
    }
    return _series_table(minutes, columns, zone)
