"""Versions of a market's rules and ties."""

from dataclasses import asdict, dataclass

from sqlalchemy import Connection, select

from clearing.market.errors import InputError
from clearing.market.rules import Market, Penalties, Tie, minor_digits
from clearing.market.wire.schema import from_stored, to_stored
from clearing.store import chain, schema

_SETTINGS = ("currency", "timezone", "period_minutes", "horizon_hours", "allocation", "security")


@dataclass(frozen=True)
class MarketVersion:
    entry: int
    version: int
    market: Market


def market_names(connection: Connection) -> list[str]:
    return sorted(connection.scalars(select(schema.market_version.c.market).distinct()))


def resolve_name(connection: Connection, name: str | None) -> str:
    """The market that is named, or the only one."""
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
    query = select(schema.market_area.c.area).join(schema.market_version).where(schema.market_version.c.market == name)
    return sorted(connection.scalars(query.distinct()))


def latest_market(connection: Connection, name: str) -> MarketVersion | None:
    table = schema.market_version
    entry = connection.scalar(
        select(table.c.entry).where(table.c.market == name).order_by(table.c.version.desc()).limit(1)
    )
    return None if entry is None else market_at(connection, entry)


def current_market(connection: Connection, name: str | None) -> MarketVersion:
    found = latest_market(connection, resolve_name(connection, name))
    assert found is not None
    return found


def market_at(connection: Connection, entry: int) -> MarketVersion:
    row = connection.execute(select(schema.market_version).filter_by(entry=entry)).mappings().one()
    ties = connection.execute(select(schema.market_tie).filter_by(entry=entry).order_by(schema.market_tie.c.position))
    market = Market(
        name=row["market"],
        penalties=from_stored(Penalties, dict(row)),
        areas=tuple(sorted(connection.scalars(select(schema.market_area.c.area).filter_by(entry=entry)))),
        ties=tuple(Tie(t.tie, t.from_area, t.from_bus, t.to_area, t.to_bus, t.limit_mw, t.reactance_pu) for t in ties),
        **{name: row[name] for name in _SETTINGS},
    )
    return MarketVersion(entry, row["version"], market)


def register(connection: Connection, market: Market) -> tuple[MarketVersion, bool]:
    """The market's version, and whether it is new."""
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
    rows: chain.Rows = {
        schema.market_version: [
            head | to_stored(market.penalties) | {name: getattr(market, name) for name in _SETTINGS}
        ],
        schema.market_area: [{"area": area} for area in market.areas],
        schema.market_tie: [{"position": n, "tie": tie.name, **asdict(tie)} for n, tie in enumerate(market.ties)],
    }
    return MarketVersion(chain.append(connection, "market", market.name, None, rows), version, market), True
