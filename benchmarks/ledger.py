"""Statements and audits on a generated ledger of one year and of ten."""

import time
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

from benchmarks.measure import CASES, clearing, measured, scratch
from benchmarks.tables import Table
from clearing import Ledger, load_case
from clearing.market.wire.packing import pack
from clearing.roles.operator.queries import Queries
from clearing.store import markets, settling
from clearing.store.database import open_ledger
from clearing.store.submissions import add_submission, load_submission


def generate(db: Path, first: date, days: int) -> None:
    """One real settlement of the tiny case, stored again for every day with its final submissions, in UTC."""
    case = load_case(CASES / "tiny")
    Ledger(source := db.with_suffix(".source"), workers=1).run(case)
    model, market = Queries(open_ledger(source)).show(case.days[0]), replace(case.market, timezone="UTC")
    with open_ledger(source).reading() as connection:
        sets = {area: load_submission(connection, version) for area, version in model.basis.submissions.items()}
    with open_ledger(db, create=True).writing() as connection:
        rules, _ = markets.register(connection, market)
        for day in (first + timedelta(days=n) for n in range(days)):
            dated = {area: replace(each, day=day) for area, each in sets.items()}
            versions = {area: add_submission(connection, each, pack(each)) for area, each in dated.items()}
            settlement = replace(model.settlement, day=day, period_starts=market.period_starts(day))
            settling.add_revision(
                connection,
                settlement,
                replace(model.basis, rules=rules, submissions=versions, signal_entry=None),
                None,
                model.software,
            )


def main() -> None:
    table = Table(
        "ledger",
        "Years",
        "Size, MB",
        "A month's statement, ms",
        "The same as a command, s",
        "Full audit, s",
        "Its memory, MB",
    )
    for years in (1, 10):
        with scratch() as folder:
            generate(db := folder / "ledger.db", date(2026, 1, 1), 365 * years)
            queries, start = Queries(open_ledger(db)), time.perf_counter()
            queries.statement(None, date(2026, 6, 1), date(2026, 6, 30), None, "day")
            query_s = time.perf_counter() - start
            with measured() as command:
                clearing("statement", "--from", "2026-06-01", "--to", "2026-06-30", "--db", db)
            with measured() as audit:
                clearing("audit", "--db", db)
            table.add(
                years,
                f"{db.stat().st_size / 1e6:.0f}",
                f"{1000 * query_s:.0f}",
                f"{command.seconds:.2f}",
                f"{audit.seconds:.0f}",
                f"{audit.peak_mb:.0f}",
            )


if __name__ == "__main__":
    main()
