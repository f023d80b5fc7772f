"""Each unit's best schedules at the bus prices, as columns for the coordinator, and the bound that they prove."""

from collections.abc import Iterator

import numpy as np

from clearing.area.responses.job import Answer, Job, proven
from clearing.area.units.lagrangian import best_response
from clearing.area.units.moves import as_moves, move_keys
from clearing.area.units.rounding import merit_order_prices
from clearing.area.units.schedules import UnitSchedules
from clearing.market.arrays import Bools, Ints

_RUNNERS_UP = 40
_RUNNERS_UP_A_UNIT = 0.5
"""How many schedules that are nearly the best go with the best: so many, and so many more for each unit."""
_LOAD_SHARES = (0.8, 1.0, 1.25)
"""The first prices come from stand-alone solutions, and say little. So the units also answer these merit orders."""


def price(job: Job) -> Answer:
    scuc, request, prices = job.scuc, job.request, job.prices()
    if prices is None or job.form != "moves" or not job.picks_are_known:
        return Answer()
    base, schedules = job.starts[0], UnitSchedules(scuc, prices)
    value, best = best_response(scuc, prices, schedules)
    units, on = (np.concatenate(part) for part in zip(*_new_schedules(job, schedules, best), strict=True))
    free = ~np.isin(units, request.held)
    units, on = units[free], on[free]
    if job.latest_moves:
        picks = [pick for pick in request.picks if job.latest_moves.rows[pick] < len(base.on)]
        kept = job.latest_moves.rows[picks]
        units, on = np.append(kept, units), np.vstack([base.on[kept] ^ job.latest_moves.flips[picks], on])
    moves = as_moves(scuc, base, move_keys(base, request.coalition, units, on), job.signal, one_a_unit=True)
    return Answer(lagrangian_bound=None if request.depth > 1 else proven(value), moves=(moves,))


def _new_schedules(job: Job, schedules: UnitSchedules, best: Bools) -> Iterator[tuple[Ints, Bools]]:
    scuc, every_unit = job.scuc, np.arange(len(best))
    yield every_unit, best
    if job.request.depth == 0:
        yield from ((every_unit, other.on) for other in job.known)
        yield from ((every_unit, UnitSchedules(scuc, merit_order_prices(scuc, share)).best) for share in _LOAD_SHARES)
        return
    units, on, reduced_cost = schedules.alternatives()
    capacity = 1 + np.abs(scuc.fleet.min_mw + scuc.fleet.range_mw)[units, 0]
    for_a_mw = np.where(np.isin(units, job.request.held), np.inf, reduced_cost / capacity)
    nearest = np.argsort(for_a_mw, kind="stable")[: int(_RUNNERS_UP + _RUNNERS_UP_A_UNIT * len(best))]
    yield units[nearest], on[nearest]
