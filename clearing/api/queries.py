"""Settlements, submissions and their differences."""

from pathlib import Path

from clearing.api.context import Context, Day
from clearing.api.settled import Settled
from clearing.roles.changes import Change
from clearing.roles.operator.queries import Queries
from clearing.store.status import DayStatus
from clearing.store.submissions import SubmissionVersion

__all__ = ["Change", "DayStatus", "SubmissionVersion", "diff", "show", "status", "submissions"]


def show(context: Context, day: Day, revision: int | None = None, xlsx: str | Path | None = None) -> Settled:
    """`xlsx` names a workbook to write as well."""
    server = context.server()
    settled = Settled.of(server, Queries(server, context.market).show(context.day(day), revision))
    if xlsx is not None:
        from clearing.exports.results import write_result

        write_result(Path(xlsx), settled.document)
    return settled


def status(context: Context, first: Day | None = None, last: Day | None = None) -> list[DayStatus]:
    return Queries(context.server(), context.market).status(*context.days(first, last))


def submissions(context: Context, day: Day | None = None, area: str | None = None) -> list[SubmissionVersion]:
    return Queries(context.server(), context.market).submissions(context.any_day(day), area)


def diff(
    context: Context, day: Day, area: str | None = None, old: int | None = None, new: int | None = None
) -> list[Change]:
    """Between two revisions or, with `area`, two versions of its submission."""
    return Queries(context.server(), context.market).diff(context.day(day), area, old, new)
