"""The dive. It holds the units that the LP has nearly decided, solves again, and lets the others answer the new prices.

One round carries several steps. At the end, a small MIP looks for a better combination of the same moves.
"""

from dataclasses import replace

from clearing.coordinator.iteration import Iteration, Step
from clearing.coordinator.requests import adopt_and_vary, more_columns
from clearing.coordinator.stages import crossover
from clearing.market.signal import Stop


def applies(iteration: Iteration) -> bool:
    return iteration.sends_moves and iteration.has_columns and iteration.search.certificate is not None


def step(iteration: Iteration) -> Step:
    search, settings, master, units = (
        iteration.search,
        iteration.settings,
        iteration.master_of_moves(),
        iteration.units(),
    )
    units.hold_again(search.held)
    solution = master.solve_lp()
    rounds_left = 0 if iteration.deadline.half_gone or not solution.found else settings.dive_rounds - search.rounds
    until = len(units.mixed(solution)) * (rounds_left / (rounds_left + 1)) ** 2 if rounds_left else 0
    solution = units.dived(solution, settings, until if until >= settings.few_mixed else 0)
    if solution.found and len(units.mixed(solution)):
        asked = zip(more_columns(iteration, master, solution, depth=2), units.held, strict=True)
        requests = tuple(replace(request, held=tuple(held.tolist())) for request, held in asked)
        return Step(replace(search, held=units.held, monitored=master.binding(solution)), requests)
    found = units.with_whole_modes(solution, iteration.limits(0.1))
    if found.found and not (iteration.good_enough(found.objective) or crossover.wanted(iteration, found.objective)):
        units.release()
        found = iteration.improved(master, found)
    return adopt_and_vary(replace(iteration, search=replace(search, held=())), master, found, (), Stop.GAP)
