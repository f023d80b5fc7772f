"""Settlements, submissions and their differences."""

from pathlib import Path

from clearing.api.context import Context, Day
from clearing.api.settled import Settled
from clearing.roles.operator.differences import Change
from clearing.roles.operator.queries import Queries
from clearing.store.submissions import SubmissionVersion

__all__ = ["Change", "SubmissionVersion", "diff", "show", "submissions"]


def show(context: Context, day: Day, revision: int | None = None, xlsx: str | Path | None = None) -> Settled:
    """`xlsx` names a workbook to write as well."""
    server = context.server()
    settled = Settled.of(server, Queries(server, context.market).show(context.day(day), revision))
    if xlsx is not None:
        from clearing.exports.results import write_result

        write_result(Path(xlsx), settled.document)
    return settled


def submissions(context: Context, day: Day | None = None, area: str | None = None) -> list[SubmissionVersion]:
    return Queries(context.server(), context.market).submissions(context.any_day(day), area)


def diff(
    context: Context, day: Day, area: str | None = None, old: int | None = None, new: int | None = None
) -> list[Change]:
    """Between two revisions or, with `area`, two versions of its submission."""
    return Queries(context.server(), context.market).diff(context.day(day), area, old, new)
