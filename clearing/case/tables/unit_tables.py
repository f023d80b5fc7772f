"""Reads an area's thermal units, with their cost curves and start-up costs."""

import math
from collections import defaultdict
from collections.abc import Collection
from itertools import pairwise

from clearing.case.assets import Unit
from clearing.case.tables.table import Row, Table

_MW_TOLERANCE = 1e-6
_Point = tuple[float, float, Row]


def read_units(units: Table, costs: Table, startups: Table, buses: Collection[str] | None) -> tuple[Unit, ...]:
    rows = list(units.named_rows())
    names = {row.name for row in rows} if units.readable else None
    curves = _points(costs, names, "mw", "cost_per_h", -math.inf)
    starts = _points(startups, names, "after_h", "cost", 0.0)
    read = tuple(_unit(row, buses, curves[row.name], starts[row.name]) for row in rows)
    for row, unit in zip(rows, read, strict=True):
        _check_limits(row, unit)
        _check_initial_state(row, unit)
        if costs.readable:
            _check_curve(row, unit, curves[row.name])
    return read


def _points(table: Table, units: Collection[str] | None, x: str, y: str, least: float) -> dict[str, list[_Point]]:
    """Each unit's rows, rising in column `x`."""
    points: dict[str, list[_Point]] = defaultdict(list)
    for row in table.rows:
        points[row.one_of("unit", units, "units.csv")].append((row.number(x, least=least), row.number(y), row))
    for own in points.values():
        own.sort(key=lambda point: point[0])
        for (before, _, first), (after, _, row) in pairwise(own):
            if abs(after - before) <= _MW_TOLERANCE:
                row.fault(x, f"{after:g} already stands for this unit in row {first.line}")
    return points


def _unit(row: Row, buses: Collection[str] | None, curve: list[_Point], starts: list[_Point]) -> Unit:
    min_mw, status_h = row.number("min_mw"), row.number("initial_status_h")
    return Unit(
        name=row.name,
        bus=row.one_of("bus", buses, "buses.csv"),
        min_mw=min_mw,
        max_mw=row.number("max_mw"),
        initial_status_h=status_h,
        initial_mw=row.number("initial_mw", min_mw if status_h > 0 else 0.0),
        cost_points=tuple((mw, cost) for mw, cost, _ in curve),
        startups=tuple((hours, cost) for hours, cost, _ in starts),
        ramp_up_mw_per_h=row.number("ramp_up_mw_per_h", math.inf, least=0),
        ramp_down_mw_per_h=row.number("ramp_down_mw_per_h", math.inf, least=0),
        startup_limit_mw=row.number("startup_limit_mw", math.inf),
        shutdown_limit_mw=row.number("shutdown_limit_mw", math.inf),
        min_up_h=row.number("min_up_h", 0.0, least=0),
        min_down_h=row.number("min_down_h", 0.0, least=0),
        must_run=row.flag("must_run"),
    )


def _check_limits(row: Row, unit: Unit) -> None:
    if unit.max_mw < unit.min_mw:
        row.fault("max_mw", f"{unit.max_mw:g} is below min_mw, {unit.min_mw:g}")
    for column, limit, verb in (
        ("startup_limit_mw", unit.startup_limit_mw, "start"),
        ("shutdown_limit_mw", unit.shutdown_limit_mw, "stop"),
    ):
        if limit < unit.min_mw:
            row.fault(column, f"{limit:g} is below min_mw, {unit.min_mw:g}, so the unit could never {verb}")


def _check_initial_state(row: Row, unit: Unit) -> None:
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
    if unit.must_run and 0 < -status < unit.min_down_h:
        row.fault("must_run", f"the unit must first stay off for {unit.min_down_h + status:g} h more")


def _check_curve(row: Row, unit: Unit, curve: list[_Point]) -> None:
    if not curve:
        row.fault("unit", "has no row in costs.csv")
    elif unit.min_mw <= unit.max_mw and not any(math.isnan(mw) for mw, _, _ in curve):
        for (mw, _, point), limit, end in (
            (curve[0], unit.min_mw, "start at min"),
            (curve[-1], unit.max_mw, "end at max"),
        ):
            if abs(mw - limit) > _MW_TOLERANCE:
                point.fault("mw", f"is {mw:g}, but the curve must {end}_mw, {limit:g}")
