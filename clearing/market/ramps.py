"""Computes the ramp limits of ties and interfaces by period, widened where they would otherwise be infeasible.

Take a tie that may carry 100 MW and ramp by 20 MW. Its ramp limit is widened to 100 MW into a period in which it is
out, or to just 60 MW if its flow cannot have passed 60 MW by then. It is also widened to fit each step of the
contracted flow.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from clearing.market.arrays import Floats
from clearing.market.interfaces import Interface
from clearing.market.rules import Market, Tie

_BOTH_WAYS = np.array([[1.0], [-1.0]])
"""These are the signs of the two directions, forward (or a rise) and reverse (or a fall), as a column vector.

The first axis of this module's arrays is the direction, in that order.
"""


@dataclass(frozen=True, eq=False)
class Ramp:
    """This is the ramp limit on a tie's or an interface's flow, which starts from `initial_mw`.

    `room_mw` is the most that the flow may rise (row 0) and fall (row 1) into each period.
    """

    initial_mw: float
    room_mw: Floats


def ramp_within(step_mw: float, initial_mw: float | None, limits_mw: Floats) -> Ramp:
    """Return a ramp limit of `step_mw` a period, widened wherever the flow could otherwise not meet its own limits.

    `limits_mw` has the forward and the reverse limit by period. With no `initial_mw`, the flow may start anywhere.
    """
    room, reach = np.full(limits_mw.shape, np.inf), None if initial_mw is None else _BOTH_WAYS[:, 0] * initial_mw
    for period, limits in enumerate(limits_mw.T):
        if reach is not None:
            room[:, period] = _needed_ramp(step_mw, reach, limits)
        reach = limits if reach is None else np.minimum(reach + room[:, period], limits)
    return Ramp(initial_mw or 0.0, room)


def border_ramps(market: Market, day: date, scheduled: Collection[str]) -> dict[str, Ramp]:
    """Return the ramp limits by period of the ties named in `scheduled`, and of the interfaces over them, by name.

    Any other tie in those interfaces is taken as fixed at the flow that is contracted outside the market.
    """
    ramped = [tie for tie in market.ties_named(sorted(scheduled)) if market.ramp_applies_to(tie)]
    if not ramped:
        return {}
    interfaces = market.interfaces_over(ramped)
    members = [member.name for interface in interfaces for member in interface.members]
    names = list(dict.fromkeys([*(tie.name for tie in ramped), *members]))
    weights = np.zeros((len(interfaces), len(names)))
    for row, interface in zip(weights, interfaces, strict=True):
        row[[names.index(each.name) for each in interface.members]] = [each.coefficient for each in interface.members]
    ties = _tie_flows(market, day, market.ties_named(names), scheduled)
    sums = _interface_flows(market, day, interfaces, weights, ties)
    for period in range(ties.room_mw.shape[2]):
        _relax_period(ties, sums, weights, period)
    records = ((ties, enumerate(market.ties_named(names))), (sums, enumerate(interfaces)))
    return {
        each.name: Ramp(flows.initial_mw[n], flows.room_mw[:, n])
        for flows, own in records
        for n, each in own
        if np.isfinite(flows.room_mw[:, n]).any()
    }


class _Flows:
    """This tracks the flows that ties or interfaces can reach, period by period, under their ramp limits.

    The attribute `reach_mw` has the largest reachable flows in each direction. `eve_mw` has the contracted flows in the
    last period of the day before.
    """

    def __init__(self, step_mw: Floats, initial_mw: Floats, limits_mw: Floats, base_mw: Floats, eve_mw: Floats) -> None:
        self.initial_mw, self.limits_mw, self.base_mw, self.eve_mw = initial_mw, limits_mw, base_mw, eve_mw
        self.reach_mw = _BOTH_WAYS * initial_mw
        steps = _BOTH_WAYS[..., None] * np.diff(base_mw, prepend=eve_mw[:, None])
        steps[..., 0] = np.minimum(steps[..., 0], _BOTH_WAYS * (base_mw[:, 0] - initial_mw))
        self.room_mw = np.maximum(step_mw[:, None], steps)


def _tie_flows(market: Market, day: date, ties: Sequence[Tie], scheduled: Collection[str]) -> _Flows:
    """Gather the data needed to compute the ties' ramp limits: their ramp rates, flow limits and initial flows.

    `scheduled` names the ties that are traded. Any other is fixed at the flow contracted outside the market.
    """
    rated, free = market.tie_periods(day, ties), np.array([tie.name in scheduled for tie in ties])
    base, eve = rated.base_mw, market.period_edges(day)[0] - np.array([market.period_minutes, 0])
    before = np.array(
        [(own := tie.ratings_by_period(eve))["base_mw"][0] * (own["available_mw"][0] > 0) for tie in ties]
    )
    initial = np.array([tie.initial_mw for tie in ties], float)
    return _Flows(
        step_mw=np.where(free, [tie.ramp_mw_per_h * market.period_hours for tie in ties], np.inf),
        initial_mw=np.where(free & ~np.isnan(initial), initial, base[:, 0]),
        limits_mw=np.where(free[:, None], [rated.limit_mw, rated.reverse_limit_mw], [base, -base]),
        base_mw=base,
        eve_mw=np.where(free, before, base[:, 0]),
    )


def _interface_flows(
    market: Market, day: date, interfaces: Sequence[Interface], weights: Floats, ties: _Flows
) -> _Flows:
    """Gather the data needed to compute the interfaces' ramp limits: ramp rates, flow limits and initial flows.

    `ties` has the same data for their ties, and `weights` has the ties' coefficients, as interfaces by ties.
    """
    edges, initial = market.period_edges(day), np.array([each.initial_mw for each in interfaces], float)
    limits = np.reshape(
        [list(each.ratings_by_period(edges).values()) for each in interfaces], (len(interfaces), 2, len(edges) - 1)
    )
    return _Flows(
        step_mw=np.array([each.ramp_mw_per_h * market.period_hours for each in interfaces]),
        initial_mw=np.where(np.isnan(initial), weights @ ties.initial_mw, initial),
        limits_mw=limits.swapaxes(0, 1),
        base_mw=weights @ ties.base_mw,
        eve_mw=weights @ ties.eve_mw,
    )


def _relax_period(ties: _Flows, sums: _Flows, weights: Floats, period: int) -> None:
    """Relax one period's ramp limits in place, just enough that the flows can get within that period's flow limits.

    Then record the largest flows that can be reached by that period. `ties` and `sums` hold the ties' and the
    interfaces' data, and `weights` holds each tie's coefficient in each interface.
    """
    room, limits, sum_limits = ties.room_mw[..., period], ties.limits_mw[..., period], sums.limits_mw[..., period]
    room[:] = _needed_ramp(room, ties.reach_mw, limits)
    for n, way in np.ndindex(len(weights), 2):
        members = np.flatnonzero(weights[n])
        size, outward = np.abs(weights[n, members]), (way + (weights[n, members] < 0)) % 2
        furthest, back = ties.reach_mw[outward, members], (1 - outward, members)
        excess = min(size @ furthest, sums.reach_mw[way, n]) - sum_limits[way, n]
        room[back] += _common_widening(excess, size, room[back], furthest + limits[back])
    reach = np.minimum(ties.reach_mw + room, limits)
    of_members = np.maximum(weights, 0) @ reach.T + np.maximum(-weights, 0) @ reach[::-1].T
    sum_reach, sum_room = np.minimum(sum_limits, of_members.T), sums.room_mw[..., period]
    sum_room[:] = _needed_ramp(sum_room, sums.reach_mw, sum_reach)
    sums.reach_mw, ties.reach_mw = np.minimum(sums.reach_mw + sum_room, sum_reach), reach.copy()
    for n, tie in np.argwhere(weights):  # a tie goes no further than the others of an interface can make up for
        turned = slice(None, None, int(np.sign(weights[n, tie])))
        slack = (sums.reach_mw[:, n] + of_members[n, ::-1])[turned] / abs(weights[n, tie])
        ties.reach_mw[:, tie] = np.minimum(ties.reach_mw[:, tie], slack - reach[::-1, tie])


def _needed_ramp(step_mw: float | Floats, reach_mw: Floats, limits_mw: Floats) -> Floats:
    """Return one period's up and down ramp limits: `step_mw`, widened if a falling flow limit forces a larger step.

    If the flow may have reached 100 MW (`reach_mw`) and its limit is now 30 MW, it must be allowed to fall by 70 MW.
    """
    beyond = np.subtract(reach_mw, limits_mw, out=np.zeros(limits_mw.shape), where=np.isfinite(limits_mw))
    return np.maximum(step_mw, beyond[::-1])


def _common_widening(excess_mw: float, sizes: Floats, room_mw: Floats, distance_mw: Floats) -> float:
    """Return the least MW to add to every tie's ramp limit so that an interface's flow can drop by `excess_mw`.

    The interface's flow is the sum of the ties' flows, weighted by `sizes`. `room_mw` has the ties' ramp limits, and
    `distance_mw` the largest change that each tie's flow limits allow.
    """
    widenings = np.unique(np.maximum([0.0, *(distance_mw - room_mw)], 0.0))
    shed = np.minimum(room_mw + widenings[:, None], distance_mw) @ sizes
    return float(np.interp(excess_mw, shed, widenings))
