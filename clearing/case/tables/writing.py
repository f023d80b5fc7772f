"""This module writes a case in memory as a folder."""

import csv
import json
import re
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path

from clearing.case.tables.layouts import AREA_TABLES, MARKET_TABLES
from clearing.case.tables.sources import SCENARIO_FILE, SETTINGS_FILE, Folder, ScenarioTables, Tables
from clearing.market.errors import Fault, InputError


def write_case(tables: Tables, folder: Path) -> None:
    """Write a case as a folder, which appears whole or not at all. A folder that holds anything is refused."""
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(Fault("exists and is not an empty folder", str(folder)))
        folder.absolute().parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.absolute().parent) as scratch:
            _write(tables, staged := Path(scratch) / "case")
            if folder.exists():
                for entry in staged.iterdir():
                    shutil.move(entry, folder)
            else:
                staged.rename(folder)
    except OSError as error:
        raise InputError(Fault(f"cannot be written: {error.strerror}", str(folder))) from error


def _write(tables: Tables, folder: Path) -> None:
    """Create `folder`, and write a market's input data into it: TOML settings, CSV tables and scenario folders."""
    folder.mkdir(parents=True)
    terms = tables.terms if isinstance(tables, ScenarioTables) else {}
    for file, values in ((SETTINGS_FILE, tables.market), (SCENARIO_FILE, terms)):
        if values:
            (folder / file).write_text(_toml(values), encoding="utf-8")
    for name, scenario in tables.scenarios.items():
        if isinstance(scenario, Folder):
            shutil.copytree(scenario.path, folder / "scenarios" / name, copy_function=shutil.copyfile)
        else:
            _write(scenario, folder / "scenarios" / name)
    own = ((area, layout) for area in tables.areas() for layout in AREA_TABLES)
    for area, layout in [*((None, layout) for layout in MARKET_TABLES), *own]:
        if sheet := tables.sheet(area, layout):
            (folder / sheet.file).parent.mkdir(parents=True, exist_ok=True)
            with (folder / sheet.file).open("w", newline="", encoding="utf-8") as stream:
                csv.writer(stream, lineterminator="\n").writerows(cells for _, cells in sheet.rows)


def _toml(values: Mapping[str, object], prefix: str = "") -> str:
    """Return the values as TOML text. `prefix` names the enclosing tables, and ends with a dot."""
    plain, tables = [], []
    for key, value in values.items():
        name = key if re.fullmatch(r"[\w-]+", key, re.ASCII) else json.dumps(key, ensure_ascii=False)
        if isinstance(value, Mapping):
            tables.append(f"\n[{prefix}{name}]\n{_toml(value, f'{prefix}{name}.')}")
        else:
            # TOML spells text and numbers as JSON does.
            plain.append(f"{name} = {json.dumps(value, ensure_ascii=False)}\n")
    return "".join(plain + tables)
