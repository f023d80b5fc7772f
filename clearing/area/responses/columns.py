"""Answers prices with each unit's best schedules, as columns for the coordinator, and with a Lagrangian bound."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from clearing.area.responses.job import Answer, ResponseJob
from clearing.area.settings import SETTINGS
from clearing.area.units.lagrangian import best_response
from clearing.area.units.moves import as_moves, move_keys
from clearing.area.units.rounding import merit_order_schedules
from clearing.area.units.schedules import UnitSchedules
from clearing.market.arrays import Bools, Ints
from clearing.market.requests import ColumnRequest
from clearing.market.submission import LagrangianBound


def generate_columns(job: ResponseJob, request: ColumnRequest) -> Answer:
    """Solve the area's pricing problem of column generation, at each set of bus prices in the request.

    The answer holds each unit's most profitable on/off schedules as columns, and a Lagrangian bound for each set.
    """
    scuc = job.scuc
    units_exist = all(
        len(each) <= len(scuc.fleet) for own in request.prices if (each := own.commitment_prices) is not None
    )
    if not (request.prices and units_exist and job.form == "moves" and job.knows(request.kept)):
        return Answer()
    found, bounds, every_unit = [_kept_columns(job, request)], [], np.arange(len(scuc.fleet))
    for own in request.prices:
        prices = job.prices_at_every_bus(own)
        schedules = UnitSchedules(scuc, prices)
        value, best = best_response(scuc, prices, schedules)
        found.append((every_unit, best))
        if not request.first:
            found.append(_runners_up(job, schedules, len(request.prices)))
        if np.isfinite(value):
            bound = LagrangianBound(request.coalition, job.signal, own.bus_prices, value)
            spinning = prices.reserve[0] if scuc.coupling.shares_reserve else None
            bounds.append(replace(bound, commitment_prices=own.commitment_prices, spinning_prices=spinning))
    if request.first:
        found += ((every_unit, on) for on in _known_schedules(job))
    base, (units, on) = job.starts[0], (np.concatenate(part) for part in zip(*found, strict=True))
    moves = as_moves(scuc, base, move_keys(scuc, base, request.coalition, units, on), job.signal, one_a_unit=True)
    return Answer(lagrangian_bounds=tuple(bounds), moves=(moves,))


def _kept_columns(job: ResponseJob, request: ColumnRequest) -> tuple[Ints, Bools]:
    """Return the unit schedules that the coordinator wants to keep from the last round of column generation.

    The result is two arrays with one row per schedule: the unit's index, and its on/off states by period.
    """
    base, latest = job.starts[0], job.latest_moves
    if latest is None:
        return np.empty(0, np.int64), base.on[:0]
    picks = [pick for pick in request.kept if latest.rows[pick] < len(base.on)]
    return latest.rows[picks], base.on[latest.rows[picks]] ^ latest.flips[picks]


def _known_schedules(job: ResponseJob) -> Iterator[Bools]:
    """Yield on/off schedules, as arrays of units by periods, with which to start column generation.

    They are the area's known UC solutions, plus merit-order schedules for low, normal and high load.
    """
    yield from (other.on for other in job.known)
    yield from (merit_order_schedules(job.scuc, share) for share in (0.8, 1.0, 1.25))


def _runners_up(job: ResponseJob, schedules: UnitSchedules, price_sets: int) -> tuple[Ints, Bools]:
    """Return near-optimal on/off schedules for single units, as extra columns for column generation.

    The result is (unit indices, on/off states by period), with one row per schedule. Fewer are returned when
    `price_sets`, the number of pricing problems, is larger.
    """
    fleet, (units, on, reduced_cost) = job.scuc.fleet, schedules.alternatives()
    for_a_mw = reduced_cost / (1 + np.abs(fleet.min_mw + fleet.range_mw)[units, 0])
    nearest = np.argsort(for_a_mw, kind="stable")[: int(SETTINGS.runners_up * len(fleet) ** 0.5 / price_sets**0.5)]
    return units[nearest], on[nearest]
