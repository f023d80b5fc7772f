"""Reads one area's folder."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from clearing.case.area import Area
from clearing.case.assets import Demand, Line, Link, Renewable, Storage
from clearing.case.tables import layouts
from clearing.case.tables.asides import TOTAL
from clearing.case.tables.names import Names, keyword
from clearing.case.tables.outage_tables import read_outages
from clearing.case.tables.reserve_tables import read_reserves
from clearing.case.tables.series import read_series
from clearing.case.tables.sources import Shelf
from clearing.case.tables.table import Row, Table
from clearing.case.tables.tie_tables import loss_share, reactance
from clearing.case.tables.unit_tables import read_units
from clearing.market import limits
from clearing.market.errors import Fault
from clearing.market.rules import Market

_ASSET_TABLES = (layouts.UNITS, layouts.RENEWABLES, layouts.STORAGE, layouts.DEMANDS, layouts.LINES, layouts.LINKS)
_MWH_TOLERANCE = 1e-6


def read_area(shelf: Shelf, name: str, market: Market) -> Area:
    shelf.check_other_files()
    tables = {layout.keys[0]: shelf.open(layout) for layout in _ASSET_TABLES}
    names = {kind: table.names() for kind, table in tables.items()}
    used = {bus for table in tables.values() for end in ("bus", "from_bus", "to_bus") for bus in table.cells(end)}
    used |= {tie.bus_in(name) for tie in market.ties_of(name)}
    bus_table = shelf.open(layouts.BUSES, real=used - {""})
    shares = _load_shares(bus_table, used)
    buses = Names(shares, "buses.csv") if shares else None
    outages = read_outages(shelf, names)
    units, offers = read_units(shelf, tables["unit"], buses, {unit for kind, unit in outages.assets if kind == "unit"})
    rows = {kind: list(tables[kind].named_rows()) for kind in ("plant", "storage", "demand", "line", "link")}
    reserves = read_reserves(shelf, {kind: names[kind] for kind in ("unit", "storage")}, market.penalties)
    owners = {kind: list(table.cells(table.key)) for kind, table in tables.items()}
    owners |= {"bus": list(shares), "reserve": [each.name for each in reserves]}
    owners["fuel"] = sorted({each.fuel for each in offers.values()} - {""})
    series = read_series(shelf, layouts.SERIES, market, owners, units)
    cancelled = abs(sum(shares.values())) <= 1e-9 * sum(map(abs, shares.values()))
    if shares and cancelled and np.any(np.abs(series.columns.get("load_mw", 0.0)) > 0):
        cause = "the shares sum to zero, so load_mw cannot be shared out"
        shelf.findings.add(Fault(cause, bus_table.file, column="load_share"))
    second_limits = (("line", "emergency_limit_mw"), ("link", "reverse_limit_mw"))
    return Area(
        name=name,
        load_share=shares,
        lines=tuple(_line(row, buses) for row in rows["line"]),
        units=units,
        renewables=tuple(
            Renewable(row.name, row.reference("bus", buses), row.number("cost_per_mwh", 0.0)) for row in rows["plant"]
        ),
        storages=tuple(
            _storage(row, buses, market, f"{row.name}.inflow_mw" in series.columns) for row in rows["storage"]
        ),
        demands=tuple(
            Demand(row.name, row.reference("bus", buses), row.number("value_per_mwh")) for row in rows["demand"]
        ),
        series=series,
        links=tuple(_link(row, buses) for row in rows["link"]),
        reserves=reserves,
        offers=offers,
        outages=outages,
        one_limit=frozenset((kind, row.name) for kind, end in second_limits for row in rows[kind] if not row.cell(end)),
    )


def _load_shares(table: Table, used: Collection[str]) -> dict[str, float]:
    """`used` holds the buses that the other tables name. Theirs is the spelling of a bus that saving has changed."""
    rows = list(table.named_rows())
    spellings = Names(filter(_is_plain, set(used) - {row.name for row in rows}), "")
    names = [row.name if row.name in used or _is_plain(row.name) else spellings.find(row.name) for row in rows]
    shares = {name or row.name: row.number("load_share", 0.0) for name, row in zip(names, rows, strict=True)}
    if len(shares) < len(rows):  # two buses differ only in their spelling
        shares = {row.name: row.number("load_share", 0.0) for row in rows}
    _check_for_totals(table, rows, used)
    if table.readable and not 1 <= len(shares) <= limits.BUSES:
        cause = f"has more than {limits.BUSES:,} buses" if shares else "is missing, or has no rows"
        table.findings.add(Fault(cause, table.file))
    return shares


def _is_plain(name: str) -> bool:
    return keyword(name) == name.casefold()


def _check_for_totals(table: Table, rows: Sequence[Row], used: Collection[str]) -> None:
    """A bus to which nothing is connected would take its share of the load, and shed it."""
    connected = Names(used, "")
    for row in (row for row in rows[1:] if not connected.find(row.name)):
        if TOTAL.search(row.name):
            row.fault("bus", "looks like a totals row that does not add up; remove the row, or rename the bus")
        elif row is rows[-1] and len(rows) > 2 and table.adds_up(len(table) - 1):
            table.warn(f"nothing is connected to bus '{row.name[:60]}'; if row {row.line} is a totals row, remove it")


def _ends(row: Row, buses: Names | None) -> tuple[str, str]:
    ends = row.reference("from_bus", buses), row.reference("to_bus", buses)
    if ends[0] and ends[0] == ends[1]:
        row.fault("to_bus", "is also the from_bus")
    return ends


def _line(row: Row, buses: Names | None) -> Line:
    limit = row.number("limit_mw", math.inf, least=0)
    return Line(
        row.name,
        *_ends(row, buses),
        reactance_pu=reactance(row),
        limit_mw=limit,
        emergency_limit_mw=row.number("emergency_limit_mw", limit, least=0),
        shift_deg=row.number("shift_deg", 0.0),
    )


def _link(row: Row, buses: Names | None) -> Link:
    limit = row.number("limit_mw", least=0)
    return Link(
        row.name,
        *_ends(row, buses),
        limit_mw=limit,
        reverse_limit_mw=row.number("reverse_limit_mw", least=0) if row.cell("reverse_limit_mw") else limit,
        loss_share=loss_share(row),
        cost_per_mwh=row.number("cost_per_mwh", 0.0, least=0),
    )


def _storage(row: Row, buses: Names | None, market: Market, has_inflow: bool) -> Storage:
    initial = row.number("initial_mwh", least=0)
    storage = Storage(
        name=row.name,
        bus=row.reference("bus", buses),
        charge_mw=row.number("charge_mw", least=0),
        discharge_mw=row.number("discharge_mw", least=0),
        capacity_mwh=row.number("capacity_mwh", least=0),
        initial_mwh=initial,
        final_mwh=row.number("final_mwh", initial, least=0),
        charge_efficiency=row.number("charge_efficiency", 1.0),
        discharge_efficiency=row.number("discharge_efficiency", 1.0),
        min_mwh=row.number("min_mwh", 0.0, least=0),
        loss_per_h=loss_share(row, "loss_per_h"),
        charge_cost_per_mwh=row.number("charge_cost_per_mwh", 0.0),
        discharge_cost_per_mwh=row.number("discharge_cost_per_mwh", 0.0),
    )
    for column in ("charge_efficiency", "discharge_efficiency"):
        if (share := getattr(storage, column)) <= 0 or share > 1:
            row.fault(column, f"is {share:g}; it is a share above 0 and at most 1")
    for column in ("initial_mwh", "final_mwh", "min_mwh"):
        if row.cell(column) and getattr(storage, column) > storage.capacity_mwh + _MWH_TOLERANCE:
            row.fault(column, f"is above capacity_mwh, {storage.capacity_mwh:g}")
    if initial < storage.min_mwh - _MWH_TOLERANCE and not storage.loss_per_h:
        row.fault("initial_mwh", f"is below min_mwh, {storage.min_mwh:g}")
    hours = (market.horizon_hours or 24) + market.lookahead_hours
    reach = initial + hours * storage.charge_mw * max(storage.charge_efficiency, 0)
    if storage.final_mwh > reach + _MWH_TOLERANCE and not has_inflow and not storage.loss_per_h:
        row.fault("final_mwh", f"cannot be reached by charging for {hours:g} h")
    return storage
