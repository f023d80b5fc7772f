"""The commands that read settlements and submissions."""

from typing import Annotated

import typer

from clearing.cli import parameters as p
from clearing.cli.application import User, command, new_app
from clearing.cli.output import print_records
from clearing.cli.shared import Common, Listing

app = new_app()


@command(app, User.ANYONE, "clearing show --day 2026-01-05")
def show(common: Common, day: p.Day, revision: p.Revision = None, xlsx: p.Xlsx = None) -> None:
    """Print a day's settlement."""
    from clearing.api import queries
    from clearing.cli.settlement_view import print_settled

    print_settled(queries.show(common.context, day, revision, xlsx), common.as_json)


@command(app, User.ANALYST, "clearing submissions --day 2026-01-05 --area north")
def submissions(common: Listing, day: p.AnyDay = None, area: p.AnyArea = None) -> None:
    """List the stored versions of the areas' sets."""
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
    """Show what changed between two revisions of a day, or two versions of a submission."""
    from clearing.api import queries

    print_records(queries.Change, queries.diff(common.context, day, area, old, new), common.as_json, common.as_csv)
