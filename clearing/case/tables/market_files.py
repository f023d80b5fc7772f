"""This module reads the public part of a case: `market.toml` and the tables of the ties."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from itertools import product
from typing import TypeVar, get_args
from zoneinfo import ZoneInfo, available_timezones

from clearing.case.outages import Outages
from clearing.case.tables.dates import ORDERS, Calendar
from clearing.case.tables.findings import Findings
from clearing.case.tables.layouts import TIES
from clearing.case.tables.memberships import read_memberships
from clearing.case.tables.names import Names, keyword, suggestion
from clearing.case.tables.row import Row
from clearing.case.tables.sources import SETTINGS_FILE, Source, TableOpener
from clearing.case.tables.tie_tables import read_borders, read_tie, respell_tie
from clearing.market import limits
from clearing.market.errors import Fault
from clearing.market.rules import Market, Penalties, Security

Option = TypeVar("Option")
_KEYS = (
    *("name", "currency", "timezone", "period_minutes", "horizon_hours", "lookahead_hours"),
    *("allocation", "security", "penalties", "date_order", "century", "timetable", "areas"),
)


@dataclass(frozen=True)
class Rules:
    """This holds the market-wide input: the settings in `market.toml`, the tie lines and their outages.

    It is read before any area's files. `opener` opens the market-wide tables and collects their errors.
    """

    market: Market
    opener: TableOpener
    tie_rows: dict[str, Row]
    """This maps each tie's name to its row of `ties.csv`, so that an error about an unknown bus can cite that row."""
    tie_outages: Outages


class _Section:
    """This reads and checks the keys of one TOML table in `market.toml`.

    A bad value is recorded as an error, and the method returns a placeholder so that the other keys can be checked.
    """

    def __init__(self, values: Mapping[str, object], prefix: str, known: tuple[str, ...], findings: Findings) -> None:
        self._values, self._prefix, self._findings = values, prefix, findings
        for key in sorted(values.keys() - set(known)):
            findings.warnings.append(f"{SETTINGS_FILE}: unknown key '{prefix}{key}' is ignored{suggestion(key, known)}")

    def add_fault(self, key: str, wanted: str) -> None:
        """Record an error that the setting `key` of `market.toml` is missing or wrong.

        `wanted` says what it must be.
        """
        found = f"is {self._values[key]!r:.60}" if key in self._values else "is missing"
        self._findings.add(Fault(f"{found}; it must be {wanted}", SETTINGS_FILE, name=f"key {self._prefix}{key}"))

    def text(self, key: str) -> str:
        """Read a required key that holds short, printable text."""
        value = self._values.get(key)
        if isinstance(value, str) and value.strip() and value.isprintable() and len(value) <= limits.NAME_LENGTH:
            return value
        self.add_fault(key, f"text of 1 to {limits.NAME_LENGTH} characters")
        return ""

    def choice(self, key: str, options: tuple[Option, ...], required: bool = False) -> Option:
        """Return the setting `key` of `market.toml`, and record an error unless it is one of `options`.

        A missing setting defaults to the first option, or is an error if `required` is true.
        """
        value = self._values.get(key, None if required else options[0])
        for option in options:
            if option == value or (isinstance(value, str) and str(option) == keyword(value)):
                return option
        self.add_fault(key, f"one of {', '.join(map(str, options))}")
        return options[0]

    def number(self, key: str, most: float) -> float:
        """Read a required key that holds a number from 0 to `most`."""
        value = self._values.get(key)
        if isinstance(value, str) and re.fullmatch(r"\d+(\.\d\d?)?", value, re.ASCII):
            value = float(value)
        if isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value <= most:
            return float(value)
        self.add_fault(key, f"a number from 0 to {most:g}")
        return math.nan

    def hours(self, key: str, period_minutes: int, least_periods: int) -> float | None:
        """Return the duration in hours that an optional setting gives, or None if it is absent or invalid.

        It must be a whole number of periods, and at least `least_periods` of them.
        """
        if key not in self._values or math.isnan(hours := self.number(key, limits.HORIZON_HOURS)):
            return None
        periods = round(hours * 60 / period_minutes)
        if periods < least_periods or abs(math.remainder(hours * 60, period_minutes)) > 1e-3:
            self.add_fault(key, "one or more whole periods" if least_periods else "a whole number of periods")
            return None
        return periods * period_minutes / 60

    def timezone(self) -> str:
        """Read the name of the market's IANA time zone."""
        name = self.text("timezone") or "UTC"
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            self.add_fault("timezone", f"an IANA time zone{suggestion(name, available_timezones())}")
            return "UTC"
        return name


