"""This module computes the terms of a Lagrangian bound that come from interface, ramp and shared-reserve limits."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from clearing.audit.flow_rules import congestion_costs, submitted_rules, tie_rules
from clearing.market.arrays import Floats
from clearing.market.network import NetworkDuals
from clearing.market.rules import Market
from clearing.market.submission import DispatchProblem

_NO_GAIN = 1e-7


class InvalidDualsError(Exception):
    """This is raised when a stored shadow price is negative, or belongs to a limit that does not exist."""


class LimitPrices:
    """This turns stored shadow prices of interface, ramp and shared-reserve limits into terms of a Lagrangian bound.

    The terms are a congestion cost per MW on each tie and line of a coalition, and the limits' congestion rent.
    """

    def __init__(self, market: Market, day: date, problems: Mapping[str, DispatchProblem], duals: NetworkDuals) -> None:
        self._problems, self._ties = problems, market.ties_within(problems)
        self._in_service = market.tie_periods(day, self._ties).in_service
        between, own = (
            tie_rules(market, day, self._ties),
            {area: submitted_rules(each) for area, each in problems.items()},
        )
        rules, self._worth = {rule.key: rule for each in (between, *own.values()) for rule in each}, 0.0
        for key, price in duals.linear.items():
            if key not in rules or price.shape != rules[key].most_mw.shape or not np.all(price >= 0):
                raise InvalidDualsError
            room_mw = rules[key].most_mw - rules[key].direction * rules[key].fixed_mw
            self._worth += float(price[price > 0] @ room_mw[price > 0])
        shape = (3 * len(self._ties), self._in_service.shape[1])
        on_flows, *self._on_reserve = np.split(congestion_costs(between, duals.linear, shape), 3)
        self.on_ties = {tie.name: charge for tie, charge in zip(self._ties, on_flows, strict=True)}
        self.on_lines, self._on_links = dict[str, Floats](), dict[str, Floats]()
        for area, problem in problems.items():
            lines = len(problem.network.lines)
            charges = congestion_costs(own[area], duals.linear, (lines + len(problem.links), problem.periods))
            self.on_lines[area], self._on_links[area] = np.split(charges, [lines])

    def rent(self, bus_prices: Mapping[str, Floats], spinning: Mapping[str, Floats]) -> float:
        """Return the congestion rent of interface, ramp and reserve limits: shadow prices times right-hand sides.

        Two terms are added. One is the most that sharing reserve across ties can still earn at the `spinning` reserve
        prices. The other is the change that the limits make to controllable lines' earnings at `bus_prices`.
        """
        rent = self._worth + sum(self._extra_link_earnings(area, prices) for area, prices in bus_prices.items())
        for n, (tie, in_service) in enumerate(zip(self._ties, self._in_service, strict=True)):
            if tie.shared_reserve_mw:
                spread = spinning[tie.to_area][: len(in_service)] - spinning[tie.from_area][: len(in_service)]
                gain = np.maximum([spread - self._on_reserve[0][n], -spread - self._on_reserve[1][n]], 0.0)
                rent += tie.shared_reserve_mw * float(gain.sum(axis=0) @ in_service)
        return rent

    def _extra_link_earnings(self, area: str, prices: Floats) -> float:
        """Return how much the shadow prices of interface and ramp limits change an area's best profit on its links.

        A link is a controllable line, such as a DC line. The area's submitted lower bound needs this correction,
        because it values the links at the bus `prices` alone.
        """
        problem, change = self._problems[area], 0.0
        for link, period in np.argwhere(self._on_links[area]).tolist():
            sent, charge = list(problem.links.values())[link][:, period], self._on_links[area][link, period]
            margins = np.array([_link_profit_per_mw(problem, column, prices[:, period]) for column in sent.tolist()])
            for sign, own in ((1, margins - [charge, -charge]), (-1, margins)):
                change += sign * float((own * np.where(own > _NO_GAIN, problem.upper[sent], 0.0)).max())
        return change


def _link_profit_per_mw(problem: DispatchProblem, sent: int, prices: Floats) -> float:
    """Return a controllable line's profit per MW sent, at these bus prices, after its losses and its cost.

    `sent` is the index of the dispatch LP's variable for the power that is sent.
    """
    (at,) = np.flatnonzero(problem.equality & (problem.matrix[:, [sent]].toarray()[:, 0] != 0))
    row = problem.matrix[[at]]
    weight = dict(zip(row.indices.tolist(), row.data.tolist(), strict=True))
    moved = {column: 1.0 if column == sent else -weight[sent] / own for column, own in weight.items()}
    return float(sum(mw * (problem.injection[n] * prices[problem.bus[n]] - problem.cost[n]) for n, mw in moved.items()))
