"""Column generation. The master mixes each unit's schedules in an LP, and the units answer its bus prices with more.

The members' values at those prices add up to a Lagrangian bound, which rises to meet the LP.
"""

from dataclasses import replace

import numpy as np

from clearing.coordinator.iteration import Iteration, Step
from clearing.coordinator.master.joined import JoinedMaster
from clearing.coordinator.requests import at_bus_prices, more_columns
from clearing.market.signal import Stop, Task


def applies(iteration: Iteration) -> bool:
    return iteration.sends_moves


def step(iteration: Iteration) -> Step:
    search, settings = iteration.search, iteration.settings
    if not (search.rounds and iteration.has_columns):
        return _first_prices(iteration)
    master = iteration.master_of_moves()
    if not (solution := master.solve_lp()).found:
        return Step(search, over=Stop.NO_SCHEDULE)
    before, cost = search.relaxed_cost or np.inf, solution.objective
    search = replace(search, relaxed_cost=cost, monitored=master.binding(solution))
    tolerance = min(settings.price_tolerance, iteration.options.gap / 2) * abs(cost) + 1e-6
    converged = cost - (search.lower_bound or -np.inf) <= tolerance or (
        before - cost <= 1e-3 * tolerance and search.rounds > 2
    )
    if converged or search.rounds >= settings.price_rounds or iteration.deadline.half_gone:
        prices = tuple(master.exchange_prices(solution).values()) if settings.bound_rounds else ()
        return Step(replace(search, prices=prices), over=Stop.GAP if converged else Stop.ROUND_LIMIT)
    search = replace(search, pending=master.certificate(solution, iteration.number))
    return Step(search, more_columns(iteration, master, solution, depth=1))


def _first_prices(iteration: Iteration) -> Step:
    """Those of the incumbent's dispatch. At first that is of the members' stand-alone solutions, joined."""
    master = iteration.master(lambda pool: ())
    assert isinstance(master, JoinedMaster)
    if not (solution := master.solve_lp()).found:
        return Step(iteration.search, over=Stop.NO_SCHEDULE)
    pending = master.certificate(solution, iteration.number)
    search = replace(iteration.search, cost=solution.objective, pending=pending, monitored=master.binding(solution))
    if iteration.within_gap(search.cost):
        return Step(search, over=Stop.GAP)
    return Step(search, tuple(at_bus_prices(iteration, Task.PRICE, pending, iteration.incumbent)))
