"""The commands that play every role."""

from pathlib import Path
from typing import Annotated

import typer

from clearing.cli import parameters as p
from clearing.cli.application import new_app, warn
from clearing.cli.output import open_case, working
from clearing.market.errors import InputError
from clearing.market.options import Options

app = new_app()


@app.command()
def demo(
    out: Annotated[Path, typer.Option(help="Where to write the report.")] = Path("clearing-demo.html"),
    workers: p.Workers = None,
    db: p.Db = None,
    market: p.MarketName = None,
    as_json: p.Json = False,
) -> None:
    """Clear the bundled two-area market, print the settlement and write a report."""
    from clearing.case.tables.sources import demo_folder
    from clearing.cli.settlement_view import print_revision
    from clearing.report import write_report
    from clearing.roles import running
    from clearing.roles.operator.reporting import gather
    from clearing.store.database import open_ledger

    case, server = open_case(demo_folder(), market), open_ledger(db, create=True)
    with working(None, workers, None) as work:
        ((revision, new),) = running.run(server, case, case.days[:1], work)
    print_revision(revision, as_json, new)
    try:
        write_report(gather(server, case.market.name, case.days[0], case.days[0]), out)
    except InputError as error:
        warn(f"no report was written: {error}")
    else:
        typer.echo(f"The report is in {out.absolute()}, and the ledger in {server.name}.", err=as_json)


@app.command()
def run(
    case: p.CaseFolder,
    day: p.AnyDay = None,
    to: p.To = None,
    gap: p.Gap = None,
    time_limit: p.TimeLimit = None,
    workers: p.Workers = None,
    scheduler: p.Scheduler = None,
    reason: p.Reason = None,
    direct: Annotated[
        list[str] | None, typer.Option(metavar="AREA", help="An area that submits the direct description. Repeatable.")
    ] = None,
    no_moves: p.NoMoves = False,
    no_reuse: p.NoReuse = False,
    backend: p.BackendName = None,
    seed: p.Seed = None,
    samples: p.Samples = None,
    exact_areas: p.ExactAreas = None,
    db: p.Db = None,
    market: p.MarketName = None,
    as_json: p.Json = False,
) -> None:
    """Register, submit, signal and clear, day by day. The default day is the case's first."""
    from clearing.cli.settlement_view import print_revision
    from clearing.roles import running
    from clearing.store.database import open_ledger

    options = p.options_from(
        backend,
        no_reuse,
        no_moves,
        gap=gap,
        time_limit_s=time_limit,
        seed=seed,
        samples=samples,
        exact_areas=exact_areas,
        direct=direct or None,
    )
    read = open_case(case, market, quiet=True)
    days = running.days_to_run(read, day, to, options or Options(), reason)
    with working(options, workers, scheduler) as work:
        for revision, new in running.run(open_ledger(db, create=True), read, days, work, reason):
            print_revision(revision, as_json, new)
