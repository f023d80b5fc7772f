"""An area's loads, reserves and availabilities over time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np

from clearing.case.tables.layouts import SERIES
from clearing.case.tables.sheets import heading
from clearing.case.tables.sources import Source, open_table
from clearing.case.tables.table import Findings, Row, Table
from clearing.case.tables.times import read_times
from clearing.market.arrays import Floats
from clearing.market.errors import Fault
from clearing.market.rules import Market


@dataclass(frozen=True, eq=False)
class Series:
    """`position` gives the place in each column of the period that starts at a UTC time."""

    file: str
    position: dict[datetime, int]
    columns: dict[str, Floats]

    def days(self, market: Market) -> list[date]:
        """The market days that it sets out to cover. The tail of a long horizon is not a day of its own."""
        zone = ZoneInfo(market.timezone)
        days: list[date] = []
        covered: set[datetime] = set()
        for day in sorted({start.astimezone(zone).date() for start in self.position}):
            starts = market.period_starts(day)
            if starts[0] not in covered or not self.gaps(market, day):
                days.append(day)
                covered = set(starts)
        return days

    def gaps(self, market: Market, day: date) -> list[Fault]:
        starts = market.period_starts(day)
        missing = [start.astimezone(ZoneInfo(market.timezone)) for start in starts if start not in self.position]
        if not missing:
            return []
        listed = ", ".join(start.isoformat(" ", "minutes") for start in missing[:3]) + (", ..." if missing[3:] else "")
        return [
            Fault(f"day {day} lacks {len(missing)} of its {len(starts)} periods: {listed}", self.file, column="time")
        ]

    def block(self, columns: Sequence[str], starts: Sequence[datetime]) -> Floats:
        """One row a column name. A column that the table lacks is zero."""
        at = [self.position[start] for start in starts]
        block = np.zeros((len(columns), len(at)))
        for row, name in enumerate(columns):
            if name in self.columns:
                block[row] = self.columns[name][at]
        return block


def read_series(
    source: Source, area: str, market: Market, names: tuple[Sequence[str], ...], findings: Findings
) -> Series:
    """`names` holds the area's buses, renewable plants and demands."""
    buses, plants, demands = names
    needed = [f"{plant}.max_mw" for plant in plants] + [f"{demand}.demand_mw" for demand in demands]
    extra = (*needed, *(f"{bus}.load_mw" for bus in buses), *(f"{plant}.min_mw" for plant in plants))
    layout = replace(SERIES, optional=SERIES.optional + extra)
    table = open_table(source, area, layout, findings, _column_namer(extra))
    if table.readable and not table.rows:
        findings.add(Fault("is missing, or has no rows", table.file))
    if table.rows:
        absent = (name for name in needed if name not in table.positions)
        findings.warnings.extend(f"{table.file}: there is no column {name}, so it is zero" for name in absent)
    times = read_times(
        table.rows, ZoneInfo(market.timezone), lambda text: findings.warnings.append(f"{table.file}: {text}")
    )
    _check_alignment(table.rows, times, market)
    columns = {name: _column(table, name) for name in table.positions if name != "time"}
    for plant in plants:
        if (least := columns.get(f"{plant}.min_mw")) is not None:
            for at in np.flatnonzero(least > columns.get(f"{plant}.max_mw", 0.0)):
                table.rows[at].fault(f"{plant}.min_mw", f"{least[at]:g} is above {plant}.max_mw")
    return Series(table.file, {time: at for at, time in enumerate(times) if time is not None}, columns)


def _column_namer(known: Sequence[str]) -> Callable[[str], str]:
    """A name before the dot keeps its case, unless only one known column fits it without."""
    exact = set(known)
    loose: dict[str, str | None] = {}
    for name in known:
        loose[heading(name)] = None if heading(name) in loose else name

    def column_name(cell: str) -> str:
        owner, dot, quantity = cell.rpartition(".")
        name = f"{owner.strip()}{dot}{heading(quantity)}"
        return name if name in exact else loose.get(heading(name)) or name

    return column_name


def _column(table: Table, name: str) -> Floats:
    return table.numbers(name, None if name == "load_mw" else 0.0, -np.inf if name.endswith("load_mw") else 0.0)


def _check_alignment(rows: Sequence[Row], times: Sequence[datetime | None], market: Market) -> None:
    zone = ZoneInfo(market.timezone)
    for row, time in zip(rows, times, strict=True):
        if time is not None and (
            time.astimezone(zone).minute % market.period_minutes or time.second or time.microsecond
        ):
            row.fault("time", f"is not the start of a period of {market.period_minutes} minutes")
