"""Ranks an area's on/off decisions by how much it would cost to reverse each, at given prices.

At fixed prices the units are independent, and each is a shortest path over runs of on and off. Ramps count only in
a run's first and last period, so this guides searches and proves nothing.
"""

import numpy as np

from clearing.area.model.fleet import Fleet
from clearing.market.arrays import Bools, Floats, Ints

_CELLS_AT_ONCE = 2_000_000


def cost_of_being_on(fleet: Fleet, energy_price: Floats, reserve_price: Floats, period_hours: float) -> Floats:
    """Units by periods: the best day with the unit on then, less the best day with it off. NaN if neither exists."""
    periods = len(reserve_price)
    steady, starting, stopping = period_costs(fleet, energy_price, reserve_price)
    hours = np.arange(periods + 1) * period_hours
    after_stop, after_start_of_day = (
        np.take_along_axis(fleet.tier_cost, fleet.tier(off)[None], axis=0)[0]
        for off in (np.broadcast_to(hours, (len(fleet), periods + 1)), hours - fleet.status_h)
    )
    margins = np.empty((len(fleet), periods))
    for units in np.array_split(np.arange(len(fleet)), len(fleet) * periods**2 // _CELLS_AT_ONCE + 1):
        was_on, held = fleet.was_on[units], fleet.held[units]
        on = _on_runs(steady[units], (starting - steady)[units], (stopping - steady)[units], was_on)
        off = _off_runs(after_stop[units], after_start_of_day[units], was_on)
        _forbid_short(on, fleet.min_up[units], np.where(was_on, held, fleet.min_up[units]))
        _forbid_short(off, fleet.min_down[units], np.where(was_on, fleet.min_down[units], held))
        first_on = np.where(was_on, 0.0, np.where(held > 0, np.inf, after_start_of_day[units, :1]))
        margins[units] = _margins(on, off, first_on[:, 0], np.where(was_on & (held > 0), np.inf, 0.0)[:, 0])
    return margins


def period_costs(fleet: Fleet, energy_price: Floats, reserve_price: Floats) -> Floats:
    """What a period on nets each unit: in the middle of a run, as its first period, and as its last."""
    caps = (fleet.range_mw, fleet.start_mw, fleet.stop_mw)
    return np.array([_period_cost(fleet, cap, energy_price, reserve_price) for cap in caps])


def _period_cost(fleet: Fleet, cap: Floats, energy_price: Floats, reserve_price: Floats) -> Floats:
    """Cost less revenue of a period on, at the best output. Headroom earns the reserve price."""
    width = np.clip(cap - fleet.segment_start_mw, 0, fleet.width_mw)
    output = np.cumsum(width, axis=0)
    steps = np.cumsum(width * (fleet.marginal_cost - energy_price), axis=0)
    steps -= reserve_price * np.minimum(cap - output, fleet.ramp_up_mw)
    at_minimum = -reserve_price * np.minimum(cap, fleet.ramp_up_mw)
    return np.asarray(fleet.no_load_cost - energy_price * fleet.min_mw + np.minimum(steps.min(axis=0), at_minimum))


def _on_runs(steady: Floats, start_extra: Floats, stop_extra: Floats, was_on: Bools) -> Floats:
    """[unit, a, b]: the cost of being on from period a up to, but not in, period b."""
    total = np.pad(np.cumsum(steady, axis=1), ((0, 0), (1, 0)))
    start_extra[:, :1] *= ~was_on
    first, last = np.pad(start_extra, ((0, 0), (0, 1))), np.pad(stop_extra[:, :-1], ((0, 0), (1, 1)))
    return np.asarray((total + last)[:, None, :] - (total - first)[:, :, None])


def _off_runs(after_stop: Floats, after_start_of_day: Floats, was_on: Bools) -> Floats:
    """[unit, a, b]: the cost of the start that ends a stop from period a to period b."""
    edges = np.arange(after_stop.shape[1])
    runs = after_stop[:, np.maximum(edges - edges[:, None], 0)]
    runs[:, 0] = np.where(was_on, runs[:, 0], after_start_of_day)
    runs[:, :, -1] = 0.0
    return runs


def _forbid_short(runs: Floats, least: Ints, least_at_first: Ints) -> None:
    edges = np.arange(runs.shape[1])
    length = edges - edges[:, None]
    needed = np.where(edges == 0, least_at_first, least)[:, :, None]
    runs[(length <= 0) | ((length < needed) & (edges < edges[-1]))] = np.inf


def _margins(on: Floats, off: Floats, first_on: Floats, first_off: Floats) -> Floats:
    """Forward and backward passes give the best whole day through each run, and so through each period."""
    runs, edges = np.stack([on, off]), on.shape[1]
    before, after = np.full((2, len(on), edges), np.inf), np.zeros((2, len(on), edges))
    before[:, :, 0] = first_on, first_off
    for edge in range(1, edges):
        before[::-1, :, edge] = (before[:, :, :edge] + runs[:, :, :edge, edge]).min(axis=2)
    for edge in reversed(range(edges - 1)):
        after[::-1, :, edge] = (runs[:, :, edge, edge + 1 :] + after[:, :, edge + 1 :]).min(axis=2)
    through = before[:, :, :, None] + runs + after[:, :, None, :]
    covering = np.minimum.accumulate(np.minimum.accumulate(through, axis=2)[..., ::-1], axis=3)[..., ::-1]
    best = covering[:, :, np.arange(edges - 1), np.arange(1, edges)]
    with np.errstate(invalid="ignore"):
        return np.asarray(best[0] - best[1])
