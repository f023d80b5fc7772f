"""Payments and statements. These need no arrays, so their commands start quickly."""

from datetime import datetime
from typing import Literal

from clearing.api.context import Context, Day
from clearing.roles.operator.billing import Billing
from clearing.store.history import Payment, StatementLine

__all__ = ["Payment", "StatementLine", "history", "statement"]


def history(
    context: Context,
    area: str | None = None,
    first: Day | None = None,
    last: Day | None = None,
    as_of: datetime | None = None,
    revision: int | Literal["latest"] | None = None,
) -> list[Payment]:
    return Billing(context.server(), context.market).history(area, *context.days(first, last), as_of, revision)


def statement(
    context: Context,
    area: str | None = None,
    first: Day | None = None,
    last: Day | None = None,
    as_of: datetime | None = None,
    by: Literal["day", "month", "total"] = "day",
) -> list[StatementLine]:
    return Billing(context.server(), context.market).statement(area, *context.days(first, last), as_of, by)
