"""Finds the most that a coalition's areas could pay in total for their tie flows, as a Lagrangian bound needs."""

from collections.abc import Mapping

import numpy as np

from clearing.market.arrays import Floats
from clearing.market.network import Network
from clearing.market.physics.exchange_rows import ExchangeRows, has_shared_limits
from clearing.market.physics.ties import Interconnection
from clearing.solver import LazyModel

_FIRST_BOX = 1e6
"""This is a temporary bound on the absolute value of the voltage angles at the areas' borders.

It keeps the LP that maximises the areas' payments for tie flows bounded, until its N-1 limits have been added.
"""


def max_total_payment(
    ties: Interconnection, prices: Mapping[str, Floats], networks: Mapping[str, Network | None]
) -> float:
    """Return the most that a coalition's areas could pay in total for any feasible tie flows, at each area's `prices`.

    The result may be infinite. A Lagrangian lower bound on the coalition's cost has to subtract it.
    """
    # Where the ties have only their ratings, the payments must cancel. A shared limit that no single area sees, such as
    # an interface, earns a rent, so an LP finds the most.
    if not has_shared_limits(ties):
        return ties.max_total_payment(prices)
    model, limits = LazyModel(), {area: ties.limits(area) for area in prices}
    z = {}
    for area, price in prices.items():
        lower, upper = np.clip(limits[area], -_FIRST_BOX, _FIRST_BOX)
        z[area] = model.columns(price.shape, lower, upper, -price)
    rows = ExchangeRows(model, ties, z, networks)
    model.add_cost(rows.columns.sent, -ties.rated.charge)  # the members' own bounds hold the wheeling charges
    model.lazy += rows.lazy
    model.solve_lp()
    for area, own in z.items():
        model.set_bounds(own, *limits[area])
    return -solution.objective if (solution := model.solve_lp()).found else np.inf
