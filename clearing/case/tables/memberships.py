"""This module reads the tables `[areas.<name>]` of `market.toml`, which say when an area joins or leaves."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from datetime import date

from clearing.case.tables.findings import Findings
from clearing.case.tables.names import suggestion
from clearing.case.tables.sources import SETTINGS_FILE
from clearing.market.errors import Fault
from clearing.market.membership import Membership

_KEYS = ("joins", "leaves")


def read_memberships(
    settings: Mapping[str, object], areas: Collection[str], findings: Findings
) -> tuple[Membership, ...]:
    """Return the dates on which areas join or leave the market, from the `settings` in `market.toml`.

    `areas` names the areas that have a folder or a tie line. Naming any other area is an error unless it has a leaving
    date, since an area's files may be removed once it has left.
    """
    tables, found = settings.get("areas", {}), []
    if not isinstance(tables, Mapping):
        _add_fault(findings, "areas", f"is {tables!r:.60}; it must be tables such as [areas.north]")
        return ()
    for area, table in sorted(tables.items()):
        if not isinstance(table, Mapping):
            _add_fault(findings, f"areas.{area}", f"is {table!r:.60}; it must be a table with joins or leaves")
            continue
        for key in sorted(table.keys() - set(_KEYS)):
            findings.warnings.append(
                f"{SETTINGS_FILE}: unknown key 'areas.{area}.{key}' is ignored{suggestion(key, _KEYS)}"
            )
        joins, leaves = (_read_day(table.get(key), f"areas.{area}.{key}", findings) for key in _KEYS)
        if joins and leaves and leaves <= joins:
            _add_fault(findings, f"areas.{area}.leaves", f"is {leaves}; it must be after joins, which is {joins}")
        elif area not in areas and not leaves:
            cause = f"names an area that has neither a folder nor a tie{suggestion(area, areas)}"
            _add_fault(findings, f"areas.{area}", cause)
        elif joins or leaves:
            found.append(Membership(area, joins, leaves))
    return tuple(found)


def membership_settings(memberships: Iterable[Membership]) -> dict[str, object]:
    """Return the areas' joining and leaving dates as the `[areas.<name>]` tables to write to `market.toml`."""
    tables = {each.area: {key: str(day) for key in _KEYS if (day := getattr(each, key))} for each in memberships}
    return {"areas": tables} if tables else {}


def _read_day(value: object, key: str, findings: Findings) -> date | None:
    """Return the `value` of a `market.toml` key as a date, or else None. An invalid one is recorded as an error."""
    if isinstance(value, str):
        with suppress(ValueError):
            return date.fromisoformat(value.strip())
    if value is None or type(value) is date:
        return value
    _add_fault(findings, key, f"is {str(value)!r:.60}; it must be a day such as 2026-01-05")
    return None


def _add_fault(findings: Findings, key: str, cause: str) -> None:
    findings.add(Fault(cause, SETTINGS_FILE, name=f"key {key}"))
