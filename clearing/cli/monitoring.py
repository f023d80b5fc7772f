"""This module holds the `monitor` command, which compares each area's stated costs with those of earlier days."""

from dataclasses import asdict
from typing import Annotated

import typer

from clearing.cli import parameters as p
from clearing.cli.application import FAULT, User, command, new_app
from clearing.cli.output import print_json, print_table, say
from clearing.cli.shared import Computing

app = new_app()


@command(app, User.AUDITOR, "clearing monitor --day 2026-01-31")
def monitor(
    common: Computing,
    day: p.Day,
    days: Annotated[int, typer.Option(metavar="N", help="Take the reference level from so many earlier days.")] = 30,
    threshold: Annotated[
        float, typer.Option(metavar="SHARE", help="Stated costs may lie this far from their reference level.")
    ] = 0.1,
) -> None:
    """Flag areas whose submitted costs for a day are out of line with those of earlier days.

    No payment changes. The exit code is 1 if any area is flagged.
    """
    from clearing.api import monitoring

    with common.progress_context() as context:
        rows = monitoring.monitor(context, day, days, threshold)
    if common.as_json:
        for row in rows:
            print_json(asdict(row))
    else:
        print_table(
            ("area", "flagged", "cost ratio", "limit", "payment impact", "days"),
            (
                (r.area, "yes" if r.flagged else "no", r.cost_ratio, r.limit, r.payment_impact, r.reference_days)
                for r in rows
            ),
        )
        for row in rows:
            for finding in row.findings:
                say(f"{row.area}: {finding}")
    raise typer.Exit(FAULT if any(row.flagged for row in rows) else 0)
