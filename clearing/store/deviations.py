"""This module stores and reads a day's meter readings, and the payments for deviating from the cleared flows."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np
from sqlalchemy import Connection, select

from clearing.market.deviation import AreaDeviation, MeterReadings
from clearing.market.result import Settlement
from clearing.market.timetable import timestamp
from clearing.store import chain, schema
from clearing.store.chain import Receipt


@dataclass(frozen=True, eq=False)
class DeviationRevision:
    """This is one revision of what the areas pay for deviating from a day's cleared tie flows.

    `billed` is the change in each area's payment since the previous revision.
    """

    number: int
    # This is earlier than the payments' own entry if they were only worked out again after a correction of the day.
    meter_entry: int
    """This is the number of the ledger entry that holds the meter readings behind these deviation payments."""
    reason: str | None
    recorded_at: str
    recorded_by: str
    receipt: Receipt
    areas: dict[str, AreaDeviation]
    billed: dict[str, int]
    readings: MeterReadings


def metered_days(connection: Connection, market: str) -> set[date]:
    query = select(schema.deviation_settlement.c.day).filter_by(market=market).distinct()
    return set(map(date.fromisoformat, connection.scalars(query)))


def latest_deviations(
    connection: Connection, market: str, day: date, settlement_entry: int | None = None
) -> DeviationRevision | None:
    """Return the latest settlement of the areas' deviations from a day's cleared tie flows, or None.

    `settlement_entry` identifies one stored clearing of the day. If it is given, only deviations from that clearing's
    flows are considered.
    """
    table = schema.deviation_settlement
    query = select(table).filter_by(market=market, day=day.isoformat()).order_by(table.c.revision.desc()).limit(1)
    if settlement_entry is not None:
        query = query.filter_by(settlement_entry=settlement_entry)
    if (head := connection.execute(query).first()) is None:
        return None
    link = connection.execute(select(schema.ledger_entry).filter_by(entry=head.entry)).one()
    rows = sorted(connection.execute(select(schema.area_deviation).filter_by(entry=head.entry)), key=lambda r: r.area)
    return DeviationRevision(
        number=head.revision,
        meter_entry=head.meter_entry,
        reason=head.reason,
        recorded_at=link.recorded_at,
        recorded_by=link.recorded_by,
        receipt=Receipt(head.entry, link.hash),
        areas={row.area: AreaDeviation(row.deviation_mwh, row.payment) for row in rows},
        billed={row.area: row.billed for row in rows},
        readings=_load_readings(connection, head.meter_entry),
    )


def add_deviations(
    connection: Connection,
    settlement: Settlement,
    settlement_entry: int,
    areas: Mapping[str, AreaDeviation],
    reason: str | None,
    readings: MeterReadings | None = None,
) -> None:
    """Store a new revision of what the areas pay for deviating from a day's cleared tie flows.

    Each area is billed the change in its payment. Without `readings`, the day's last stored meter readings apply.
    """
    latest = latest_deviations(connection, settlement.market, settlement.day)
    before = {area: each.payment for area, each in latest.areas.items() if each.payment} if latest else {}
    head = {
        "market": settlement.market,
        "day": settlement.day.isoformat(),
        "revision": latest.number + 1 if latest else 1,
        "settlement_entry": settlement_entry,
        "meter_entry": latest.meter_entry if latest and not readings else chain.receipt(connection).length + 1,
        "reason": reason,
    }
    rows: chain.Rows = {
        schema.deviation_settlement: [head],
        schema.area_deviation: [
            {
                "area": area,
                "deviation_mwh": now.mwh,
                "payment": now.payment,
                "billed": now.payment - before.get(area, 0),
            }
            for area, now in (dict.fromkeys(before, AreaDeviation()) | dict(areas)).items()
        ],
        **(_reading_rows(readings) if readings else {}),
    }
    chain.append(connection, "meter" if readings else "deviations", settlement.market, settlement.day, rows)


def _reading_rows(readings: MeterReadings) -> chain.Rows:
    """Return the rows that store a day's meter readings: the tie flows, and any prices for deviating from schedule."""
    starts = [timestamp(start, "seconds") for start in readings.period_starts]
    return {
        schema.metered_flow: [
            {"tie": tie, "period_start": start, "flow_mw": flow}
            for tie, flows in readings.flow_mw.items()
            for start, flow in zip(starts, flows, strict=True)
        ],
        schema.deviation_price: [
            {"period_start": start, "price": price}
            for start, price in zip(starts, readings.deviation_price, strict=True)
            if not math.isnan(price)
        ],
    }


def _load_readings(connection: Connection, entry: int) -> MeterReadings:
    flows: dict[str, dict[str, float]] = defaultdict(dict)
    for row in connection.execute(select(schema.metered_flow).filter_by(entry=entry)):
        flows[row.tie][row.period_start] = row.flow_mw
    given = connection.execute(select(schema.deviation_price).filter_by(entry=entry))
    prices, starts = {row.period_start: row.price for row in given}, sorted(set().union(*flows.values()))
    return MeterReadings(
        tuple(map(datetime.fromisoformat, starts)),
        {tie: np.array([flows[tie][start] for start in starts]) for tie in sorted(flows)},
        np.array([prices.get(start, math.nan) for start in starts]),
    )
