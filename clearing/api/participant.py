"""These functions are an area's daily steps: submit UC solutions, and get its cleared unit schedule.

They talk to the operator through files where those are named, and otherwise through the ledger database.
"""

from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any, Literal

from clearing.api.context import CaseOrFolder, Context, Day
from clearing.case.reading import Case
from clearing.market.errors import InputError
from clearing.market.options import Options
from clearing.market.private import UnitSchedule
from clearing.market.rules import Market
from clearing.roles.channel import Submitted
from clearing.roles.channels.files import FileChannel
from clearing.roles.channels.ledger import LedgerChannel
from clearing.roles.participant.state import DEFAULT_FOLDER, AreaStore, FolderState, LedgerState, find_area_store
from clearing.roles.participant.steps import Participant
from clearing.roles.results import schedule_document
from clearing.store.connection import Server

__all__ = ["Scheduled", "Submitted", "schedule", "submit"]


@dataclass(frozen=True, eq=False)
class Scheduled:
    """This is an area's cleared unit schedule for a day, with the market rules that define its periods."""

    schedule: UnitSchedule
    market: Market

    @property
    def document(self) -> dict[str, Any]:
        """This is the unit schedule as a JSON-ready dict, with each unit's status, output and reserve by period."""
        return schedule_document(self.schedule, self.market)


def submit(
    context: Context,
    case: CaseOrFolder,
    area: str,
    day: Day,
    options: Options | None = None,
    *,
    state: str | Path | None = None,
    out: str | Path | None = None,
    signal: str | Path | None = None,
    search: Literal["signal", "exact"] = "signal",
    cap: int = 50,
) -> Submitted:
    """Solve an area's UC for a day, and submit the solutions to the settlement database or write them to `out`.

    `signal` is a file of the operator's latest prices, and `state` is the area's working folder. With `search="exact"`,
    it also seeks an optimal solution for each possible tie flow (Algorithm 1 of Zheng et al.). It may stop short of
    that, as at `cap` solutions or the time limit.
    """
    if search not in ("signal", "exact"):
        raise InputError(f"the search is signal or exact, not {search}")
    read, folder = context.case(case, [area]), _path(state)
    market = read.market
    server = context.server_with_market(market.name) if out else context.server()
    own_day = _day(context, day, read, area, server, folder)
    channel = FileChannel(market.name, area, _path(out), _path(signal), None, _ledger_channel(server, market, area))
    today: AreaStore = FolderState(folder or DEFAULT_FOLDER, market, area)
    if server and not (folder or out):
        today = LedgerState(server, market, area)
    before = find_area_store(own_day - timedelta(days=1), server, folder, market, area)
    participant = Participant(read, area, channel, today, before)
    return participant.submit(own_day, context.work(options), cap if search == "exact" else None)


def schedule(
    context: Context,
    case: CaseOrFolder,
    area: str,
    day: Day,
    *,
    state: str | Path | None = None,
    result: str | Path | None = None,
) -> Scheduled:
    """Return an area's unit schedule for a cleared day.

    The market's outcome is read from the JSON settlement file `result`, or else from the settlement database. If there
    is neither, return the schedule that the area's bidding program saved in its working folder `state`.
    """
    read, folder = context.case(case, [area]), _path(state)
    market = read.market
    kept = folder and context.db is None and FolderState(folder, market, area).scheduled_days()
    server = context.server_with_market(market.name) if result or kept else context.server()
    own_day = _day(context, day, read, area, server, folder)
    channel = FileChannel(market.name, area, None, None, _path(result), _ledger_channel(server, market, area))
    participant = Participant(read, area, channel, find_area_store(own_day, server, folder, market, area))
    found = participant.schedule(own_day)
    return Scheduled(found, participant.compare_with_statement(found, context.warn))


def _path(path: str | Path | None) -> Path | None:
    return Path(path) if path else None


def _ledger_channel(server: Server | None, market: Market, area: str) -> LedgerChannel | None:
    """Return the object through which an area reads and writes the ledger database, or None if `server` is None.

    An area that exchanges files with the operator uses it for any data that those files lack.
    """
    return LedgerChannel(server, market.name, area) if server else None


def _day(context: Context, day: Day, case: Case, area: str, server: Server | None, folder: Path | None) -> date:
    """Return the date for a day given as a date, as ISO text, or as "today", "tomorrow" or "next".

    Without a database (`server` is None), "next" is the day after the area's last schedule saved in `folder`.
    """
    if server is None and str(day).strip().lower() == "next":
        taken = FolderState(folder or DEFAULT_FOLDER, case.market, area).scheduled_days()
        return taken[-1] + timedelta(days=1) if taken else case.days[0]
    return context.day(day, case)
