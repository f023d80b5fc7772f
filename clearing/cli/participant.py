"""These are an area's commands: `submit` sends its UC solutions, and `schedule` prints its cleared unit schedule."""

from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from clearing.cli import parameters as p
from clearing.cli.application import User, command, new_app
from clearing.cli.output import announce, print_json, print_table, say
from clearing.cli.shared import AreaSolving, Common
from clearing.market.errors import InputError

if TYPE_CHECKING:
    from clearing.api.participant import Submitted

app = new_app()


class SearchChoice(StrEnum):
    """These are the choices of `submit --search`, which says how an area finds the UC solutions that it submits.

    `signal` finds only those that the operator asks for. `exact` also seeks an optimal one for every possible tie flow.
    """

    SIGNAL = "signal"
    EXACT = "exact"


@command(
    app,
    User.AREA,
    "clearing submit cases/tiny --area north --day 2026-01-05 --out north.set",
    "clearing submit --file north.set",
)
def submit(
    common: AreaSolving,
    case: Annotated[
        Path | None, typer.Argument(metavar="[CASE]", help="A case folder with the area's own data.")
    ] = None,
    area: p.AnyArea = None,
    day: p.AnyDay = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write it here, not to the database.")] = None,
    file: Annotated[
        Path | None, typer.Option("--file", metavar="FILE", help="As the operator: check and store an area's file.")
    ] = None,
    revert: Annotated[
        bool, typer.Option("--revert", help="With --file: let an older file replace the area's latest version.")
    ] = False,
    signal: Annotated[Path | None, typer.Option(metavar="FILE", help="Answer this signal, not the database's.")] = None,
    state: p.State = None,
    search: Annotated[
        SearchChoice,
        typer.Option(help="exact also seeks solutions that are optimal for any tie flows. Tiny cases only."),
    ] = SearchChoice.SIGNAL,
    cap: Annotated[int, typer.Option(min=1, help="The most solutions that --search exact may find.")] = 50,
    direct: Annotated[
        bool, typer.Option("--direct", help="Submit the direct form, which hides the network and offers. Slower.")
    ] = False,
) -> None:
    """Compute and submit an area's UC solutions. They answer the operator's latest trial prices and requests, which
    `clearing signal` publishes. With --file, store a submission that was computed elsewhere."""
    from clearing.api import operator, participant

    if file and not (case or out or signal or state):
        done = operator.accept(common.context, file, area, day, revert)
    elif case and area and day and not (file or revert):
        options = common.options(direct=(area,) if direct else None)
        with common.progress_context() as context:
            done = participant.submit(
                context, case, area, day, options, state=state, out=out, signal=signal, search=search.value, cap=cap
            )
    else:
        raise InputError("give CASE, --area and --day to build a set, or --file alone to store one")
    announce(asdict(done), _submitted_sentence(done, out, search == SearchChoice.EXACT), common.as_json)


def _submitted_sentence(done: "Submitted", out: Path | None, exact: bool) -> str:
    """Return the sentence that says where a submission was stored or written, and how many UC solutions it has.

    With `exact`, it also gives the most that the area can lose by being limited to those solutions.
    """
    place = (
        f"written to {out}"
        if done.version is None
        else f"{'stored as' if done.new else 'unchanged at'} version {done.version}"
    )
    sentence = f"Area {done.area}, {done.day}: {place}; solutions: {done.solutions}."
    if not exact:
        return sentence
    if done.delta is None:
        return f"{sentence} Δ is unknown: the set is not proved to serve every feasible exchange."
    return f"{sentence} Δ is at most {done.delta:,.4f}{', so the set is complete' if done.complete else ''}."


@command(app, User.AREA, "clearing schedule cases/tiny --area north --day 2026-01-05")
def schedule(
    common: Common,
    case: p.CaseFolder,
    area: p.Area,
    day: p.Day,
    result: Annotated[
        Path | None, typer.Option(metavar="FILE", help="What `show --json` printed, in place of the database.")
    ] = None,
    state: p.State = None,
) -> None:
    """Print an area's own unit schedule for a cleared day."""
    from clearing.api import participant

    done = participant.schedule(common.context, case, area, day, state=state, result=result)
    if common.as_json:
        print_json(done.document)
        return
    found, market = done.schedule, done.market
    say(
        f"Area {area}, {found.day}: cost {found.cost:,.2f} {market.currency}. "
        "Output in MW; a unit that is off is blank.\n"
    )
    columns = [
        (unit, [mw if on else None for on, mw in zip(found.on[unit], output, strict=True)])
        for unit, output in found.output_mw.items()
    ]
    columns += [
        (name, list(mw))
        for group in (found.renewable_mw, found.storage_mw, found.demand_mw, found.link_mw)
        for name, mw in group.items()
    ]
    starts = [each.astimezone(ZoneInfo(market.timezone)).strftime("%H:%M") for each in market.period_starts(found.day)]
    print_table(["time", *(name for name, _ in columns)], zip(starts, *(values for _, values in columns), strict=True))
