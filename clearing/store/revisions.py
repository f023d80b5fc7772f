"""This module reads a day's stored settlements (revisions) back from the ledger's rows."""

import json
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import cached_property
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, Table, select

from clearing.market.errors import InputError
from clearing.market.options import Options
from clearing.market.outcome import AreaDispatch
from clearing.market.result import AreaSettlement, CoalitionRecord, CoreVerdict, Sampling, Settlement, TieSettlement
from clearing.market.rules import Market
from clearing.market.wire.schema import from_stored
from clearing.store import parts, schema
from clearing.store.chain import Receipt
from clearing.store.deviations import DeviationRevision, latest_deviations
from clearing.store.finalization import is_final
from clearing.store.markets import MarketVersion, market_at
from clearing.store.submissions import SubmissionVersion, version_at


@dataclass(frozen=True, eq=False)
class Basis:
    """This holds the inputs from which a day was settled: the market's rules, the submissions and the solve options.

    `signal_entry` locates the operator's last message to the areas, and `decoupled` has the areas that were left out.
    """

    rules: MarketVersion
    submissions: dict[str, SubmissionVersion]
    signal_entry: int | None
    options: Options
    decoupled: tuple[str, ...] = ()
    period_starts: tuple[datetime, ...] = ()
    """These are the start times of the periods as they were settled, which override this machine's time-zone data."""

    @property
    def day(self) -> date:
        return next(iter(self.submissions.values())).day

    @cached_property
    def market(self) -> Market:
        """This is the market as it stood on the settled day, without the areas that were left out of the clearing."""
        market = self.rules.market
        if self.period_starts and self.period_starts != market.period_starts(self.day):
            market = replace(market, settled_periods=(self.day, self.period_starts))
        return market.on(self.day).without_areas(self.decoupled)


@dataclass(frozen=True, eq=False)
class Revision:
    """A revision is one stored settlement of a day: the first, or a correction.

    `billed` is the change in each area's payment since the previous revision.
    """

    entry: int
    number: int
    predecessor: int | None
    reason: str | None
    recorded_at: str
    receipt: Receipt
    final: bool
    basis: Basis
    software: dict[str, str]
    settlement: Settlement
    billed: dict[str, int]
    recorded_by: str | None = None
    """This names the user who stored the settlement. It is None for one stored before schema version 0003."""
    deviations: DeviationRevision | None = None
    """These are the latest payments for metered tie flows that differ from this settlement's, or None if unmetered."""


def revision_entries(
    connection: Connection, market: str, first: date | None = None, last: date | None = None
) -> dict[date, list[int]]:
    """Map each settled day from `first` to `last` to the database IDs of its settlements, oldest first."""
    table = schema.settlement
    query = select(table.c.day, table.c.entry).where(table.c.market == market).order_by(table.c.day, table.c.revision)
    entries = defaultdict(list)
    for day, entry in connection.execute(
        query.where(table.c.day.between((first or date.min).isoformat(), (last or date.max).isoformat()))
    ):
        entries[date.fromisoformat(day)].append(entry)
    return dict(entries)


def latest_revision(connection: Connection, market: str, day: date) -> Revision | None:
    entries = revision_entries(connection, market, day, day)
    return revision_at(connection, entries[day][-1]) if entries else None


def find_revision(connection: Connection, market: str, day: date, number: int | None = None) -> Revision:
    """Return one stored version of a day's settlement: the one with this `number`, or by default the latest.

    Raise `InputError` if there is no such version.
    """
    entries = revision_entries(connection, market, day, day).get(day)
    if not entries:
        raise InputError(f"{day} has not been cleared in market {market}")
    if number is not None and not 1 <= number <= len(entries):
        raise InputError(f"{day} has no revision {number}; its latest is {len(entries)}")
    return revision_at(connection, entries[number - 1 if number else -1])


def stored_periods(connection: Connection, entry: int) -> tuple[datetime, ...]:
    """Return the start times of the periods of the stored settlement whose database ID is `entry`.

    They are read from its prices. The result is empty if it has no prices, which only happens in a market of one area.
    """
    starts = connection.scalars(select(schema.price.c.period_start).filter_by(entry=entry).distinct())
    return tuple(sorted(map(datetime.fromisoformat, starts)))


