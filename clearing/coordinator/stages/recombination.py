"""Recombination. Once every local search has ended, each coalition takes up what those most like it have found.

Its members propose the differences from their schedules there as moves. These are few, so the MIP is quick.
"""

from clearing.coordinator.iteration import Iteration, Step
from clearing.coordinator.requests import adopt_and_vary
from clearing.coordinator.stages.local_search import combined
from clearing.market.signal import Stop


def applies(iteration: Iteration) -> bool:
    return iteration.sends_moves and iteration.borrows(iteration.search.cost)


def step(iteration: Iteration) -> Step:
    (master, found), parents = combined(iteration), iteration.parents()
    if not parents or (found and not iteration.pays(found)):
        return adopt_and_vary(iteration, master, found, (), Stop.STALLED)
    if iteration.search.rounds >= iteration.settings.search_rounds:
        return adopt_and_vary(iteration, master, found, (), Stop.ROUND_LIMIT)
    return adopt_and_vary(iteration, master, found, (), None, parents)
