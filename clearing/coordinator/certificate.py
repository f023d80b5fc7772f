"""The lower bound on a coalition's cost that its members' submissions prove. Prices are checked, not trusted."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from clearing.coordinator.branch_bounds import weakest_branch
from clearing.coordinator.pool import ColumnPool, day_of
from clearing.market.arrays import Floats
from clearing.market.physics.joined import JoinedNetwork, joined_network
from clearing.market.physics.lagrangian import bus_prices, network_bound
from clearing.market.physics.ties import Interconnection
from clearing.market.rules import Market
from clearing.market.signal import Certificate, Search


def with_bound(market: Market, search: Search, pools: Mapping[str, ColumnPool]) -> Search:
    """With the best bound of any kind, and with the best certificate for the root and for each leaf."""
    roots = [each for each in (search.certificate, search.pending) if each]
    shown = all(pool.priced_buses is not None for pool in pools.values())
    root, tree = [], []
    if shown and roots:
        joined = network_of(market, pools)
        root = [each for each in best_by_leaf(joined, roots, pools) if each[0] > -math.inf]
        tree = best_by_leaf(joined, (*search.tree, *search.pending_tree), pools) if root else []
    at_bus_prices = (min((value for value, _ in each), default=-math.inf) for each in (root, tree))
    value = max(*at_bus_prices, weakest_branch(market, pools).bound)
    search = replace(search, lower_bound=value if math.isfinite(value) else None, pending=None, pending_tree=())
    return replace(search, certificate=root[0][1] if root else None, tree=tuple(leaf for _, leaf in tree))


def best_by_leaf(
    joined: JoinedNetwork, certificates: Sequence[Certificate], pools: Mapping[str, ColumnPool]
) -> list[tuple[float, Certificate]]:
    """For each path, the certificate that proves the most, and how much."""
    best: dict[bytes, tuple[float, Certificate]] = {}
    for each in certificates:
        proven = (_lagrangian_bound(joined, each, pools), each)
        best[each.path.tobytes()] = max(best.get(each.path.tobytes(), proven), proven, key=lambda pair: pair[0])
    return list(best.values())


def network_of(market: Market, pools: Mapping[str, ColumnPool]) -> JoinedNetwork:
    problems = {area: pool.submission.dispatch for area, pool in pools.items()}
    members = {area: (each, pools[area].coupling) for area, each in problems.items() if each}
    return joined_network(market, day_of(pools), members)


def member_prices(joined: JoinedNetwork, prices: Floats, pools: Mapping[str, ColumnPool]) -> dict[str, Floats]:
    """Of all the joined network's bus prices, those that each member needs."""
    return {area: joined.own(area, prices)[pool.priced_buses] for area, pool in pools.items()}


def _lagrangian_bound(joined: JoinedNetwork, certificate: Certificate, pools: Mapping[str, ColumnPool]) -> float:
    """Minus infinity unless every member has answered these very prices, in this leaf or on the way to it."""
    prices, value = bus_prices(joined.system, certificate.duals), 0.0
    for member, (area, own) in enumerate(member_prices(joined, prices, pools).items()):
        answers = (
            bound.value
            for bound in pools[area].submission.lagrangian_bounds
            if bound.signal == certificate.signal
            and np.array_equal(bound.states, certificate.states_of(member)[: len(bound.states)])
            and np.allclose(bound.bus_prices, own, rtol=1e-9, atol=1e-7)
        )
        value += max(answers, default=-math.inf)
    return value + network_bound(joined.system, certificate.duals, prices) - _rent_of_ties(joined, prices)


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
