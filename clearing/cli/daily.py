"""These commands run whole market days in one process, for every area and the operator, and export stored inputs."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from clearing.cli import parameters as p
from clearing.cli.application import User, command, exit_on_faults, new_app, warn
from clearing.cli.output import announce
from clearing.cli.shared import Common, Computing, RunSettling
from clearing.market.errors import InputError

if TYPE_CHECKING:
    from clearing.api.daily import DryRun

app = new_app()


@command(app, User.ANYONE, "clearing demo")
def demo(
    common: Computing,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write the report.")] = Path("clearing-demo.html"),
) -> None:
    """Clear the bundled two-area market, and write a report.

    Your own settlement database, named by the CLEARING_DB environment variable, is never touched.
    """
    from clearing.api import daily, database, reports
    from clearing.cli.settlement_view import print_settled_day

    with common.progress_context() as context:
        settled, context = daily.demo(context)
    print_settled_day(settled, common.as_json)
    day = settled.revision.settlement.day
    try:
        reports.report(context, out, day, day)
    except InputError as error:
        warn(f"no report was written: {error}")
    else:
        typer.echo(
            f"The report is in {out.absolute()}, and the ledger in {database.name(context)}.", err=common.as_json
        )


@command(
    app,
    User.ANYONE,
    "clearing run cases/tiny --day 2026-01-05 --to 2026-01-06",
    "clearing run cases/tiny --day 2026-01-05 --dry-run",
    'clearing run cases/tiny --day 2026-01-05 --reason "metering error" --cascade',
)
def run(
    common: RunSettling,
    case: p.CaseFolder,
    day: p.AnyDay = None,
    to: p.To = None,
    reason: p.Reason = None,
    cascade: Annotated[
        bool, typer.Option("--cascade", help="Also clear again each later day whose initial state this changes.")
    ] = False,
    keep_flows: p.KeepFlows = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="List what changed since the stored revision, and store nothing.")
    ] = False,
    strict: p.Strict = False,
    direct: Annotated[
        list[str] | None,
        typer.Option(metavar="AREA", help="An area that hides its network and offers (the direct form). Repeatable."),
    ] = None,
) -> None:
    """Clear, settle and store each day, acting for the operator and all areas. The default day is the case's first."""
    from clearing.api import daily
    from clearing.cli.settlement_view import print_settled_day

    options, shortages = common.options(direct=direct or None), []
    if dry_run:
        for each in daily.dry_run(common.context, case, day, to, options):
            announce(asdict(each), _dry_run_text(each), common.as_json)
        return
    with common.progress_context() as context:
        for settled in daily.run(context, case, day, to, options, reason, cascade, keep_flows):
            print_settled_day(settled, common.as_json)
            shortages += settled.shortages
    if strict:
        exit_on_faults(shortages)


def _dry_run_text(plan: "DryRun") -> str:
    """Return the text of `run --dry-run` for a day: the inputs that changed since it was settled, and the effect."""
    if plan.revision is None:
        return f"{plan.day} is not settled yet, and would be."
    if not plan.changed:
        return f"{plan.day} has no change since revision {plan.revision}."
    verdict = "It is final, so `run` would refuse." if plan.final else "`run` with --reason would store a new revision."
    if plan.later_days and not plan.final:
        verdict += f" The days from {plan.later_days[0]} on may then go stale; --cascade clears them again."
    lines = (f"  {change}" for change in plan.changes)
    return "\n".join((f"{plan.day} has changed since revision {plan.revision}:", *lines, verdict))


@command(app, User.OPERATOR, "clearing inputs --day 2026-01-05 --revision 1 --out monday")
def inputs(
    common: Common,
    day: p.Day,
    out: Annotated[Path, typer.Option(metavar="CASE", help="The case folder to make.")],
    revision: p.Revision = None,
    area: Annotated[str | None, typer.Option(metavar="NAME", help="Only the public files and this area's own.")] = None,
) -> None:
    """Write the input data of a day's settlement as a case folder. Its tables include the day's initial unit states."""
    from clearing.api import daily

    done = daily.inputs(common.context, day, revision, out, area)
    document = {
        "market": done.case.market.name,
        "day": done.day,
        "revision": done.revision,
        "areas": list(done.case.areas),
        "out": out,
    }
    announce(document, f"The inputs of revision {done.revision} of {done.day} are in {out}.", common.as_json)
