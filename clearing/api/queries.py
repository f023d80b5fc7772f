"""These functions return settlements, submissions and their differences."""

from dataclasses import dataclass
from pathlib import Path

from clearing.api.context import Context, Day
from clearing.api.settled import Settled
from clearing.roles.changes import Change
from clearing.roles.operator.differences import compare_results
from clearing.roles.operator.queries import Queries
from clearing.store.status import DayStatus
from clearing.store.submissions import SubmissionVersion

__all__ = ["Change", "DayStatus", "Differences", "SubmissionVersion", "diff", "show", "status", "submissions"]


def show(context: Context, day: Day, revision: int | None = None, xlsx: str | Path | None = None) -> Settled:
    """Return a day's settlement, by default in its latest revision. `xlsx` names a workbook to write as well."""
    server = context.server()
    settled = Settled.of(server, Queries(server, context.market).show(context.day(day), revision))
    if xlsx is not None:
        from clearing.exports.results import write_result

        write_result(Path(xlsx), settled.document)
    return settled


def status(context: Context, first: Day | None = None, last: Day | None = None) -> list[DayStatus]:
    """Return, for each day, whether it is missing, open, cleared or final (closed to corrections).

    A day is also marked stale if a correction to the day before has made its initial unit states out of date.
    """
    return Queries(context.server(), context.market).status(*context.days(first, last))


def submissions(context: Context, day: Day | None = None, area: str | None = None) -> list[SubmissionVersion]:
    """Return the stored versions of the submissions, for one day or area if that is given."""
    return Queries(context.server(), context.market).submissions(context.optional_day(day), area)


@dataclass(frozen=True)
class Differences:
    """This lists what differs between two settlements of a day, or between two versions of an area's submission.

    `rows` has every difference. `inputs` has only those in input data and solver options, and is None when submissions
    are compared.
    """

    rows: list[Change]
    inputs: list[Change] | None = None


def diff(
    context: Context, day: Day, area: str | None = None, old: int | None = None, new: int | None = None
) -> Differences:
    """Return what differs between settlements (revisions) `old` and `new` of a day.

    With `area`, `old` and `new` number two versions of that area's submission instead.
    """
    from clearing.roles.revision_inputs import compare_data, compare_options

    stored = Queries(server := context.server(), context.market)
    if area is not None:
        return Differences(stored.compare_versions(context.day(day), area, old, new))
    earlier, later = stored.revisions_to_compare(context.day(day), old, new)
    results, data = compare_results(earlier, later), compare_data(server, earlier, later)
    return Differences([*results[:1], *data, *results[1:]], [*data, *compare_options(earlier, later)])
