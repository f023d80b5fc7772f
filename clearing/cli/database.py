"""These commands upgrade and back up the ledger's database, and print its latest hash."""

from pathlib import Path
from typing import Annotated

import typer

from clearing.cli.application import User, command, new_app
from clearing.cli.output import announce
from clearing.cli.shared import Common

app = new_app("Upgrade or back up the database, or take a receipt.")


@command(app, User.OPERATOR, "clearing db upgrade")
def upgrade(common: Common) -> None:
    """Bring the database to this release's schema. A SQLite file is backed up first."""
    from clearing.api import database

    before, after, copy = database.upgrade(common.context)
    sentence = f"The database is {'already' if before == after else 'now'} at schema {after}." + (
        f" The old one is in {copy}." if copy else ""
    )
    announce({"from": before, "to": after, "backup": copy}, sentence, common.as_json)


@command(app, User.OPERATOR, "clearing db backup monday.db")
def backup(
    common: Common,
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="The same as --out.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: a name with the time, in the current folder.")
    ] = None,
) -> None:
    """Copy the settlement database to a new SQLite file. This is safe while other commands write to it."""
    from clearing.api import database

    target = database.backup(common.context, out or file)
    announce({"backup": target}, f"The backup is in {target}.", common.as_json)


@command(app, User.OPERATOR, "clearing db receipt")
def receipt(common: Common) -> None:
    """Print the settlement database's number of entries and latest hash.

    Keep them elsewhere, so that `audit --receipt` can detect a rewritten database.
    """
    from clearing.api import database

    taken = database.receipt(common.context)
    announce({"receipt": str(taken), "length": taken.length, "head": taken.head}, str(taken), common.as_json)
