"""Cuts a system into areas and ties, as the tables of a case."""

import math
from collections import defaultdict
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from clearing.case.assets import Line
from clearing.case.importers.system import System
from clearing.case.tables.sources import Tables
from clearing.market.arrays import Floats

_Rows = list[dict[str, Any]]


def split(system: System, name: str, controllable_ties: bool) -> Tables:
    tables: dict[str, dict[str, _Rows]] = {area: defaultdict(list) for area in sorted(set(system.area_of.values()))}
    ties = _network(system, tables, controllable_ties)
    for unit in system.units:
        own, fields = tables[system.area_of[unit.bus]], _row("unit", unit)
        own["costs"] += [{"unit": unit.name, "mw": mw, "cost_per_h": cost} for mw, cost in fields.pop("cost_points")]
        own["startups"] += [
            {"unit": unit.name, "after_h": hours, "cost": cost} for hours, cost in fields.pop("startups") or ()
        ]
        own["units"].append(fields | {"must_run": int(unit.must_run)})
    for store in system.storages:
        tables[system.area_of[store.bus]]["storage"].append(_row("storage", store))
    for area, own in tables.items():
        columns = _loads(system, area, own)
        for plant, least, most in (each for each in system.renewables if system.area_of[each[0].bus] == area):
            own["renewables"].append(_row("plant", plant))
            columns |= {f"{plant.name}.max_mw": most} | ({f"{plant.name}.min_mw": least} if least.any() else {})
        for demand, most in (each for each in system.demands if system.area_of[each[0].bus] == area):
            own["demands"].append(_row("demand", demand))
            columns[f"{demand.name}.demand_mw"] = most
        rows = zip(system.times, np.array(list(columns.values())).T.tolist(), strict=True)
        own["series"] = [
            {"time": time.isoformat(" ", "minutes"), **dict(zip(columns, values, strict=True))} for time, values in rows
        ]
    market: dict[str, object] = {
        "name": name,
        "currency": "USD",
        "timezone": "UTC",
        "period_minutes": system.period_minutes,
    }
    market |= {} if system.horizon_hours is None else {"horizon_hours": system.horizon_hours}
    system.note("defaulted", "the currency is USD, and times are UTC")
    return Tables(market | {"security": system.security, "penalties": asdict(system.penalties)}, ties, tables)


def _row(key: str, asset: Any) -> dict[str, Any]:
    fields = {name: None if value == math.inf else value for name, value in vars(asset).items()}
    return {key: fields.pop("name"), **fields}


def _network(system: System, tables: dict[str, dict[str, _Rows]], controllable: bool) -> _Rows:
    ties = []
    for line in system.lines:
        if system.area_of[line.from_bus] == system.area_of[line.to_bus]:
            unlimited = math.isinf(line.emergency_limit_mw) and math.isfinite(line.limit_mw)
            tables[system.area_of[line.from_bus]]["lines"].append(
                _row("line", line) | ({"emergency_limit_mw": "inf"} if unlimited else {})
            )
            continue
        if controllable:
            system.note("approximated", "a line between areas was made controllable", line.name)
        elif line.shift_deg:  # a tie has no phase shift, so that goes on a line to a new bus halfway along
            area, halfway = system.area_of[line.from_bus], f"{line.name}-shifter"
            system.area_of[halfway], line = area, replace(line, reactance_pu=line.reactance_pu / 2)
            tables[area]["lines"].append(
                _row("line", Line(halfway, line.from_bus, halfway, line.reactance_pu, shift_deg=line.shift_deg))
            )
            line = replace(line, from_bus=halfway)
        if system.security == "n-1":
            system.note("dropped", "the outage and the emergency limit of a line that became a tie", line.name)
        ties.append(_tie(system, line) | {"reactance_pu": None if controllable else line.reactance_pu})
    for line in system.dc_lines:
        if system.area_of[line.from_bus] == system.area_of[line.to_bus]:
            system.note("dropped", "a DC line inside one area", line.name)
        else:
            ties.append(_tie(system, line))
    return ties


def _tie(system: System, line: Line) -> dict[str, Any]:
    limit = line.limit_mw
    if math.isinf(limit):
        limit = math.ceil(
            2 * sum(np.abs(load).max() for load in system.load_mw.values()) + sum(unit.max_mw for unit in system.units)
        )
        system.note("defaulted", f"a tie with no limit got {limit} MW, more than the system can move", line.name)
    ends = {
        f"{end}_{what}": value
        for end, bus in (("from", line.from_bus), ("to", line.to_bus))
        for what, value in (("area", system.area_of[bus]), ("bus", bus))
    }
    return {"tie": line.name, **ends, "limit_mw": limit}


def _loads(system: System, area: str, own: dict[str, _Rows]) -> dict[str, Floats]:
    """As shares of one series where the buses' loads keep their proportions, else bus by bus."""
    buses, none = [bus for bus, owner in system.area_of.items() if owner == area], np.zeros(len(system.times))
    loads = np.array([system.load_mw.get(bus, none) for bus in buses])
    total = loads.sum(axis=0)
    shares = loads[:, np.abs(total).argmax()]
    columns = {"load_mw": np.round(total, 9)}
    if (
        abs(shares.sum()) <= 1e-6 * np.abs(shares).sum()
        or np.abs(np.outer(shares / shares.sum(), total) - loads).max() > 1e-9
    ):
        shares, columns = (
            0 * shares,
            {"load_mw": none, **{f"{bus}.load_mw": load for bus, load in zip(buses, loads, strict=True) if load.any()}},
        )
    own["buses"] = [{"bus": bus, "load_share": share} for bus, share in zip(buses, shares.tolist(), strict=True)]
    for covered, required in system.reserves:
        weights = {bus: np.abs(system.load_mw.get(bus, none)).sum() + 1e-12 for bus in covered}
        share = sum(weight for bus, weight in weights.items() if system.area_of[bus] == area) / (
            sum(weights.values()) or 1.0
        )
        if 0 < share < 1:
            system.note("approximated", "a reserve requirement that spans areas was shared by their loads")
        columns["reserve_mw"] = columns.get("reserve_mw", none) + np.round(share * required, 9)
    return columns
