"""The dive. It holds the units that the LP has nearly decided, solves again, and lets the others answer the new prices.

One round carries several steps. At the end, a small MIP looks for a better combination of the same moves.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from clearing.coordinator.iteration import Iteration, Step
from clearing.coordinator.master.joined import JoinedMaster
from clearing.coordinator.requests import adopt_and_vary
from clearing.coordinator.stages import crossover
from clearing.coordinator.stages.columns import more_columns
from clearing.market.arrays import Bools, Floats, Ints
from clearing.market.signal import Stop
from clearing.solver import Solution

_WHOLE = 1 - 1e-6


def applies(iteration: Iteration) -> bool:
    return iteration.sends_moves and iteration.has_columns and iteration.search.certificate is not None


def step(iteration: Iteration) -> Step:
    settings, master = iteration.settings, iteration.master_of_moves()
    units = _Units(iteration, master)
    rounds_left = 0 if iteration.deadline.half_gone else settings.dive_rounds - iteration.search.rounds
    solution = master.solve_lp()
    until = len(units.mixed(solution)) * (rounds_left / (rounds_left + 1)) ** 2 if solution.found else 0
    until = until if until >= settings.few_mixed else 0
    while solution.found and len(mixed := units.mixed(solution)) > until:
        units.hold(mixed[: 1 + int(settings.dive_share * len(mixed))], solution)
        solution = master.solve_lp()
    if solution.found and len(units.mixed(solution)):
        held, asked = units.by_member(), more_columns(iteration, master, solution, depth=2)
        requests = tuple(replace(each, held=tuple(own.tolist())) for each, own in zip(asked, held, strict=True))
        return Step(replace(iteration.search, held=held, monitored=master.binding(solution)), requests)
    found = _with_whole_modes(iteration, master, solution, units) if solution.found else solution
    if found.found and not (iteration.within_gap(found.objective) or crossover.wanted(iteration, found.objective)):
        master.set_bounds(master.x, 0.0, 1.0)
        found = iteration.improved(master, found)
    return adopt_and_vary(replace(iteration, search=replace(iteration.search, held=())), master, found, (), Stop.GAP)


class _Units:
    """Each row of the members' exclusions is a unit: it takes one of that row's moves, or stays as it is."""

    def __init__(self, iteration: Iteration, master: JoinedMaster) -> None:
        own = [pool.moves(iteration.search.asked)[0].exclusions for pool in iteration.pools.values()]
        self._master, self._moves = master, sparse.csr_array(sparse.block_diag(own, "csr"))
        self._first = np.cumsum([0, *(each.shape[0] for each in own)])
        self.held: Bools = np.zeros(self._moves.shape[0], bool)
        for first, end, rows in zip(self._first, self._first[1:], iteration.search.held, strict=False):
            self.held[first:end] = np.isin(np.arange(end - first), rows)
        # A unit that was held in an earlier round comes back with the one move that it took, or with none.
        master.set_bounds(master.x[self._moves[self.held].indices], 1.0, 1.0)

    @property
    def moves(self) -> Ints:
        """The places in x of the units' moves. The rest flip modes."""
        return self._moves.indices.astype(np.int64)

    def mixed(self, solution: Solution) -> Ints:
        """The units that the LP has not decided, those that it most nearly has first."""
        weight = self._heaviest(solution)[0]
        order = np.argsort(-weight, kind="stable")
        return order[weight[order] < _WHOLE]

    def hold(self, units: Ints, solution: Solution) -> None:
        x, taken = self._master.x, self._heaviest(solution)[1][units]
        self._master.set_bounds(x[self._moves[units].indices], 0.0, 0.0)
        self._master.set_bounds(x[taken[taken >= 0]], 1.0, 1.0)
        self.held[units] = True

    def by_member(self) -> tuple[Ints, ...]:
        return tuple(np.flatnonzero(own) for own in np.split(self.held, self._first[1:-1]))

    def _heaviest(self, solution: Solution) -> tuple[Floats, Ints]:
        """Each unit's greatest weight, and the move that has it, or -1 for staying as it is."""
        values = solution.values[self._master.x]
        weight, move = 1 - self._moves @ values, np.full(len(self.held), -1)
        unit, order = np.repeat(np.arange(len(move)), np.diff(self._moves.indptr)), np.argsort(values[self.moves])
        unit, moves = unit[order], self.moves[order]
        heavier = values[moves] > weight[unit]
        weight[unit[heavier]], move[unit[heavier]] = values[moves[heavier]], moves[heavier]
        return weight, move


def _with_whole_modes(iteration: Iteration, master: JoinedMaster, solution: Solution, units: _Units) -> Solution:
    """Every unit is decided. What is left is whether each store charges or discharges, and the like."""
    values, fixed = solution.values[master.x], np.full(len(master.x), np.nan)
    if np.abs(values - values.round()).max(initial=0.0) < 1 - _WHOLE:
        return solution
    fixed[units.moves] = values[units.moves].round()
    return master.solve_mip(iteration.limits(0.1), fixed=fixed)
