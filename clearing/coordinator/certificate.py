"""Computes a coalition's lower bound from its areas' own bounds, and checks that those were made at the right prices.

A certificate is a set of the master problem's duals. With each member's Lagrangian bound at the prices that those duals
imply, it proves a lower bound on the coalition's cost.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from clearing.coordinator.payments import max_total_payment
from clearing.coordinator.pool import ColumnPool, day_of
from clearing.market.arrays import Floats
from clearing.market.linear_limits import charges_on
from clearing.market.network import NetworkDuals
from clearing.market.physics.joined import JoinedNetwork, joined_network
from clearing.market.physics.lagrangian import bus_prices, network_bound
from clearing.market.physics.ties import Interconnection
from clearing.market.rules import Market
from clearing.market.search import Certificate, CoalitionSearch


def update_bound(
    market: Market, search: CoalitionSearch, pools: Mapping[str, ColumnPool], recheck: bool = False
) -> CoalitionSearch:
    """Recompute the Lagrangian lower bound on a coalition's cost, and return a copy of `search` that holds it.

    `search` records the progress on the coalition's unit commitment, and `pools` has the bounds sent by each area. If
    `recheck` is true, the bound is re-evaluated at all stored multipliers, rather than only at the new ones.
    """

    def best_by_leaf(known: Sequence[Certificate | None], new: Sequence[Certificate | None]) -> list[Certificate]:
        """Return, for each node of the branching tree, the certificate (set of duals) with the highest lower bound.

        The bounds of the `new` certificates are computed first, and the `known` ones have theirs from earlier rounds.
        """
        best: dict[object, Certificate] = {}
        for each in (each for each in (*known, *new) if each and not len(each.path)):
            if recheck or each in new or each.proves == -math.inf:
                each = replace(each, proves=_lagrangian_bound(join_member_networks(market, pools), each, pools))
            best[each.leaf] = max(best.get(each.leaf, each), each, key=lambda one: one.proves)
        return list(best.values())

    root, tree = [], []
    if all(pool.priced_buses is not None for pool in pools.values()):
        best = best_by_leaf([search.certificate, *search.tree], [search.pending, *search.pending_tree])
        root = [each for each in best if not each.counts and each.proves > -math.inf]
        tree = [each for each in best if each.counts] if root else []
    at_bus_prices = (min((each.proves for each in leaves), default=-math.inf) for leaves in (root, tree))
    value = max(*at_bus_prices, best_exchange_bound(market, pools)[0])
    search = replace(search, lower_bound=value if math.isfinite(value) else None, pending=None, pending_tree=())
    return replace(search, certificate=root[0] if root else None, tree=tuple(tree))


def best_exchange_bound(market: Market, pools: Mapping[str, ColumnPool]) -> tuple[float, dict[str, Floats]]:
    """Return the best Lagrangian bound on a coalition's cost, and each area's tie prices that give it.

    Return (-inf, {}) until all areas have reported their own bounds for the same iteration.
    """
    # A round's bound is the sum of the areas' own bounds, less the most that the areas could pay in all at its prices.
    own, best = {area: pool.bounds for area, pool in pools.items()}, (-math.inf, dict[str, Floats]())
    if signals := sorted(set.intersection(*map(set, own.values()))):
        ties = Interconnection(market, day_of(pools), {area: pool.coupling for area, pool in pools.items()})
        networks = {area: pool.submission.shown_network for area, pool in pools.items()}
        for signal in signals:
            if (value := sum(bounds[signal].value for bounds in own.values())) > best[0]:
                prices = {area: bounds[signal].prices for area, bounds in own.items()}
                best = max(best, (value - max_total_payment(ties, prices, networks), prices), key=lambda each: each[0])
    return best


def blend_certificates(known: Certificate, new: Certificate, share: float) -> Certificate:
    """Return a weighted average of two sets of master problem duals, with the weight `share` on `new`.

    Averaging new duals with the best known ones damps their swings in column generation (Wentges, 1997).
    """

    def interpolate(old: Floats, other: Floats) -> Floats:
        return old + share * (other - old)

    limits, place = np.unique(np.vstack([known.duals.limits, new.duals.limits]), axis=0, return_inverse=True)
    weighted = np.append((1 - share) * known.duals.shadow_prices, share * new.duals.shadow_prices)
    shadow_prices = np.bincount(place.ravel(), weighted, len(limits)).astype(np.float64)
    used, was, now = shadow_prices > 1e-9, known.duals.linear, new.duals.linear
    linear = {key: interpolate(was.get(key, 0 * own), now.get(key, 0 * own)) for key, own in (was | now).items()}
    return replace(
        new,
        duals=NetworkDuals(
            interpolate(known.duals.energy, new.duals.energy), limits[used], shadow_prices[used], linear
        ),
        reserve_prices=tuple(map(interpolate, known.reserve_prices, new.reserve_prices)),
        count_prices=interpolate(known.count_prices, new.count_prices),
    )


def join_member_networks(market: Market, pools: Mapping[str, ColumnPool]) -> JoinedNetwork:
    """Return the dispatch LPs and networks that a coalition's areas have submitted in `pools`, joined into one."""
    problems = {area: pool.submission.dispatch for area, pool in pools.items()}
    members = {area: (each, pools[area].coupling) for area, each in problems.items() if each}
    return joined_network(market, day_of(pools), members)


