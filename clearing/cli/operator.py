"""These are the operator's commands. `submit --file`, which stores an area's file, is in `participant`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from clearing.cli import parameters as p
from clearing.cli.application import User, command, exit_on_faults, new_app
from clearing.cli.output import announce
from clearing.cli.shared import OperatorSettling, OperatorSolving, Recording

app = new_app()


@command(app, User.OPERATOR, "clearing register cases/tiny")
def register(common: Recording, case: p.CaseFolder) -> None:
    """Store the market's rules and ties in the settlement database, as a new version if they changed."""
    from clearing.api import operator

    done = operator.register(common.context, case)
    sentence = f"Market {done.market} is {'now' if done.new else 'still'} at version {done.version}."
    announce(asdict(done), sentence, common.as_json)


@command(app, User.OPERATOR, "clearing signal --day 2026-01-05 --out mail")
def signal(
    common: OperatorSolving,
    day: p.Day,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Also write one file an area, AREA.signal.")] = None,
    decouple_missing: p.Decouple = False,
    decouple: p.DecoupledAreas = None,
) -> None:
    """Publish a day's trial prices, and ask the areas for more UC solutions. Each area answers with `submit`."""
    from clearing.api import operator

    with common.progress_context() as context:
        published = operator.signal(context, day, common.options(), decouple_missing, out, decouple or ())
    asked = sorted({request["area"] for request in published["requests"]})
    state = "is published" if published["new"] else "stands"
    next_step = (
        f"It awaits answers from {', '.join(asked)}."
        if asked
        else "It asks for nothing more: the day is ready to clear."
    )
    announce(published, f"Signal {published['signal']} for {published['day']} {state}. {next_step}", common.as_json)


@command(app, User.OPERATOR, "clearing clear --day 2026-01-05", "clearing clear --day next --decouple-missing")
def clear(
    common: OperatorSettling,
    day: p.Day,
    reason: p.Reason = None,
    decouple_missing: p.Decouple = False,
    decouple: p.DecoupledAreas = None,
    keep_flows: p.KeepFlows = False,
    strict: p.Strict = False,
) -> None:
    """Clear and settle a day from the stored submissions alone."""
    from clearing.api import operator
    from clearing.cli.settlement_view import print_settled_day

    with common.progress_context() as context:
        settled = operator.clear(context, day, common.options(), reason, decouple_missing, decouple or (), keep_flows)
    print_settled_day(settled, common.as_json)
    if strict:
        exit_on_faults(settled.shortages)


@command(app, User.OPERATOR, "clearing finalize --day 2026-01-05")
def finalize(common: Recording, day: p.Day) -> None:
    """Close a settled day to further corrections. This is refused if the day, or one leading up to it, starts from unit
    states that a correction has since changed."""
    from clearing.api import operator

    done = operator.finalize(common.context, day)
    settlement, number = done.revision.settlement, done.revision.number
    announce(
        {"market": settlement.market, "day": settlement.day, "revision": number, "new": done.new},
        f"{settlement.day} {'is now' if done.new else 'was already'} final, at revision {number}.",
        common.as_json,
    )
