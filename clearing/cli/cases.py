"""These commands check and import case folders, the input tables of a market.

They take --db and --market like all other commands, but need neither.
"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from clearing.cli import parameters as p
from clearing.cli.application import FAULT, User, command, new_app, warn
from clearing.cli.output import announce, print_json, say
from clearing.cli.shared import Common

app = new_app()


@command(app, User.ANYONE, "clearing check cases/tiny")
def check(common: Common, case: p.CaseFolder, area: p.AnyArea = None) -> None:
    """List every fault in a case folder (a market's input data), or in one area's part of it."""
    from clearing.api.cases import check_case

    checked = check_case(case, area)
    for warning in checked.warnings:
        warn(warning)
    if common.as_json:
        print_json({"ok": not checked.faults, **asdict(checked)})
    elif checked.faults:
        say("\n".join(map(str, checked.faults)))
    else:
        say(
            f"No faults. Market {checked.market}: {', '.join(checked.areas)}; "
            f"{len(checked.days)} days from {checked.days[0]}."
        )
    raise typer.Exit(FAULT if checked.faults else 0)


@command(app, User.ANYONE, "clearing import case30.m --out case30")
def import_(
    common: Common,
    source: Annotated[
        Path,
        typer.Argument(
            help="A MATPOWER, PGLib-UC or UnitCommitment.jl file, an RTS-GMLC or EPM folder, or a PyPSA network."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="CASE", help="The case folder to make.")],
    day: p.AnyDay = None,
    first: p.From = None,
    to: p.To = None,
    areas: Annotated[
        Path | None,
        typer.Option(
            metavar="TABLE", help="Split by a table with columns bus and area, or by a column of PyPSA's buses."
        ),
    ] = None,
    one_area: Annotated[bool, typer.Option("--one-area", help="Keep the whole system as one area.")] = False,
    controllable_ties: Annotated[
        bool, typer.Option("--controllable-ties", help="Make ties controllable rather than AC.")
    ] = False,
    security: Annotated[
        str | None, typer.Option(metavar="none|n-1|n-1-joint", help="Default: n-1 if the source lists outages.")
    ] = None,
    base_flows: Annotated[
        bool, typer.Option("--base-flows", help="Give the ties base schedules from the source's own dispatch.")
    ] = False,
    year: Annotated[
        int | None, typer.Option(metavar="Y", help="The year to read from a folder of the Electricity Planning Model.")
    ] = None,
) -> None:
    """Convert another format to a case. It lists all that was dropped, defaulted or approximated.

    --market names the new market, by default after the source.
    """
    from clearing.api.cases import convert

    first, to = p.day_range(day, first, to)
    flags = (one_area, controllable_ties, security, base_flows, year)
    _, done = convert(source, out, common.market, first, to, areas, *flags)
    sentences = [
        f"Read {source} as {done.format}, and wrote {out}: {', '.join(done.areas)}; "
        f"{len(done.days)} days from {done.days[0]}."
    ]
    announce(
        asdict(done), "\n".join(sentences + [f"  {note.kind}: {note.text}" for note in done.notes]), common.as_json
    )
