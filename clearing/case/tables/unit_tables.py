"""This module reads an area's thermal units, with their cost curves and start-up costs."""

import math
from collections import defaultdict
from collections.abc import Collection
from itertools import pairwise
from typing import Any

from clearing.case.assets import Unit
from clearing.case.columns import Layout
from clearing.case.offers import DatedCurve, UnitOffers
from clearing.case.tables.layouts import COSTS, STARTUPS
from clearing.case.tables.names import Names
from clearing.case.tables.row import Row
from clearing.case.tables.sources import TableOpener
from clearing.case.tables.table import Table
from clearing.case.tables.times import read_windows
from clearing.market.dated import EARLIEST, LATEST

_MW_TOLERANCE = 1e-6
_Curve = tuple[DatedCurve, list[Row]]
"""This type pairs a unit's cost curve or start-up costs with the table row of each point, for error messages."""


def read_units(
    opener: TableOpener, table: Table, buses: Names | None, with_outages: Collection[str]
) -> tuple[tuple[Unit, ...], dict[str, UnitOffers]]:
    """Read and check the thermal units, and return them with each one's cost curves and start-up costs, by name.

    `with_outages` names the units that have an outage, which may explain why a must-run unit is off at first.
    """
    rows = list(table.named_rows())
    curves = _read_curves(opener, COSTS, table.names())
    starts = _read_curves(opener, STARTUPS, table.names()) or {}
    units, offers = [], {}
    for row in rows:
        costs, startups = (curves or {}).get(row.name, []), starts.get(row.name, [])
        values = row.values(bus=buses)
        fuel = values.pop("fuel")
        offers[row.name] = UnitOffers(tuple(each for each, _ in costs), tuple(each for each, _ in startups), fuel)
        units.append(unit := _build_unit(row.name, values, offers[row.name]))
        _check_limits(row, unit)
        _check_initial_state(row, unit, row.name in with_outages)
        if curves is not None and not costs:
            row.fault("unit", "has no row in costs.csv")
        for curve in costs:
            _check_curve(unit, *curve)
        if not fuel and any(curve.burns_fuel for curve, _ in (*costs, *startups)):
            row.fault("fuel", "is blank, but costs.csv or startups.csv says how much fuel the unit burns")
    return tuple(units), offers


def _read_curves(opener: TableOpener, layout: Layout, units: Names | None) -> dict[str, list[_Curve]] | None:
    """Read `costs.csv` or `startups.csv`, and return each unit's cost curves by its name, or None if it is unreadable.

    A unit has one curve for each window of time in which its costs differ. The default is first, and the rest follow by
    start time, so that later ones take precedence.
    """
    table = opener.open(layout, units.exact if units else (), trust_total_label=True)
    x, cost, fuel = layout.columns[1:4]
    windows = zip(*(ends.tolist() for ends in read_windows(table, opener.calendar)), strict=True)
    columns = (table.numbers(x), table.numbers(cost), table.numbers(fuel))
    points = list(zip(*(column.tolist() for column in columns), strict=True))
    by_offer: dict[tuple[str, int, int], list[int]] = defaultdict(list)
    for at, (row, (start, end)) in enumerate(zip(table.rows, windows, strict=True)):
        by_offer[row.reference("unit", units), start, end].append(at)
    curves: dict[str, list[_Curve]] = defaultdict(list)
    for unit, start, end in sorted(by_offer, key=lambda offer: (offer[1], -offer[2])):
        own = sorted(by_offer[unit, start, end], key=lambda at: points[at][0])
        rows = [table.rows[at] for at in own]
        for (before, first), (after, row) in pairwise(zip((points[at][0] for at in own), rows, strict=True)):
            if abs(after - before) <= _MW_TOLERANCE and start != LATEST:
                twice = "; two offers cannot have the same start" if start != EARLIEST else ""
                row.fault(x, f"{after:g} already stands for this unit in row {first.line}{twice}")
        for earlier, earlier_rows in curves[unit][-1:]:
            if earlier.start == start != LATEST and not earlier.is_default:
                first, row = sorted((earlier_rows[0], rows[0]), key=lambda each: each.line)
                row.fault("from", f"the offer in row {first.line} has the same start, so neither is the later one")
        curves[unit].append((DatedCurve(tuple(points[at] for at in own), start, end), rows))
    return curves if table.readable else None


def _build_unit(name: str, values: dict[str, Any], offers: UnitOffers) -> Unit:
    """Build a thermal unit from its row of `units.csv` (`values`) and its cost curves (`offers`).

    The unit takes its default cost curve, or the earliest if it has no default. Fuel costs are left out.
    """
    if values["initial_mw"] is None:
        values["initial_mw"] = values["min_mw"] if values["initial_status_h"] > 0 else 0.0
    return Unit(
        name,
        cost_points=offers.costs[0].points_at_fuel_price(0.0) if offers.costs else (),
        startups=next((each.points_at_fuel_price(0.0) for each in offers.startups if each.is_default), ()),
        **values,
    )


def _check_limits(row: Row, unit: Unit) -> None:
    """Check that a unit's maximum, start-up limit and shut-down limit are at least its minimum output."""
    if unit.max_mw < unit.min_mw:
        row.fault("max_mw", f"{unit.max_mw:g} is below min_mw, {unit.min_mw:g}")
    for column, limit, verb in (
        ("startup_limit_mw", unit.startup_limit_mw, "start"),
        ("shutdown_limit_mw", unit.shutdown_limit_mw, "stop"),
    ):
        if limit < unit.min_mw:
            row.fault(column, f"{limit:g} is below min_mw, {unit.min_mw:g}, so the unit could never {verb}")


def _check_initial_state(row: Row, unit: Unit, has_outages: bool) -> None:
    """Record an error at `row` if a unit's initial status contradicts its initial output or its must-run flag.

    A must-run unit may start the day within its minimum down time only if `has_outages` is true. An outage could then
    explain why it stopped.
    """
    status, mw = unit.initial_status_h, unit.initial_mw
    if status == 0:
        row.fault("initial_status_h", "is zero; give the hours on (+) or off (-) before the day")
    if (
        status > 0
        and unit.min_mw <= unit.max_mw
        and (mw < unit.min_mw - _MW_TOLERANCE or mw > unit.max_mw + _MW_TOLERANCE)
    ):
        row.fault("initial_mw", f"{mw:g} is outside the range of a unit that is on, {unit.min_mw:g} to {unit.max_mw:g}")
    if status < 0 and abs(mw) > 0:
        row.fault("initial_mw", f"is {mw:g}, but initial_status_h says that the unit is off")
    if unit.must_run and 0 < -status < unit.min_down_h and not has_outages:
        row.fault("must_run", f"the unit must first stay off for {unit.min_down_h + status:g} h more")


def _check_curve(unit: Unit, curve: DatedCurve, rows: list[Row]) -> None:
    """Check that a cost curve runs from the unit's `min_mw` to its `max_mw`."""
    if unit.min_mw <= unit.max_mw and curve.start != LATEST and not any(math.isnan(mw) for mw, _, _ in curve.points):
        for at, limit, end in ((0, unit.min_mw, "start at min"), (-1, unit.max_mw, "end at max")):
            if abs((mw := curve.points[at][0]) - limit) > _MW_TOLERANCE:
                rows[at].fault("mw", f"is {mw:g}, but the curve must {end}_mw, {limit:g}")
