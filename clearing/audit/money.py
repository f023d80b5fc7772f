"""This module recomputes a settlement's payments from its stored coalition costs, flows and prices."""

import math
from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction
from itertools import combinations

import numpy as np

from clearing.audit.borders import held_reserve
from clearing.audit.bounds import ExchangePrices, proven_bound
from clearing.audit.certificates import Certificates
from clearing.audit.findings import Checker
from clearing.audit.shapley import ConnectedCoalitions, shapley_sums
from clearing.audit.stability import core_is_empty, nucleolus
from clearing.market.arrays import Floats
from clearing.market.coalitions import draw_orders
from clearing.market.result import ENUMERATED_AREAS, LISTED_AREAS, Sampling, Settlement, TieSettlement
from clearing.market.rules import Coalition, Market, Tie, minor_digits
from clearing.market.signal import Signal
from clearing.market.submission import SPINNING, Bound, Submission


def check_money(
    check: Checker, market: Market, day: Settlement, submissions: Mapping[str, Submission], signal: Signal | None
) -> None:
    """Check every amount of money in a day's settlement: the coalitions' costs and bounds, and the areas' payments.

    The verdict on whether the payoffs are in the game's core is checked too. `signal` is the coordinator's last message
    to the areas, which holds the duals that prove the bounds.
    """
    areas, costs = market.areas, {each.members: each.cost for each in day.coalitions}
    connected = ConnectedCoalitions(market, costs)
    if day.sampling is None and not _check_coalitions_listed(check, areas, costs, connected):
        return
    solved = {members: costs[members] for members in (*connected.neighbours, areas)}
    _check_coalitions(check, market, day, submissions, signal)
    check.equal("sum of the areas' costs", day.total_cost, sum(area.cost for area in day.areas.values()))
    check.equal("sum of payments", 0, sum(area.payment for area in day.areas.values()))
    for name, area in day.areas.items():
        check.equal(f"stand-alone cost of {name}", costs[(name,)], area.standalone_cost)
        check.equal(f"payment of {name}", -area.cost - area.payoff, area.payment)
    if day.sampling:
        _check_sampled_payoffs(check, market, day, day.sampling, costs)
    elif market.allocation == "shapley":
        _check_shapley(check, areas, day, costs, connected)
    else:
        for name, payoff in zip(areas, _nucleolus(market, solved), strict=True):
            check.close(f"nucleolus payoff of {name}", payoff, day.areas[name].payoff, 1 + 1e-8 * abs(day.savings))
    if day.sampling is None:
        _check_core(check, areas, day, costs, solved)
    _check_lmp_payments(check, market, day)


def _check_coalitions_listed(
    check: Checker, areas: Coalition, costs: Mapping[Coalition, int], connected: ConnectedCoalitions
) -> bool:
    """Check that `costs` has every coalition that an exact split of the savings needs, and return whether it does.

    Up to `LISTED_AREAS` areas, all coalitions are needed. Beyond that, the connected ones and the grand one suffice.
    """
    every = 2 ** len(areas) - 1
    if len(areas) <= LISTED_AREAS or len(costs) == every:
        return check.equal("number of coalitions", every, len(costs))
    if missing := connected.find_missing():
        check.fail("coalitions", "every connected one", f"no {'+'.join(min(missing))}")
        return False
    return check.equal("number of coalitions", len({*connected.neighbours, areas}), len(costs))


