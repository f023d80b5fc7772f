"""These are the analyst's commands: `compare` for solution methods, `curve` for an area's costs, and `report`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from clearing.cli import parameters as p
from clearing.cli.application import User, command, new_app
from clearing.cli.output import announce, print_json, print_table, say
from clearing.cli.shared import Common, Solving

app = new_app()
Plots = Annotated[Path | None, typer.Option("--out", metavar="FILE", help="Also write the plots, as HTML.")]


@command(app, User.ANALYST, "clearing compare cases/tiny --out methods.html")
def compare(
    common: Solving, case: p.CaseFolder, day: p.AnyDay = None, out: Plots = None, no_moves: p.NoMoves = False
) -> None:
    """Solve one day in four ways: by one joint model, by this market's method, by ADMM, and with no trade.

    Nothing is stored. --time-limit also holds for each MIP of the other three methods, with a default of 600 seconds.
    """
    from clearing.api import analysis

    with common.progress_context() as context:
        found = analysis.compare(context, case, day, common.options(moves=False if no_moves else None), out)
    if common.as_json:
        print_json(analysis.comparison_document(found))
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
        common.note(f"The plots are in {out}.")


@command(app, User.ANALYST, "clearing curve cases/tiny --area north --period 18")
def curve(
    common: Common,
    case: p.CaseFolder,
    area: Annotated[str | None, typer.Option(metavar="NAME", help="Default: the first.")] = None,
    day: p.AnyDay = None,
    tie: Annotated[str | None, typer.Option(metavar="NAME", help="Needed if the area has several.")] = None,
    period: Annotated[int, typer.Option(help="Counted from 1.")] = 1,
    out: Plots = None,
) -> None:
    """Trace an area's least cost against its import on one tie, in one period."""
    from clearing.api import analysis

    found = analysis.curve(common.context, case, area, day, tie, period, out)
    if common.as_json:
        print_json(asdict(found))
    else:
        say(
            f"Area {found.area}, {found.day}: the day's cost in {found.currency}, "
            f"against the import on {found.tie} in period {period}.\n"
        )
        kinds, hours = ["", *(each.kind for each in found.breaks)], found.period_hours
        rows = (
            (kind, s.from_mw, s.to_mw, s.from_cost, s.to_cost, s.slope / hours, s.solution)
            for kind, s in zip(kinds, found.envelope, strict=True)
        )
        print_table(("after a", "from MW", "to MW", "cost from", "cost to", "per MWh", "solution"), rows)
    if out:
        common.note(f"The plot is in {out}.")


@command(app, User.ANALYST, "clearing report --out january.html --from 2026-01-01 --to 2026-01-31")
def report(
    common: Common,
    out: Annotated[Path, typer.Option(metavar="PATH", help="The HTML file to write.")],
    day: p.AnyDay = None,
    first: p.From = None,
    to: p.To = None,
    area: Annotated[
        str | None, typer.Option(metavar="NAME", help="One area's statement, with nothing private to the others.")
    ] = None,
) -> None:
    """Write a report, as one HTML file that works offline. With no day named, it covers every settled day."""
    from clearing.api import reports

    days = reports.report(common.context, out, *p.day_range(day, first, to), area)
    announce({"report": out, "days": days}, f"The report is in {out}.", common.as_json)
