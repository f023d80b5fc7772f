"""Models the links, which are controllable lines inside an area.

A binary direction keeps a link with losses from burning a surplus by sending both ways at once.
"""

import numpy as np

from clearing.area.model.tightening import TightenedBounds, table_column
from clearing.case.area_day import AreaDay
from clearing.solver import Builder


class LinkColumns:
    """This adds the flow variables and losses of an area's controllable lines, such as HVDC, to its MIP.

    The flows' column indices are arrays of directions (forward, reverse) by lines by periods.
    """

    def __init__(self, model: Builder, data: AreaDay, reach: TightenedBounds) -> None:
        limits = np.stack([data.link_limit_mw, data.link_reverse_limit_mw])
        loss_share = table_column(data.links, "loss_share")
        self.lossy = loss_share[:, 0] > 0
        charge = table_column(data.links, "cost_per_mwh") * data.market.period_hours
        # A bound on the cost of a link in an interface takes every flow up to this upper bound to be possible.
        self.sent = model.columns(limits.shape, 0, reach.link_mw if data.interfaces else limits, charge)
        self.arriving = model.columns(limits.shape)
        self.may_reverse = model.columns(limits.shape[1:], 0, 1, integer=True, where=loss_share > 0)
        model.rows([(1, self.arriving), (loss_share - 1, self.sent)], 0, 0)
        burning_may_pay = (charge < 0) | (data.market.penalties.surplus_per_mwh > 0)
        two_way = (loss_share > 0) & (limits > 0).all(axis=0) & burning_may_pay
        forward, reverse = np.where(two_way, reach.link_mw, 0)
        model.rows([(1, self.sent[0]), (forward, self.may_reverse)], upper=forward, where=two_way)
        model.rows([(1, self.sent[1]), (-reverse, self.may_reverse)], upper=0, where=two_way)
