import random
import re
import shutil
from contextlib import suppress

import pandas as pd
import pytest

from clearing import ClearingError, InputError, case_from_frames, load_case
from clearing.area.model.scuc import Scuc
from clearing.case.reading import read_case
from clearing.case.tables.layouts import AREA_TABLES, MARKET_TABLES
from tests.support.fuzz import damaged
from tests.support.markets import DAY, pair, random_tables
from tests.support.paths import CASES, ROOT
from tests.support.thorough import every


def full_tables():
    return next(
        tables
        for seed in range(99)
        if (tables := random_tables(seed, extras=True)).by_area["a"]["storage"] and tables.by_area["a"]["startups"]
    )


@pytest.mark.parametrize(
    ("table", "column", "value", "cause"),
    [
        ("units", "bus", "11", "did you mean '1'"),
        ("units", "min_mw", "ten", "not a number"),
        ("units", "min_mw", None, "blank"),
        ("units", "max_mw", -99, "below min_mw"),
        ("units", "max_mw", "nan", "not a number"),
        ("units", "max_mw", 1e12, "past the limit"),
        ("units", "initial_status_h", 0, "is zero"),
        ("units", "initial_mw", 500, "unit"),
        ("units", "ramp_up_mw_per_h", -1, "below 0"),
        ("units", "shutdown_limit_mw", -50, "could never stop"),
        ("units", "must_run", "maybe", "not 1, 0"),
        ("costs", "mw", -77, "must start at min_mw"),
        ("costs", "unit", "ghost", "not in units.csv"),
        ("startups", "after_h", -1, "below 0"),
        ("lines", "reactance_pu", 0, "is zero"),
        ("lines", "to_bus", "1", "also the from_bus"),
        ("storage", "charge_efficiency", 90, "at most 1"),
        ("storage", "initial_mwh", 99, "above capacity"),
        ("series", "time", "2026-03-02 00:07", "not the start of a period"),
        ("series", "time", "01/02/2026 00:00", "day or the month first"),
        ("series", "time", "noon", "not a date"),
        ("series", "reserve_mw", -1, "below 0"),
        ("series", "w.min_mw", 99, "above w.max_mw"),
    ],
)
def test_a_fault_names_its_file_row_column_and_cause(table, column, value, cause):
    tables = full_tables()
    tables.by_area["a"][table][0][column] = value
    with pytest.raises(InputError) as raised:
        read_case(tables)
    assert any(
        (each.file, each.row, each.column) == (f"areas/a/{table}.csv", 2, column) and cause in each.cause
        for each in raised.value.faults
    ), raised.value


def test_check_lists_every_fault_and_suggests_names(cli, folder_of):
    tables = pair(days=2)
    tables.ties[0]["to_bus"] = "9"
    tables.by_area["a"]["units"] *= 2
    tables.by_area["a"]["units"][0]["min_uptime_h"] = 2
    del tables.by_area["b"]["series"][30]
    done = cli("check", folder_of(tables), code=1)
    assert "ties.csv, row 2 (T), column to_bus: '9' is not in areas/b/buses.csv" in done.out
    assert "row 3 (cheap7), column unit: the name is already used in row 2" in done.out
    assert "lacks 1 of its 24 periods: 2026-03-03 06:00" in done.out
    assert "did you mean 'min_up_h'" in done.err


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("timezone", "Europe/Pariss"),
        ("period_minutes", 20),
        ("allocation", "lmp"),
        ("horizon_hours", 0.5),
        ("penalties", {}),
        ("name", 7),
    ],
)
def test_a_bad_setting_is_named(key, value):
    with pytest.raises(InputError, match=f"market.toml, key {key}"):
        read_case(pair(days=2, **{key: value}))


def test_names_are_text_and_bus_loads_add_to_shares():
    tables = pair()
    tables.by_area["a"]["buses"] = [
        {"bus": bus, "load_share": share} for bus, share in (("01", 3), ("1", 2), ("NA", -1))
    ]
    tables.by_area["a"]["series"][0]["NA.load_mw"] = 1
    data = read_case(tables).area_day("a", DAY)
    assert dict(zip(data.buses, data.load_mw[:, 0], strict=True)) == {"01": 15, "1": 10, "NA": -4}


def test_frames_give_the_same_case_as_a_folder(folder_of):
    tables = full_tables()
    frames = {area: {name: pd.DataFrame(rows) for name, rows in own.items()} for area, own in tables.by_area.items()}
    frames["a"]["series"] = frames["a"]["series"].set_index("time")
    built = case_from_frames(tables.market, frames, pd.DataFrame(tables.ties))
    assert built.area_day("a", DAY).input_digest == load_case(folder_of(tables)).area_day("a", DAY).input_digest


@pytest.mark.parametrize("name", ["tiny", "week", "two-area", "three-area", "ring-8"])
def test_the_shipped_cases_are_clean(cli, name):
    checked = cli("check", CASES / name, "--json").json
    assert (checked["faults"], checked["warnings"]) == ([], [])


def test_damaged_cases_give_a_model_or_a_clear_error(folder_of):
    folder, draw, outcomes = folder_of(full_tables()), random.Random(0), set()
    shutil.rmtree(folder / "areas" / "b")
    for path in draw.choices(sorted(path for path in folder.rglob("*") if path.is_file()), k=600 // every(3)):
        clean, outcome = path.read_bytes(), "refused"
        path.write_bytes(damaged(clean, draw))
        with suppress(ClearingError):
            Scuc(load_case(folder, ["a"]).area_day("a", DAY))
            outcome = "read"
        path.write_bytes(clean)
        outcomes.add(outcome)
    assert outcomes == {"read", "refused"}


def test_the_manual_names_every_column():
    page = (ROOT / "docs" / "case-format.md").read_text(encoding="utf-8")
    named = {word for span in re.findall("`([^`\n]+)`", page) for word in re.findall(r"\w+", span)}
    assert {name for each in (*MARKET_TABLES, *AREA_TABLES) for name in (each.name, *each.columns)} <= named
