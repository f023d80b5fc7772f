"""This module renders the status page. Anyone can open it, so it shows only the public facts, and no money."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import jinja2

from clearing.service.protocol import DayFacts, Phase
from clearing.service.server.board import Board
from clearing.signing.keys import PublicKey

POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'"
_PHASES = {
    Phase.OPEN: "Gate open",
    Phase.CLOSED: "Gate closed, clearing",
    Phase.SETTLED: "Settled",
    Phase.VOID: "Not cleared: no submissions",
}


@dataclass(frozen=True)
class _DayRow:
    """This is one day as the status page shows it. `left` is the time until its gate closes."""

    facts: DayFacts
    state: str
    closes: str
    left: str | None
    gap: str | None
    areas: dict[str, str]


def status_page(board: Board, operator: PublicKey, now: datetime, faults: list[str]) -> str:
    """Return the HTML status page, which shows the progress of each current market day and any service faults."""
    zone = ZoneInfo(board.day(now.date()).market.timezone)
    days = [_describe(board.facts(gate.day), board.day(gate.day).market.areas, now, zone) for gate in board.gates()]
    live = [day for day in days if not day.facts.phase.over] or days[-1:]
    return _template().render(
        market=board.name,
        now=now.astimezone(zone).strftime("%Y-%m-%d %H:%M:%S %Z"),
        live=live,
        earlier=[day for day in reversed(days) if day not in live],
        faults=faults,
        operator=operator.id,
    )


def _describe(facts: DayFacts, areas: tuple[str, ...], now: datetime, zone: ZoneInfo) -> _DayRow:
    """Return a market day's row of the status page: progress, closing time, optimality gap and areas' statuses."""

    def area_status(area: str) -> str:
        if area in facts.decoupled:
            return "decoupled"
        return "stopped answering" if area in facts.absent else "submitted" if area in facts.submitted else "awaited"

    assert facts.closes is not None
    return _DayRow(
        facts=facts,
        state=_PHASES[facts.phase] + (f", revision {facts.revision}" if (facts.revision or 0) > 1 else ""),
        closes=facts.closes.astimezone(zone).strftime("%Y-%m-%d %H:%M %Z"),
        left=_duration(facts.closes - now) if facts.phase == Phase.OPEN and facts.closes > now else None,
        gap=None if facts.gap is None else f"{facts.gap:.3%}",
        areas={area: area_status(area) for area in areas},
    )


def _duration(span: timedelta) -> str:
    minutes, seconds = divmod(int(span.total_seconds()), 60)
    return f"{minutes // 60} h {minutes % 60} min" if minutes >= 60 else f"{minutes} min {seconds} s"


@cache
def _template() -> jinja2.Template:
    loader = jinja2.PackageLoader("clearing.service.server", ".")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return environment.get_template("status.html")
