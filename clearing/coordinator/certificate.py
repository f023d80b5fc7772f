"""The lower bound on a coalition's cost that its members' submissions prove. Prices are checked, not trusted."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from clearing.coordinator.branch_bounds import weakest_branch
from clearing.coordinator.pool import ColumnPool, day_of
from clearing.market.arrays import Floats
from clearing.market.physics.joined import JoinedNetwork
from clearing.market.physics.lagrangian import bus_prices, network_bound
from clearing.market.physics.ties import Interconnection
from clearing.market.rules import Market
from clearing.market.signal import Certificate, Search


def with_bound(market: Market, search: Search, pools: Mapping[str, ColumnPool]) -> Search:
    """With the best bound of either kind, and the better of its two certificates."""
    certificates = [each for each in (search.certificate, search.pending) if each and _answered(each, pools)]
    joined = joined_network(market, pools) if certificates else None
    proven = [(_lagrangian_bound(joined, each, pools), each) for each in certificates if joined]
    value, best = max(proven, key=lambda pair: pair[0], default=(-math.inf, None))
    value = max(value, weakest_branch(market, pools).bound)
    return replace(search, lower_bound=value if math.isfinite(value) else None, certificate=best, pending=None)


def joined_network(market: Market, pools: Mapping[str, ColumnPool]) -> JoinedNetwork:
    problems = {area: pool.submission.dispatch for area, pool in pools.items()}
    members = {area: (each, pools[area].coupling) for area, each in problems.items() if each}
    return JoinedNetwork(market, day_of(pools), members)


def member_prices(joined: JoinedNetwork, prices: Floats, pools: Mapping[str, ColumnPool]) -> dict[str, Floats]:
    """Of all the joined network's bus prices, those that each member needs."""
    return {area: joined.own(area, prices)[pool.priced_buses] for area, pool in pools.items()}


def _answered(certificate: Certificate, pools: Mapping[str, ColumnPool]) -> bool:
    return all(certificate.signal in pool.lagrangian_bounds for pool in pools.values())


def _lagrangian_bound(joined: JoinedNetwork, certificate: Certificate, pools: Mapping[str, ColumnPool]) -> float:
    prices = bus_prices(joined.system, certificate.duals)
    bounds = {area: pool.lagrangian_bounds[certificate.signal] for area, pool in pools.items()}
    for area, own in member_prices(joined, prices, pools).items():
        if not np.allclose(bounds[area].bus_prices, own, rtol=1e-9, atol=1e-7):
            return -math.inf
    of_members = sum(bound.value for bound in bounds.values())
    return of_members + network_bound(joined.system, certificate.duals, prices) - _rent_of_ties(joined, prices)


def _rent_of_ties(joined: JoinedNetwork, prices: Floats) -> float:
    """The most that the controllable ties can earn at these prices, and what base schedules earn, net of charges."""
    ties, prices = Interconnection(joined.other_ties, joined.day, joined.couplings), prices[:, : joined.day_periods]
    starts = [joined.bus(tie.from_area, tie.from_bus) for tie in ties.ties]
    ends = [joined.bus(tie.to_area, tie.to_bus) for tie in ties.ties]
    margins = ties.rated.margins(prices[starts], prices[ends]) - ties.rated.charge
    rent = ties.rated.most_earned(np.where(margins > 1e-7, margins, 0.0)).sum()
    for area, coupling in joined.couplings.items():
        rent += np.sum(prices[[joined.bus(area, bus) for bus in coupling.tie_buses]] * ties.base_mw(area))
    return float(rent) - ties.charges_at_base()
