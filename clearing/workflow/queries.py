"""Questions to the ledger about one market."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Literal

from clearing.market.errors import InputError
from clearing.store import finalization, history, markets
from clearing.store.connection import Connection, Server
from clearing.store.history import Payment, Scope, StatementLine
from clearing.store.revisions import Revision, find_revision
from clearing.store.submissions import SubmissionVersion, list_versions
from clearing.workflow.differences import Change, between_revisions, between_versions


@dataclass(frozen=True)
class Queries:
    """`market` may be None where the ledger holds only one."""

    server: Server
    market: str | None = None

    @contextmanager
    def _reading(self, area: str | None = None) -> Iterator[tuple[Connection, str]]:
        with self.server.reading() as connection:
            name = markets.resolve_name(connection, self.market)
            if area is not None and area not in (known := markets.areas_ever(connection, name)):
                raise InputError(f"market {name} has no area '{area}'; it has {', '.join(known)}")
            yield connection, name

    def show(self, day: date, revision: int | None = None) -> Revision:
        with self._reading() as (connection, name):
            return find_revision(connection, name, day, revision)

    def submissions(self, day: date | None = None, area: str | None = None) -> list[SubmissionVersion]:
        with self._reading(area) as (connection, name):
            return list_versions(connection, name, day, area)

    def history(
        self,
        area: str | None,
        first: date | None,
        last: date | None,
        as_of: datetime | None,
        revision: int | Literal["latest"] | None,
    ) -> list[Payment]:
        with self._reading(area) as (connection, name):
            return history.history(connection, Scope(name, area, first, last, _in_utc(as_of)), revision)

    def statement(
        self,
        area: str | None,
        first: date | None,
        last: date | None,
        as_of: datetime | None,
        by: Literal["day", "month", "total"],
    ) -> list[StatementLine]:
        if by not in ("day", "month", "total"):
            raise InputError(f"a statement is by day, month or total, not by {by}")
        with self._reading(area) as (connection, name):
            return history.statement(connection, Scope(name, area, first, last, _in_utc(as_of)), by)

    def diff(self, day: date, area: str | None, old: int | None, new: int | None) -> list[Change]:
        with self._reading(area) as (connection, name):
            return (
                between_revisions(connection, name, day, old, new)
                if area is None
                else between_versions(connection, name, day, area, old, new)
            )

    def finalize(self, day: date) -> tuple[Revision, bool]:
        """The one question that writes: the day's last revision, and whether the day was still open."""
        with self.server.writing() as connection:
            revision = find_revision(connection, markets.resolve_name(connection, self.market), day)
            return revision, finalization.finalize(connection, revision.settlement.market, day, revision.entry)


def _in_utc(moment: datetime | None) -> datetime | None:
    return moment.replace(tzinfo=UTC) if moment and moment.tzinfo is None else moment
