"""This module stores and reads the numbered versions of a market's rules and ties."""

from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Any, TypeVar

from sqlalchemy import Connection, Row, select

from clearing.market.dated import Dated
from clearing.market.errors import InputError
from clearing.market.interfaces import Interface
from clearing.market.membership import Membership
from clearing.market.rules import Market, Penalties, Tie, minor_digits
from clearing.market.wire.packing import Packed, pack
from clearing.market.wire.schema import from_stored, stored, to_stored
from clearing.store import chain, parts, schema

_SETTINGS = ("currency", "timezone", "period_minutes", "horizon_hours", "allocation", "security")
_TIE_COLUMNS = ("from_area", "from_bus", "to_area", "to_bus", "limit_mw", "reactance_pu")
_TIE_COLUMNS_SINCE_0002 = ("reverse_limit_mw", "base_mw", "loss_share", "cost_per_mwh")
_TIE_COLUMNS_SINCE_0003 = ("ramp_mw_per_h", "initial_mw", "emergency_limit_mw", "shared_reserve_mw")
"""Schema version 0003 added these columns to the table of ties. Each is NULL where the tie has the default value."""
_Part = TypeVar("_Part")


@stored("TieSeries", "dated")
@dataclass(frozen=True)
class _TieSeries:
    """This record wraps a tie's time-dependent values, such as limits and outages, so that they can be serialised."""

    dated: tuple[Dated, ...]


@stored("Interfaces", "interfaces")
@dataclass(frozen=True)
class _Interfaces:
    """This record wraps a market's interfaces (limits on weighted sums of flows), so that they can be serialised."""

    interfaces: tuple[Interface, ...]


@dataclass(frozen=True)
class MarketVersion:
    """This is one numbered version of a market's rules, with the ID of the database record that stored it."""

    entry: int
    version: int
    market: Market


def market_names(connection: Connection) -> list[str]:
    return sorted(connection.scalars(select(schema.market_version.c.market).distinct()))


def resolve_name(connection: Connection, name: str | None) -> str:
    """Return `name` if the database holds that market or, if `name` is None, the name of its only market.

    Otherwise raise `InputError`.
    """
    names = market_names(connection)
    if not names:
        raise InputError("the database holds no market; run `clearing register CASE` first")
    if name is None and len(names) == 1:
        return names[0]
    if name is None or name not in names:
        cause = "several markets; choose one with --market" if name is None else f"no market '{name}'"
        raise InputError(f"the database holds {cause} (it has {', '.join(names)})")
    return name


def areas_ever(connection: Connection, name: str) -> list[str]:
    """Return the areas that any version of the named market has had, in sorted order."""
    query = select(schema.market_area.c.area).join(schema.market_version).where(schema.market_version.c.market == name)
    return sorted(connection.scalars(query.distinct()))


def latest_market(connection: Connection, name: str) -> MarketVersion | None:
    """Return the latest version of a market's rules, or None if the database has no such market."""
    table = schema.market_version
    entry = connection.scalar(
        select(table.c.entry).where(table.c.market == name).order_by(table.c.version.desc()).limit(1)
    )
    return None if entry is None else market_at(connection, entry)


def current_market(connection: Connection, name: str | None) -> MarketVersion:
    """Return the latest rules of the named market, or of the only one. Raise an `InputError` if there is none."""
    found = latest_market(connection, resolve_name(connection, name))
    assert found is not None
    return found


def market_at(connection: Connection, entry: int) -> MarketVersion:
    """Return the version of a market's rules that is stored under the database entry number `entry`."""
    row = connection.execute(select(schema.market_version).filter_by(entry=entry)).mappings().one()
    ties = connection.execute(select(schema.market_tie).filter_by(entry=entry).order_by(schema.market_tie.c.position))
    areas = sorted(connection.execute(select(schema.market_area).filter_by(entry=entry)), key=lambda each: each.area)
    market = Market(
        name=row["market"],
        penalties=from_stored(Penalties, dict(row)),
        areas=tuple(each.area for each in areas),
        memberships=tuple(_membership_from_row(each) for each in areas if each.joins or each.leaves),
        ties=tuple(_load_tie(connection, tie) for tie in ties),
        interfaces=_load(connection, _Interfaces, root).interfaces if (root := row["interfaces_root"]) else (),
        lookahead_hours=row["lookahead_hours"] or 0.0,
        **{name: row[name] for name in _SETTINGS},
    )
    return MarketVersion(entry, row["version"], market)


