"""The analyst's commands."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from clearing.cli import parameters as p
from clearing.cli.application import new_app
from clearing.cli.output import announce, open_case, print_json, print_table, say, working
from clearing.market.errors import InputError

app = new_app()
Plots = Annotated[Path | None, typer.Option("--out", metavar="FILE", help="Also write the plots, as HTML.")]


@app.command()
def compare(
    case: p.CaseFolder,
    day: p.AnyDay = None,
    out: Plots = None,
    gap: p.Gap = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="For each MIP of a baseline. Default: 600.")
    ] = None,
    workers: p.Workers = None,
    scheduler: p.Scheduler = None,
    backend: p.BackendName = None,
    seed: p.Seed = None,
    no_moves: p.NoMoves = False,
    db: p.Db = None,
    market: p.MarketName = None,
    as_json: p.Json = False,
) -> None:
    """Solve one day by Centralized, value functions, ADMM-AOP and Islanded, as in the paper. Stores nothing."""
    from clearing import report
    from clearing.roles import comparison

    if out:
        report.require_extra()
    options = p.options_from(backend, no_moves=no_moves, gap=gap, time_limit_s=time_limit, seed=seed)
    with working(options, workers, scheduler) as work:
        found = comparison.compare(open_case(case, market), day, work)
    if as_json:
        print_json(comparison.comparison_document(found))
    else:
        headings = (
            "method",
            f"cost, {found.settlement.currency}",
            "above Centralized, %",
            "lower bound",
            "building sets, s",
            "solving, s",
        )
        print_table(
            headings,
            (
                (m.name, m.outcome.cost, round(100 * m.gap, 2), m.outcome.lower_bound, m.build_s, m.solve_s)
                for m in found.methods
            ),
        )
    if out:
        report.write_comparison(found, out)
        typer.echo(f"The plots are in {out}.", err=True)


@app.command()
def curve(
    case: p.CaseFolder,
    area: Annotated[str | None, typer.Option(metavar="NAME", help="Default: the first.")] = None,
    day: p.AnyDay = None,
    tie: Annotated[str | None, typer.Option(metavar="NAME", help="Needed if the area has several.")] = None,
    period: Annotated[int, typer.Option(help="Counted from 1.")] = 1,
    out: Plots = None,
    db: p.Db = None,
    market: p.MarketName = None,
    as_json: p.Json = False,
) -> None:
    """An area's exact value function along one tie in one period."""
    from clearing import report
    from clearing.area.exact.curve import value_curve

    if out:
        report.require_extra()
    read = open_case(case, market, None if area is None else [area])
    found = value_curve(read.area_day(area or read.market.areas[0], day or read.days[0]), tie, period)
    if as_json:
        print_json(asdict(found))
    else:
        say(
            f"Area {found.area}, {found.day}: the day's cost in {found.currency}, "
            f"against the import on {found.tie} in period {period}.\n"
        )
        kinds, hours = ["", *(each.kind for each in found.breaks)], read.market.period_hours
        rows = (
            (kind, s.from_mw, s.to_mw, s.from_cost, s.to_cost, s.slope / hours, s.solution)
            for kind, s in zip(kinds, found.envelope, strict=True)
        )
        print_table(("after a", "from MW", "to MW", "cost from", "cost to", "per MWh", "solution"), rows)
    if out:
        report.write_curve(found, out)
        typer.echo(f"The plot is in {out}.", err=True)


@app.command("report")
def report_(
    out: Annotated[Path, typer.Option(metavar="PATH", help="The HTML file to write.")],
    day: p.AnyDay = None,
    first: p.From = None,
    to: p.To = None,
    area: Annotated[
        str | None, typer.Option(metavar="NAME", help="One area's statement, with nothing private to the others.")
    ] = None,
    db: p.Db = None,
    market: p.MarketName = None,
    as_json: p.Json = False,
) -> None:
    """Write one HTML file that works offline. With no day named, it covers every settled day."""
    from clearing import report
    from clearing.roles.operator.reporting import gather
    from clearing.store.database import open_ledger

    report.require_extra()
    if out.is_dir():
        raise InputError(f"{out} is a folder; name a file, such as {out / 'report.html'}")
    material = gather(open_ledger(db), market, *p.day_range(day, first, to), area)
    report.write_report(material, out)
    announce(
        {"report": out, "days": [each.revision.settlement.day for each in material.days]},
        f"The report is in {out}.",
        as_json,
    )
