"""Reads one area's folder, and cuts market days out of it."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date

import numpy as np

from clearing.case.area_day import AreaDay
from clearing.case.assets import Demand, Line, Renewable, Storage, Unit
from clearing.case.tables import layouts
from clearing.case.tables.market_files import reactance
from clearing.case.tables.series import Series, read_series
from clearing.case.tables.sources import Source, open_table, warn_of_unknown_tables
from clearing.case.tables.table import Findings, Layout, Row, Table
from clearing.case.tables.unit_tables import read_units
from clearing.market import limits
from clearing.market.errors import Fault, InputError
from clearing.market.rules import Market


@dataclass(frozen=True, eq=False)
class Area:
    """An area's private data, for all the days of its series."""

    name: str
    load_share: dict[str, float]
    lines: tuple[Line, ...]
    units: tuple[Unit, ...]
    renewables: tuple[Renewable, ...]
    storages: tuple[Storage, ...]
    demands: tuple[Demand, ...]
    series: Series

    def on(self, market: Market, day: date) -> AreaDay:
        if gaps := self.series.gaps(market, day):
            raise InputError(gaps)
        starts = market.period_starts(day)
        shares = np.array(list(self.load_share.values()))
        total, reserve = self.series.block(["load_mw", "reserve_mw"], starts)
        own_loads = self.series.block([f"{bus}.load_mw" for bus in self.load_share], starts)
        return AreaDay(
            market=market,
            name=self.name,
            day=day,
            buses=tuple(self.load_share),
            lines=self.lines,
            units=self.units,
            renewables=self.renewables,
            storages=self.storages,
            demands=self.demands,
            load_mw=np.outer(shares / (shares.sum() or 1.0), total) + own_loads,
            reserve_mw=reserve,
            renewable_min_mw=self.series.block([f"{plant.name}.min_mw" for plant in self.renewables], starts),
            renewable_max_mw=self.series.block([f"{plant.name}.max_mw" for plant in self.renewables], starts),
            demand_mw=self.series.block([f"{demand.name}.demand_mw" for demand in self.demands], starts),
        )


def read_area(source: Source, name: str, market: Market, findings: Findings) -> Area:
    def table(layout: Layout) -> Table:
        return open_table(source, name, layout, findings)

    warn_of_unknown_tables(source, name, findings)
    bus_table = table(layouts.BUSES)
    shares = {row.name: row.number("load_share", 0.0) for row in bus_table.named_rows()}
    if bus_table.readable and not 1 <= len(shares) <= limits.BUSES:
        cause = f"has more than {limits.BUSES:,} buses" if shares else "is missing, or has no rows"
        findings.add(Fault(cause, bus_table.file))
    buses = shares or None
    lines = tuple(_line(row, buses) for row in table(layouts.LINES).named_rows())
    units = read_units(table(layouts.UNITS), table(layouts.COSTS), table(layouts.STARTUPS), buses)
    renewables = tuple(
        Renewable(row.name, _bus(row, buses), row.number("cost_per_mwh", 0.0))
        for row in table(layouts.RENEWABLES).named_rows()
    )
    storages = tuple(_storage(row, buses, market) for row in table(layouts.STORAGE).named_rows())
    demands = tuple(
        Demand(row.name, _bus(row, buses), row.number("value_per_mwh")) for row in table(layouts.DEMANDS).named_rows()
    )
    names = (list(shares), [plant.name for plant in renewables], [demand.name for demand in demands])
    series = read_series(source, name, market, names, findings)
    cancelled = abs(sum(shares.values())) <= 1e-9 * sum(map(abs, shares.values()))
    if shares and cancelled and np.any(np.abs(series.columns.get("load_mw", 0.0)) > 0):
        findings.add(
            Fault("the shares sum to zero, so load_mw cannot be shared out", bus_table.file, column="load_share")
        )
    return Area(name, shares, lines, units, renewables, storages, demands, series)


def _bus(row: Row, buses: Collection[str] | None, column: str = "bus") -> str:
    return row.one_of(column, buses, "buses.csv")


def _line(row: Row, buses: Collection[str] | None) -> Line:
    limit = row.number("limit_mw", math.inf, least=0)
    line = Line(
        name=row.name,
        from_bus=_bus(row, buses, "from_bus"),
        to_bus=_bus(row, buses, "to_bus"),
        reactance_pu=reactance(row),
        limit_mw=limit,
        emergency_limit_mw=row.number("emergency_limit_mw", limit, least=0),
        shift_deg=row.number("shift_deg", 0.0),
    )
    if line.from_bus and line.from_bus == line.to_bus:
        row.fault("to_bus", "is also the from_bus")
    return line


def _storage(row: Row, buses: Collection[str] | None, market: Market) -> Storage:
    initial = row.number("initial_mwh", least=0)
    storage = Storage(
        name=row.name,
        bus=_bus(row, buses),
        charge_mw=row.number("charge_mw", least=0),
        discharge_mw=row.number("discharge_mw", least=0),
        capacity_mwh=row.number("capacity_mwh", least=0),
        initial_mwh=initial,
        final_mwh=row.number("final_mwh", initial, least=0),
        charge_efficiency=row.number("charge_efficiency", 1.0),
        discharge_efficiency=row.number("discharge_efficiency", 1.0),
    )
    for column in ("charge_efficiency", "discharge_efficiency"):
        if (share := getattr(storage, column)) <= 0 or share > 1:
            row.fault(column, f"is {share:g}; it is a share above 0 and at most 1")
    for column in ("initial_mwh", "final_mwh"):
        if row.cell(column) and getattr(storage, column) > storage.capacity_mwh:
            row.fault(column, f"is above capacity_mwh, {storage.capacity_mwh:g}")
    hours = market.horizon_hours or 24
    if storage.final_mwh > initial + hours * storage.charge_mw * max(storage.charge_efficiency, 0):
        row.fault("final_mwh", f"cannot be reached by charging for {hours:g} h")
    return storage
