"""Solves the joint relaxation by rounds, for a coalition in which some member sends no moves.

Each member solves its own linear relaxation at the master's tie prices, near the master's flows, and submits it as a
fractional column. The last round asks for a bound at those prices, and for whole solutions near those flows.
"""

from dataclasses import replace

import numpy as np

from clearing.coordinator.iteration import Iteration, Step
from clearing.coordinator.master import Master
from clearing.coordinator.pool import ColumnPool
from clearing.coordinator.requests import at_tie_prices
from clearing.market.signal import Stop, Task
from clearing.solver import Solution


def applies(iteration: Iteration) -> bool:
    return not iteration.sends_moves and len(iteration.pools) > 1


def step(iteration: Iteration) -> Step:
    search, (master, solution) = iteration.search, relaxed(iteration)
    if not solution.found:
        return Step(search, over=Stop.NO_SCHEDULE)
    exchanges, prices = master.exchanges(solution), master.exchange_prices(solution)
    gain = np.inf if search.relaxed_cost is None else search.relaxed_cost - solution.objective
    converged = gain <= 2.0 * iteration.options.gap * abs(solution.objective)
    last = converged or search.rounds >= iteration.settings.relaxation_rounds or iteration.deadline.half_gone
    tasks = {Task.BOUND: 0.0, Task.COMMIT: iteration.settings.rounding_penalty} if last else {Task.RELAX: 1.0}
    requests = tuple(
        at_tie_prices(iteration, area, task, exchanges[area], prices[area], penalty, master.blocks)
        for area in prices
        for task, penalty in tasks.items()
    )
    search = replace(
        search, relaxed_cost=solution.objective, prices=tuple(prices.values()), monitored=master.binding(solution)
    )
    return Step(search, requests, None if not last else Stop.GAP if converged else Stop.ROUND_LIMIT)


def relaxed(iteration: Iteration) -> tuple[Master, Solution]:
    """The master's LP over the fractional columns and the latest whole ones."""

    recent, unprompted = iteration.settings.recent_columns, iteration.settings.unprompted_columns

    def keys(pool: ColumnPool) -> list[str]:
        return [*pool.whole()[:recent], *pool.borrowed, *pool.unprompted[:unprompted], *pool.fractional()[:recent]]

    master = iteration.master(keys, exact=False)
    return master, master.solve_lp()
