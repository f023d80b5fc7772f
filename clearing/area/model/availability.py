"""Works out when and within what range each thermal unit may run, from its limits, outages and derates."""

import numpy as np

from clearing.area.model.fleet import Fleet
from clearing.case.area_day import AreaDay
from clearing.market.arrays import Bools, Ints

_MW_TOLERANCE = 1e-6


class UnitAvailability:
    """This records when each thermal unit may or must run, and its output limits in each period.

    The limits, `floor_mw` and `room_mw`, are measured from the unit's nominal minimum output.
    """

    def __init__(self, data: AreaDay, fleet: Fleet) -> None:
        period = np.arange(data.periods)
        self.out = ~data.unit_available
        self.floor_mw = np.clip(data.unit_min_mw - fleet.min_mw, 0, fleet.range_mw)
        self.room_mw = np.clip(data.unit_max_mw - fleet.min_mw, 0, fleet.range_mw)

        derated = data.unit_gives_way | self.out
        too_late = fleet.initial_mw - np.cumsum(fleet.ramps.down_mw, axis=1) > self.room_mw + _MW_TOLERANCE
        too_late &= np.cumsum(too_late | derated, axis=1) == 1
        self.gives_way = derated | too_late
        """This marks, by unit and period, where an outage or a derate overrides the unit's limits on coming down.

        On entering such a period, its ramp-down limit, shut-down limit and minimum up time are waived. A lower maximum
        that is known ahead is marked only if the unit cannot ramp down to it from the day's start.
        """
        self.since_give_way = periods_since(self.gives_way)
        held_off = (period < fleet.held) & ~fleet.was_on
        self.may_run = ~self.out & ~held_off
        self.must_run = data.unit_must_run & self.may_run
        """This marks, by unit and period, where a unit is required to run and is available.

        The model still lets such a unit stay off for its minimum down time after an outage.
        """


def periods_since(event: Bools) -> Ints:
    """Return, for each row and period of the mask `event`, how many periods ago the row was last true.

    The count is zero where the mask is true, and a huge number before the row's first true entry.
    """
    period = np.arange(event.shape[1])
    return period - np.maximum.accumulate(np.where(event, period, -(2**40)), axis=1)
