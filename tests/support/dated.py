"""Random data that changes with time, for markets from `tests.support.markets`."""

import copy
import random
from datetime import datetime, timedelta

from tests.support.markets import random_tables

START = datetime(2026, 3, 2)


def hour(n):
    return START + timedelta(hours=n)


def window(draw, first, last):
    """Hours from `first` to `last`, with minutes that fall inside a period at times, and an open end."""
    start = draw.randint(first, last - 1) + draw.choice([0, 0, 0.4])
    return {"from": hour(start), "to": draw.choice([hour(start + draw.choice([0.2, 2, 5, 30]))] * 4 + [None])}


def dated_tables(seed, days=3, **settings):
    """Two areas with every table and column, hour by hour from START."""
    draw, hours = random.Random(seed), 24 * days
    tables = next(
        each
        for n in range(99)
        if (each := random_tables(1000 * seed + n, periods=hours, extras=True)).market["period_minutes"] == 60
    )
    tables.market = {key: value for key, value in tables.market.items() if key != "horizon_hours"} | settings
    tables.market["security"] = "none"
    tables.ties[0] |= {"reverse_limit_mw": 15, "base_mw": 2, "loss_share": 0.02, "cost_per_mwh": 1.5}
    for area in tables.by_area.values():
        store = {"storage": "s", "bus": "3", "charge_mw": 9, "discharge_mw": 12, "capacity_mwh": 30, "initial_mwh": 8}
        area["storage"] = [store | {"min_mwh": 1, "loss_per_h": 0.01, "charge_cost_per_mwh": 0.5}]
        area["links"] = [{"link": "dc", "from_bus": "1", "to_bus": "3", "limit_mw": 8, "loss_share": 0.03}]
        area["reserves"] = [
            {"reserve": "fast", "direction": "up", "response_minutes": 10, "offline": 1, "shortfall_per_mwh": 300},
            {"reserve": "lower", "direction": "down"},
        ]
        area["reserve_offers"] = [
            {"reserve": "fast", "asset": name, "max_mw": 6, "cost_per_mwh": 2} for name in ("g0", "s")
        ]
        area["units"][0]["fuel"] = "gas"
        for row in area["costs"]:
            row["fuel_per_h"] = 2 * (row["mw"] + 10) if row["unit"] == "g0" else None
        for row in area["series"]:
            row["gas.price"] = 3
    return with_events(tables, draw, 0, hours)


def with_events(tables, draw, first, last):
    """A copy with more outages, offers and values by period, all between two hours."""
    tables = copy.deepcopy(tables)
    for area in tables.by_area.values():
        assets = draw.sample(["g0", "g1", "w", "d", "s", "L12", "dc"], 4)
        area["outages"] = area.get("outages", []) + [
            {"asset": asset, **window(draw, first, last), "available_mw": draw.choice([None, 5, 25])}
            for asset in assets
        ]
        unit, when = draw.choice(area["units"][:2]), window(draw, first, last)
        when["from"] += timedelta(minutes=len(area["costs"]))
        when["to"] = when["to"] and when["from"] + timedelta(hours=7)
        for mw in sorted({unit["min_mw"], unit["max_mw"]}):
            area["costs"].append(
                {"unit": unit["unit"], "mw": mw, "cost_per_h": 700 + draw.randint(20, 22) * mw, **when}
            )
        area["startups"].append({"unit": unit["unit"], "after_h": 1, "cost": draw.randint(0, 500), **when})
        for row in area["series"][first:last]:
            changes = {
                f"{unit['unit']}.max_mw": draw.uniform(unit["min_mw"], unit["max_mw"]),
                f"{unit['unit']}.must_run": draw.randint(0, 1),
                "gas.price": draw.uniform(2, 6),
                **{name: draw.randint(0, 30) for name in ("w.cost_per_mwh", "d.value_per_mwh", "L23.limit_mw")},
                **{name: draw.randint(0, 5) for name in ("s.inflow_mw", "fast.required_mw", "lower.required_mw")},
            }
            row |= dict(draw.sample(sorted(changes.items()), 2))
    tie = tables.ties[0]["tie"]
    series = {row["time"]: row for row in tables.tie_series}
    for n in draw.sample(range(first, last), 6):
        quantity, value = draw.choice([("limit_mw", 7), ("reverse_limit_mw", 4), ("base_mw", -3), ("base_mw", 0)])
        series.setdefault(hour(n), {"time": hour(n)})[f"{tie}.{quantity}"] = value
    tables.tie_series = list(series.values())
    outage = {"asset": tie, **window(draw, first, last), "available_mw": draw.choice([None, 5])}
    tables.tie_outages = [*tables.tie_outages, outage]
    return tables


def with_new_assets(tables, first):
    """A copy with a unit, a plant, a line to a new bus and a tie, all out until an hour."""
    tables, area_names = copy.deepcopy(tables), sorted(tables.by_area)
    area = tables.by_area[area_names[0]]
    area["buses"].insert(0, {"bus": "new", "load_share": 0})
    area["lines"].insert(0, {"line": "spur", "from_bus": "1", "to_bus": "new", "reactance_pu": 0.1})
    area["units"].append({"unit": "built", "bus": "new", "min_mw": 0, "max_mw": 9, "initial_status_h": 5, "fuel": "h2"})
    area["costs"] += [{"unit": "built", "mw": mw, "cost_per_h": 0, "fuel_per_h": mw} for mw in (0, 9)]
    area["renewables"].insert(0, {"plant": "solar", "bus": "new"})
    area["reserves"].append({"reserve": "later", "direction": "up"})
    area["outages"] += [{"asset": asset, "to": hour(first)} for asset in ("spur", "built", "solar")]
    for row in area["series"][first:]:
        row |= {"h2.price": 9, "solar.max_mw": 4, "later.required_mw": 1}
    ends = {"from_area": area_names[0], "from_bus": "new", "to_area": area_names[1], "to_bus": "2"}
    tables.ties.append({"tie": "A-new", **ends, "limit_mw": 10})
    tables.tie_outages = [*tables.tie_outages, {"asset": "A-new", "to": hour(first)}]
    return tables
