"""These are the commands `history` and `statement`, which list and add up the areas' payments."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from clearing.cli import parameters as p
from clearing.cli.application import User, command, new_app
from clearing.cli.output import announce, print_json, print_records
from clearing.cli.shared import Listing
from clearing.market.errors import InputError

app = new_app()


class Grouping(StrEnum):
    """These are the choices of `clearing statement --by`: the span over which each line adds up an area's payments."""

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
    charges: Annotated[bool, typer.Option("--charges", help="List all that was billed, deviations too.")] = False,
    as_of: p.AsOf = None,
    xlsx: p.Xlsx = None,
) -> None:
    """List each area's payment in every settlement of each day. A correction bills only the change in the payment."""
    from clearing.api import billing

    if latest and revision:
        raise InputError("give --revision or --latest, not both")
    if charges:
        if latest or revision:
            raise InputError("--charges lists every revision, so it takes neither --revision nor --latest")
        billed = billing.charges(common.context, area, *p.day_range(day, first, to), as_of, xlsx)
        shown = ("day", "charge", "revision", "area", "energy_mwh", "payment", "billed", "invoice", "recorded_by")
        print_records(billing.Charge, billed, common.as_json, common.as_csv, (*shown, "reason"))
        return
    rows = billing.history(
        common.context, area, *p.day_range(day, first, to), as_of, "latest" if latest else revision, xlsx
    )
    columns = (
        "day",
        "revision",
        "area",
        "cost",
        "payment",
        "lmp_payment",
        "billed",
        "invoice",
        "recorded_by",
        "reason",
    )
    print_records(billing.Payment, rows, common.as_json, common.as_csv, columns)


@command(
    app,
    User.FINANCE,
    "clearing statement --area north --by month",
    "clearing statement --area north --day 2026-01-05 --key operator.key --out north.json",
)
def statement(
    common: Listing,
    area: p.AnyArea = None,
    day: p.AnyDay = None,
    first: p.From = None,
    to: p.To = None,
    by: Annotated[Grouping, typer.Option(help="What each line adds up.")] = Grouping.DAY,
    as_of: p.AsOf = None,
    xlsx: p.Xlsx = None,
    key: Annotated[Path | None, typer.Option(metavar="FILE", help="Sign one day's statement with this key.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="With --key: where to write it.")] = None,
    revision: Annotated[int | None, typer.Option(min=1, help="With --key: a revision other than the latest.")] = None,
) -> None:
    """Add up what each area owes, by the latest settlement of each day. With --key, write instead one area's signed
    settlement statement for one day, as the HTTP service would give it."""
    from clearing.api import billing

    if key is not None:
        if area is None or day is None or first or to or as_of or xlsx or common.as_csv or by != Grouping.DAY:
            raise InputError("a signed statement takes --area and --day, and no range, --by, --as-of, --csv or --xlsx")
        _sign_statement(common, area, day, key, out, revision)
        return
    if out or revision:
        raise InputError("--out and --revision go with --key, for a signed statement")
    days, for_reading = p.day_range(day, first, to), not (common.as_json or common.as_csv)
    lines = billing.statement(common.context, area, *days, as_of, by.value, xlsx, with_totals=for_reading)
    columns = ["period", "area", "currency", "days", "net_import_mwh", "payment", "lmp_payment", "savings"]
    columns += ["corrections", "invoiced"] + ["avoided_penalties"] * any(line.avoided_penalties for line in lines)
    if any(line.deviation_mwh or line.deviation_payment or line.deviation_invoiced for line in lines):
        columns += ["deviation_mwh", "deviation_payment", "deviation_invoiced"]
    print_records(billing.StatementLine, lines, common.as_json, common.as_csv, columns)


def _sign_statement(common: Listing, area: str, day: str, key: Path, out: Path | None, revision: int | None) -> None:
    """Sign an area's settlement statement for a day with the key file `key`, and print it or write it to `out`."""
    from clearing.api.statements import sign_statement

    signed = sign_statement(common.context, area, day, key, out, revision)
    if out is None:
        print_json(signed)
    else:
        sentence = f"The statement of {area} for revision {signed['revision']} of {signed['day']} is in {out}."
        announce(signed, sentence, common.as_json)
