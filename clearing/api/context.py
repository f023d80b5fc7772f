"""This module holds `Context`, the API functions' first argument: the database, market, workers and callbacks."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias
from zoneinfo import ZoneInfo

from clearing.market.errors import InputError
from clearing.market.options import Options

if TYPE_CHECKING:
    from clearing.case.reading import Case
    from clearing.market.rules import Market
    from clearing.roles.executors import Work
    from clearing.store.connection import Server

Day: TypeAlias = date | str
"""A day is given as a date, as its ISO text, or as one of `DAY_WORDS`."""
CaseOrFolder: TypeAlias = "Case | str | Path"
DAY_WORDS = ("today", "tomorrow", "next")
_LOG = logging.getLogger("clearing")


@dataclass(frozen=True)
class Context:
    """A context tells an API function which database, market and workers to use, and where to report progress.

    `db` of None means CLEARING_DB, else clearing.db. `market` may be None where the database holds only one.
    """

    db: str | Path | None = None
    market: str | None = None
    workers: int | None = None
    scheduler: str | None = None
    progress: Callable[[str], None] = _LOG.info
    warn: Callable[[str], None] = _LOG.warning
    user: str | None = None
    """The ledger records this name with each entry. None means CLEARING_USER, else the login name."""

    def server(self, create: bool = False) -> "Server":
        """Open the settlement database. If `create` is true, create it if it does not exist."""
        from clearing.store.database import open_ledger

        return open_ledger(self.db, create, self.user)

    def server_with_market(self, market: str) -> "Server | None":
        """Open the ledger's database if it exists and holds the market, and otherwise return None."""
        from clearing.store.database import has_ledger
        from clearing.store.markets import market_names

        if not has_ledger(self.db):
            return None
        with (server := self.server()).reading() as connection:
            return server if market in market_names(connection) else None

    def work(self, options: Options | None) -> "Work":
        """Return a `Work` that bundles the solver options with this context's workers and message callbacks."""
        from clearing.roles.executors import Work

        return Work(options, self.workers, self.scheduler, self.progress, self.warn)

    def case(self, case: CaseOrFolder, areas: Sequence[str] | None = None, warn: bool = True) -> "Case":
        """Return a case (a market's input data), reading it if given as a folder, and check its market's name.

        From a folder, only the data of `areas` are read, by default all. `warn` reports the warnings from reading.
        """
        from clearing.case.reading import read_case
        from clearing.case.tables.sources import Folder

        if isinstance(case, str | Path):
            case = read_case(Folder(Path(case)), areas)
            for warning in case.warnings if warn else ():
                self.warn(warning)
        if self.market not in (None, case.market.name):
            raise InputError(f"the case is of market {case.market.name}, not {self.market}")
        return case

    def day(self, day: Day, case: "Case | None" = None) -> date:
        """Return the date for a day given as a date, as ISO text, or as "today", "tomorrow" or "next".

        "today" is in the market's time zone. "next" follows the last settled day, or else is the market's first day.
        """
        word = day.strip().lower() if isinstance(day, str) else None
        if word not in DAY_WORDS:
            return calendar_day(day)
        market = case.market if case else self._registered_market()
        return self._next_day(market, case) if word == "next" else calendar_day(day, market.timezone)

    def optional_day(self, day: Day | None, case: "Case | None" = None) -> date | None:
        """Return the date for a day given as a date, ISO text or a word such as "today", or None for None."""
        return None if day is None else self.day(day, case)

    def days(self, first: Day | None, last: Day | None, case: "Case | None" = None) -> tuple[date | None, date | None]:
        """Return `first` and `last` as dates, and check that they are in order. None stays None."""
        return check_day_order(self.optional_day(first, case), self.optional_day(last, case))

    def _registered_market(self) -> "Market":
        from clearing.store.markets import current_market

        with self.server().reading() as connection:
            return current_market(connection, self.market).market

    def _next_day(self, market: "Market", case: "Case | None") -> date:
        """Return the market's next day to clear, which is the day after the last settled one.

        If none is settled, return the first day with a submission. Failing that, return the first day of the input
        data.
        """
        from clearing.store.revisions import revision_entries
        from clearing.store.submissions import list_versions

        if server := self.server_with_market(market.name):
            with server.reading() as connection:
                if settled := revision_entries(connection, market.name):
                    return max(settled) + timedelta(days=1)
                if versions := list_versions(connection, market.name):
                    return versions[0].day
        if case is None or not case.days:
            raise InputError(f"market {market.name} has no day yet for `next` to follow; write the day as 2026-01-05")
        return case.days[0]


def calendar_day(day: Day, timezone: str | None = None) -> date:
    """Return the date for a day given as a date, as ISO text, or as "today" or "tomorrow".

    Without a time zone, "today" is by this machine's clock. "next" (the day after the last settled one) is an error,
    since it needs the settlement database.
    """
    if isinstance(day, str) and (word := day.strip().lower()) in DAY_WORDS:
        if word == "next":
            raise InputError("`next` follows the last settled day, and there is no ledger here to say which that is")
        return datetime.now(ZoneInfo(timezone) if timezone else None).date() + timedelta(days=word == "tomorrow")
    try:
        return day.date() if isinstance(day, datetime) else day if isinstance(day, date) else date.fromisoformat(day)
    except (TypeError, ValueError) as error:
        raise InputError(f"{day!r} is not a day; write it as 2026-01-05, or as today, tomorrow or next") from error


def check_day_order(first: date | None, last: date | None) -> tuple[date | None, date | None]:
    """Return the two days as they are, or raise `InputError` if the last is before the first."""
    if first and last and last < first:
        raise InputError(f"the last day, {last}, is before the first, {first}")
    return first, last
