"""Breaks ties between equally cheap dispatches in favour of keeping water in reservoirs."""

import numpy as np

from clearing.area.model.scuc import Scuc
from clearing.area.subproblem import Point, Subproblem
from clearing.market.arrays import Floats
from clearing.market.physics.sink import take
from clearing.market.private import Commitment

_REWARD_PER_MWH = 1e-5
"""This tiny reward for water left in a reservoir at the end of the horizon breaks ties between dispatches.

It is above the solver's tolerance, and below any real difference between two offers.
"""
_COST_TOLERANCE = 1e-4


def prefer_full_reservoirs(problem: Subproblem, commitment: Commitment, cheapest: Point) -> Point:
    """Among the dispatches that cost no more than `cheapest`, return one that leaves the most in the reservoirs."""
    scuc, data = problem.scuc, problem.scuc.data
    reservoirs = data.storage_inflow_mw.any(axis=1) | np.array([not each.charge_mw for each in data.storages], bool)
    if not reservoirs.any():
        return cheapest
    final = np.searchsorted(scuc.y_columns, scuc.storage.energy[reservoirs, -1])
    problem.add_cost(problem.block.y[final], -_REWARD_PER_MWH)
    fuller = problem.dispatch(commitment)
    return fuller if fuller and fuller.cost <= cheapest.cost + _COST_TOLERANCE else cheapest


def postpone_spill(scuc: Scuc, values: Floats) -> Floats:
    """Return the MIP's variable `values`, adjusted so that each reservoir spills its inflow as late as it can.

    No power or reserve changes: each reservoir keeps enough space free for its later charging and downward reserve.
    """
    data, storage, levels = scuc.data, scuc.storage, scuc.storage.levels
    fed, hours = data.storage_inflow_mw.any(axis=1), data.market.period_hours
    net_mwh = levels.stored_per_mw * take(values, storage.charge) - levels.drawn_per_mw * take(
        values, storage.discharge
    )
    downward = np.array([product.direction == "down" for product in data.reserves], bool)
    reserved_mwh = levels.stored_per_mw * take(values, scuc.reserves.stored[downward]).sum(axis=0)

    most = levels.ceiling_mwh.copy()
    for now in range(data.periods - 1, 0, -1):
        room = np.minimum(most[:, now], levels.ceiling_mwh[:, now] - reserved_mwh[:, now]) - net_mwh[:, now]
        carried = np.divide(room, levels.kept[:, now], out=np.full(len(room), np.inf), where=levels.kept[:, now] > 0)
        most[:, now - 1] = np.minimum(most[:, now - 1], carried)
    planned = values[storage.energy]
    energy = levels.simulate_energy(net_mwh + hours * data.storage_inflow_mw, planned, np.maximum(most, planned))
    taken_mw = (energy - levels.kept * np.hstack([levels.initial_mwh, energy[:, :-1]]) - net_mwh) / hours

    held, flowing = values.copy(), storage.inflow >= 0
    held[storage.energy[fed]] = energy[fed]
    held[storage.inflow[flowing]] = np.clip(taken_mw, 0, data.storage_inflow_mw)[flowing]
    if (
        data.lookahead_periods
    ):  # water that is spilled later moves a part of its value from one part of the plan to the other
        valued, midnight = fed & (storage.fall[:, -1] >= 0), data.day_periods - 1
        later = (energy - planned)[valued, midnight]
        held[storage.fall[valued, midnight]] -= later
        held[storage.fall[valued, -1]] += later
    return held
