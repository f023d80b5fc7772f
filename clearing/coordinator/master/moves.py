"""Finds a cheap combination of the areas' proposed changes to single units' schedules, by iterated local search."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from clearing.coordinator.master.blocks import SolutionBlock
from clearing.coordinator.master.joined import JoinedMaster
from clearing.market.arrays import Ints
from clearing.market.options import Deadline
from clearing.solver import Solution, SolveLimits


@dataclass(frozen=True)
class MoveSearch:
    """This local search looks for the cheapest combination of proposed changes to units' on/off schedules.

    It forces one change at a time into the incumbent, and lets the other units adapt.
    """

    few_moves: int = 100
    """Up to this many moves, a MIP finds the best combination about as quickly, and is used instead."""
    tries: int = 25
    kicks: int = 60
    """The search has three phases. Each makes `tries` attempts, and each attempt forces up to this many moves."""

    def combine(
        self, master: JoinedMaster, limits: SolveLimits, wanted: float, random: np.random.Generator
    ) -> Solution:
        """Find a cheap combination of the areas' proposed on/off changes by local search, and return the solution.

        The search starts from no change at all. If that does not lead to a cost below `wanted`, it restarts from
        roundings of the LP relaxation, and then from the best schedule with one large change fixed.
        """
        deadline = Deadline.after(limits.seconds)
        batches = [block.moves for block in master.blocks.values() if isinstance(block, SolutionBlock) and block.moves]
        exclusions = sparse.csr_array(sparse.block_diag([each.exclusions for each in batches], "csr"))
        size_mw = np.concatenate([abs(each.base_mw).sum(axis=0) for each in batches])
        # The other binaries, such as a storage's mode, are relaxed in the search and chosen after it.
        of_units = size_mw + np.abs(np.concatenate([each.fixed_cost for each in batches])) + exclusions.sum(axis=0) > 0
        if of_units.sum() <= self.few_moves:
            return master.solve_selection(limits)
        from clearing.solver.local_search import IteratedLocalSearch  # importing numba takes half a second

        search = IteratedLocalSearch(
            master, of_units, exclusions[:, of_units], _period_of_column(master), limits.absolute_gap / 2, random
        )
        search.kick_best(self.tries * self.kicks)
        if search.cost >= wanted and not deadline.has_passed:
            search.round_relaxation(self.tries, self.kicks)
            search.restart_with_fixed_moves(self.tries, self.kicks, 1 + size_mw[of_units])
        return master.complete_integers(search.fixings(), limits)


def _period_of_column(master: JoinedMaster) -> Ints:
    """Return the period of each of the master problem's columns that is a dispatch variable, and -1 for the others."""
    y, period = master.block.y, np.full(master.column_count, -1)
    period[y[y >= 0]] = master.joined.system.problem.period[y >= 0]
    return period
