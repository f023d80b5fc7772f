"""The commands that play every role."""

from pathlib import Path
from typing import Annotated

import typer

from clearing.cli import parameters as p
from clearing.cli.application import User, command, new_app, warn
from clearing.cli.shared import BothSolving, Computing
from clearing.market.errors import InputError

app = new_app()


@command(app, User.ANYONE, "clearing demo")
def demo(
    common: Computing,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write the report.")] = Path("clearing-demo.html"),
) -> None:
    """Clear the bundled two-area market, and write a report. It never touches the ledger that CLEARING_DB names."""
    from clearing.api import daily, database, reports
    from clearing.cli.settlement_view import print_settled

    with common.working() as context:
        settled, context = daily.demo(context)
    print_settled(settled, common.as_json)
    day = settled.revision.settlement.day
    try:
        reports.report(context, out, day, day)
    except InputError as error:
        warn(f"no report was written: {error}")
    else:
        typer.echo(
            f"The report is in {out.absolute()}, and the ledger in {database.name(context)}.", err=common.as_json
        )


@command(app, User.ANYONE, "clearing run cases/tiny --day 2026-01-05 --to 2026-01-06")
def run(
    common: BothSolving,
    case: p.CaseFolder,
    day: p.AnyDay = None,
    to: p.To = None,
    reason: p.Reason = None,
    direct: Annotated[
        list[str] | None, typer.Option(metavar="AREA", help="An area that submits the direct description. Repeatable.")
    ] = None,
) -> None:
    """Register, submit, signal and clear, day by day. The default day is the case's first."""
    from clearing.api import daily
    from clearing.cli.settlement_view import print_settled

    with common.working() as context:
        for settled in daily.run(context, case, day, to, common.options(direct=direct or None), reason):
            print_settled(settled, common.as_json)
