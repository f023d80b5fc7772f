"""This module reads the areas' payments and charges, by day and in total, now or as they stood at an earlier time."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from datetime import date, datetime
from decimal import Decimal
from typing import Literal, TypeVar

from sqlalchemy import Connection, column, select, table

from clearing.market.invoice import ChargeKind
from clearing.market.rules import in_major_units
from clearing.market.timetable import timestamp
from clearing.store import schema


@dataclass(frozen=True)
class Scope:
    """This filters payments by market, area and range of days. Anything recorded after `as_of` is left out."""

    market: str
    area: str | None = None
    first: date | None = None
    last: date | None = None
    as_of: datetime | None = None


@dataclass(frozen=True)
class Payment:
    """This holds one area's costs and payment in one revision (a first or corrected settlement) of a day.

    If a correction drops the area from the day, its costs are None and `billed` reverses its earlier payment.
    """

    day: date
    revision: int
    area: str
    currency: str
    standalone_cost: Decimal | None
    cost: Decimal | None
    payoff: Decimal | None
    payment: Decimal
    payment_low: Decimal | None
    payment_high: Decimal | None
    lmp_payment: Decimal
    billed: Decimal
    net_import_mwh: float | None
    reason: str | None
    recorded_at: str
    lookahead_cost: Decimal
    """This is the part of the area's `cost` that falls in the look-ahead hours after the day's end."""
    avoided_penalties: Decimal | None
    """This is the penalty cost (as for shed load) that the area avoids by trading, or None if it was not recorded."""
    invoice: int | None
    """This is the number of the invoice that covers the amount billed, or None if it has not been invoiced yet."""
    recorded_by: str | None
    """This names the user who stored the settlement. It is None for one stored before schema version 0003."""


@dataclass(frozen=True)
class Charge:
    """A charge is what one settlement of a day billed one area, for cleared trade or a metered deviation.

    `revision` numbers the day's settlement and its corrections, separately for trade and for deviations. `energy_mwh`
    is the cleared net import, or the deviation.
    """

    day: date
    charge: ChargeKind
    revision: int
    area: str
    currency: str
    energy_mwh: float | None
    payment: Decimal
    billed: Decimal
    invoice: int | None
    reason: str | None
    recorded_at: str
    recorded_by: str | None


@dataclass(frozen=True)
class StatementLine:
    """A statement line holds one area's total costs and payments for a day, a month or a whole range of days.

    `corrections` is the amount billed by corrected settlements. `cost` and `standalone_cost` both exclude
    `lookahead_cost`, the cost of the hours after each day's end, because the next day counts those hours.
    """

    period: str
    area: str
    currency: str
    days: int
    standalone_cost: Decimal
    cost: Decimal
    payment: Decimal
    savings: Decimal
    lmp_payment: Decimal
    corrections: Decimal
    net_import_mwh: float
    lookahead_cost: Decimal
    avoided_penalties: Decimal
    """This is the penalty cost (as for shed load) that the area would have had alone, and avoids by trading."""
    invoiced: Decimal
    """This is how much of `payment` has been invoiced so far. The next invoice will have the rest."""
    penalty_savings: Decimal
    """This is the penalty cost that the area avoids by trading: `avoided_penalties` under a second name."""
    deviation_mwh: float
    deviation_payment: Decimal
    """This is what the area pays, on top of `payment`, for metered tie flows that differ from the cleared ones."""
    deviation_invoiced: Decimal


Record = TypeVar("Record", Payment, Charge)


def payments(connection: Connection, scope: Scope) -> list[Payment]:
    """Return the areas' payments in every first or corrected settlement, sorted by day, settlement and area.

    `scope` filters them by market, range of days and time of recording. `scope.area` is ignored.
    """
    found = _read_view(connection, "payment_history", Payment, scope)
    return sorted(found, key=lambda each: (each.day, each.revision, each.area))


def charges(connection: Connection, scope: Scope) -> list[Charge]:
    """Return the charges for cleared trade and metered deviations that match the filter `scope`.

    Charges not yet invoiced are included. They are sorted by day, kind (trade first), settlement version and area.
    """
    found = [
        each for each in _read_view(connection, "charge_history", Charge, scope) if scope.area in (None, each.area)
    ]
    return sorted(found, key=lambda each: (each.day, each.charge != "market", each.revision, each.area))


def _read_view(connection: Connection, name: str, kind: type[Record], scope: Scope) -> list[Record]:
    """Return the rows of the SQL view `name` that lie in the scope's market and days, as records of type `kind`.

    Rows recorded after `scope.as_of` are left out. `scope.area` is ignored.
    """
    names = [field.name for field in fields(kind)]
    amounts = [field.name for field in fields(kind) if field.type in (Decimal, Decimal | None)]
    view = table(name, column("market"), *map(column, names))
    days = ((scope.first or date.min).isoformat(), (scope.last or date.max).isoformat())
    query = select(*(view.c[name] for name in names)).where(view.c.market == scope.market, view.c.day.between(*days))
    later_invoices: set[int] = set()
    if scope.as_of is not None:
        query = query.where(view.c.recorded_at <= timestamp(scope.as_of))
        issued = select(schema.invoice.c.number).filter_by(market=scope.market).join(schema.ledger_entry)
        later_invoices.update(
            connection.scalars(issued.where(schema.ledger_entry.c.recorded_at > timestamp(scope.as_of)))
        )
    found = []
    for row in connection.execute(query).mappings():
        money = {name: None if row[name] is None else in_major_units(row[name], row["currency"]) for name in amounts}
        invoice = None if row["invoice"] in later_invoices else row["invoice"]
        found.append(kind(**{**row, **money, "day": date.fromisoformat(row["day"]), "invoice": invoice}))
    return found


def history(connection: Connection, scope: Scope, revision: int | Literal["latest"] | None = None) -> list[Payment]:
    """Return the stored payments for the market, area and days that `scope` selects.

    A day's settlement and its corrections are numbered. `revision` picks one number, or each day's latest. None picks
    all.
    """
    every = payments(connection, scope)
    latest = {each.day: each.revision for each in every}
    return [
        each
        for each in every
        if scope.area in (None, each.area)
        and (each.revision == latest[each.day] if revision == "latest" else revision in (None, each.revision))
    ]


def statement(connection: Connection, scope: Scope, by: Literal["day", "month", "total"]) -> list[StatementLine]:
    """Return each area's total costs and payments by day, month or whole scope, from each day's latest settlement."""

    def find_line(each: Payment | Charge) -> tuple[str, str]:
        return {"day": each.day.isoformat(), "month": each.day.isoformat()[:7], "total": "total"}[by], each.area

    billed, current = defaultdict(list), defaultdict(list)
    every = charges(connection, replace(scope, area=None))
    latest = {(each.day, each.charge): each.revision for each in every}
    for charge in (each for each in every if scope.area in (None, each.area)):
        billed[find_line(charge)].append(charge)
    for payment in history(connection, scope, "latest"):
        current[find_line(payment)].append(payment)
    return [_add_up(key[0], own, current[key], latest) for key, own in sorted(billed.items())]


def _add_up(
    period: str, billed: list[Charge], current: list[Payment], latest: Mapping[tuple[date, ChargeKind], int]
) -> StatementLine:
    """Sum one area's costs and payments over the day, month or range named `period` into one statement line.

    `billed` has every amount billed to the area, and `current` the area's results in each day's latest settlement.
    Corrected charges have numbered versions. `latest` gives the last number for each day and kind of charge.
    """

    def total(amounts: Iterable[Decimal | None]) -> Decimal:
        return sum(filter(None, amounts), in_major_units(0, billed[0].currency))

    revisions, deviations = ([each for each in billed if each.charge == kind] for kind in ("market", "deviation"))
    metered = [each for each in deviations if each.revision == latest[each.day, each.charge]]
    avoided = total(each.avoided_penalties for each in current)
    alone, cost, payment, ahead = (
        total(getattr(each, name) for each in current)
        for name in ("standalone_cost", "cost", "payment", "lookahead_cost")
    )
    return StatementLine(
        period=period,
        area=billed[0].area,
        currency=billed[0].currency,
        days=sum(each.cost is not None for each in current),
        # Taking the same amount off both costs leaves the savings as they were settled.
        standalone_cost=alone - ahead,
        cost=cost - ahead,
        payment=payment,
        savings=alone - cost - payment,
        lmp_payment=total(each.lmp_payment for each in current),
        corrections=total(each.billed for each in revisions if each.revision > 1),
        net_import_mwh=sum((each.net_import_mwh or 0.0 for each in current), 0.0),
        lookahead_cost=ahead,
        avoided_penalties=avoided,
        invoiced=total(each.billed for each in revisions if each.invoice),
        penalty_savings=avoided,
        deviation_mwh=round(sum((each.energy_mwh or 0.0 for each in metered), 0.0), 6),
        deviation_payment=total(each.payment for each in metered),
        deviation_invoiced=total(each.billed for each in deviations if each.invoice),
    )
