"""The network's part of a Lagrangian bound.

At bus prices π, any schedule's cost is its cost less what its injections earn, plus those earnings. The areas bound
the first part for their own assets. The rest is bounded here: what loads pay, what shedding and spill could gain, and
the congestion rent, which is the most that the network can keep.
"""

import numpy as np

from clearing.market.arrays import Floats
from clearing.market.network import NetworkDuals
from clearing.market.physics.system import System

_PRICE_TOLERANCE = 1e-5


def bus_prices(system: System, duals: NetworkDuals) -> Floats:
    """Buses by periods."""
    by_period = np.zeros((len(duals.limits), system.problem.periods))
    by_period[np.arange(len(by_period)), duals.limits[:, 0]] = duals.shadow_prices
    energy = np.take_along_axis(duals.energy, system.flow.island, axis=0)
    return np.asarray(energy - system.flow.limit_factors(duals.limits)[0].T @ by_period)


def network_bound(system: System, duals: NetworkDuals, prices: Floats) -> float:
    """Without the ties that inject into the system. Minus infinity if spilling without limit would pay."""
    problem, penalty = system.problem, system.is_penalty
    reduced = problem.cost[penalty] - problem.injection[penalty] * prices[problem.bus[penalty], problem.period[penalty]]
    upper = problem.upper[penalty]
    paying = reduced < np.where(np.isfinite(upper), 0.0, -_PRICE_TOLERANCE)
    ratings, idle_mw = system.flow.ratings, system.flow.limit_factors(duals.limits)[1]
    margins = np.maximum(duals.shadow_prices - ratings.charge[duals.limits[:, 1]], 0.0)
    rent = margins @ ratings.of(duals.limits) - duals.shadow_prices @ idle_mw
    return float(np.sum(prices * problem.load_mw) + reduced[paying] @ upper[paying] - rent)
