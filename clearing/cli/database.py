"""The commands that look after the database itself."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from clearing.cli import parameters as p
from clearing.cli.application import new_app
from clearing.cli.output import announce

app = new_app("Upgrade or back up the database, or take a receipt.")


@app.command()
def upgrade(db: p.Db = None, market: p.MarketName = None, as_json: p.Json = False) -> None:
    """Bring the database to this release's schema. A SQLite file is backed up first."""
    from clearing.store import database

    before, after, copy = database.upgrade(db)
    sentence = f"The database is {'already' if before == after else 'now'} at schema {after}." + (
        f" The old one is in {copy}." if copy else ""
    )
    announce({"from": before, "to": after, "backup": copy}, sentence, as_json)


@app.command()
def backup(
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="The same as --out.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: a name with the time, in the current folder.")
    ] = None,
    db: p.Db = None,
    market: p.MarketName = None,
    as_json: p.Json = False,
) -> None:
    """Copy the ledger to a new SQLite file. Safe during a run."""
    from clearing.store import database

    target = database.backup(db, out or file or Path(f"clearing-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.db"))
    announce({"backup": target}, f"The backup is in {target}.", as_json)


@app.command()
def receipt(db: p.Db = None, market: p.MarketName = None, as_json: p.Json = False) -> None:
    """Print the hash chain's length and head, to keep elsewhere for `audit --receipt`."""
    from clearing.store import chain
    from clearing.store.database import open_ledger

    with open_ledger(db).reading() as connection:
        taken = chain.receipt(connection)
    announce({"receipt": str(taken), "length": taken.length, "head": taken.head}, str(taken), as_json)