def revision_at(connection: Connection, entry: int) -> Revision:
    """Return the settlement of a day that is stored as ledger entry number `entry`, with its inputs and bills."""

    def rows(table: Table) -> list[Row[Any]]:
        return list(connection.execute(select(table).filter_by(entry=entry).order_by(*table.primary_key)))

    (head,), (link,) = rows(schema.settlement), rows(schema.ledger_entry)
    day, rules = date.fromisoformat(head.day), market_at(connection, head.market_entry)
    by_area = sorted(rows(schema.area_settlement), key=lambda row: row.area)
    submissions = {row.area: version_at(connection, row.submission_entry) for row in by_area}
    basis = Basis(
        rules,
        submissions,
        head.signal_entry,
        from_stored(Options, json.loads(head.options)),
        tuple(json.loads(head.decoupled)),
        stored_periods(connection, entry),
    )
    prices, flows = defaultdict(list), defaultdict(list)
    for row in rows(schema.price):
        prices[row.area, row.bus].append(row.lmp)
    for row in rows(schema.tie_flow):
        flows[row.tie].append((row.flow_mw, row.from_price, row.to_price))
    rents = {row.tie: row.rent for row in rows(schema.tie_rent)}
    named = rents.keys() | {tie.name for tie in basis.market.ties}  # a tie that is out all day may have no rows
    sampling = json.loads(head.sampling or "null")
    settlement = Settlement(
        market=head.market,
        day=day,
        currency=rules.market.currency,
        allocation=rules.market.allocation,
        period_starts=basis.market.period_starts(day),
        total_cost=head.total_cost,
        lower_bound=head.lower_bound,
        coalitions=tuple(
            CoalitionRecord(
                tuple(json.loads(row.members)),
                row.cost,
                row.lower_bound,
                tuple(json.loads(row.solutions)),
                row.stop_reason,
            )
            for row in rows(schema.coalition)
        ),
        areas={row.area: _load_area_settlement(connection, row, prices) for row in by_area},
        ties={
            tie.name: _build_tie_settlement(flows[tie.name], rents[tie.name])
            for tie in rules.market.ties
            if tie.name in named
        },
        core=_read_core_verdict(head),
        sampling=sampling and Sampling(sampling["seed"], tuple(map(tuple, sampling["orders"]))),
        warnings=tuple(json.loads(head.warnings)),
        stopped_early=bool(head.stopped_early),
    )
    return Revision(
        entry=entry,
        number=head.revision,
        predecessor=head.predecessor,
        reason=head.reason,
        recorded_at=link.recorded_at,
        receipt=Receipt(entry, link.hash),
        final=is_final(connection, head.market, day),
        basis=basis,
        software=json.loads(head.software),
        settlement=settlement,
        billed=dict(sorted((row.area, row.amount) for row in rows(schema.bill))),
        recorded_by=link.recorded_by,
        deviations=latest_deviations(connection, head.market, day, entry),
    )


def _load_area_settlement(
    connection: Connection, row: Row[Any], prices: dict[tuple[str, str], list[float]]
) -> AreaSettlement:
    """Rebuild one area's part of a settlement from its database row. `prices` has the LMPs by (area, bus)."""
    dispatch = parts.load(connection, schema.part, AreaDispatch, row.dispatch_root)
    return AreaSettlement(
        cost=row.cost,
        standalone_cost=row.standalone_cost,
        payoff=row.payoff,
        payment=row.payment,
        payment_range=None if row.payment_low is None else (row.payment_low, row.payment_high),
        payment_interval=None if row.interval_low is None else (row.interval_low, row.interval_high),
        lmp_payment=row.lmp_payment,
        net_import_mwh=row.net_import_mwh,
        lookahead_cost=row.lookahead_cost or 0,
        dispatch=replace(
            dispatch, solution=row.solution, lmp={bus: np.array(prices[row.area, bus]) for bus in dispatch.lmp}
        ),
    )


def _build_tie_settlement(periods: list[tuple[float, float, float]], rent: int) -> TieSettlement:
    """Build a tie's settlement from its rent, and its flow and two end prices in each period."""
    flow_mw, from_price, to_price = np.array(periods).T
    return TieSettlement(flow_mw, from_price, to_price, rent)


def _read_core_verdict(head: Row[Any]) -> CoreVerdict | None:
    """Read from a settlement's row whether its split of savings is in the game's core, or return None if untested."""
    if head.core_status is None:
        return None
    coalition = None if head.core_coalition is None else tuple(json.loads(head.core_coalition))
    return CoreVerdict(head.core_status, bool(head.core_proven), coalition, head.core_excess)
