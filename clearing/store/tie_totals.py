"""This module sums each tie's energy, congested hours and rent by month, from each day's latest settlement."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from sqlalchemy import Connection, column, select, table

from clearing.market.rules import in_major_units
from clearing.store.history import Scope

_VIEW = table("current_tie", *map(column, ("market", "day", "tie", "flow_mwh", "congested_hours", "rent", "currency")))


@dataclass(frozen=True)
class TieMonth:
    """This holds one tie's net energy, congested hours and congestion rent over one month (written as YYYY-MM)."""

    month: str
    tie: str
    flow_mwh: float
    """This is the month's net energy over the tie, positive from its `from_area` to its `to_area`."""
    congested_hours: float
    rent: Decimal


def total_ties_by_month(connection: Connection, scope: Scope) -> list[TieMonth]:
    days = ((scope.first or date.min).isoformat(), (scope.last or date.max).isoformat())
    groups = defaultdict(list)
    for row in connection.execute(select(_VIEW).where(_VIEW.c.market == scope.market, _VIEW.c.day.between(*days))):
        groups[row.day[:7], row.tie].append(row)
    return [
        TieMonth(
            month,
            tie,
            flow_mwh=sum(row.flow_mwh for row in rows),
            congested_hours=sum(row.congested_hours for row in rows),
            rent=sum((in_major_units(row.rent, row.currency) for row in rows), Decimal()),
        )
        for (month, tie), rows in sorted(groups.items())
    ]
