"""Crossover. A coalition of many small areas waits for its parts, and then picks among their whole solutions.

Where units are large beside their areas a dive does poorly, but an area's best schedule depends mostly on its
neighbours. So the schedules of the coalitions with one member less nearly fit already.
"""

from dataclasses import replace

from clearing.coordinator.iteration import Iteration, Step
from clearing.market.signal import Stop


def applies(iteration: Iteration) -> bool:
    return iteration.sends_moves and wanted(iteration, iteration.search.cost)


def wanted(iteration: Iteration, cost: float) -> bool:
    return len(iteration.pools) > 2 and iteration.borrows(cost)


def step(iteration: Iteration) -> Step:
    search = iteration.search
    master = iteration.master(lambda pool: pool.borrowed)
    found = master.choose(iteration.limits(0.3, iteration.settings.core_nodes, "search"))
    if found.objective < search.cost:
        search = replace(search, choice=master.choice(found), cost=found.objective, monitored=master.binding(found))
    return Step(search, over=Stop.STALLED)
