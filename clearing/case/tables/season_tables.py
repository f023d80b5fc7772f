"""This module reads the weighted representative days in `days.csv`, and the seasonal energy limits in `budgets.csv`."""

from collections.abc import Mapping
from datetime import date, time

from clearing.case.seasons import Budget, WeightedDay
from clearing.case.tables.dates import Calendar
from clearing.case.tables.layouts import BUDGETS, DAYS
from clearing.case.tables.names import Names
from clearing.case.tables.outage_tables import asset_of
from clearing.case.tables.row import Row
from clearing.case.tables.sources import TableOpener


def read_days(opener: TableOpener) -> tuple[WeightedDay, ...]:
    """Read the representative days of `days.csv`, and return them in date order with their weights and seasons.

    Under a scenario (a variant of the case), the scenario's row replaces that of the same day.
    """
    days: dict[date, WeightedDay] = {}
    for table in opener.open_layers(DAYS, trust_total_label=True):
        calendar, seen = opener.calendar.infer_date_order(table.cells("day"), table.warn), dict[date, int]()
        for row in table.rows:
            day, values = _read_day(row, calendar), row.values()
            if day and (first := seen.setdefault(day, row.line)) != row.line:
                row.fault("day", f"this day already stands in row {first}")
            elif day:
                days[day] = WeightedDay(day, **values, place=row.place)
    return tuple(days[day] for day in sorted(days))


def _read_day(row: Row, calendar: Calendar) -> date | None:
    """Return the date in a row of `days.csv`, or None if it cannot be read."""
    try:
        moment = calendar.parse(row.name) if row.text("day") else None
    except ValueError as error:
        row.fault("day", str(error))
        return None
    if moment and moment.time() != time():
        row.fault("day", "has a time of day; write only the date, as 2026-01-05")
    return moment.date() if moment else None


def read_budgets(
    opener: TableOpener, producers: Mapping[str, Names | None], seasons: Names | None
) -> tuple[Budget, ...]:
    """Read an area's `budgets.csv`, which limits the energy of single units and plants over a season.

    `producers` maps "unit" and "plant" to the valid names, and `seasons` has the season names in `days.csv`, if any.
    In a scenario (a variant of the case), a row replaces the case's row for the same asset and season.
    """
    budgets: dict[tuple[str, str, str], Budget] = {}
    for table in opener.open_layers(BUDGETS, {name for own in producers.values() if own for name in own.exact}, True):
        seen: dict[tuple[str, str, str], int] = {}
        for row in table.rows:
            asset, values = asset_of(row, producers), row.values(season=seasons)
            if asset and (first := seen.setdefault(key := (*asset, values["season"]), row.line)) != row.line:
                row.fault("season", f"'{asset[1]}' already has a budget for this season in row {first}")
            elif asset:
                budgets[key] = Budget("unit" if asset[0] == "unit" else "plant", asset[1], **values, place=row.place)
    return tuple(budgets.values())
