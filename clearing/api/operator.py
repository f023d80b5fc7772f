"""These functions are the market operator's daily steps: register, accept submissions, run rounds, clear, finalize."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from clearing.api.context import CaseOrFolder, Context, Day
from clearing.api.settled import Settled
from clearing.market.errors import naming_file
from clearing.market.options import Options
from clearing.market.submission import Submission
from clearing.market.wire.files import read_file
from clearing.roles import staleness
from clearing.roles.channel import Submitted
from clearing.roles.channels.files import write_signals
from clearing.roles.operator import intake, steps
from clearing.roles.results import signal_document

__all__ = ["Registered", "Submitted", "accept", "clear", "finalize", "register", "signal"]
from clearing.store.deviations import metered_days


@dataclass(frozen=True)
class Registered:
    """This reports that a market's rules were stored in the settlement database.

    `new` is False if the database already held the same rules.
    """

    market: str
    version: int
    new: bool
    areas: tuple[str, ...]


def register(context: Context, case: CaseOrFolder) -> Registered:
    """Store a case's market rules, ties and timetable, without reading any area's data."""
    read = context.case(case, areas=())
    market = read.market
    stored, new = steps.register(context.server(create=True), market, read.timetable)
    return Registered(market.name, stored.version, new, market.areas)


def accept(
    context: Context, file: str | Path, area: str | None = None, day: Day | None = None, revert: bool = False
) -> Submitted:
    """Check an area's submission file, and store it in the ledger as the area's newest submission for its day.

    `area` and `day` are what the file is expected to be for. `revert` lets an older file replace a newer one.
    """
    server, expected, submission = context.server(), context.optional_day(day), read_file(Path(file), Submission)
    with naming_file(str(file)):
        return intake.accept(
            server, context.market, submission, area=area, day=expected, revert=revert, warn=context.warn
        )


def signal(
    context: Context,
    day: Day,
    options: Options | None = None,
    decouple_missing: bool = False,
    out: str | Path | None = None,
    decouple: Sequence[str] = (),
) -> dict[str, Any]:
    """Start a day's next clearing round by sending prices to the areas. Return the published message as a dict.

    `out` is a folder for one message file per area. The areas in `decouple` are left out of the market. With
    `decouple_missing`, so are those that have not submitted.
    """
    state, new = steps.publish_signal(
        context.server(), context.market, context.day(day), context.work(options), decouple_missing, _names(decouple)
    )
    assert state.signal is not None
    if out:
        write_signals(state.signal, Path(out), {area: each.protocol for area, each in state.submissions.items()})
    return signal_document(state.signal, new)


def clear(
    context: Context,
    day: Day,
    options: Options | None = None,
    reason: str | None = None,
    decouple_missing: bool = False,
    decouple: Sequence[str] = (),
    keep_flows: bool = False,
) -> Settled:
    """Clear and settle a day from the areas' stored submissions, store the settlement, and return it.

    The areas in `decouple`, and with `decouple_missing` those that have not submitted, are left out of the market.
    Correcting a settled day needs a `reason`, and `keep_flows` then keeps its earlier tie flows.
    """
    server, work = context.server(), context.work(options)
    cleared = steps.clear(
        server, context.market, context.day(day), work, reason, decouple_missing, _names(decouple), keep_flows
    )
    return Settled.of(server, *cleared)


def finalize(context: Context, day: Day) -> Settled:
    """Close a day to further corrections, and return its last settlement.

    The result's `new` is False if the day was already closed.
    """
    server = context.server()
    revision, new = staleness.finalize(server, context.market, context.day(day))
    with server.reading() as connection:
        if new and not revision.deviations and metered_days(connection, revision.settlement.market):
            context.warn(f"{revision.settlement.day} was never metered, unlike other days, and now it cannot be")
    return Settled.of(server, revision, new)


def _names(areas: Sequence[str]) -> Sequence[str]:
    """Return the areas' names as a sequence, even if a single name was given as text."""
    return [areas] if isinstance(areas, str) else areas