def member_prices(joined: JoinedNetwork, prices: Floats, pools: Mapping[str, ColumnPool]) -> dict[str, Floats]:
    """Split the bus `prices` of a multi-area network by area.

    Each area gets only the prices at the buses that it has asked for, which `pools` lists.
    """
    return {area: joined.member_part(area, prices)[pool.priced_buses] for area, pool in pools.items()}


def commitment_prices(certificate: Certificate, member: int, shape: tuple[int, ...]) -> Floats:
    """Return the price that branching constraints put on each unit being on, as an area's units by periods.

    `certificate` holds the duals of a branch-and-price node. `member` is the area's index in its coalition.
    """
    prices = np.zeros(shape)
    for limit, price in zip(certificate.counts, certificate.count_prices, strict=True):
        units = limit.units[limit.units[:, 0] == member, 1]
        prices[units[units < shape[0]], limit.period : limit.period + 1] += limit.sign * price
    return prices


def _lagrangian_bound(joined: JoinedNetwork, certificate: Certificate, pools: Mapping[str, ColumnPool]) -> float:
    """Return the Lagrangian lower bound on a coalition's cost, with `certificate` as the multipliers.

    The bound is minus infinity until every area has submitted a bound on its own subproblem at those multipliers.
    """

    def matches_branching_duals(member: int, paid: Floats | None) -> bool:
        """Say whether `paid`, the prices for being on that an area's bound used, match the branching limits' duals.

        `member` is the area's position in the coalition, and None means that its units paid nothing.
        """
        if paid is None:
            priced = (each for each, price in zip(certificate.counts, certificate.count_prices, strict=True) if price)
            return not any(member in each.units[:, 0] for each in priced)
        return np.allclose(paid, commitment_prices(certificate, member, paid.shape), rtol=1e-9, atol=1e-7)

    prices = bus_prices(joined.system, certificate.duals)
    by_member = zip(pools.items(), certificate.reserve_prices, strict=True)
    spinning = {area: own[0] for (area, pool), own in by_member if pool.coupling.shares_reserve}
    value = -float(certificate.count_prices @ [limit.right_side for limit in certificate.counts])
    for member, (area, own) in enumerate(member_prices(joined, prices, pools).items()):
        answers = (
            bound.value
            for bound in pools[area].submission.lagrangian_bounds
            if bound.signal == certificate.signal
            and not len(bound.states)
            and np.abs(bound.bus_prices - own).max(initial=0) <= 1e-7 + 1e-12 * np.abs(own).max(initial=0)
            and matches_branching_duals(member, bound.commitment_prices)
            and (area not in spinning or _are_close(bound.spinning_prices, spinning[area]))
        )
        value += max(answers, default=-math.inf)
    rent = _rent_of_ties(joined, prices, certificate.duals) + _rent_of_reserve(joined, spinning, certificate.duals)
    return value + network_bound(joined.system, certificate.duals, prices) - rent


def _are_close(stated: Floats | None, prices: Floats) -> bool:
    return stated is not None and np.allclose(stated, prices, rtol=1e-9, atol=1e-6)


def _rent_of_reserve(joined: JoinedNetwork, spinning: Mapping[str, Floats], duals: NetworkDuals) -> float:
    """Return the most profit that could be made by buying spinning reserve in one area and selling it across a tie.

    `spinning` has each area's reserve prices. The tie capacity that reserve uses costs its shadow price in `duals`.
    """
    rent, most, limits = 0.0, joined.between.shared_reserve_mw, joined.system.border_limits
    forward, reverse = (charges_on(way, most.shape, limits, duals.linear) for way in ("reserve", "reverse_reserve"))
    for n, tie in enumerate(joined.between.ties):
        if tie.shared_reserve_mw:
            spread = spinning[tie.to_area][: joined.day_periods] - spinning[tie.from_area][: joined.day_periods]
            rent += float(np.sum(most[n] * np.maximum([spread - forward[n], -spread - reverse[n]], 0.0)))
    return rent


def _rent_of_ties(joined: JoinedNetwork, prices: Floats, duals: NetworkDuals) -> float:
    """Return the most congestion rent that a coalition's controllable ties could earn at the LMPs `prices`.

    The rent is net of wheeling charges and of the shadow prices of interface and ramp limits. It includes the value of
    contracted flows with areas outside the coalition.
    """
    ties, prices = Interconnection(joined.other_ties, joined.day, joined.couplings), prices[:, : joined.day_periods]
    charges = charges_on("tie", ties.rated.periods.base_mw.shape, joined.system.border_limits, duals.linear)
    margins = ties.rated.margins(*prices[joined.tie_buses(ties.ties)]) - ties.rated.charge - [charges, -charges]
    rent = ties.rated.max_earnings(np.where(margins > 1e-7, margins, 0.0)).sum()
    for area, coupling in joined.couplings.items():
        rent += np.sum(prices[[joined.bus(area, bus) for bus in coupling.tie_buses]] * ties.base_mw(area))
    return float(rent) - ties.charges_at_base()
