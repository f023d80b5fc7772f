"""Settlements, submissions and their differences, in one market."""

from datetime import date

from clearing.roles.changes import Change
from clearing.roles.operator.billing import Billing
from clearing.roles.operator.differences import between_revisions, between_versions
from clearing.store.revisions import Revision, find_revision
from clearing.store.status import DayStatus, status
from clearing.store.submissions import SubmissionVersion, list_versions


class Queries(Billing):
    def show(self, day: date, revision: int | None = None) -> Revision:
        with self._reading() as (connection, name):
            return find_revision(connection, name, day, revision)

    def status(self, first: date | None, last: date | None) -> list[DayStatus]:
        with self._reading() as (connection, name):
            return status(connection, name, first, last)

    def submissions(self, day: date | None = None, area: str | None = None) -> list[SubmissionVersion]:
        with self._reading(area) as (connection, name):
            return list_versions(connection, name, day, area)

    def diff(self, day: date, area: str | None, old: int | None, new: int | None) -> list[Change]:
        with self._reading(area) as (connection, name):
            return (
                between_revisions(connection, name, day, old, new)
                if area is None
                else between_versions(connection, name, day, area, old, new)
            )
