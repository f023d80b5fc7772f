"""Works out how much of the price difference across each tie, line and link is due to interface and similar limits."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from clearing.market.arrays import Floats
from clearing.market.linear_limits import Quantity, charges_on, key_of
from clearing.market.outcome import Clearing
from clearing.market.physics.border_limits import border_limits
from clearing.market.rules import Market
from clearing.market.submission import DispatchProblem


class LimitCharges:
    """This holds the congestion cost per MWh that interface, ramp and reserve limits put on each tie, line and link.

    The cost is the sum of the limits' shadow prices, each times the flow's coefficient in the limit. It explains the
    part of the differences between bus prices that the branches' own ratings do not.
    """

    def __init__(self, market: Market, clearing: Clearing, problems: Mapping[str, DispatchProblem]) -> None:
        self._problems, self._periods = problems, len(market.period_starts(clearing.day))
        self._prices: dict[str, Floats] = defaultdict(lambda: np.zeros(self._periods))
        for area, dispatch in clearing.areas.items():
            for each in (each for each in dispatch.congestion if each.direction):
                key = key_of(area * each.inside, each.kind, each.direction, each.name)
                self._prices[key][each.period] = each.shadow_price
        names = sorted(tie.name for tie in market.ties)
        limits = border_limits(market, clearing.day, market.areas, market.areas)
        self.on_ties = dict(
            zip(names, charges_on("tie", (len(names), self._periods), limits, self._prices), strict=True)
        )

    def charges_in_area(self, area: str, quantity: Quantity) -> Floats:
        """Return the congestion cost per MWh that interface and ramp limits put on each of an area's lines or links.

        `quantity` is "line" for its AC lines, or "link" for its controllable ones. The result is branches by periods.
        """
        problem = self._problems[area]
        count = len(problem.network.lines if quantity == "line" else problem.links)
        return charges_on(quantity, (count, self._periods), problem.limits, self._prices)
