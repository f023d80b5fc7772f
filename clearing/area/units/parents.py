"""Proposes changes to units' on/off schedules that copy parts of other commitments, the parents.

Each interval in which a unit differs is a change of its own. So the coordinator can take the morning from one parent
and the evening from another, unit by unit.
"""

from collections.abc import Sequence

import numpy as np

from clearing.market.arrays import Bools, Ints
from clearing.market.private import Commitment


def moves_towards(base: Commitment, parents: Sequence[Commitment]) -> tuple[Ints, Bools]:
    """Propose on/off schedules for single units, copied wholly or partly from the commitments `parents`.

    A partial copy is the unit's schedule in `base` with one interval replaced, and may violate minimum up or down
    times. Return (unit indices, on/off rows).
    """
    period, found = np.arange(base.on.shape[1]), [(np.empty(0, np.int64), base.on[:0])]
    for parent in parents:
        differs = parent.on != base.on
        units, edges = np.nonzero(np.diff(differs, prepend=False, append=False))
        stretches = (edges[::2, None] <= period) & (period < edges[1::2, None])
        found += [(units[::2], base.on[units[::2]] ^ stretches), (np.arange(len(base.on)), parent.on)]
    units, on = (np.concatenate(part) for part in zip(*found, strict=True))
    return units, on
