"""This command explains a payment."""

from pathlib import Path
from typing import Annotated

import typer

from clearing.cli import parameters as p
from clearing.cli.application import User, command, new_app
from clearing.cli.output import announce
from clearing.cli.shared import Common

app = new_app()


@command(
    app,
    User.FINANCE,
    "clearing explain --day 2026-01-05 --area south --against 1",
    "clearing explain --day 2026-01-05 --area south --url https://market.example:8000 --key south.key "
    "--operator operator.key.pub",
)
def explain(
    common: Common,
    day: p.Day,
    area: p.Area,
    revision: p.Revision = None,
    against: Annotated[
        str | None, typer.Option(metavar="REVISION_OR_DAY", help="Explain the difference from this one.")
    ] = None,
    url: Annotated[str | None, typer.Option("--url", metavar="URL", help="Ask this service, not a ledger.")] = None,
    key: Annotated[Path | None, typer.Option(metavar="FILE", help="With --url: your own private key.")] = None,
    operator: Annotated[
        Path | None, typer.Option(metavar="FILE.pub", help="With --url: the operator's public key.")
    ] = None,
    tls_ca: Annotated[Path | None, typer.Option(metavar="FILE", help="With --url: trust these certificates.")] = None,
) -> None:
    """Say why an area pays what it does on a day. It solves nothing.

    With --against, say why the payment differs from another day's, or from another revision (a first or corrected
    settlement of the same day).
    """
    from clearing.api import explaining

    if url and key and operator:
        from clearing.api import live

        live.start_logging(common.quiet)
        found = explaining.ask_service(live.Remote(url, key, operator, tls_ca), day, area, revision, against)
    elif url or key or operator or tls_ca:
        raise typer.BadParameter("to ask the service, give all of --url, --key and --operator")
    else:
        found = explaining.explain(common.context, day, area, revision, against)
    announce(found.to_dict(), str(found), common.as_json)
