"""The commands that read the ledger."""

from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from clearing.cli import parameters as p
from clearing.cli.application import FAULT, new_app
from clearing.cli.output import open_case, print_json, print_records, say
from clearing.market.errors import InputError

if TYPE_CHECKING:
    from clearing.roles.operator.billing import Billing
    from clearing.roles.operator.queries import Queries

app = new_app()


class Grouping(StrEnum):
    DAY = "day"
    MONTH = "month"
    TOTAL = "total"


def _books(db: str | None, market: str | None) -> "Billing":
    from clearing.roles.operator.billing import Billing
    from clearing.store.database import open_ledger

    return Billing(open_ledger(db), market)


def _queries(db: str | None, market: str | None) -> "Queries":
    from clearing.roles.operator.queries import Queries
    from clearing.store.database import open_ledger

    return Queries(open_ledger(db), market)


@app.command()
def show(
    day: p.Day, revision: p.Revision = None, db: p.Db = None, market: p.MarketName = None, as_json: p.Json = False
) -> None:
    """Print a day's settlement."""
    from clearing.cli.settlement_view import print_revision

    print_revision(_queries(db, market).show(day, revision), as_json)


@app.command()
def submissions(
    day: p.AnyDay = None,
    area: p.AnyArea = None,
    db: p.Db = None,
    market: p.MarketName = None,
    as_json: p.Json = False,
    as_csv: p.Csv = False,
) -> None:
    """List the stored versions of the areas' sets."""
    from clearing.store.submissions import SubmissionVersion

    columns = ("day", "area", "version", "form", "solutions", "answered", "recorded_at")
    print_records(SubmissionVersion, _queries(db, market).submissions(day, area), as_json, as_csv, columns)


@app.command()
def history(
    area: p.AnyArea = None,
    day: p.AnyDay = None,
    first: p.From = None,
    to: p.To = None,
    revision: Annotated[int | None, typer.Option(min=1, help="Only this revision of each day.")] = None,
    latest: Annotated[bool, typer.Option("--latest", help="Only each day's latest revision.")] = False,
    as_of: p.AsOf = None,
    db: p.Db = None,
    market: p.MarketName = None,
    as_json: p.Json = False,
    as_csv: p.Csv = False,
) -> None:
    """List each area's payment, and what it was billed, in every revision."""
    from clearing.store.history import Payment

    if latest and revision:
        raise InputError("give --revision or --latest, not both")
    rows = _books(db, market).history(area, *p.day_range(day, first, to), as_of, "latest" if latest else revision)
    print_records(
        Payment,
        rows,
        as_json,
        as_csv,
        ("day", "revision", "area", "cost", "payment", "lmp_payment", "billed", "reason"),
    )


@app.command()
def statement(
    area: p.AnyArea = None,
    day: p.AnyDay = None,
    first: p.From = None,
    to: p.To = None,
    by: Annotated[Grouping, typer.Option(help="What each line adds up.")] = Grouping.DAY,
    as_of: p.AsOf = None,
    db: p.Db = None,
    market: p.MarketName = None,
    as_json: p.Json = False,
    as_csv: p.Csv = False,
) -> None:
    """Add up what each area owes, by the latest revision of each day."""
    from clearing.store.history import StatementLine

    books, days = _books(db, market), p.day_range(day, first, to)
    lines = books.statement(area, *days, as_of, by.value)
    if by != Grouping.TOTAL and not (as_json or as_csv):
        lines += books.statement(area, *days, as_of, "total")
    columns = ("period", "area", "currency", "days", "payment", "lmp_payment", "savings", "corrections")
    print_records(StatementLine, lines, as_json, as_csv, columns)


@app.command()
def diff(
    day: p.Day,
    area: Annotated[
        str | None, typer.Option(metavar="NAME", help="Compare versions of this area's submission.")
    ] = None,
    old: Annotated[int | None, typer.Option(min=1, help="Default: the one before --new.")] = None,
    new: Annotated[int | None, typer.Option(min=1, help="Default: the latest.")] = None,
    db: p.Db = None,
    market: p.MarketName = None,
    as_json: p.Json = False,
    as_csv: p.Csv = False,
) -> None:
    """Show what changed between two revisions of a day, or two versions of a submission."""
    from clearing.roles.operator.differences import Change

    print_records(Change, _queries(db, market).diff(day, area, old, new), as_json, as_csv)


@app.command()
def audit(
    folder: Annotated[Path | None, typer.Argument(metavar="[CASE]", help="The same as --case.")] = None,
    day: p.AnyDay = None,
    first: p.From = None,
    to: p.To = None,
    case: Annotated[
        Path | None,
        typer.Option("--case", metavar="CASE", help="Also check unit schedules against this case's physics."),
    ] = None,
    area: Annotated[str | None, typer.Option(metavar="NAME", help="Read only this area of the case.")] = None,
    resolve: Annotated[bool, typer.Option("--resolve", help="Solve the stored submissions again.")] = False,
    receipt: Annotated[
        str | None,
        typer.Option(metavar="LENGTH:HEAD", help="A receipt that was kept elsewhere, or a file that holds one."),
    ] = None,
    db: p.Db = None,
    market: p.MarketName = None,
    as_json: p.Json = False,
) -> None:
    """Recompute the stored results and verify the hash chain. Exits 1 on any finding."""
    from clearing.audit.ledger import Remit
    from clearing.audit.ledger import audit as run_audit
    from clearing.roles.results import read_receipt
    from clearing.store.database import open_ledger

    source = case or folder
    read = open_case(source, market, None if area is None else [area]) if source else None
    report = run_audit(
        open_ledger(db),
        Remit(market, *p.day_range(day, first, to), read, resolve, None if receipt is None else read_receipt(receipt)),
    )
    if as_json:
        print_json({"clean": report.clean, **asdict(report)})
    else:
        for finding in report.findings:
            say(f"{finding.day or 'any day'}, {finding.record}: expected {finding.expected}, found {finding.found}")
        for note in report.notes:
            say(f"note: {note}")
        verdict = "No findings" if report.clean else f"Findings: {len(report.findings)}"
        say(
            f"{verdict}. Revisions checked: {report.revisions}. Chain entries checked: "
            f"{report.entries}.\nReceipt {report.receipt}"
        )
    raise typer.Exit(0 if report.clean else FAULT)
