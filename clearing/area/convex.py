"""Finds the units whose best on/off schedule needs no search. An area with only those is convex: its cost is an LP."""

from functools import lru_cache

import numpy as np

from clearing.area.model.scuc import Scuc
from clearing.market.arrays import Bools
from clearing.market.physics.power_flow import AREAS_KEPT
from clearing.market.private import Commitment


@lru_cache(maxsize=AREAS_KEPT)
def always_on_units(scuc: Scuc) -> Bools:
    """Return a mask of the units for which it is optimal to be on whenever they are available.

    Such a unit either must run, or has no minimum output and loses nothing by being on.
    """
    fleet, offers, availability, ramps = scuc.fleet, scuc.offers, scuc.availability, scuc.fleet.ramps
    forced = (scuc.logic.lower[scuc.decisions[: len(fleet)]] == availability.may_run).all(axis=1)
    never_starts = fleet.was_on & availability.may_run.all(axis=1, keepdims=True)
    conditions = np.broadcast_arrays(
        (fleet.min_mw == 0) & (availability.floor_mw == 0),
        offers.no_load_cost <= 0,
        np.where(never_starts, offers.tier_cost >= 0, offers.tier_cost == 0).all(axis=0),
        ~availability.out | (fleet.min_down == 1),
        ramps.may_start & ramps.may_stop & (ramps.start_mw <= ramps.up_mw) & (ramps.stop_mw <= ramps.down_mw),
        ~scuc.reserves.offline_offers.most_mw.any(axis=0),
    )
    return np.asarray(forced | np.all(conditions, axis=(0, 2)))


def with_free_units_on(scuc: Scuc, commitment: Commitment) -> Commitment:
    """Return a copy of the commitment in which the units that cost nothing to keep on are on whenever available.

    Must-run units are switched on too. The result is no more expensive than the original.
    """
    return Commitment(
        np.where(always_on_units(scuc)[:, None], scuc.availability.may_run, commitment.on), commitment.modes
    )


def convex_commitment(scuc: Scuc) -> Commitment | None:
    """Return the area's optimal commitment if its problem reduces to an LP, and otherwise None.

    It reduces to an LP if all units are best left on whenever available, and no other asset needs a binary variable.
    """
    if not always_on_units(scuc).all() or scuc.modes_in_use.any():
        return None
    return Commitment(scuc.availability.may_run, np.zeros(scuc.modes_in_use.shape, bool))
