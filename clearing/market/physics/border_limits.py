"""The limits that a coalition's ties have beyond their ratings: interfaces, ramps, and room for shared reserve.

A new rule on a sum of flows is one more function here. The master problems, the bounds and the results follow from it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import lru_cache

import numpy as np

from clearing.market.arrays import Floats, Ints
from clearing.market.interfaces import Interface
from clearing.market.linear_limits import LimitKind, LimitTerm, LinearLimit, Quantity
from clearing.market.physics.rated_ties import RatedTies, rated_ties, ties_between
from clearing.market.physics.sink import ModelSink, take
from clearing.market.ramps import Ramp, border_ramps
from clearing.market.rules import Coalition, Market

_RESERVE_TOWARDS: dict[bool, Quantity] = {True: "reserve", False: "reverse_reserve"}


@lru_cache(maxsize=256)
def border_limits(market: Market, day: date, members: Coalition, coalition: Coalition) -> tuple[LinearLimit, ...]:
    """Return the interface, ramp and shared-reserve limits that apply when the areas in `coalition` trade.

    The limits index the ties among `members`, which may hold more areas than the coalition. One optimisation model of
    `members` can thus serve several coalitions.
    """
    rated, scheduled = ties_between(market, day, members), {tie.name for tie in market.ties_within(coalition)}
    ramps, limits = border_ramps(market, day, scheduled), [*_reserve_limits(rated, scheduled)]
    for n, tie in enumerate(rated.ties):
        if tie.has_ramp and tie.name in scheduled:
            limits += ramp_limits(tie.name, [LimitTerm("tie", n, 1.0)], ramps[tie.name])
    for interface in market.interfaces_over(market.ties_within(coalition)):
        limits += _interface_limits(
            market, day, interface, rated, ramps.get(interface.name) if interface.has_ramp else None
        )
    return tuple(limits)


def forcing_limits(market: Market, day: date, members: Coalition) -> list[LinearLimit]:
    """Return the interface and ramp limits that would be violated if the areas in `members` did not trade at all.

    For example, a tie may be unable to ramp from the previous day's last flow to its contracted flow in one period.
    """
    base_mw = ties_between(market, day, members).periods.base_mw
    at_base: dict[Quantity, Floats] = {"tie": base_mw, "reserve": 0 * base_mw, "reverse_reserve": 0 * base_mw}
    limits = border_limits(market, day, members, members)
    return [each for each in limits if np.any(each.direction * each.total_mw(at_base) > each.limit_mw + 1e-6)]


def two_sided_limits(
    kind: LimitKind, name: str, terms: Sequence[LimitTerm], constant_mw: Floats, limits_mw: Floats
) -> list[LinearLimit]:
    """Return the forward and the reverse limit on the sum of `terms` and `constant_mw`.

    `limits_mw` has one row for each direction, forward first, and one column a period.
    """
    pairs = zip((1, -1), limits_mw, strict=True)
    return [LinearLimit(kind, name, direction, tuple(terms), constant_mw, most) for direction, most in pairs]


def ramp_limits(name: str, terms: Sequence[LimitTerm], ramp: Ramp, fixed_mw: float | Floats = 0.0) -> list[LinearLimit]:
    """Return the two limits on how far a flow may rise and fall per period. The flow is `terms` plus `fixed_mw`."""
    before = (replace(term, coefficient=-term.coefficient, lag=1) for term in terms)
    steps = np.diff(np.broadcast_to(fixed_mw, ramp.room_mw.shape[1]), prepend=ramp.initial_mw)
    return two_sided_limits("ramp", name, [*terms, *before], steps, ramp.room_mw)


def _interface_limits(
    market: Market, day: date, interface: Interface, rated: RatedTies, ramp: Ramp | None
) -> Iterator[LinearLimit]:
    place = {tie.name: n for n, tie in enumerate(rated.ties)}
    terms = [LimitTerm("tie", place[each.name], each.coefficient) for each in interface.members if each.name in place]
    outside = {each.name: each.coefficient for each in interface.members if each.name not in place}
    fixed_mw = np.array(list(outside.values())) @ rated_ties(market, day, tuple(outside)).periods.base_mw
    limits_mw = np.array(list(interface.ratings_by_period(market.period_edges(day)).values()))
    for limit in two_sided_limits("interface", interface.name, terms, fixed_mw, limits_mw):
        yield _with_reserve(limit, rated) if interface.counts_reserve else limit
    yield from ramp_limits(interface.name, terms, ramp, fixed_mw) if ramp else ()


def _reserve_limits(rated: RatedTies, scheduled: set[str]) -> Iterator[LinearLimit]:
    periods, none = rated.periods, np.zeros(rated.periods.base_mw.shape[1])
    for n, tie in enumerate(rated.ties):
        if tie.shared_reserve_mw:
            ratings = np.array([periods.limit_mw[n], periods.reverse_limit_mw[n]])
            for room in two_sided_limits("tie", tie.name, [LimitTerm("tie", n, 1.0)], none, ratings):
                yield (room := _with_reserve(room, rated))
                most = rated.shared_reserve_mw[n] * (tie.name in scheduled)
                yield replace(room, kind="reserve", terms=room.terms[1:], limit_mw=most)


def _with_reserve(limit: LinearLimit, rated: RatedTies) -> LinearLimit:
    """Return a copy of a limit on tie flows that also counts the reserve shared across those ties, as if deployed.

    Reserve that would flow in the opposite direction does not relieve the limit.
    """
    called = (
        LimitTerm(
            _RESERVE_TOWARDS[limit.direction * term.coefficient > 0],
            term.asset,
            limit.direction * abs(term.coefficient),
        )
        for term in limit.terms
        if rated.ties[term.asset].shared_reserve_mw
    )
    return replace(limit, terms=(*limit.terms, *called))


class SharedReserve:
    """This adds to a model the variables for the reserve that areas hold for each other across their ties.

    `columns` has their indices by direction (forward, then reverse), tie and period.
    """

    def __init__(self, model: ModelSink, rated: RatedTies) -> None:
        self._ties, most = rated.ties, rated.shared_reserve_mw
        # The cap itself is a linear limit, with a shadow price. This looser bound only keeps a crash basis bounded.
        self.columns = model.columns((2, *most.shape), 0.0, most + 1.0, where=most > 0)

    @property
    def quantities(self) -> dict[Quantity, list[tuple[float, Ints]]]:
        return {"reserve": [(1.0, self.columns[0])], "reverse_reserve": [(1.0, self.columns[1])]}

    def subtract_from(self, model: ModelSink, rows: Mapping[str, Ints]) -> None:
        """Enter each area's net import of reserve into a constraint of the model, with the coefficient -1.

        `rows` gives that constraint's index, by area and period.
        """
        for way, tie, period in np.argwhere(self.columns >= 0).tolist():
            ends = np.array([rows[area][period] for area in (self._ties[tie].from_area, self._ties[tie].to_area)])
            model.entries(ends, np.repeat(self.columns[way, tie, period], 2), np.array([1.0, -1.0]) * (1 - 2 * way))

    def reserve_by_tie(self, values: Floats) -> dict[str, Floats]:
        """Return the net reserve that each tie's `from_area` holds for its `to_area`, by period, in a solved model.

        `values` is the model's solution. Ties that may share no reserve are left out.
        """
        forward, reverse = take(values, self.columns)
        return {
            tie.name: mw + 0.0 for tie, mw in zip(self._ties, forward - reverse, strict=True) if tie.shared_reserve_mw
        }
