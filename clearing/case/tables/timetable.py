"""This module reads the table `[timetable]` of `market.toml`, which says when a day's submissions open and close."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import MISSING, fields
from datetime import time

from clearing.case.tables.findings import Findings
from clearing.case.tables.names import suggestion
from clearing.case.tables.sources import SETTINGS_FILE
from clearing.market.errors import Fault
from clearing.market.timetable import Timetable

_MOST_DAYS_AHEAD = 30
_A_TIME = 'a time on the market\'s clock, such as "12:00"'
_WANTED = {
    "closes": _A_TIME,
    "opens": _A_TIME,
    "days_ahead": f"a whole number from 0 to {_MOST_DAYS_AHEAD}",
    "clears_early": "true or false",
}


def read_timetable(settings: Mapping[str, object], findings: Findings) -> Timetable | None:
    """Return the daily times at which submissions open and close, from `[timetable]` in the market's settings.

    Return None if there is no such table, or after recording its errors in `findings`.
    """
    given = settings.get("timetable")
    if given is None:
        return None
    values = given if isinstance(given, Mapping) else {}
    for key in sorted(values.keys() - _WANTED.keys()):
        findings.warnings.append(f"{SETTINGS_FILE}: unknown key 'timetable.{key}' is ignored{suggestion(key, _WANTED)}")
    read = {
        field.name: _parse_value(field.name, values.get(field.name))
        for field in fields(Timetable)
        if field.name in values or field.default is MISSING
    }
    for key in (key for key, value in read.items() if value is None):
        found = f"is {values[key]!r:.60}" if key in values else "is missing"
        findings.add(Fault(f"{found}; it must be {_WANTED[key]}", SETTINGS_FILE, name=f"key timetable.{key}"))
    return None if None in read.values() else Timetable(**read)  # type: ignore[arg-type]


def timetable_settings(timetable: Timetable) -> dict[str, object]:
    """Return the market's opening and closing times as the keys to write under `[timetable]` in `market.toml`."""
    return vars(timetable) | {"opens": timetable.opens.isoformat(), "closes": timetable.closes.isoformat()}


def _parse_value(key: str, value: object) -> object:
    """Return a `[timetable]` setting as the boolean, day count or time of day that `key` needs, or None if invalid."""
    if key == "clears_early":
        return value if isinstance(value, bool) else None
    if key == "days_ahead":
        return value if type(value) is int and 0 <= value <= _MOST_DAYS_AHEAD else None
    if isinstance(value, str) and ":" in value:
        with suppress(ValueError):
            value = time.fromisoformat(value.strip().rjust(len("09:00"), "0"))
    return value if isinstance(value, time) and value.tzinfo is None else None
