"""The daily steps and the queries, as methods named after the commands."""

import logging
from datetime import date, datetime
from pathlib import Path
from typing import Literal, TypeAlias

import pandas as pd

from clearing import report
from clearing.api.result import Result, period_index, records_frame
from clearing.audit.findings import AuditReport
from clearing.audit.ledger import Remit, audit
from clearing.case.reading import Case
from clearing.market.errors import InputError
from clearing.market.options import Options
from clearing.roles import running
from clearing.roles.executors import Work
from clearing.roles.operator import steps as operating
from clearing.roles.operator.differences import Change
from clearing.roles.operator.queries import Queries
from clearing.roles.operator.reporting import gather
from clearing.roles.participant import steps as bidding
from clearing.roles.results import read_receipt, result_document, schedule_document
from clearing.store import markets
from clearing.store.connection import Server
from clearing.store.database import open_ledger
from clearing.store.history import Payment, StatementLine
from clearing.store.submissions import SubmissionVersion

Day: TypeAlias = date | str
_LOG = logging.getLogger("clearing")


def _day(day: Day) -> date:
    try:
        return day.date() if isinstance(day, datetime) else day if isinstance(day, date) else date.fromisoformat(day)
    except (TypeError, ValueError) as error:
        raise InputError(f"{day!r} is not a day; write it as 2026-01-05") from error


def _any_day(day: Day | None) -> date | None:
    return None if day is None else _day(day)


class Ledger:
    """One market in one database, which is made on the first write. Progress and warnings go to the logger "clearing".

    `db` is a path or a URL, by default CLEARING_DB or clearing.db. `market` is needed where it holds several.
    """

    def __init__(
        self,
        db: str | Path | None = None,
        market: str | None = None,
        *,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> None:
        self._db, self._market, self._workers, self._scheduler = db, market, workers, scheduler

    def __repr__(self) -> str:
        return f"<Ledger in {Server(self._db).name}>"

    def run(
        self,
        case: Case,
        day: Day | None = None,
        to: Day | None = None,
        *,
        options: Options | None = None,
        reason: str | None = None,
    ) -> list[Result]:
        """Every role in turn, with one result a day."""
        days = running.days_to_run(self._own(case), _any_day(day), _any_day(to), options or Options(), reason)
        done = running.run(open_ledger(self._db, create=True), case, days, self._work(options), reason)
        return [Result(result_document(revision)) for revision, _ in done]

    def register(self, case: Case) -> int:
        """Returns the market's version."""
        market = self._own(case).market
        with open_ledger(self._db, create=True).writing() as connection:
            return markets.register(connection, market)[0].version

    def submit(
        self, case: Case, area: str, day: Day, *, options: Options | None = None, state: str | Path | None = None
    ) -> int:
        """Builds or extends the area's set, answering the latest signal. Returns its version."""
        bid = bidding.Bid(area, _day(day), state=Path(state) if state else None)
        return bidding.submit(open_ledger(self._db), self._own(case), bid, self._work(options)).version or 0

    def signal(self, day: Day, *, options: Options | None = None, decouple_missing: bool = False) -> list[str]:
        """Publishes the next signal. Returns the areas that it asks to submit again: none, once all is settled."""
        signal, _ = operating.publish_signal(
            open_ledger(self._db), self._market, _day(day), self._work(options), None, decouple_missing
        )
        return sorted({request.area for request in signal.requests})

    def clear(
        self, day: Day, *, options: Options | None = None, reason: str | None = None, decouple_missing: bool = False
    ) -> Result:
        """Clears and settles from the stored submissions alone."""
        revision, _ = operating.clear(
            open_ledger(self._db), self._market, _day(day), self._work(options), reason, decouple_missing
        )
        return Result(result_document(revision))

    def schedule(self, case: Case, area: str, day: Day, *, state: str | Path | None = None) -> pd.DataFrame:
        """The area's units by period: whether each is on, its output and its reserve."""
        found = bidding.schedule(
            open_ledger(self._db), self._own(case), area, _day(day), Path(state) if state else None, None
        )
        document = schedule_document(found, case.market)
        units = {unit: pd.DataFrame(columns, period_index(document)) for unit, columns in document["units"].items()}
        return pd.concat(units, names=["unit"]) if units else pd.DataFrame(columns=["on", "output_mw", "reserve_mw"])

    def finalize(self, day: Day) -> None:
        self._queries().finalize(_day(day))

    def show(self, day: Day, revision: int | None = None) -> Result:
        return Result(result_document(self._queries().show(_day(day), revision)))

    def submissions(self, day: Day | None = None, area: str | None = None) -> pd.DataFrame:
        return records_frame(SubmissionVersion, self._queries().submissions(_any_day(day), area))

    def history(
        self,
        area: str | None = None,
        first: Day | None = None,
        last: Day | None = None,
        *,
        revision: int | Literal["latest"] | None = None,
        as_of: datetime | None = None,
    ) -> pd.DataFrame:
        """One row for each area in each revision."""
        return records_frame(Payment, self._queries().history(area, _any_day(first), _any_day(last), as_of, revision))

    def statement(
        self,
        area: str | None = None,
        first: Day | None = None,
        last: Day | None = None,
        *,
        by: Literal["day", "month", "total"] = "day",
        as_of: datetime | None = None,
    ) -> pd.DataFrame:
        return records_frame(StatementLine, self._queries().statement(area, _any_day(first), _any_day(last), as_of, by))

    def diff(
        self, day: Day, area: str | None = None, *, old: int | None = None, new: int | None = None
    ) -> pd.DataFrame:
        """Between two revisions or, with `area`, two versions of its submission."""
        return records_frame(Change, self._queries().diff(_day(day), area, old, new))

    def audit(
        self,
        first: Day | None = None,
        last: Day | None = None,
        *,
        case: Case | None = None,
        resolve: bool = False,
        receipt: str | None = None,
    ) -> AuditReport:
        kept = None if receipt is None else read_receipt(receipt)
        return audit(open_ledger(self._db), Remit(self._market, _any_day(first), _any_day(last), case, resolve, kept))

    def report(
        self, out: str | Path, first: Day | None = None, last: Day | None = None, *, area: str | None = None
    ) -> None:
        """Writes the HTML report. Needs the extra `report`."""
        report.write_report(
            gather(open_ledger(self._db), self._market, _any_day(first), _any_day(last), area), Path(out)
        )

    def _own(self, case: Case) -> Case:
        if self._market not in (None, case.market.name):
            raise InputError(f"the case is of market {case.market.name}, not {self._market}")
        return case

    def _queries(self) -> Queries:
        return Queries(open_ledger(self._db), self._market)

    def _work(self, options: Options | None) -> Work:
        return Work(options, self._workers, self._scheduler, _LOG.info, _LOG.warning)
