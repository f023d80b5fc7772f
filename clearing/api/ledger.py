"""`Ledger` offers the daily steps and the queries as methods, which are named after the commands."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, overload

import pandas as pd

from clearing.api import (
    auditing,
    billing,
    daily,
    database,
    explaining,
    invoices,
    live,
    metering,
    monitoring,
    operator,
    participant,
    queries,
    reports,
    statements,
)
from clearing.api.context import CaseOrFolder, Context, Day
from clearing.api.parties import optional_path
from clearing.api.result import Result, records_frame, units_frame
from clearing.api.settled import Settled
from clearing.audit.findings import AuditReport
from clearing.case.reading import Case
from clearing.market.errors import InputError
from clearing.market.invoice import Invoice
from clearing.market.options import Options


def _result(settled: Settled) -> Result:
    return Result(settled.document, settled.result)


class Ledger:
    """A ledger is one market's database of submissions and settlements, with a method for each command.

    `db` is a path or a URL, by default CLEARING_DB or clearing.db, and is created on the first write. `market` is
    needed if the database holds several markets. A case (input data) may be given as its folder, and a day as a date,
    as "2026-01-05", or as "today", "tomorrow" or "next". Each write is recorded under the name `user`, by default
    CLEARING_USER or the login, unless a method is given another. Progress and warnings go to the logger "clearing".
    """

    def __init__(
        self,
        db: str | Path | None = None,
        market: str | None = None,
        *,
        workers: int | None = None,
        scheduler: str | None = None,
        user: str | None = None,
    ) -> None:
        self._context = Context(db, market, workers, scheduler, user=user)

    def __repr__(self) -> str:
        return f"<Ledger in {database.name(self._context)}>"

    def _act_as(self, user: str | None) -> Context:
        """Return the settings for a database call, with `user`, if given, as the recorded author of any writes."""
        return self._context if user is None else replace(self._context, user=user)

    # Every role in turn

    def run(
        self,
        case: CaseOrFolder,
        day: Day | None = None,
        to: Day | None = None,
        *,
        options: Options | None = None,
        reason: str | None = None,
        cascade: bool = False,
        keep_flows: bool = False,
        user: str | None = None,
    ) -> list[Result]:
        """Clear, settle and store each day from `day` to `to`, acting for all parties, and return one result a day.

        Correcting a settled day needs a `reason`. `keep_flows` keeps that day's earlier tie flows, and `cascade` also
        clears again each later day whose initial unit states change.
        """
        return [
            _result(each) for each in daily.run(self._act_as(user), case, day, to, options, reason, cascade, keep_flows)
        ]

    def dry_run(
        self, case: CaseOrFolder, day: Day | None = None, to: Day | None = None, *, options: Options | None = None
    ) -> pd.DataFrame:
        """Compare `case` with the input data that each day was settled with, and return a table of the differences.

        Its columns are day, item, old and new. Nothing is solved or stored.
        """
        plans = daily.dry_run(self._context, case, day, to, options)
        rows = [(plan.day, each.item, each.old, each.new) for plan in plans for each in plan.changes]
        return pd.DataFrame(rows, columns=["day", "item", "old", "new"])

    def inputs(
        self, day: Day, revision: int | None = None, *, out: str | Path | None = None, area: str | None = None
    ) -> Case:
        """Return the stored input data of a day's settlement as a one-day case, for all areas or only for `area`.

        `revision` defaults to the day's latest. `out` is a folder to write the case to.
        """
        return daily.inputs(self._context, day, revision, out, area).case

    # The operator

    def register(self, case: CaseOrFolder) -> int:
        """Store the case's market rules and ties in the settlement database, and return the rules' version number."""
        return operator.register(self._context, case).version

    def accept(self, file: str | Path, area: str | None = None, day: Day | None = None, *, revert: bool = False) -> int:
        """Check an area's submission file, store it in the settlement database, and return its version number.

        `area` and `day` are what the file is expected to be for. `revert` lets an older file replace a newer one.
        """
        return operator.accept(self._context, file, area, day, revert).version or 0

    def signal(
        self,
        day: Day,
        *,
        options: Options | None = None,
        decouple_missing: bool = False,
        out: str | Path | None = None,
        decouple: Sequence[str] = (),
    ) -> list[str]:
        """Start a day's next clearing round by sending prices to the areas. Return the areas that must reply.

        An empty list means that no more rounds are needed. `out` is a folder for one message file per area. The areas
        in `decouple` are left out of the market. With `decouple_missing`, so are those that have not submitted.
        """
        published = operator.signal(self._context, day, options, decouple_missing, out, decouple)
        return sorted({request["area"] for request in published["requests"]})

    def clear(
        self,
        day: Day,
        *,
        options: Options | None = None,
        reason: str | None = None,
        decouple_missing: bool = False,
        decouple: Sequence[str] = (),
        keep_flows: bool = False,
        user: str | None = None,
    ) -> Result:
        """Clear and settle a day from the areas' stored submissions, store the result, and return it.

        The areas in `decouple`, and with `decouple_missing` those that have not submitted, are left out of the market.
        Correcting a settled day needs a `reason`, and `keep_flows` then keeps its earlier tie flows.
        """
        return _result(operator.clear(self._act_as(user), day, options, reason, decouple_missing, decouple, keep_flows))

    def meter(self, file: str | Path, day: Day, *, reason: str | None = None, user: str | None = None) -> Result:
        """Store a day's metered tie flows from a file, bill their deviations from the schedule, and return the result.

        A second file for the same day needs a `reason`.
        """
        return _result(metering.meter(self._act_as(user), file, day, reason))

    def finalize(self, day: Day, *, user: str | None = None) -> None:
        """Close a settled day to further corrections.

        This is refused if a correction has outdated the initial unit states of this day, or of a day leading up to it.
        """
        operator.finalize(self._act_as(user), day)

    # The operator of a live market

    def admit(self, key: str | Path, *, area: str | None = None, auditor: str | None = None) -> str:
        """Authorise an area's or auditor's public key file `key` for the HTTP service. Return the key's fingerprint."""
        return live.admit(self._context, Path(key), area, auditor).key

    def revoke(
        self,
        key: str | Path | None = None,
        *,
        area: str | None = None,
        auditor: str | None = None,
        reason: str | None = None,
    ) -> list[str]:
        """Revoke the public key in the file `key`, or all keys of an area or auditor, and return their fingerprints."""
        return [each.key for each in live.revoke(self._context, optional_path(key), area, auditor, reason)]

    def open(self, day: Day, closes: datetime, *, full_time: bool = False) -> None:
        """Open a day for submissions until `closes`, or move that deadline. A time with no offset is in UTC.

        With `full_time`, the day does not clear before that time even if every area has submitted.
        """
        live.open_day(self._context, day, closes, not full_time)

    @contextmanager
    def serve(
        self,
        key: str | Path,
        *,
        host: str = live.Address.host,
        port: int = live.Address.port,
        options: Options | None = None,
        tls_cert: str | Path | None = None,
        tls_key: str | Path | None = None,
        silence: float = live.Timeouts.silence_s,
        answer_within: float = live.Timeouts.answer_s,
        overtime: float = live.Timeouts.overtime_s,
    ) -> Iterator[str]:
        """Run the market's HTTP service in the background during a `with` block, and yield the service's URL.

        `key` is the operator's private key file. The service goes on without an area that is silent for `silence`
        seconds or takes over `answer_within` seconds to answer, and stops optimising `overtime` seconds after gate
        closure.
        """
        address = live.Address(host, port, optional_path(tls_cert), optional_path(tls_key))
        timeouts = live.Timeouts(silence, answer_within, overtime)
        with live.serve(self._context, Path(key), address, options, timeouts, live.RequestLimits()) as running:
            yield running.url

    # An area

    def submit(
        self,
        case: CaseOrFolder,
        area: str,
        day: Day,
        *,
        options: Options | None = None,
        state: str | Path | None = None,
        out: str | Path | None = None,
        signal: str | Path | None = None,
        search: Literal["signal", "exact"] = "signal",
        cap: int = 50,
    ) -> int:
        """Solve an area's unit commitment for a day, submit the solutions, and return the submission's version.

        The operator's latest prices come from the settlement database, or from the file `signal` if it is given.
        `state` is the area's working folder. With `out`, write the submission to that file instead and return 0.

        `search="exact"` also seeks an optimal solution for each possible tie flow. It may stop short of that, as at
        `cap` solutions or the time limit.
        """
        done = participant.submit(
            self._context, case, area, day, options, state=state, out=out, signal=signal, search=search, cap=cap
        )
        return done.version or 0

    def schedule(
        self,
        case: CaseOrFolder,
        area: str,
        day: Day,
        *,
        state: str | Path | None = None,
        result: str | Path | None = None,
    ) -> pd.DataFrame:
        """Return the cleared schedule of an area by unit and period: on/off status, output and reserve.

        `state` is the area's working folder. `result` is a JSON file of the settlement, to read instead of the
        database.
        """
        return units_frame(participant.schedule(self._context, case, area, day, state=state, result=result).document)

    # Queries

    def show(self, day: Day, revision: int | None = None) -> Result:
        """Return a day's settlement. If it has been corrected, `revision` picks the version, by default the latest."""
        return _result(queries.show(self._context, day, revision))

    def status(self, first: Day | None = None, last: Day | None = None) -> pd.DataFrame:
        """Return one row a day that says whether it is missing, open, cleared or final (closed to corrections).

        A day is also marked stale if a correction to the day before has made its initial unit states out of date.
        """
        return records_frame(queries.DayStatus, queries.status(self._context, first, last))

    def submissions(self, day: Day | None = None, area: str | None = None) -> pd.DataFrame:
        """Return one row for each stored version of the areas' submissions."""
        return records_frame(queries.SubmissionVersion, queries.submissions(self._context, day, area))

    def diff(
        self, day: Day, area: str | None = None, *, old: int | None = None, new: int | None = None
    ) -> pd.DataFrame:
        """Return one row for each input or result that differs between two settlements of a day.

        `old` and `new` are version numbers, by default the last two. With `area`, two versions of that area's
        submission are compared instead.
        """
        return records_frame(queries.Change, queries.diff(self._context, day, area, old, new).rows)

    def explain(
        self, day: Day, area: str, revision: int | None = None, against: int | Day | None = None
    ) -> explaining.Explanation:
        """Return a breakdown of an area's payment for a day.

        With `against`, another day or another settlement (revision) number, break down the difference in payment.
        """
        return explaining.explain(self._context, day, area, revision, against)

    def audit(
        self,
        first: Day | None = None,
        last: Day | None = None,
        *,
        case: "CaseOrFolder | None" = None,
        resolve: bool = False,
        receipt: str | None = None,
    ) -> AuditReport:
        """Recompute the stored settlements, verify the ledger's hash chain, and return a report of any discrepancies.

        With `case`, also check the unit schedules against that input data. With `resolve`, also solve each clearing
        again. `receipt` is an earlier result of `Ledger.receipt`, used to detect rewritten history.
        """
        return auditing.audit(self._context, first, last, case=case, resolve=resolve, receipt=receipt)

    def monitor(self, day: Day, *, days: int = 30, threshold: float = 0.1) -> pd.DataFrame:
        """Screen for misstated costs, by comparing each area's offers on `day` with those of the previous `days` days.

        Return one row per area, which says whether it is flagged. Offers within the fraction `threshold` of their
        usual level are never flagged.
        """
        return records_frame(monitoring.Screening, monitoring.monitor(self._context, day, days, threshold))

    def report(
        self, out: str | Path, first: Day | None = None, last: Day | None = None, *, area: str | None = None
    ) -> None:
        """Write an HTML report of the settled days to `out`, or with `area` only what that area may see.

        This needs the optional dependencies `clearing[report]`.
        """
        reports.report(self._context, out, first, last, area)

    def figures(self, first: Day | None = None, last: Day | None = None, *, area: str | None = None) -> dict[str, Any]:
        """Return the charts of the settled days' report as Plotly figures, by title. This needs `clearing[report]`."""
        return reports.figures(self._context, first, last, area)

    # Finance

    def history(
        self,
        area: str | None = None,
        first: Day | None = None,
        last: Day | None = None,
        *,
        revision: int | Literal["latest"] | None = None,
        as_of: datetime | None = None,
        xlsx: str | Path | None = None,
    ) -> pd.DataFrame:
        """Return one row for each area's payment in each settlement (revision) of the days from `first` to `last`.

        `as_of` leaves out what was recorded after that time. `xlsx` names a workbook to write as well.
        """
        return records_frame(billing.Payment, billing.history(self._context, area, first, last, as_of, revision, xlsx))

    def charges(
        self,
        area: str | None = None,
        first: Day | None = None,
        last: Day | None = None,
        *,
        as_of: datetime | None = None,
        xlsx: str | Path | None = None,
    ) -> pd.DataFrame:
        """Return one row for each amount billed to an area, for market payments and for deviations of metered flows.

        `as_of` leaves out what was recorded after that time. `xlsx` names a workbook to write as well.
        """
        return records_frame(billing.Charge, billing.charges(self._context, area, first, last, as_of, xlsx))

    @overload
    def statement(
        self, area: str, *, day: Day, key: str | Path, out: str | Path | None = None, revision: int | None = None
    ) -> dict[str, Any]: ...

    @overload
    def statement(
        self,
        area: str | None = None,
        first: Day | None = None,
        last: Day | None = None,
        *,
        day: Day | None = None,
        by: Literal["day", "month", "total"] = "day",
        as_of: datetime | None = None,
        xlsx: str | Path | None = None,
    ) -> pd.DataFrame: ...

    def statement(
        self,
        area: str | None = None,
        first: Day | None = None,
        last: Day | None = None,
        *,
        day: Day | None = None,
        by: Literal["day", "month", "total"] = "day",
        as_of: datetime | None = None,
        xlsx: str | Path | None = None,
        key: str | Path | None = None,
        out: str | Path | None = None,
        revision: int | None = None,
    ) -> pd.DataFrame | dict[str, Any]:
        """Return a table of each area's costs and payments, summed by day, by month or in all.

        With `key`, the operator's private key file, return instead one area's signed settlement statement for `day`,
        and also write it to the file `out`.
        """
        if key is None and out is None and revision is None:
            lines = billing.statement(self._context, area, first or day, last or day, as_of, by, xlsx)
            return records_frame(billing.StatementLine, lines)
        if key is None or area is None or day is None or first or last or as_of or xlsx:
            raise InputError("a signed statement takes `area`, `day` and `key`, and no range, `as_of` or `xlsx`")
        return statements.sign_statement(self._context, area, day, key, out, revision)

    def invoice(
        self,
        to: Day | None = None,
        *,
        number: int | None = None,
        out: str | Path | None = None,
        key: str | Path | None = None,
        user: str | None = None,
    ) -> list[Invoice]:
        """Issue and return one invoice per area, for all amounts not yet invoiced up to the day `to`.

        `key` is the operator's private key file, to sign with, and `out` a folder for the invoices' files. With
        `number` instead of `to`, issue nothing and return the existing invoice of that number.
        """
        if to is not None and number is None:
            return invoices.issue(self._act_as(user), to, out, key)
        if number is None or to is not None or key is not None:
            raise InputError("give either `to`, with or without a key, to issue invoices, or `number` to get one again")
        return [invoices.find(self._context, number, out)]

    def invoices(self, area: str | None = None, *, out: str | Path | None = None) -> pd.DataFrame:
        """Return a table with one row for each invoice issued so far, to `area` or to all areas.

        If `out` is given, also write each invoice's files to that folder.
        """
        return records_frame(
            invoices.InvoiceSummary, invoices.summaries(invoices.list_issued(self._context, area, out))
        )

    # The database

    def upgrade(self) -> str:
        """Migrate the database to this release's schema, and return that schema's version.

        A SQLite file is backed up first.
        """
        return database.upgrade(self._context)[1]

    def backup(self, out: str | Path | None = None) -> Path:
        """Copy the settlement database to a new SQLite file, and return that file's path."""
        return database.backup(self._context, out)

    def receipt(self) -> str:
        """Return the settlement database's number of entries and the latest hash in its hash chain.

        Keep this text elsewhere, so that an audit can later prove that none of those entries was rewritten.
        """
        return str(database.receipt(self._context))