def register(connection: Connection, market: Market) -> tuple[MarketVersion, bool]:
    """Store the market's rules as a new version, unless they equal the latest.

    Return the version, and whether it is new. A market with settled days cannot change its currency.
    """
    latest = latest_market(connection, market.name)
    if latest and latest.market == market:
        return latest, False
    settled = connection.scalar(select(schema.settlement.c.entry).filter_by(market=market.name).limit(1))
    if latest and settled and latest.market.currency != market.currency:
        raise InputError(
            f"market {market.name} has settled days in {latest.market.currency}; "
            f"a market in {market.currency} needs another name"
        )
    version = latest.version + 1 if latest else 1
    head = {"market": market.name, "version": version, "minor_digits": minor_digits(market.currency)}
    head["lookahead_hours"] = market.lookahead_hours
    dated = {tie.name: pack(_TieSeries(tie.dated)) for tie in market.ties if tie.dated}
    interfaces = [pack(_Interfaces(market.interfaces))] if market.interfaces else []
    head["interfaces_root"] = interfaces[0].root if interfaces else None
    rows: chain.Rows = {
        schema.market_version: [
            head | to_stored(market.penalties) | {name: getattr(market, name) for name in _SETTINGS}
        ],
        schema.market_area: [_area_row(market.membership(area)) for area in market.areas],
        schema.market_tie: [_tie_row(n, tie, dated.get(tie.name)) for n, tie in enumerate(market.ties)],
        schema.part: parts.new_parts(connection, schema.part, [*dated.values(), *interfaces]),
    }
    return MarketVersion(chain.append(connection, "market", market.name, None, rows), version, market), True


def _area_row(membership: Membership) -> dict[str, object]:
    joins, leaves = (day and day.isoformat() for day in (membership.joins, membership.leaves))
    return {"area": membership.area, "joins": joins, "leaves": leaves}


def _membership_from_row(row: Row[Any]) -> Membership:
    return Membership(row.area, *(date.fromisoformat(day) if day else None for day in (row.joins, row.leaves)))


def _tie_row(position: int, tie: Tie, dated: Packed | None) -> dict[str, object]:
    columns = {name: getattr(tie, name) for name in (*_TIE_COLUMNS, *_TIE_COLUMNS_SINCE_0002)}
    columns |= {name: to_stored(tie).get(name) for name in _TIE_COLUMNS_SINCE_0003}
    return {"position": position, "tie": tie.name, **columns, "dated_root": dated and dated.root}


def _load_tie(connection: Connection, row: Row[Any]) -> Tie:
    """Build a tie from its row of the table `market_tie`, with its time-dependent values such as outages."""
    names = (*_TIE_COLUMNS_SINCE_0002, *_TIE_COLUMNS_SINCE_0003)
    later = {name: value for name in names if (value := getattr(row, name)) is not None}
    if row.dated_root:
        later["dated"] = _load(connection, _TieSeries, row.dated_root).dated
    return Tie(row.tie, **{name: getattr(row, name) for name in _TIE_COLUMNS}, **later)


def _load(connection: Connection, kind: type[_Part], root: str) -> _Part:
    """Read and deserialise a record of type `kind` that is stored as a single blob, whose content hash is `root`."""
    record: _Part = _unpack(kind, root, connection.scalar(select(schema.part.c.data).filter_by(address=root)))  # type: ignore[arg-type]
    return record


@lru_cache(maxsize=256)
def _unpack(kind: type, root: str, data: bytes | None) -> Any:
    """Deserialise a record of type `kind` from the single blob `data`, whose content hash is `root`.

    The result is cached: a year of hourly limits takes a while to read, and every settlement needs its market.
    """
    return parts.read(kind, root, {root: data}.get)
