"""This module reads one market's settlements and submissions, and their differences."""

from datetime import date

from clearing.case.stored_files import align_stored_start
from clearing.market.errors import InputError
from clearing.roles.changes import Change
from clearing.roles.operator.billing import Billing
from clearing.roles.operator.differences import compare_versions, find_revisions
from clearing.store.revisions import Revision, find_revision
from clearing.store.status import DayStatus, status
from clearing.store.submissions import SubmissionVersion, list_versions


class Queries(Billing):
    """This class reads one market's settlements, submissions and payments from the settlement database."""

    def show(self, day: date, revision: int | None = None, area: str | None = None) -> Revision:
        """Return a day's stored settlement with the number `revision`, by default the latest.

        The result always covers all areas. `area` is only checked to be a name that the market knows.
        """
        with self._read_transaction(area) as (connection, name):
            return find_revision(connection, name, day, revision)

    def status(self, first: date | None, last: date | None) -> list[DayStatus]:
        """Return the progress of each day from `first` to `last`: missing, open (unsettled), cleared or final."""
        with self._read_transaction() as (connection, name):
            return status(connection, name, first, last, align_stored_start)

    def submissions(self, day: date | None = None, area: str | None = None) -> list[SubmissionVersion]:
        """Return every stored version of the submissions, for one day or area if that is given."""
        with self._read_transaction(area) as (connection, name):
            return list_versions(connection, name, day, area)

    def revisions_to_compare(self, day: date, old: int | None, new: int | None) -> tuple[Revision, Revision]:
        """Return the day's stored settlements numbered `old` and `new`, by default the last two."""
        with self._read_transaction() as (connection, name):
            return find_revisions(connection, name, day, old, new)

    def compare_versions(self, day: date, area: str, old: int | None, new: int | None) -> list[Change]:
        """Return the changes between two versions of an area's submission, by default the last two."""
        with self._read_transaction(area) as (connection, name):
            return compare_versions(connection, name, day, area, old, new)


def require_participant(revision: Revision, area: str) -> None:
    """Raise `InputError` unless the area took part in the stored settlement `revision`."""
    if area not in (day := revision.settlement).areas:
        raise InputError(
            f"area '{area}' took no part in revision {revision.number} of {day.day}, which has {', '.join(day.areas)}"
        )
