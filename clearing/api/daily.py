"""Plays every role in turn."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from clearing.api.context import CaseOrFolder, Context, Day
from clearing.api.settled import Settled
from clearing.case.tables.sources import demo_folder
from clearing.market.errors import ClearingError, InputError
from clearing.market.options import Options
from clearing.roles import running
from clearing.store.connection import Server
from clearing.store.database import has_ledger
from clearing.store.markets import market_names

_USUAL_LEDGER, _DEMO_LEDGERS = "clearing.db", ("clearing-demo.db", "clearing-demo-2.db")


def run(
    context: Context,
    case: CaseOrFolder,
    day: Day | None = None,
    to: Day | None = None,
    options: Options | None = None,
    reason: str | None = None,
) -> Iterator[Settled]:
    """Each day as it is settled. The case's warnings are among those of the result."""
    read = context.case(case, warn=False)
    days = running.days_to_run(
        read, context.any_day(day, read), context.any_day(to, read), options or Options(), reason
    )
    server = context.server(create=True)
    for revision, new in running.run(server, read, days, context.work(options), reason):
        yield Settled.of(server, revision, new)


def demo(context: Context) -> tuple[Settled, Context]:
    """Settles the bundled market's first day. The context that comes back names the ledger that holds it."""
    case = context.case(demo_folder())
    context = replace(context, db=_demo_ledger(context, case.market.name), market=case.market.name)
    (settled,) = run(context, case)
    return settled, context


def _demo_ledger(context: Context, market: str) -> str | Path:
    """Nothing can be deleted from a ledger, so an invented market stays out of any that may be in real use."""
    if context.db is not None:
        if _named_by_environment(context.db):
            raise InputError("the demo never writes to the ledger that CLEARING_DB names; leave out --db")
        return context.db
    if not os.environ.get("CLEARING_DB") and _holds_no_other(_USUAL_LEDGER, market):
        return _USUAL_LEDGER
    return next(name for name in _DEMO_LEDGERS if not _named_by_environment(name))


def _named_by_environment(db: str | Path) -> bool:
    if not (named := os.environ.get("CLEARING_DB")):
        return False
    try:
        one, other = Server(db), Server(named)
    except InputError:
        return str(db) == named
    return one.path.resolve() == other.path.resolve() if one.path and other.path else one.name == other.name


def _holds_no_other(db: str, market: str) -> bool:
    try:
        if not has_ledger(db):
            return True
        with Context(db).server().reading() as connection:
            return set(market_names(connection)) <= {market}
    except ClearingError:
        return False
