"""This module divides an imported power system into areas and tie lines, and builds the tables of a case from them."""

from collections import defaultdict
from dataclasses import asdict

import numpy as np

from clearing.case.assets import Unit
from clearing.case.importers.borders import Borders
from clearing.case.importers.rows import Row, asset_row, nonzero_cells, outage_rows, series_rows, windows
from clearing.case.importers.system import ReserveProduct, System
from clearing.case.tables.sources import Tables
from clearing.market.arrays import Floats

_AreaTables = dict[str, list[Row]]
_RARE_STORAGE_COLUMNS = ("min_mwh", "loss_per_h", "charge_cost_per_mwh", "discharge_cost_per_mwh", "value_per_mwh")


def split_system(system: System, name: str, controllable_ties: bool) -> Tables:
    """Divide a system into areas and ties, and return the tables of a case for the market `name`."""
    tables: dict[str, _AreaTables] = {area: defaultdict(list) for area in sorted(set(system.area_of.values()))}
    borders = Borders(system, tables, controllable_ties)
    columns = {area: _add_loads(system, area, own) for area, own in tables.items()}
    _add_assets(system, tables, columns)
    for covered, required in system.spinning:
        for area, share in _reserve_shares(system, covered).items():
            columns[area]["reserve_mw"] = columns[area].get("reserve_mw", 0.0) + np.round(share * required, 9)
    for product in system.reserves:
        for area, share in _reserve_shares(system, product.buses).items():
            _add_reserve(product, tables[area])
            columns[area][f"{product.name}.required_mw"] = np.round(share * product.required_mw, 9)
    for area, own in tables.items():
        own["series"] = series_rows(system, columns[area])
    market: dict[str, object] = {
        "name": name,
        "currency": "USD",
        "timezone": "UTC",
        "period_minutes": system.period_minutes,
    }
    market |= {} if system.horizon_hours is None else {"horizon_hours": system.horizon_hours}
    market |= {"security": system.security, "penalties": asdict(system.penalties)}
    system.note("defaulted", "the currency is USD, and times are UTC")
    filled = {area: {name: rows for name, rows in own.items() if rows} for area, own in tables.items()}
    dates = sorted({time.date().isoformat() for time in system.times})
    days: list[Row] = [
        {"day": day, "weight": weight, "season": season}
        for day, (weight, season) in zip(dates, system.weighted_days, strict=False)
    ]
    return Tables(
        market,
        borders.ties,
        filled,
        tie_series=series_rows(system, borders.series),
        days=days,
        interfaces=borders.over_ties["interfaces"],
        interface_members=borders.over_ties["interface_members"],
    )


def _add_assets(system: System, tables: dict[str, _AreaTables], columns: dict[str, dict[str, Floats]]) -> None:
    """Add the system's assets to the case being built: their rows to `tables`, and their time series to `columns`.

    Both are keyed first by area, and then by table name or by column name.
    """
    area_of = system.area_of
    for unit in system.units:
        _add_unit(system, unit, tables[area_of[unit.bus]])
        if fuel := system.fuels.get(unit.name):
            columns[area_of[unit.bus]][f"{fuel.name}.price"] = fuel.price
    for unit, season, mwh in system.budgets:
        budget = {"asset": unit.name, "kind": "unit", "season": season, "energy_mwh": mwh}
        tables[area_of[unit.bus]]["budgets"].append(budget)
    for store in system.storages:
        row = asset_row("storage", store)
        rare = nonzero_cells(**{column: row.pop(column) for column in _RARE_STORAGE_COLUMNS})
        tables[area_of[store.bus]]["storage"].append(row | rare)
    for plant, least, most in system.renewables:
        tables[area_of[plant.bus]]["renewables"].append(asset_row("plant", plant))
        columns[area_of[plant.bus]] |= {f"{plant.name}.max_mw": most}
        columns[area_of[plant.bus]] |= {f"{plant.name}.min_mw": least} if least.any() else {}
    for demand in system.demands:
        tables[area_of[demand.bus]]["demands"].append(asset_row("demand", demand))
    for bus, column, values in system.series:
        columns[area_of[bus]][column] = values
    for bus, kind, name, available in system.derates:
        tables[area_of[bus]]["outages"] += outage_rows(system, kind, name, available)


