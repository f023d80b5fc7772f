"""This module reads and checks the input tables in one area's folder: its network, assets and time series."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from clearing.case.area import Area
from clearing.case.assets import Line, Link, Storage
from clearing.case.tables import layouts
from clearing.case.tables.asides import TOTAL
from clearing.case.tables.interface_tables import read_interfaces
from clearing.case.tables.names import Names, keyword
from clearing.case.tables.outage_tables import read_outages
from clearing.case.tables.reserve_tables import read_reserves
from clearing.case.tables.row import Row
from clearing.case.tables.season_tables import read_budgets
from clearing.case.tables.series import read_series
from clearing.case.tables.sources import TableOpener
from clearing.case.tables.table import Table
from clearing.case.tables.unit_tables import read_units
from clearing.market import limits
from clearing.market.errors import Fault
from clearing.market.interfaces import Interface
from clearing.market.rules import Market, Tie

_MWH_TOLERANCE = 1e-6


def read_area(opener: TableOpener, name: str, market: Market, seasons: Names | None) -> Area:
    """Read and check all of an area's input tables, which `opener` opens, and return the area.

    Errors are collected in `opener.findings`, and not raised. `seasons` has the valid seasons for energy limits.
    """
    opener.check_other_files()
    asset_layouts = (layouts.UNITS, *(layout for layout, _ in layouts.PLAIN_TABLES.values()))
    tables = {layout.key: opener.open(layout) for layout in asset_layouts}
    names = {kind: table.names() for kind, table in tables.items()}
    used = {bus for table in tables.values() for end in ("bus", "from_bus", "to_bus") for bus in table.cells(end)}
    ties = market.ties_of(name)
    used |= {tie.bus_in(name) for tie in ties}
    bus_table = opener.open(layouts.BUSES, asset_names=used - {""})
    shares = _load_shares(bus_table, used)
    buses = Names(shares, "buses.csv") if shares else None
    outages = read_outages(opener, names)
    units, offers = read_units(opener, tables["unit"], buses, {unit for kind, unit in outages.assets if kind == "unit"})
    rows = {layout.key: list(tables[layout.key].named_rows()) for layout, _ in layouts.PLAIN_TABLES.values()}
    plain: dict[str, Any] = {
        field: tuple(record(row.name, **row.values(bus=buses, **names)) for row in rows[layout.key])
        for field, (layout, record) in layouts.PLAIN_TABLES.items()
    }
    reserves = read_reserves(opener, {kind: names[kind] for kind in ("unit", "storage")}, market.penalties)
    owners = {table.layout: list(table.cells(table.key)) for table in tables.values()}
    owners |= {layouts.BUSES: list(shares), layouts.RESERVES: [each.name for each in reserves]}
    interfaces = tuple(read_interfaces(opener, {kind: names[kind] for kind in ("line", "link")}))
    owners[layouts.INTERFACES] = [each.name for each in interfaces]
    owners[layouts.FUELS] = sorted({each.fuel for each in offers.values()} - {""})
    series = read_series(opener, layouts.SERIES, market, owners, units, plain["storages"])
    cancelled = abs(sum(shares.values())) <= 1e-9 * sum(map(abs, shares.values()))
    if shares and cancelled and np.any(np.abs(series.columns.get("load_mw", 0.0)) > 0):
        cause = "the shares sum to zero, so load_mw cannot be shared out"
        opener.findings.add(Fault(cause, bus_table.file, column="load_share"))
    second_limits = (("line", "emergency_limit_mw"), ("link", "reverse_limit_mw"))
    borders: list[Tie | Interface] = [*ties, *market.interfaces_over(ties)]
    area = Area(
        name=name,
        load_share=shares,
        units=units,
        series=series,
        reserves=reserves,
        offers=offers,
        outages=outages,
        one_limit=frozenset((kind, row.name) for kind, end in second_limits for row in rows[kind] if not row.cell(end)),
        budgets=read_budgets(opener, {kind: names[kind] for kind in ("unit", "plant")}, seasons),
        interfaces=interfaces,
        initial_flow_mw={each.name: each.initial_mw for each in borders if each.initial_mw is not None},
        **plain,
    )
    branches: tuple[Line | Link, ...] = (*area.lines, *area.links)
    for row, branch in zip((*rows["line"], *rows["link"]), branches, strict=True):
        _check_ends(row, branch)
    for row, storage in zip(rows["storage"], area.storages, strict=True):
        _check_levels(row, storage, market, series.columns)
    return area


def _load_shares(table: Table, used: Collection[str]) -> dict[str, float]:
    """Return each bus's share of the area's load, by bus name, from the table `buses.csv`.

    `used` holds the bus names in the area's other tables. Their spelling of a number wins, so `7.0` may become `7`.
    """
    rows = list(table.named_rows())
    spellings = Names(filter(_is_plain, set(used) - {row.name for row in rows}), "")
    names = [row.name if row.name in used or _is_plain(row.name) else spellings.find(row.name) for row in rows]
    given = {row.name: row.values()["load_share"] for row in rows}
    shares = {name or row.name: given[row.name] for name, row in zip(names, rows, strict=True)}
    if len(shares) < len(rows):  # two buses differ only in their spelling
        shares = given
    _check_for_totals(table, rows, used)
    if table.readable and not 1 <= len(shares) <= limits.BUSES:
        cause = f"has more than {limits.BUSES:,} buses" if shares else "is missing, or has no rows"
        table.findings.add(Fault(cause, table.file))
    return shares


def _is_plain(name: str) -> bool:
    """Say whether a name is free of spreadsheet artefacts, such as extra spaces or `7` saved as `7.0`.

    Letter case is ignored.
    """
    return keyword(name) == name.casefold()


def _check_for_totals(table: Table, rows: Sequence[Row], used: Collection[str]) -> None:
    """Report each row of `buses.csv` that looks like a spreadsheet's totals row and is not among the `used` buses.

    Read as a bus with nothing connected, it would take a share of the load and shed it.
    """
    connected = Names(used, "")
    for row in (row for row in rows[1:] if not connected.find(row.name)):
        if TOTAL.search(row.name):
            row.fault("bus", "looks like a totals row that does not add up; remove the row, or rename the bus")
        elif row is rows[-1] and len(rows) > 2 and table.adds_up(len(table) - 1):
            table.warn(f"nothing is connected to bus '{row.name[:60]}'; if row {row.line} is a totals row, remove it")


def _check_ends(row: Row, branch: Line | Link) -> None:
    """Record a fault if a line or link starts and ends at the same bus."""
    if branch.from_bus and branch.from_bus == branch.to_bus:
        row.fault("to_bus", "is also the from_bus")


def _check_levels(row: Row, storage: Storage, market: Market, series: Collection[str]) -> None:
    """Check that a storage's energy levels lie within its range, and that it can reach its final level.

    Errors are recorded at `row`. `series` holds the names of the area's time series columns.
    """
    initial, leaks = storage.initial_mwh, storage.loss_per_h or f"{row.name}.loss_per_h" in series
    gains = any(f"{row.name}.{quantity}" in series for quantity in ("inflow_mw", "charge_mw"))
    for column in ("initial_mwh", "final_mwh", "min_mwh"):
        if row.cell(column) and getattr(storage, column) > storage.capacity_mwh + _MWH_TOLERANCE:
            row.fault(column, f"is above capacity_mwh, {storage.capacity_mwh:g}")
    if initial < storage.min_mwh - _MWH_TOLERANCE and not leaks:
        row.fault("initial_mwh", f"is below min_mwh, {storage.min_mwh:g}")
    hours = (market.horizon_hours or 24) + market.lookahead_hours
    reach = initial + hours * storage.charge_mw * max(storage.charge_efficiency, 0)
    if storage.final_mwh > reach + _MWH_TOLERANCE and not gains and not leaks:
        row.fault("final_mwh", f"cannot be reached by charging for {hours:g} h")
