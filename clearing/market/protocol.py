"""What each release can read and trade, so that parties on different releases can share a market.

A release refuses a record with a field that it does not know. Each therefore has a protocol level, which it states in
its submissions and its HTTP requests. Release 64a1df6 states none, and has level 1.

- A new field of a signal, of a request or of the options needs no declaration: it is left out for every earlier level.
- A market feature that an earlier level cannot trade needs one line in `FEATURES`.
- After a release, add what it can read to `_READABLE`, and raise `LEVEL`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from clearing.market.errors import InputError
from clearing.market.rules import Market
from clearing.market.signal import Signal
from clearing.market.wire.packing import Packed, pack, rewrite_root

LEVEL = 2
"""This is the version of the protocol between the areas and the operator that this software release speaks."""


class UpgradeNeeded(InputError):
    """This is raised when a party's software release is too old for what the market asks of it."""


@dataclass(frozen=True)
class Feature:
    """This is a market feature, such as shared reserve, that areas support from protocol version `since` on."""

    name: str
    since: int
    affects: Callable[[Market, str], bool]
    """Given a day's market and an area's name, this says whether the area's software must support the feature."""


FEATURES = [
    Feature("interfaces", 2, lambda market, area: bool(market.interfaces_over(market.ties_of(area)))),
    Feature("ramps on ties", 2, lambda market, area: any(tie.has_ramp for tie in market.ties_of(area))),
    Feature("shared reserve", 2, lambda market, area: any(tie.shared_reserve_mw for tie in market.ties_of(area))),
    Feature("joint N-1 security", 2, lambda market, area: market.security == "n-1-joint"),
    Feature(
        "emergency limits on ties",
        2,
        lambda market, area: any(tie.emergency_limit_mw is not None for tie in market.ties_of(area)),
    ),
]


@dataclass(frozen=True)
class _KnownNames:
    """This lists the field names and kinds of request that one protocol version can read in a coordinator's message."""

    fields: Mapping[str, str]
    """This lists the fields that a protocol version can read in each part of the coordinator's message.

    For example, `"options": "gap seed"` lists two fields of the message's `options`. The key `""` is the top level.
    """
    tasks: range


_READABLE = {
    1: _KnownNames(
        {
            "": "market day number input_digests requests standings options",
            "options": "gap time_limit_s backend seed samples exact_areas reuse moves direct",
            "requests": "area coalition task exchange prices pulls start depth picks picked_from batches conditions "
            "bus_prices reserve_prices held branches parents",
            "pulls": "rows width premium",
            "conditions": "depth period mw above",
            "branches": "states bus_prices reserve_prices",
        },
        tasks=range(8),
    )
}


def require_features(market: Market, area: str, level: int) -> None:
    """Raise `UpgradeNeeded` if the day's market needs a feature that the area's protocol version, `level`, lacks."""
    if lacking := [each.name for each in FEATURES if level < each.since and each.affects(market, area)]:
        raise UpgradeNeeded(
            f"the market uses {' and '.join(lacking)}, which the release of area {area} does not know; "
            "upgrade clearing, and submit again"
        )


def pack_signal(signal: Signal, area: str, level: int) -> Packed:
    """Serialise the coordinator's requests to one area for a round.

    Fields that are newer than the area's protocol version, `level`, are left out.
    """
    packed = pack(signal.addressed_to(area))
    if level >= LEVEL:
        return packed

    def restrict(document: dict[str, Any]) -> dict[str, Any]:
        if any(request["task"] not in _known_names(level).tasks for request in document["requests"]):
            raise UpgradeNeeded(
                f"signal {signal.number} asks for what the release of area {area} does not know; upgrade clearing"
            )
        return known_fields("", document, level)

    return rewrite_root(packed, restrict)


def known_fields(holder: str, record: Mapping[str, Any], level: int) -> dict[str, Any]:
    """Return a copy of a JSON object without the fields that protocol version `level` cannot read.

    The object is the coordinator's message if `holder` is "". Otherwise it is nested there under the key `holder`.
    """
    if level >= LEVEL:
        return dict(record)
    fields = _known_names(level).fields

    def restrict(name: str, value: Any) -> Any:
        if name not in fields:
            return value
        return [restrict(name, item) for item in value] if isinstance(value, list) else known_fields(name, value, level)

    return {name: restrict(name, value) for name, value in record.items() if name in fields[holder].split()}


def _known_names(level: int) -> _KnownNames:
    """Return the field names and kinds of request that an earlier protocol version can read."""
    return _READABLE[max(level, 1)]
