"""This module reads one day from a meter file, a time series of each tie line's measured flow.

The file may also give the price at which deviations from the cleared flows are billed.
"""

import math
import re
from collections.abc import Collection
from dataclasses import replace
from datetime import date
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from clearing.case.columns import Layout, Number
from clearing.case.series import Series
from clearing.case.tables.dates import Calendar
from clearing.case.tables.findings import Findings
from clearing.case.tables.layouts import TIE_SERIES
from clearing.case.tables.names import suggestion
from clearing.case.tables.sheets import heading, read_sheet, split_note
from clearing.case.tables.table import Table
from clearing.case.tables.times import read_periods
from clearing.market.arrays import Floats, Ints
from clearing.market.deviation import MeterReadings, metered_ties
from clearing.market.errors import Fault, InputError
from clearing.market.rules import Market

_PRICE = "deviation_price"


def read_meter_file(
    path: Path, market: Market, day: date, known_ties: Collection[str] = ()
) -> tuple[MeterReadings, list[str]]:
    """Read one day's metered tie flows from a file, with the prices for deviations from schedule, and any warnings.

    The file may hold other days too. `market` must have just the ties that exist on `day`. `known_ties` may name ties
    that exist only on other days, whose columns are then ignored.
    """
    columns = {f"{tie.name}.flow_mw": tie.name for tie in metered_ties(market)}
    if not columns:
        raise InputError(f"market {market.name} has no tie on {day}, so there is nothing to meter")
    out = {tie.name for tie in market.ties_out}
    declared = {column: Number(optional=tie in out, default=math.nan) for column, tie in columns.items()}
    declared[_PRICE] = Number(optional=True, default=math.nan)
    layout, findings = Layout("meter", TIE_SERIES.key, declared, stand_ins=TIE_SERIES.stand_ins), Findings()
    sheet = read_sheet(path, str(path), *layout.keys)
    if not sheet.top:
        raise InputError(Fault("is empty", str(path)))
    table = Table(sheet, layout, findings, market.currency, trust_total_label=True)
    _check_unknown_columns(table, {*known_ties, *columns.values()})
    calendar = Calendar(ZoneInfo(market.timezone), century=day.year // 100 * 100)
    minutes = read_periods(table, calendar, market.period_minutes)
    values = {column: table.numbers(column) for column in declared if column in table.positions}
    _raise_faults(findings)
    rows = _find_rows(table, minutes, market, day)
    for column in filter(values.__contains__, columns):
        for at in rows[np.isnan(values[column][rows])]:
            table.row(at).fault(column, "is blank; every tie needs a flow in every period")
    _raise_faults(findings)
    for column in filter(lambda column: column not in values, columns):
        table.warn(f"there is no column {column}; the tie is out all day, so its flow is zero")
    flows = {tie: values[column][rows] if column in values else np.zeros(len(rows)) for column, tie in columns.items()}
    prices = values[_PRICE][rows] if _PRICE in values else np.full(len(rows), math.nan)
    return MeterReadings(market.period_starts(day), flows, prices), findings.warnings


def _check_unknown_columns(table: Table, ties: Collection[str]) -> None:
    table.refuse_lookalikes(_PRICE, r"^[^.]*price")
    for cell in table.unknown:
        tie, _, quantity = split_note(cell)[0].rpartition(".")
        if tie and heading(quantity) == "flow_mw" and tie not in ties:
            table.fault(cell[:60], f"there is no tie '{tie[:60]}'{suggestion(tie, ties)}")


def _find_rows(table: Table, minutes: Floats, market: Market, day: date) -> Ints:
    """Return the index of the meter table's row for each of the day's periods. `minutes` has each row's start time.

    A missing period, or a row that starts in the middle of a period, raises `InputError`.
    """
    edges, order = market.period_edges(day), np.argsort(minutes)
    for at in np.flatnonzero((minutes > edges[0]) & (minutes < edges[-1]) & ~np.isin(minutes, edges)):
        table.row(at).fault(table.key, f"is not the start of a period of {market.period_minutes} minutes")
    series = Series(table.file, minutes[order].astype(np.int64), table.lines[order], {})
    table.findings.faults += series.gap_faults(market, day)
    _raise_faults(table.findings)
    return order[np.searchsorted(minutes[order], edges[:-1])]


def _raise_faults(findings: Findings) -> None:
    """Raise `InputError` if `findings` holds any errors from reading a file of meter readings.

    Advice to set the date format in `market.toml` is replaced, since that setting does not apply to meter files.
    """
    if findings.faults:
        # The date order in market.toml does not apply to a meter file.
        advice = "or put their pattern in the heading, as in time (dd/mm/yyyy)"
        faults = (replace(f, cause=re.sub(r"or set .* in market\.toml", advice, f.cause)) for f in findings.faults)
        raise InputError(faults, findings.warnings)
