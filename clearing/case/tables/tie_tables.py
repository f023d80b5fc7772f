"""This module reads the ties, with their interfaces, series and outages."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from clearing.case.columns import Layout
from clearing.case.outages import Outage, Outages, availability
from clearing.case.series import Series
from clearing.case.tables.interface_tables import check_base_schedules, read_interfaces
from clearing.case.tables.layouts import INTERFACES, TIE_SERIES, TIES
from clearing.case.tables.names import Names
from clearing.case.tables.outage_tables import read_outages
from clearing.case.tables.row import Row
from clearing.case.tables.series import read_series
from clearing.case.tables.sources import TableOpener
from clearing.market.dated import Dated, local_text
from clearing.market.errors import Fault
from clearing.market.rules import Market, Tie


def read_tie(row: Row) -> Tie:
    """Read and check one row of `ties.csv`."""
    tie = Tie(row.name, **row.values())
    if tie.from_area and tie.from_area == tie.to_area:
        row.fault("to_area", "is also the from_area; a line inside an area belongs in its lines.csv or links.csv")
    if tie.loss_share > 0 and tie.is_ac:
        row.fault("loss_share", "only a controllable tie has losses, and one with a reactance is an AC tie")
    if tie.emergency_limit_mw is not None and not tie.is_ac:
        row.warn("emergency_limit_mw has no effect, since a tie with no reactance keeps its flow after an outage")
    reverse = tie.limit_mw if tie.reverse_limit_mw is None else tie.reverse_limit_mw
    if tie.base_mw > tie.limit_mw or tie.base_mw < -reverse:
        row.fault("base_mw", _describe_base_above_limit(tie.base_mw, tie.limit_mw, reverse))
    return tie


def respell_tie(tie: Tie, row: Row, names: Mapping[str, Names]) -> Tie:
    """Return the tie with its area or bus names corrected to their defined spelling, such as 7 for 7.0, with a warning.

    `row` is the tie's row of `ties.csv`. `names` maps a column of it, such as `from_bus`, to the valid names.
    """
    changes: dict[str, Any] = {}
    for column, known in names.items():
        if (name := known.find(row.cell(column))) not in (None, row.cell(column)):
            changes[column] = name
            row.warn(f"{column} '{row.cell(column)}' is read as '{name}'; a party without all areas needs it exact")
    return replace(tie, **changes)


def read_borders(opener: TableOpener, market: Market, names: Names | None) -> tuple[Market, Outages]:
    """Read the tie lines' interfaces, time series and outages, and return the updated market and the outages.

    `names` holds the names of the ties, or is None if `ties.csv` could not be read.
    """
    outages, rows = read_outages(opener, {"tie": names}), read_interfaces(opener, {"tie": names})
    if names is None:
        return market, outages
    series = read_series(
        opener, TIE_SERIES, market, {TIES: list(names.exact), INTERFACES: [each.name for each in rows]}
    )
    edges = np.union1d(series.minutes, series.minutes + market.period_minutes)
    places = np.searchsorted(edges, series.minutes)

    def dated_values(layout: Layout, name: str) -> list[Dated]:
        dated = []
        for quantity in layout.by_period:
            if len(edges) and (column := series.columns.get(f"{name}.{quantity}")) is not None:
                values = np.full(len(edges) - 1, np.nan)
                values[places] = column
                dated.append(Dated.of(quantity, edges, values))
        return [each for each in dated if each.minutes]

    by_tie: dict[str, list[Outage]] = defaultdict(list)
    for outage in outages:
        by_tie[outage.asset].append(outage)
    ties = []
    for tie in market.ties:
        if dated := dated_values(TIES, tie.name):
            _check_series(opener, market, tie, series)
        dated += [availability(by_tie[tie.name])] if tie.name in by_tie else []
        ties.append(replace(tie, dated=tuple(each for each in dated if each.minutes)))
    interfaces = tuple(replace(each, dated=tuple(dated_values(INTERFACES, each.name))) for each in rows)
    market = replace(market, ties=tuple(ties), interfaces=interfaces)
    check_base_schedules(opener, market, {each.name: row for each, row in rows.items()}, series)
    return market, outages


def _check_series(opener: TableOpener, market: Market, tie: Tie, series: Series) -> None:
    """Check that a tie's limits in the time series are finite, and that its contracted flow is always within them."""
    columns = [f"{tie.name}.{quantity}" for quantity in ("limit_mw", "reverse_limit_mw", "base_mw")]
    table_reverse = np.nan if tie.reverse_limit_mw is None else tie.reverse_limit_mw
    given = ~np.isnan(series.stack_columns(columns, np.nan))
    limit, reverse, base = series.stack_columns(columns, [tie.limit_mw, table_reverse, tie.base_mw])
    reverse = np.where(np.isnan(reverse), limit, reverse)
    for at in np.flatnonzero(given.any(axis=0) & ((base > limit) | (base < -reverse) | np.isinf(limit + reverse))):
        if np.isinf(limit[at] + reverse[at]):
            column, cause = int(np.isfinite(limit[at])), "a tie needs a finite limit"
        else:
            column = 2 if given[2, at] else int(base[at] < 0 and given[1, at])
            cause = _describe_base_above_limit(base[at], limit[at], reverse[at])
        time = local_text(series.minutes[at], ZoneInfo(market.timezone))
        opener.findings.add(Fault(cause, series.file, int(series.rows[at]), time, columns[column]))


def derate_base_faults(market: Market, outages: Outages, day: date) -> list[Fault]:
    """Return an error for each derate that lowers a tie line's limit below its contracted flow on this day.

    The contracted flow is not reduced automatically, since that would move money between the areas.
    """
    edges, ties, faults = market.period_edges(day, market.lookahead_periods), {tie.name: tie for tie in market.ties}, []
    for outage in outages.select_window(int(edges[0]), int(edges[-1])).derates():
        if outage.asset not in ties:  # the area at one of its ends is no member on this day
            continue
        rated = ties[outage.asset].ratings_by_period(edges)
        touched = (edges[:-1] < outage.end) & (edges[1:] > outage.start) & (rated["available_mw"] > 0)
        for at in np.flatnonzero(touched & (np.abs(rated["base_mw"]) > outage.available_mw))[:1]:
            cause = (
                f"{_describe_base_above_limit(rated['base_mw'][at], outage.available_mw, outage.available_mw)}, at "
                f"{local_text(edges[at], ZoneInfo(market.timezone))}; lower {outage.asset}.base_mw in series.csv"
            )
            faults.append(Fault(cause, outages.file, outage.row, outage.asset, "available_mw"))
    return faults


def _describe_base_above_limit(base: float, limit: float, reverse: float) -> str:
    """Return the error message for a tie's contracted flow, `base` MW, that exceeds its forward or reverse limit."""
    if base < 0:
        return f"the base schedule, {base:g} MW, is above the tie's limit in the reverse direction, {reverse:g} MW"
    return f"the base schedule, {base:g} MW, is above the tie's limit, {limit:g} MW"