def _check_coalitions(
    check: Checker, market: Market, day: Settlement, submissions: Mapping[str, Submission], signal: Signal | None
) -> None:
    """Check the cost recorded for each coalition, and that stored duals prove the lower bound on that cost.

    A coalition that ties do not connect must cost the sum of its connected groups of areas.
    """
    certificates = Certificates(market, submissions)
    trees = {each.coalition: each.tree + each.pending_tree for each in (signal.searches if signal else ())}
    offered = {each.coalition: (each.certificate, each.pending) for each in (signal.searches if signal else ())}
    records, scale = {each.members: each for each in day.coalitions}, 10 ** minor_digits(market.currency)
    grand = records[market.areas]
    check.equal("total cost and bound", (grand.cost, grand.lower_bound), (day.total_cost, day.lower_bound))
    check.equal("solutions cleared", grand.choice, tuple(area.dispatch.solution for area in day.areas.values()))
    dual_bounds: dict[Coalition, dict[int, dict[str, Bound]]] = defaultdict(lambda: defaultdict(dict))
    for area, submission in submissions.items():
        for bound in submission.bounds:
            dual_bounds[bound.coalition][bound.signal][area] = bound
    for members, record in records.items():
        own, parts = check.within(f"coalition {'+'.join(members)}"), market.connected_parts(members)
        what = "lower bound"
        if len(parts) > 1:
            own.equal("cost, as the sum of its parts", sum(records[part].cost for part in parts), record.cost)
            bounds = [records[part].lower_bound for part in parts]
            proven = -math.inf if None in bounds else sum(filter(None, bounds))
        elif all(submissions[area].convex for area in members):  # each has one best solution, so the cost is exact
            proven = record.cost
        else:
            prices = ExchangePrices(market, day.day, {area: submissions[area] for area in members})
            complete = [
                (each, prices.max_total_payment(each))
                for each in dual_bounds[members].values()
                if len(each) == len(members)
            ]
            at_bus_prices = [certificates.bound(members, each) for each in offered.get(members, ()) if each]
            at_bus_prices += [certificates.bound_of_tree(members, trees[members])] if trees.get(members) else []
            proven = scale * max([proven_bound(complete), *at_bus_prices])
            if any(paid == math.inf for _, paid in complete) or -math.inf in at_bus_prices:
                what += ", from the bounds whose prices cancel between the areas"
        if record.lower_bound is not None:
            own.at_most(what, min(proven, record.cost), record.lower_bound, 0.501 + 1e-10 * abs(record.cost))


def _check_rounded_payoffs(check: Checker, day: Settlement, exact: Mapping[str, Fraction]) -> None:
    """Check that the stored payoffs are the `exact` ones, rounded so that they add up to minus the total cost.

    Rounding is by largest remainder, and of equal remainders the first area by name goes up.
    """
    short = -day.total_cost - sum(map(math.floor, exact.values()))
    for place, name in enumerate(sorted(sorted(exact), key=lambda name: exact[name] % 1, reverse=True)):
        check.equal(f"payoff of {name}", math.floor(exact[name]) + (place < short), day.areas[name].payoff)


def _check_shapley(
    check: Checker, areas: Coalition, day: Settlement, costs: Mapping[Coalition, int], connected: ConnectedCoalitions
) -> None:
    """Check each area's stored payoff against the exact Shapley value, and the stored error bounds on its payment."""
    exact = {
        name: absorbed - completed
        for name, (completed, absorbed) in shapley_sums(areas, connected.neighbours, costs).items()
    }
    _check_rounded_payoffs(check, day, exact)
    stored = {name: area.payment_range for name, area in day.areas.items()}
    proven = _payment_ranges(day, exact, connected.neighbours)
    if stored != proven and len(costs) == 2 ** len(areas) - 1:
        # Releases 399d9b2 and 64a1df6 let each coalition's cost vary apart from those of its parts. That is wider.
        as_if_all_neighbours = {members: set(areas) - set(members) for members in costs}
        if stored == _payment_ranges(day, exact, as_if_all_neighbours):
            return
    for name in areas:
        check.equal(f"payment range of {name}", proven[name], stored[name])


def _payment_ranges(
    day: Settlement, payoffs: Mapping[str, Fraction], neighbours: Mapping[Coalition, set[str]]
) -> dict[str, tuple[int, int] | None]:
    """Return the lowest and highest Shapley payment of each area that the coalitions' optimality gaps allow.

    Every range is None if a coalition's lower bound is missing.

    `neighbours` maps each connected coalition to the areas that border it. A coalition with no neighbour is really
    dispatched, so its cost is taken as exact.
    """
    varied = {members: around for members, around in neighbours.items() if around}
    gaps = {each.members: each.cost - each.lower_bound for each in day.coalitions if each.lower_bound is not None}
    if varied.keys() - gaps.keys():
        return dict.fromkeys(payoffs)
    ranges: dict[str, tuple[int, int] | None] = {}
    for name, (gain, loss) in shapley_sums(tuple(payoffs), varied, gaps).items():
        spent = day.areas[name].cost
        ranges[name] = (-spent - math.ceil(payoffs[name] + gain), -spent - math.floor(payoffs[name] - loss))
    return ranges


