"""Recomputes the lower bound that a coalition's bus prices prove.

Each member bounds its assets' cost less what they earn at the bus prices. Those earnings do not cancel: the loads pay
them, less the congestion rent. The rent has a bound only if the prices differ just as the shadow prices of some limits
say, and none of these is negative. So the prices are made again from the shadow prices, and must be the members' own.
"""

import math
from collections.abc import Mapping
from functools import cache

import numpy as np

from clearing.audit.flows import Circuit
from clearing.audit.joined_grid import JoinedGrid
from clearing.market.arrays import Floats
from clearing.market.network import INTACT, NetworkDuals
from clearing.market.rules import Coalition, Market
from clearing.market.signal import Certificate
from clearing.market.submission import DispatchProblem, Role, Submission

_SAME_PRICE = 1e-5


class Certificates:
    """For the coalitions of one day, which share their areas' outage factors."""

    def __init__(self, market: Market, submissions: Mapping[str, Submission]) -> None:
        self._market, self._submissions = market, submissions
        self._day = next(iter(submissions.values())).day
        self._problems = {area: each.dispatch for area, each in submissions.items() if each.dispatch is not None}
        self._circuit = cache(lambda area: Circuit(self._problems[area].network))
        self._injecting = cache(self._injecting_buses)

    def bound(self, members: Coalition, certificate: Certificate) -> float:
        """Minus infinity if the certificate and the members' bounds prove nothing."""
        if not set(members) <= self._problems.keys() or np.any(certificate.duals.shadow_prices < 0):
            return -math.inf
        ties = sorted(self._market.ties_within(members), key=lambda tie: tie.name)
        grid = JoinedGrid({area: self._problems[area].network for area in members}, ties)
        prices, rent = self._prices_and_rent(grid, certificate.duals)
        value, by_area = -rent, {}
        for area in members:
            problem = self._problems[area]
            own = by_area[area] = prices[grid.first_bus[area] :][: len(problem.network.buses)]
            value += self._of_assets(area, members, certificate.signal, own) + _of_loads(problem, own)
        return value - self._of_other_ties(grid, by_area)

    def _prices_and_rent(self, grid: JoinedGrid, duals: NetworkDuals) -> tuple[Floats, float]:
        """The rent is the most that the lines and AC ties can earn: the room in each limit, at its shadow price."""
        weights, rent = np.zeros((len(grid.network.lines), duals.energy.shape[1])), 0.0
        owners = [area for area, network in grid.networks.items() for _ in network.lines]
        rated = self._market.tie_periods(self._day, grid.ties, self._market.lookahead_periods)
        for (period, line, lost, sign), price in zip(duals.limits.tolist(), duals.shadow_prices.tolist(), strict=True):
            if abs(sign) != 1 or min(period, line) < 0 or (line >= grid.first_tie and lost != INTACT):
                return np.zeros((len(grid.network.buses), weights.shape[1])), math.inf
            weights[line, period] += sign * price
            if line >= grid.first_tie:
                limit = (rated.limit_mw if sign > 0 else rated.reverse_limit_mw)[line - grid.first_tie, period]
            else:
                network, first = grid.networks[owners[line]], grid.first_line[owners[line]]
                limit = (network.limit_mw if lost == INTACT else network.emergency_limit_mw)[line - first]
                if lost != INTACT:
                    secured = lost - first in network.outages
                    shares = self._circuit(owners[line]).rerouting(lost - first) if secured else None
                    if shares is None:
                        return np.zeros((len(grid.network.buses), weights.shape[1])), math.inf
                    weights[lost, period] += sign * price * shares[line - first]
            rent += price * limit
        idle_flows = grid.circuit.solve(np.zeros((len(grid.network.buses), 1)))[1]
        prices = duals.energy[grid.circuit.island] - grid.circuit.shift_factors(weights)
        return prices, rent - float(np.sum(weights * idle_flows))

    def _of_assets(self, area: str, members: Coalition, signal: int, prices: Floats) -> float:
        submission = self._submissions[area]
        buses = submission.priced_buses
        if buses is None or not self._injecting(area) <= set(buses.tolist()):
            return -math.inf
        values = (
            bound.value
            for bound in submission.lagrangian_bounds
            if (bound.coalition, bound.signal) == (members, signal)
            and np.allclose(bound.bus_prices, prices[buses], 1e-8, _SAME_PRICE)
        )
        return max(values, default=-math.inf)

    def _injecting_buses(self, area: str) -> set[int]:
        problem, solutions = self._problems[area], self._submissions[area].solutions
        buses = set(problem.bus[(problem.role == Role.PRIVATE) & (problem.bus >= 0)].tolist())
        return buses.union(*(np.flatnonzero(each.base_mw.any(axis=1)).tolist() for each in solutions))

    def _of_other_ties(self, grid: JoinedGrid, prices: Mapping[str, Floats]) -> float:
        """The most that the controllable ties can earn, and what the base schedules to other areas earn."""
        earned, periods = 0.0, len(self._market.period_starts(self._day))
        ties = [
            tie for tie in self._market.ties if {tie.from_area, tie.to_area} & prices.keys() and tie not in grid.ties
        ]
        rated = self._market.tie_periods(self._day, ties, next(iter(prices.values())).shape[1] - periods)
        for tie, limit, reverse_limit, base in zip(
            ties, rated.limit_mw, rated.reverse_limit_mw, rated.base_mw, strict=True
        ):
            areas = (tie.from_area, tie.to_area)
            start, end = (
                prices[area][grid.networks[area].buses.index(tie.bus_in(area))] if area in prices else 0.0 * base
                for area in areas
            )
            ends_inside = sum(area in prices for area in areas)
            charge, kept = tie.cost_per_mwh * self._market.period_hours * ends_inside / 2, 1 - tie.loss_share
            margins = np.array([kept * end - start - charge, kept * start - end - charge])
            fixed = np.sum(margins * np.maximum([base, -base], 0), axis=0)
            most = (margins * np.where(margins > _SAME_PRICE / 100, [limit, reverse_limit], 0)).max(axis=0)
            earned += float(np.where((np.arange(len(base)) < periods) & (ends_inside == 2), most, fixed).sum())
        return earned


def _of_loads(problem: DispatchProblem, prices: Floats) -> float:
    """What the fixed loads pay, less the most that shedding and spill could gain."""
    used = np.isin(problem.role, (Role.SHED, Role.SPILL))
    gain = problem.injection[used] * prices[problem.bus[used], problem.period[used]] - problem.cost[used]
    upper = problem.upper[used]
    pays = gain > np.where(np.isfinite(upper), 0.0, _SAME_PRICE)
    return float(np.sum(prices * problem.load_mw) - gain[pays] @ upper[pays])
