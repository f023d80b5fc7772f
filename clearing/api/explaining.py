"""These functions say why an area pays what it does, from the ledger or from the operator's HTTP service."""

import json
from typing import TYPE_CHECKING
from urllib.parse import urlencode

from clearing.api.context import Context, Day, calendar_day
from clearing.market.errors import InputError
from clearing.roles.explanation import Explanation

if TYPE_CHECKING:
    from clearing.api.live import Remote

__all__ = ["Explanation", "ask_service", "explain"]


def explain(
    context: Context, day: Day, area: str, revision: int | None = None, against: int | Day | None = None
) -> Explanation:
    """Explain an area's payment for a day from the ledger or, with `against`, why it differs from another payment.

    `against` is the number of another settlement (revision) of the day, or another day, whose latest is taken.
    """
    from clearing.roles.operator.explaining import explain_revision
    from clearing.roles.operator.queries import Queries

    stored, day = Queries(context.server(), context.market), context.day(day)
    own, other = stored.show(day, revision, area), _read_against(against)
    if other is None:
        return explain_revision(stored.server, area, own)
    compared = stored.show(day, other) if isinstance(other, int) else stored.show(context.day(other))
    return explain_revision(stored.server, area, own, compared)


def ask_service(
    remote: "Remote", day: Day, area: str, revision: int | None = None, against: int | Day | None = None
) -> Explanation:
    """Ask the operator's HTTP service to explain an area's payment, which it does from the area's statements alone.

    `against` is another revision number or day to compare with. "today" is by this machine's clock.
    """
    from clearing.api.live import fetch
    from clearing.service.protocol import area_path

    other = _read_against(against)
    asked = {"revision": revision, "against": other if other is None or isinstance(other, int) else calendar_day(other)}
    query = urlencode({name: value for name, value in asked.items() if value is not None})
    return Explanation.from_dict(json.loads(fetch(remote, f"{area_path(calendar_day(day), area)}/explain?{query}")))


def _read_against(against: int | Day | None) -> int | Day | None:
    """Parse what a payment is to be compared with: return a revision number as an int, and a day or None unchanged."""
    if not isinstance(against, str):
        return against
    if against.isdecimal() and len(against) < len("20260105"):
        return int(against)
    try:
        calendar_day(against)
    except InputError:
        raise InputError(f"{against!r} is neither a revision, such as 1, nor a day, such as 2026-01-05") from None
    return against
