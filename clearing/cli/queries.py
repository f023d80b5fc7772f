"""These commands read settlements and submissions."""

from dataclasses import asdict
from decimal import Decimal
from typing import Annotated

import typer

from clearing.cli import parameters as p
from clearing.cli.application import User, command, new_app
from clearing.cli.output import print_json, print_records, print_table
from clearing.cli.shared import Common, Listing

app = new_app()


@command(app, User.ANYONE, "clearing show --day 2026-01-05")
def show(common: Common, day: p.Day, revision: p.Revision = None, xlsx: p.Xlsx = None) -> None:
    """Print a day's settlement."""
    from clearing.api import queries
    from clearing.cli.settlement_view import print_settled_day

    print_settled_day(queries.show(common.context, day, revision, xlsx), common.as_json)


@command(app, User.ANYONE, "clearing status --from 2026-01-05 --to 2026-01-11")
def status(common: Listing, day: p.AnyDay = None, first: p.From = None, to: p.To = None) -> None:
    """List each day as missing, open, cleared or final (closed to corrections). A day is marked stale if it starts from
    unit states that a correction of the day before has since changed."""
    from clearing.api import queries

    rows = queries.status(common.context, *p.day_range(day, first, to))
    if common.as_json or common.as_csv or not rows:
        print_records(queries.DayStatus, rows, common.as_json, common.as_csv)
        return
    print_table(
        ("day", "state", "revision", "stale", "shed, MWh", "gap", "metered"),
        (
            (
                r.day,
                r.state,
                r.revision,
                "stale" * r.stale,
                r.shed_mwh,
                None if r.gap is None else f"{r.gap:.3%}",
                "metered" * r.metered,
            )
            for r in rows
        ),
    )


@command(app, User.ANALYST, "clearing submissions --day 2026-01-05 --area north")
def submissions(common: Listing, day: p.AnyDay = None, area: p.AnyArea = None) -> None:
    """List the stored versions of the areas' submissions."""
    from clearing.api import queries

    rows = queries.submissions(common.context, day, area)
    columns = ("day", "area", "version", "form", "solutions", "answered", "recorded_at")
    print_records(queries.SubmissionVersion, rows, common.as_json, common.as_csv, columns)


@command(app, User.ANALYST, "clearing diff --day 2026-01-05 --area north")
def diff(
    common: Listing,
    day: p.Day,
    area: Annotated[
        str | None, typer.Option(metavar="NAME", help="Compare versions of this area's submission.")
    ] = None,
    old: Annotated[int | None, typer.Option(min=1, help="Default: the one before --new.")] = None,
    new: Annotated[int | None, typer.Option(min=1, help="Default: the latest.")] = None,
) -> None:
    """Show which inputs and results differ between two versions of a day's settlement.

    With --area, compare two versions of that area's submission instead.
    """
    from clearing.api import queries

    found = queries.diff(common.context, day, area, old, new)
    if common.as_csv or not found.rows:
        print_records(queries.Change, found.rows, common.as_json, common.as_csv)
    elif common.as_json:
        inputs = {} if found.inputs is None else {"changes": [asdict(each) for each in found.inputs]}
        for n, row in enumerate(found.rows):
            print_json(asdict(row) | (inputs if n == 0 else {}))
    else:
        print_table(
            ("item", "old", "new"),
            ((row.item, _with_all_digits(row.old), _with_all_digits(row.new)) for row in found.rows),
        )


def _with_all_digits(value: object) -> object:
    """Convert a float to a `Decimal`, so that a printed table shows all its digits. Other values stay as they are."""
    return Decimal(repr(value)) if isinstance(value, float) else value