def read_rules(source: Source, findings: Findings, whole: bool) -> Rules:
    """Read and return the market's settings and tie lines, and add any errors and warnings to `findings`.

    Pass `whole` as true if `source` has every area's folder. Area names in `ties.csv` then take the folders' spelling.
    """
    values = source.settings()
    settings = _Section(values, "", _KEYS, findings)
    timezone, currency = settings.timezone(), settings.text("currency")
    calendar = Calendar(
        ZoneInfo(timezone),
        settings.choice("date_order", ORDERS) if "date_order" in values else None,
        settings.choice("century", (1900, 2000, 2100)) if "century" in values else None,
    )
    opener = TableOpener(source, None, findings, currency, calendar)
    opener.check_other_files()
    table = opener.open(TIES)
    rows = {row.name: row for row in table.named_rows()}
    ties = tuple(map(read_tie, rows.values()))
    if whole:
        folders = Names(source.areas(), "areas/")
        ties = tuple(respell_tie(tie, rows[tie.name], {"from_area": folders, "to_area": folders}) for tie in ties)
    for row, column in product(rows.values(), ("from_area", "to_area")):
        check_area_name(row, column)
    named = {*source.areas(), *(area for tie in ties for area in (tie.from_area, tie.to_area) if area)}
    memberships = read_memberships(values, named, findings)
    areas = sorted(named.union(each.area for each in memberships))
    if table.readable and not 1 <= len(areas) <= limits.AREAS:
        findings.add(
            Fault(f"a market has 1 to {limits.AREAS} areas, named here or under areas/, not {len(areas)}", table.file)
        )
    if table.readable and len(areas) > 1 and not ties:
        findings.warnings.append(f"{table.file} is missing or empty, so the areas cannot trade")
    minutes = settings.choice("period_minutes", (60, 30, 15, 5), required=True)
    market = Market(
        name=settings.text("name"),
        currency=currency,
        timezone=timezone,
        period_minutes=minutes,
        penalties=_read_penalties(values.get("penalties"), findings),
        areas=tuple(areas),
        ties=ties,
        memberships=memberships,
        horizon_hours=settings.hours("horizon_hours", minutes, 1),
        lookahead_hours=settings.hours("lookahead_hours", minutes, 0) or 0.0,
        allocation="nucleolus" if settings.choice("allocation", ("shapley", "nucleolus")) == "nucleolus" else "shapley",
        security=settings.choice("security", get_args(Security)),
    )
    market, outages = read_borders(opener, market, table.names())
    return Rules(market, opener, rows, outages)


def _read_penalties(values: object, findings: Findings) -> Penalties:
    keys = tuple(field.name for field in fields(Penalties))
    section = _Section(values if isinstance(values, Mapping) else {}, "penalties.", keys, findings)
    return Penalties(*(section.number(key, limits.MAGNITUDE) for key in keys))


def check_area_name(row: Row, column: str) -> None:
    """Record a fault if the area's name in a cell cannot be the name of a folder."""
    if cause := area_name_fault(row.cell(column)):
        row.fault(column, cause)


def area_name_fault(name: str) -> str | None:
    """Return the reason why a name cannot be an area's, or None if it can."""
    if name.startswith((".", "__")) or {"/", "\\"} & set(name):
        return "an area's name is also its folder's, so it has no slash and starts with neither . nor __"
    return None
