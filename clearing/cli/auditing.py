"""This module holds the `audit` command, which recomputes the stored results and verifies the ledger."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from clearing.cli import parameters as p
from clearing.cli.application import FAULT, User, command, new_app
from clearing.cli.output import print_json, say
from clearing.cli.shared import Common

app = new_app()


@command(app, User.AUDITOR, "clearing audit --from 2026-01-05 --case cases/tiny")
def audit(
    common: Common,
    folder: Annotated[Path | None, typer.Argument(metavar="[CASE]", help="The same as --case.")] = None,
    day: p.AnyDay = None,
    first: p.From = None,
    to: p.To = None,
    case: Annotated[
        Path | None,
        typer.Option("--case", metavar="CASE", help="Also check unit schedules against this case's physics."),
    ] = None,
    area: Annotated[str | None, typer.Option(metavar="NAME", help="Read only this area of the case.")] = None,
    resolve: Annotated[bool, typer.Option("--resolve", help="Solve the stored submissions again.")] = False,
    receipt: Annotated[
        str | None,
        typer.Option(metavar="LENGTH:HEAD", help="A receipt that was kept elsewhere, or a file that holds one."),
    ] = None,
) -> None:
    """Recompute the stored results, and check the settlement database's hash chain for tampering.

    The exit code is 1 on any discrepancy.
    """
    from clearing.api import auditing

    report = auditing.audit(
        common.context, *p.day_range(day, first, to), case=case or folder, area=area, resolve=resolve, receipt=receipt
    )
    if common.as_json:
        print_json({"clean": report.clean, **asdict(report)})
    else:
        for finding in report.findings:
            say(f"{finding.day or 'any day'}, {finding.record}: expected {finding.expected}, found {finding.found}")
        for note in report.notes:
            say(f"note: {note}")
        verdict = "No findings" if report.clean else f"Findings: {len(report.findings)}"
        say(
            f"{verdict}. Revisions checked: {report.revisions}. Chain entries checked: "
            f"{report.entries}.\nReceipt {report.receipt}"
        )
    raise typer.Exit(0 if report.clean else FAULT)
