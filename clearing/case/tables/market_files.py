"""Reads the public part of a case: `market.toml` and the table of ties."""

import math
from collections.abc import Mapping
from dataclasses import fields
from typing import TypeVar
from zoneinfo import ZoneInfo, available_timezones

from clearing.case.tables.layouts import TIES
from clearing.case.tables.sources import SETTINGS_FILE, Source, open_table
from clearing.case.tables.table import Findings, Row, suggestion
from clearing.market import limits
from clearing.market.errors import Fault
from clearing.market.rules import Market, Penalties, Tie

Option = TypeVar("Option")
_KEYS = ("name", "currency", "timezone", "period_minutes", "horizon_hours", "allocation", "security", "penalties")


class _Section:
    """One table of the TOML file. After a fault, each reader returns a value that lets the rest be checked."""

    def __init__(self, values: Mapping[str, object], prefix: str, known: tuple[str, ...], findings: Findings) -> None:
        self._values, self._prefix, self._findings = values, prefix, findings
        for key in sorted(values.keys() - set(known)):
            findings.warnings.append(f"{SETTINGS_FILE}: unknown key '{prefix}{key}' is ignored{suggestion(key, known)}")

    def fault(self, key: str, wanted: str) -> None:
        found = f"is {self._values[key]!r:.60}" if key in self._values else "is missing"
        self._findings.add(Fault(f"{found}; it must be {wanted}", SETTINGS_FILE, name=f"key {self._prefix}{key}"))

    def text(self, key: str) -> str:
        value = self._values.get(key)
        if isinstance(value, str) and value.strip() and value.isprintable() and len(value) <= limits.NAME_LENGTH:
            return value
        self.fault(key, f"text of 1 to {limits.NAME_LENGTH} characters")
        return ""

    def choice(self, key: str, options: tuple[Option, ...], required: bool = False) -> Option:
        value = self._values.get(key, None if required else options[0])
        for option in options:
            if option == value:
                return option
        self.fault(key, f"one of {', '.join(map(str, options))}")
        return options[0]

    def number(self, key: str, most: float) -> float:
        value = self._values.get(key)
        if isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value <= most:
            return float(value)
        self.fault(key, f"a number from 0 to {most:g}")
        return math.nan

    def timezone(self) -> str:
        name = self.text("timezone") or "UTC"
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            self.fault("timezone", f"an IANA time zone{suggestion(name, available_timezones())}")
            return "UTC"
        return name


def read_rules(source: Source, findings: Findings) -> tuple[Market, dict[str, Row]]:
    """The market, and the row of each tie, so that an area can say which names a bus that it lacks."""
    values = source.settings()
    settings = _Section(values, "", _KEYS, findings)
    table = open_table(source, None, TIES, findings)
    rows = {row.name: row for row in table.named_rows()}
    ties = tuple(map(_tie, rows.values()))
    areas = sorted({*source.areas(), *(area for tie in ties for area in (tie.from_area, tie.to_area) if area)})
    if table.readable and not 1 <= len(areas) <= limits.AREAS:
        findings.add(
            Fault(f"a market has 1 to {limits.AREAS} areas, named here or under areas/, not {len(areas)}", table.file)
        )
    if table.readable and len(areas) > 1 and not ties:
        findings.warnings.append(f"{table.file} is missing or empty, so the areas cannot trade")
    minutes = settings.choice("period_minutes", (60, 30, 15, 5), required=True)
    horizon = settings.number("horizon_hours", limits.HORIZON_HOURS) if "horizon_hours" in values else None
    if horizon is not None and (horizon == 0 or abs(math.remainder(horizon * 60, minutes)) > 1e-3):
        settings.fault("horizon_hours", "one or more whole periods")
    market = Market(
        name=settings.text("name"),
        currency=settings.text("currency"),
        timezone=settings.timezone(),
        period_minutes=minutes,
        penalties=_penalties(values.get("penalties"), findings),
        areas=tuple(areas),
        ties=ties,
        horizon_hours=round(horizon * 60 / minutes) * minutes / 60 if horizon and horizon > 0 else None,
        allocation="nucleolus" if settings.choice("allocation", ("shapley", "nucleolus")) == "nucleolus" else "shapley",
        security="n-1" if settings.choice("security", ("none", "n-1")) == "n-1" else "none",
    )
    return market, rows


def _penalties(values: object, findings: Findings) -> Penalties:
    keys = tuple(field.name for field in fields(Penalties))
    section = _Section(values if isinstance(values, Mapping) else {}, "penalties.", keys, findings)
    return Penalties(*(section.number(key, limits.MAGNITUDE) for key in keys))


def reactance(row: Row) -> float:
    value = row.number("reactance_pu")
    if abs(value) < 1e-8:
        row.fault("reactance_pu", "is zero, which leaves the flow undefined")
    return value


def _tie(row: Row) -> Tie:
    tie = Tie(
        row.name,
        row.text("from_area"),
        row.text("from_bus"),
        row.text("to_area"),
        row.text("to_bus"),
        limit_mw=row.number("limit_mw", least=0),
        reactance_pu=reactance(row) if row.cell("reactance_pu") else None,
    )
    if tie.from_area and tie.from_area == tie.to_area:
        row.fault("to_area", "is also the from_area; a line inside an area belongs in its lines.csv")
    for column in ("from_area", "to_area"):
        check_area_name(row, column)
    return tie


def check_area_name(row: Row, column: str) -> None:
    if row.cell(column).startswith((".", "__")) or {"/", "\\"} & set(row.cell(column)):
        row.fault(column, "an area's name is also its folder's, so it has no slash and starts with neither . nor __")