def _add_unit(system: System, unit: Unit, own: _AreaTables) -> None:
    """Add a unit's rows to its area's tables, `own`: its limits, its default cost curve and its start-up costs.

    Periods in which its costs differ from the default get further rows, with `from` and `to` times.
    """
    row, key = asset_row("unit", unit), {"unit": unit.name}
    costs = [key | {"mw": mw, "cost_per_h": cost} for mw, cost in row.pop("cost_points")]
    starts = [key | {"after_h": hours, "cost": cost} for hours, cost in row.pop("startups")]
    if fuel := system.fuels.get(unit.name):
        row["fuel"] = fuel.name
        costs = [cells | {"fuel_per_h": burnt} for cells, burnt in zip(costs, fuel.per_h, strict=True)]
        starts = [cells | {"fuel": burnt} for cells, burnt in zip(starts, fuel.per_start, strict=True)]
    for window, points in windows(system, system.offers.get(unit.name, ())):
        if points != unit.cost_points:
            costs += [key | {"mw": mw, "cost_per_h": cost} | window for mw, cost in points]
    for window, cost in windows(system, system.start_costs.get(unit.name, np.zeros(0)).tolist()):
        starts.append(key | {"after_h": 0.0, "cost": cost} | window)
    rare = nonzero_cells(ramps_only_while_on=int(row.pop("ramps_only_while_on")))
    own["units"].append(row | {"must_run": int(unit.must_run)} | rare)
    own["costs"] += costs
    own["startups"] += starts


def _add_reserve(product: ReserveProduct, own: _AreaTables) -> None:
    """Add a reserve product, and the offers that say which assets may hold it, to an area's tables, `own`.

    Listing no offers would mean that every unit may hold it. So if no asset may, one offer of 0 MW is listed.
    """
    terms = {"response_minutes": product.response_minutes, "shortfall_per_mwh": product.shortfall_per_mwh}
    terms |= nonzero_cells(within_ramps=int(product.within_ramps))
    own["reserves"].append({"reserve": product.name, "direction": product.direction, **terms})
    units = [row["unit"] for row in own["units"]]
    eligible = [name for name in (*units, *(row["storage"] for row in own["storage"])) if name in product.eligible]
    offers: list[Row] = [asdict(offer) for offer in product.offers if offer.asset in units]
    if eligible != units or offers:
        offers = [*({"asset": name} for name in eligible), *offers] or [{"asset": units[0], "max_mw": 0}]
        own["reserve_offers"] += [{"reserve": product.name} | offer for offer in offers]


def _reserve_shares(system: System, covered: list[str]) -> dict[str, float]:
    """Return each area's share of a reserve requirement, in proportion to its load at the `covered` buses."""
    weights: dict[str, float] = defaultdict(float)
    for bus in covered:
        weights[system.area_of[bus]] += np.abs(system.load_mw.get(bus, 0.0)).sum() + 1e-12
    if len(weights) > 1:
        system.note("approximated", "a reserve requirement that spans areas was shared by their loads")
    return {area: weight / sum(weights.values()) for area, weight in weights.items()}


def _add_loads(system: System, area: str, own: _AreaTables) -> dict[str, Floats]:
    """Add an area's buses to its tables, `own`, and return its load time series by column name.

    If each bus has a constant share of the load, there is one series for the total. Otherwise each bus has its own.
    """
    buses, none = [bus for bus, owner in system.area_of.items() if owner == area], system.constant_series(0.0)
    loads = np.array([system.load_mw.get(bus, none) for bus in buses])
    total = loads.sum(axis=0)
    shares = loads[:, np.abs(total).argmax()]
    columns = {"load_mw": np.round(total, 9)}
    if (
        abs(shares.sum()) <= 1e-6 * np.abs(shares).sum()
        or np.abs(np.outer(shares / shares.sum(), total) - loads).max() > 1e-9
    ):
        by_bus = {f"{bus}.load_mw": load for bus, load in zip(buses, loads, strict=True) if load.any()}
        shares, columns = 0 * shares, {"load_mw": none, **by_bus}
    own["buses"] = [{"bus": bus, "load_share": share} for bus, share in zip(buses, shares.tolist(), strict=True)]
    return columns
