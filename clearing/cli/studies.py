"""This module holds the `study` command, which sums the gains from trade over many days and scenarios."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from clearing.cli import parameters as p
from clearing.cli.application import User, command, new_app
from clearing.cli.output import print_json, print_table, say
from clearing.cli.shared import RunSolving

if TYPE_CHECKING:
    from clearing.api.studies import ScenarioResult

app = new_app()


@command(
    app,
    User.ANALYST,
    "clearing study cases/pool --out pool.html",
    "clearing study cases/pool --scenario new-line --state pool-state --xlsx pool.xlsx",
)
def study(
    common: RunSolving,
    case: p.CaseFolder,
    first: p.From = None,
    to: p.To = None,
    scenario: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Study only the base and this scenario. Repeatable.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write a report, as HTML.")] = None,
    xlsx: p.Xlsx = None,
    state: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep what is finished in this folder, and go on from it.")
    ] = None,
) -> None:
    """Find what each area gains from trade over many days, and from each scenario (a variant of the case).

    No settlement database is opened.
    """
    from clearing.api import studies

    with common.progress_context() as context:
        results = studies.study(context, case, first, to, scenario or None, common.options(), state, out, xlsx)
    for each, sentences in zip(results, studies.describe(results), strict=True):
        if common.as_json:
            print_json(each.document())
        else:
            say(f"{sentences}\n")
            _print_areas(each, is_last=each is results[-1])
    for kind, path in (("report", out), ("workbook", xlsx)):
        if path:
            common.note(f"The {kind} is in {path}.")


def _print_areas(result: "ScenarioResult", is_last: bool) -> None:
    if result.benefit is None:
        columns = {"standalone_cost": "cost\nalone", "cost": "cost with\ntrade", "payment": "payment", "gain": "gain"}
        columns |= {"lmp_gain": "gain\nat LMP"}
    else:
        columns = {"gain": "gain from\ntrade", "benefit": "benefit", "lmp_benefit": "benefit\nat LMP"}
        columns |= {"cost_share": "share of\nthe cost"} if result.project_cost else {}
    print_table(
        ("area", *columns.values()),
        ((area, *(getattr(own, name) for name in columns)) for area, own in result.areas.items()),
    )
    if not is_last:
        say()
