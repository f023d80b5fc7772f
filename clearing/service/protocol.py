"""This module defines what the server and its clients share: header names, a day's status and causes of refusal."""

from dataclasses import dataclass
from datetime import date, datetime
from enum import StrEnum
from ipaddress import ip_address
from urllib.parse import quote

from clearing.market.errors import ClearingError

INSTANCE_HEADER = "clearing-instance"
"""This HTTP header carries a random id that the service takes at each start.

Requests sign it, so that they cannot be replayed after a restart.
"""
SUBMISSION_SIGNATURE_HEADER = "clearing-submission-signature"
LEVEL_HEADER = "clearing-protocol"
"""This HTTP header carries the sender's protocol version number (its level). A request without it is of level 1."""
FILE_TYPE = "application/zip"
LONGEST_WAIT_S = 20.0
"""The service holds a long-polling request for at most this many seconds."""


class Phase(StrEnum):
    """A phase is a market day's stage, from unopened to settled. It is `void` if the gate closed with no submission."""

    UNOPENED = "unopened"
    OPEN = "open"
    CLOSED = "closed"
    SETTLED = "settled"
    VOID = "void"

    @property
    def over(self) -> bool:
        """This is true once the day is settled, or is void because its gate closed with no submission."""
        return self in (Phase.SETTLED, Phase.VOID)


@dataclass(frozen=True)
class DayFacts:
    """This is the public status of a market day, which every party may know.

    `decoupled` lists the areas left out of the market, and `absent` those that stopped answering. `round` counts the
    clearing rounds so far, `gap` is the relative optimality gap, and `revision` numbers the latest settlement.
    """

    day: date
    phase: Phase
    closes: datetime | None
    submitted: tuple[str, ...]
    decoupled: tuple[str, ...]
    absent: tuple[str, ...]
    round: int
    gap: float | None
    revision: int | None


class Cause(StrEnum):
    """A cause says why a request was refused."""

    UNSIGNED = "unsigned"
    UNKNOWN_KEY = "unknown_key"
    REVOKED_KEY = "revoked_key"
    BAD_SIGNATURE = "bad_signature"
    OUTDATED = "outdated"
    REPLAYED = "replayed"
    OTHER_INSTANCE = "other_instance"
    FORBIDDEN = "forbidden"
    NOT_FOUND = "not_found"
    GATE = "gate"
    MISSING_PARTS = "missing_parts"
    SUPERSEDED = "superseded"
    UPGRADE = "upgrade"
    TOO_LARGE = "too_large"
    INVALID = "invalid"
    TOO_MANY_VERSIONS = "too_many_versions"
    TOO_MANY_REQUESTS = "too_many_requests"
    UNAVAILABLE = "unavailable"

    @property
    def status(self) -> int:
        """This is the HTTP status code of a refusal for this cause."""
        return _STATUS.get(self, 401)

    @property
    def is_retryable(self) -> bool:
        """This is true if a request that was refused for this cause may succeed when it is signed and sent again."""
        return self in _MAY_PASS


_STATUS = {
    Cause.FORBIDDEN: 403,
    Cause.NOT_FOUND: 404,
    Cause.GATE: 409,
    Cause.MISSING_PARTS: 409,
    Cause.SUPERSEDED: 409,
    Cause.UPGRADE: 409,
    Cause.TOO_LARGE: 413,
    Cause.INVALID: 422,
    Cause.TOO_MANY_VERSIONS: 429,
    Cause.TOO_MANY_REQUESTS: 429,
    Cause.UNAVAILABLE: 503,
}
_MAY_PASS = (
    Cause.BAD_SIGNATURE,
    Cause.OUTDATED,
    Cause.REPLAYED,
    Cause.OTHER_INSTANCE,
    Cause.TOO_MANY_REQUESTS,
    Cause.UNAVAILABLE,
)


class Refusal(ClearingError):
    """This error means that the operator's HTTP server turned down a request, and stored nothing.

    The error's text is sent to the client.
    """

    def __init__(self, cause: Cause, message: str) -> None:
        super().__init__(message)
        self.cause = cause


def area_path(day: date, area: str) -> str:
    """Return the URL path of an area's records for a day on the operator's HTTP server."""
    return f"/v1/days/{day}/areas/{quote(area, safe='')}"


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
