"""New markets, made by varying the tables of a case."""

import csv
import random
import tomllib
from datetime import datetime, timedelta
from pathlib import Path

from benchmarks.measure import CASES
from clearing.case.tables.sources import Tables

Area = dict[str, list[dict]]


def tables_of(folder: Path, day: str) -> Tables:
    def records(path: Path) -> list[dict]:
        with path.open() as file:
            return [each for each in csv.DictReader(file) if each.get("time", day).startswith(day)]

    areas = {
        area.name: {path.stem: records(path) for path in area.glob("*.csv")} for area in sorted(folder.glob("areas/*"))
    }
    return Tables(tomllib.loads((folder / "market.toml").read_text()), records(folder / "ties.csv"), areas)


def _scaled(records: list[dict], factor: float, *endings: str) -> list[dict]:
    return [
        {key: float(value) * factor if key.endswith(endings) and value != "" else value for key, value in each.items()}
        for each in records
    ]


def varied(area: Area, draw: random.Random, copies: int = 1) -> Area:
    """Each unit `copies` times over at costs of its own, with loads and line limits to match."""
    new = {**area, "units": [], "costs": [], "startups": []}
    for copy in range(copies):
        for unit in area["units"]:
            factor = draw.uniform(0.85, 1.15)
            for table in ("units", "costs", "startups"):
                own = _scaled(
                    [each for each in area[table] if each["unit"] == unit["unit"]], factor, "cost", "cost_per_h"
                )
                new[table] += [each | {"unit": f"{unit['unit']}-{copy}"} for each in own]
    new["series"] = _scaled(area["series"], copies * draw.uniform(0.95, 1.02), "_mw")
    return new | {"lines": _scaled(area["lines"], copies, "limit_mw")}


def ring(count: int, seed: int = 0) -> Tables:
    """Of areas like those of ring-8. Two areas have one tie."""
    source, draw = tables_of(CASES / "ring-8", "2026-01-05"), random.Random(seed)
    models, names = [source.areas()[n % 8] for n in range(count)], [f"a{n + 1:02}" for n in range(count)]
    bus = {(end, tie[f"{end}_area"]): tie[f"{end}_bus"] for tie in source.ties for end in ("from", "to")}
    ties = [
        {
            "tie": f"T{n + 1}",
            "from_area": names[n],
            "from_bus": bus["from", models[n]],
            "to_area": names[(n + 1) % count],
            "to_bus": bus["to", models[(n + 1) % count]],
            "limit_mw": 50,
        }
        for n in range(count if count > 2 else 1)
    ]
    areas = {name: varied(source.by_area[model], draw) for name, model in zip(names, models, strict=True)}
    return Tables({**source.market, "name": f"ring-{count}"}, ties, areas)


def enlarged(source: Tables, names: tuple[str, ...], copies: int, seed: int = 0) -> Tables:
    draw = random.Random(seed)
    ties = _scaled([tie for tie in source.ties if {tie["from_area"], tie["to_area"]} <= set(names)], copies, "limit_mw")
    return Tables(source.market, ties, {name: varied(source.by_area[name], draw, copies) for name in names})


def with_periods(source: Tables, minutes: int) -> Tables:
    """Series run straight from each hour's value to the next."""

    def finer(rows: list[dict]) -> list[dict]:
        return [
            {
                key: float(value) + (float(after[key]) - float(value)) * offset / 60
                for key, value in now.items()
                if key != "time"
            }
            | {"time": datetime.fromisoformat(now["time"]) + timedelta(minutes=offset)}
            for now, after in zip(rows, [*rows[1:], rows[-1]], strict=True)
            for offset in range(0, 60, minutes)
        ]

    areas = {name: {**area, "series": finer(area["series"])} for name, area in source.by_area.items()}
    return Tables({**source.market, "period_minutes": minutes}, source.ties, areas)