def _nucleolus(market: Market, solved: Mapping[Coalition, int]) -> Floats:
    """Return the nucleolus payoffs, in the order of the market's areas, from the connected coalitions' costs, `solved`.

    If the core is empty, disconnected coalitions matter too, and are included if the market is small enough.
    """
    areas = market.areas
    if len(areas) > ENUMERATED_AREAS or not core_is_empty(areas, solved, forgone=0):
        return nucleolus(areas, solved)
    every = (members for size in range(len(areas)) for members in combinations(areas, size + 1))
    return nucleolus(
        areas, {members: sum(solved[part] for part in market.connected_parts(members)) for members in every}
    )


def _check_sampled_payoffs(
    check: Checker, market: Market, day: Settlement, sampling: Sampling, costs: Mapping[Coalition, int]
) -> None:
    """Check a Monte Carlo Shapley value: redraw the areas' permutations from the seed, and recompute the payoffs."""
    if draw_orders(market.areas, len(sampling.orders), sampling.seed) != sampling:
        check.fail("orders of arrival", f"those of seed {sampling.seed}", "others")
    exact = dict.fromkeys(market.areas, Fraction())
    for order in sampling.orders:
        totals = [sum(costs[part] for part in market.connected_parts(order[:size])) for size in range(len(order) + 1)]
        for size, name in enumerate(order):
            exact[name] += Fraction(totals[size] - totals[size + 1], len(sampling.orders))
    _check_rounded_payoffs(check, day, exact)


def _check_core(
    check: Checker, areas: Coalition, day: Settlement, costs: Mapping[Coalition, int], solved: Mapping[Coalition, int]
) -> None:
    """Check the stored verdict on whether the payoffs are in the core, and on which coalition gains most by leaving.

    `costs` has every stored coalition's cost. `solved` has only the connected coalitions and the grand coalition.
    """
    gains = {
        members: -cost - sum(day.areas[name].payoff for name in members)
        for members, cost in costs.items()
        if members != areas
    }
    stable = all(gain <= len(members) for members, gain in gains.items())
    status = "inside" if stable else "empty" if core_is_empty(areas, solved) else "outside"
    stored = day.core and (day.core.status, day.core.excess, gains.get(day.core.coalition or (), 0))
    most = 0 if stable else max(gains.values())
    check.equal("core status, excess, and the gain of the coalition named", (status, most, most), stored)


def _worth_at_ends(tie: Tie, stored: TieSettlement, flow_mw: Floats) -> Floats:
    """Return the value of a tie's flow at its `to_area` end and at its `from_area` end, each at that end's prices.

    Each is the sum over the periods of price times MW, after losses.
    """
    forward, backward, kept = np.maximum(flow_mw, 0), np.maximum(-flow_mw, 0), 1 - tie.loss_share
    return np.array([stored.to_price @ (kept * forward - backward), stored.from_price @ (forward - kept * backward)])


def _check_lmp_payments(check: Checker, market: Market, day: Settlement) -> None:
    """Check each tie's congestion rent and each area's LMP payment against the stored flows and prices."""
    scale, owed = market.period_hours * 10 ** minor_digits(market.currency), dict.fromkeys(market.areas, 0.0)
    for tie, base, held in zip(
        market.ties, market.tie_periods(day.day).base_mw, held_reserve(day, market), strict=True
    ):
        stored = day.ties[tie.name]
        whole, contracted = (scale * _worth_at_ends(tie, stored, mw) for mw in (stored.flow_mw, base))
        if held.any():
            ends = (day.areas[area].dispatch.reserve_prices[SPINNING] for area in (tie.to_area, tie.from_area))
            whole += scale * np.array([price @ held for price in ends])
        charges = scale * tie.cost_per_mwh * np.abs(stored.flow_mw).sum()
        check.close(f"rent of tie {tie.name}", whole[0] - whole[1] - charges, stored.rent, 0.51)
        paid, received = whole - contracted
        owed[tie.to_area] += paid - (paid - received) / 2
        owed[tie.from_area] -= received + (paid - received) / 2
    for name, area in day.areas.items():
        check.close(f"LMP payment of {name}", owed[name], area.lmp_payment, 1.0)
    check.equal("sum of LMP payments", 0, sum(area.lmp_payment for area in day.areas.values()))
