"""Recombination. Once every local search has ended, each coalition takes up what those most like it have found.

Its members propose the differences from their schedules there as moves. These are few, so the MIP is quick.
"""

from dataclasses import replace

from clearing.coordinator.iteration import Iteration, Step
from clearing.coordinator.requests import adopt_and_vary
from clearing.coordinator.stages.local_search import combined
from clearing.market.signal import Stop


def applies(iteration: Iteration) -> bool:
    return iteration.sends_moves and iteration.borrows(iteration.search.cost)


def step(iteration: Iteration) -> Step:
    search, settings = iteration.search, iteration.settings
    master, found = combined(iteration)
    if found:
        search = replace(search, stalled=0 if iteration.pays(found) else search.stalled + 1)
    parents = iteration.parents()
    over = not parents or search.stalled >= settings.recombination_stall_limit or search.rounds >= settings.search_rounds
    iteration = replace(iteration, search=search)
    return adopt_and_vary(iteration, master, found, (), Stop.STALLED if over else None, None if over else parents)
