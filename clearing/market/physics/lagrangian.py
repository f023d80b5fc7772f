"""The network's part of a Lagrangian bound.

At bus prices π, any schedule's cost is its cost less what its injections earn, plus those earnings. The areas bound
the first part for their own assets. The rest is bounded here: what loads pay, what shedding and spill could gain, and
the congestion rent, which is the most that the network can keep.
"""

import numpy as np

from clearing.market.arrays import Floats
from clearing.market.linear_limits import charges_on
from clearing.market.network import NetworkDuals
from clearing.market.physics.links import link_margins, sent_columns
from clearing.market.physics.system import DispatchSystem

_PRICE_TOLERANCE = 1e-5


def bus_prices(system: DispatchSystem, duals: NetworkDuals) -> Floats:
    """Return the prices that the network's duals imply, as buses by periods."""
    by_period = np.zeros((len(duals.limits), system.problem.periods))
    by_period[np.arange(len(by_period)), duals.limits[:, 0]] = duals.shadow_prices
    energy = np.take_along_axis(duals.energy, system.flow.island, axis=0)
    if duals.linear:
        energy = energy - system.flow.weighted_shift_factors(_line_charges(system, duals))
    return np.asarray(energy - system.flow.limit_factors(duals.limits)[0].T @ by_period)


def network_bound(system: DispatchSystem, duals: NetworkDuals, prices: Floats) -> float:
    """Return the network's term in the Lagrangian lower bound on cost, at these duals and the bus `prices` they imply.

    It is what the loads pay, less the congestion rent, less any profit from shedding or spilling at those prices. Ties
    that are modelled as injections are left out. It is minus infinity if unlimited spill would be profitable.
    """
    problem, penalty = system.problem, system.is_penalty
    reduced = problem.cost[penalty] - problem.injection[penalty] * prices[problem.bus[penalty], problem.period[penalty]]
    upper = problem.upper[penalty]
    paying = reduced < np.where(np.isfinite(upper), 0.0, -_PRICE_TOLERANCE)
    ratings, idle_mw = system.flow.ratings, system.flow.limit_factors(duals.limits)[1]
    margins = np.maximum(duals.shadow_prices - ratings.charge_of(duals.limits), 0.0)
    rent = margins @ ratings.rating_of(duals.limits) - duals.shadow_prices @ idle_mw
    rent += _rent_of_linear_limits(system, duals, prices) if duals.linear else 0.0
    return float(np.sum(prices * problem.load_mw) + reduced[paying] @ upper[paying] - rent)


def _line_charges(system: DispatchSystem, duals: NetworkDuals) -> Floats:
    """Return the congestion cost that interface and ramp limits put on one more MW on each line, by period."""
    return charges_on("line", system.flow.ratings.limit_mw.shape, system.linear_limits, duals.linear)


def _rent_of_linear_limits(system: DispatchSystem, duals: NetworkDuals, prices: Floats) -> float:
    """Return the congestion rent of the interface, ramp and reserve limits: shadow prices times right-hand sides."""
    problem, rent = system.problem, -float(np.sum(_line_charges(system, duals) * system.flow.idle_flows))
    for limit in (limit for limit in system.linear_limits if limit.key in duals.linear):
        binding = duals.linear[limit.key] > 0
        rent += float(duals.linear[limit.key][binding] @ limit.room_mw[binding])
    # The areas' bounds value controllable lines at bus prices alone. Add the change in these lines' best profit when
    # they also pay the limits' shadow prices.
    sent = sent_columns(problem)
    charges = charges_on("link", sent.shape[1:], problem.limits, duals.linear)
    margins, most = link_margins(problem, prices), np.append(problem.upper, 0.0)[sent]
    free, charged = (
        (each * np.where(each > _PRICE_TOLERANCE / 100, most, 0.0)).max(axis=0)[charges != 0]
        for each in (margins, margins - [charges, -charges])
    )
    return rent + float(np.sum(charged - free))
