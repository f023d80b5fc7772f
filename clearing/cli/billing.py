"""The commands for finance."""

from enum import StrEnum
from typing import Annotated

import typer

from clearing.cli import parameters as p
from clearing.cli.application import User, command, new_app
from clearing.cli.output import print_records
from clearing.cli.shared import Listing
from clearing.market.errors import InputError

app = new_app()


class Grouping(StrEnum):
    DAY = "day"
    MONTH = "month"
    TOTAL = "total"


@command(app, User.FINANCE, "clearing history --area north --from 2026-01-05 --to 2026-01-06")
def history(
    common: Listing,
    area: p.AnyArea = None,
    day: p.AnyDay = None,
    first: p.From = None,
    to: p.To = None,
    revision: Annotated[int | None, typer.Option(min=1, help="Only this revision of each day.")] = None,
    latest: Annotated[bool, typer.Option("--latest", help="Only each day's latest revision.")] = False,
    as_of: p.AsOf = None,
    xlsx: p.Xlsx = None,
) -> None:
    """List each area's payment, and what it was billed, in every revision."""
    from clearing.api import billing

    if latest and revision:
        raise InputError("give --revision or --latest, not both")
    rows = billing.history(
        common.context, area, *p.day_range(day, first, to), as_of, "latest" if latest else revision, xlsx
    )
    columns = ("day", "revision", "area", "cost", "payment", "lmp_payment", "billed", "invoice", "reason")
    print_records(billing.Payment, rows, common.as_json, common.as_csv, columns)


@command(app, User.FINANCE, "clearing statement --area north --by month")
def statement(
    common: Listing,
    area: p.AnyArea = None,
    day: p.AnyDay = None,
    first: p.From = None,
    to: p.To = None,
    by: Annotated[Grouping, typer.Option(help="What each line adds up.")] = Grouping.DAY,
    as_of: p.AsOf = None,
    xlsx: p.Xlsx = None,
) -> None:
    """Add up what each area owes, by the latest revision of each day."""
    from clearing.api import billing

    days, for_reading = p.day_range(day, first, to), not (common.as_json or common.as_csv)
    lines = billing.statement(common.context, area, *days, as_of, by.value, xlsx, with_totals=for_reading)
    columns = ("period", "area", "currency", "days", "payment", "lmp_payment", "savings", "corrections", "invoiced")
    penalties = ("avoided_penalties",) if any(line.avoided_penalties for line in lines) else ()
    print_records(billing.StatementLine, lines, common.as_json, common.as_csv, columns + penalties)
