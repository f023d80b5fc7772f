"""Each unit's best schedules at the bus prices, as columns for the coordinator, and the bound that they prove."""

from collections.abc import Iterator

import numpy as np

from clearing.area.responses.job import Answer, Job
from clearing.area.settings import SETTINGS
from clearing.area.units.lagrangian import best_response
from clearing.area.units.moves import as_moves, move_keys
from clearing.area.units.rounding import merit_order_schedules
from clearing.area.units.schedules import UnitSchedules
from clearing.market.arrays import Bools, Ints
from clearing.market.submission import LagrangianBound


def price(job: Job) -> Answer:
    """At the request's own prices, or in each of its branches."""
    scuc, request = job.scuc, job.request
    branches = request.branches or ((job.root,) if job.root else ())
    units_exist = all(0 <= unit < len(scuc.fleet) for branch in branches for unit in branch.states[:, 0])
    if not (branches and units_exist and job.form == "moves" and job.picks_are_known):
        return Answer()
    found, bounds = [_kept(job)], []
    for branch in branches:
        prices = job.prices(branch)
        schedules = UnitSchedules(scuc, prices, branch.states)
        value, best = best_response(scuc, prices, schedules)
        for units, on in _new_schedules(job, schedules, best):
            free = ~np.isin(units, request.held)
            found.append((units[free], on[free]))
        if np.isfinite(value) and request.depth < 2:
            bounds.append(LagrangianBound(request.coalition, job.signal, branch.bus_prices, value, branch.states))
    base, (units, on) = job.starts[0], (np.concatenate(part) for part in zip(*found, strict=True))
    moves = as_moves(scuc, base, move_keys(base, request.coalition, units, on), job.signal, one_a_unit=True)
    return Answer(lagrangian_bounds=tuple(bounds), moves=(moves,))


def _kept(job: Job) -> tuple[Ints, Bools]:
    """The units and the schedules of the moves that the coordinator wants again."""
    base, latest = job.starts[0], job.latest_moves
    if latest is None:
        return np.empty(0, np.int64), base.on[:0]
    picks = [pick for pick in job.request.picks if latest.rows[pick] < len(base.on)]
    return latest.rows[picks], base.on[latest.rows[picks]] ^ latest.flips[picks]


def _new_schedules(job: Job, schedules: UnitSchedules, best: Bools) -> Iterator[tuple[Ints, Bools]]:
    scuc, every_unit = job.scuc, np.arange(len(best))
    yield every_unit, best
    if job.request.depth == 0 and not job.request.branches:
        yield from ((every_unit, other.on) for other in job.known)
        yield from ((every_unit, merit_order_schedules(scuc, share)) for share in SETTINGS.load_shares)
        return
    units, on, reduced_cost = schedules.alternatives()
    capacity = 1 + np.abs(scuc.fleet.min_mw + scuc.fleet.range_mw)[units, 0]
    for_a_mw = np.where(np.isin(units, job.request.held), np.inf, reduced_cost / capacity)
    nearest = np.argsort(for_a_mw, kind="stable")[
        : int(SETTINGS.runners_up + SETTINGS.runners_up_a_unit * len(best)) // max(len(job.request.branches), 1)
    ]
    yield units[nearest], on[nearest]
