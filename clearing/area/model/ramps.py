"""Works out how far each thermal unit's output may move into each period, and at a start or a stop."""

import numpy as np

from clearing.area.model.tightening import table_column
from clearing.case.area_day import AreaDay
from clearing.market.arrays import Floats

_MW_TOLERANCE = 1e-6


class Ramps:
    """This holds the thermal units' ramp, start-up and shut-down limits, as tables of units by periods.

    Column t limits the change from period t - 1 to t. Start-up and shut-down limits are in MW above minimum output.
    """

    def __init__(self, data: AreaDay, min_mw: Floats, range_mw: Floats, initial_mw: Floats) -> None:
        hours, only_while_on = data.market.period_hours, table_column(data.units, "ramps_only_while_on") > 0
        highest_mw = np.maximum(range_mw, initial_mw)
        self.up_mw = np.minimum(data.unit_ramp_up_mw_per_h * hours, range_mw)
        self.down_mw = np.minimum(data.unit_ramp_down_mw_per_h * hours, highest_mw)
        self.startup_limit_mw = np.minimum(data.unit_startup_limit_mw - min_mw, range_mw)
        self.start_mw = np.minimum(self.startup_limit_mw, np.where(only_while_on, range_mw, self.up_mw))
        """This is a unit's limit on output plus spinning reserve in the period it starts, in MW above its minimum."""
        shutdown_mw = data.unit_shutdown_limit_mw - min_mw
        self.stop_mw = np.minimum(shutdown_mw, np.where(only_while_on, highest_mw, self.down_mw))
        """This is the highest output, in MW above its minimum, from which a unit may shut down into each period."""
        self.stop_with_reserve_mw = np.minimum(shutdown_mw, range_mw)
        self.may_start, self.may_stop = self.start_mw > -_MW_TOLERANCE, self.stop_mw > -_MW_TOLERANCE
        """These masks of units by periods say where a unit may start, and where it may stop.

        It may not where its start-up or shut-down limit for the period is below its minimum output.
        """
