"""This module stores and reads the areas' submissions. Each one that an area sends for a day is a numbered version."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from sqlalchemy import Connection, Select, select

from clearing.market.submission import Submission
from clearing.market.wire.packing import Packed
from clearing.store import chain, parts, schema
from clearing.store.finalization import refuse_if_final


@dataclass(frozen=True)
class SubmissionVersion:
    """This is the metadata of one submission by an area for a day. Each resubmission gets the next `version` number.

    `root` is its content's hash, `solutions` its number of usable UC solutions, and `answered` the number of the last
    clearing round that it responds to.
    """

    entry: int
    market: str
    day: date
    area: str
    version: int
    solutions: int
    answered: int
    form: str
    input_digest: str
    root: str
    recorded_at: str


def _select_versions() -> Select[Any]:
    return select(schema.submission, schema.ledger_entry.c.recorded_at).join(schema.ledger_entry)


def _fetch_versions(connection: Connection, query: Select[Any]) -> list[SubmissionVersion]:
    return [
        SubmissionVersion(**{**row, "day": date.fromisoformat(row["day"])})
        for row in connection.execute(query).mappings()
    ]


def list_versions(
    connection: Connection, market: str, day: date | None = None, area: str | None = None
) -> list[SubmissionVersion]:
    """Return the stored versions of the market's submissions, sorted by day, area and version."""
    table = schema.submission
    wanted = {"market": market, "day": day and day.isoformat(), "area": area}
    found = _fetch_versions(
        connection,
        _select_versions().where(*(table.c[name] == value for name, value in wanted.items() if value is not None)),
    )
    return sorted(found, key=lambda each: (each.day, each.area, each.version))


def latest_versions(connection: Connection, market: str, day: date) -> dict[str, SubmissionVersion]:
    """Return the latest version of each area's submission for a day."""
    return {each.area: each for each in list_versions(connection, market, day)}


def version_at(connection: Connection, entry: int) -> SubmissionVersion:
    """Return the metadata of the area's submission that is stored in the database under the ID `entry`."""
    (found,) = _fetch_versions(connection, _select_versions().where(schema.submission.c.entry == entry))
    return found


def load_submission(connection: Connection, version: SubmissionVersion) -> Submission:
    return parts.load(connection, schema.part, Submission, version.root)


def add_submission(
    connection: Connection, submission: Submission, packed: Packed, signature: tuple[str, str] | None = None
) -> SubmissionVersion:
    """Store a submission, serialised as `packed`, as its area's next numbered version for the day, and return that.

    `signature` is the id of the area's signing key, and its signature.
    """
    stored = list_versions(connection, submission.market, submission.day, submission.area)
    refuse_if_final(connection, submission.market, submission.day)
    row = {
        "market": submission.market,
        "day": submission.day.isoformat(),
        "area": submission.area,
        "version": len(stored) + 1,
        "solutions": len(submission.keys),
        "answered": submission.answered,
        "form": submission.form,
        "input_digest": submission.input_digest,
        "root": packed.root,
    }
    rows: chain.Rows = {
        schema.submission: [row],
        schema.submission_signature: [{"key_id": signature[0], "signature": signature[1]}] if signature else [],
        schema.part: parts.new_parts(connection, schema.part, [packed]),
    }
    return version_at(connection, chain.append(connection, "submission", submission.market, submission.day, rows))
