"""Improves the best schedule by local search: the areas propose changes to units, and the coordinator combines them.

That finds the swap in which one area drops a large unit and another starts two small ones, though neither half pays
alone. Some changes lead towards an area's schedules in similar coalitions, so one coalition's gains spread to others.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from clearing.coordinator.certificate import blend_certificates
from clearing.coordinator.iteration import Iteration
from clearing.coordinator.master.moves import MoveSearch
from clearing.coordinator.requests import area_prices, ask_to_submit_incumbent
from clearing.coordinator.stages.base import Stage, StageOutcome
from clearing.coordinator.stopping import CostStalling, GapReached, RoundLimit, StoppingRule, first_reason
from clearing.market.requests import WINDOWS, MoveRequest
from clearing.market.search import ImprovementState
from clearing.solver import Solution


@dataclass(frozen=True)
class LocalSearch(Stage):
    """This improves a coalition's incumbent by combining single-unit schedule changes that the areas propose."""

    name = "local search"
    queues = True
    rules: tuple[StoppingRule[ImprovementState], ...] = (GapReached(), CostStalling(10, WINDOWS), RoundLimit())
    combining: MoveSearch = field(default_factory=MoveSearch)

    def applies(self, iteration: Iteration) -> bool:
        return iteration.sends_moves and iteration.search.certificate is not None

    def step(self, iteration: Iteration, state: ImprovementState | None) -> StageOutcome:
        found = None
        if state is None:
            state = ImprovementState()
        else:
            wanted = iteration.best_cost - iteration.effort.tolerance
            found = self._combine_moves(iteration, wanted)
            stalled = 0 if iteration.best_cost < wanted else state.stalled + max(iteration.batch_count, 1)
            state = replace(state, stalled=stalled)
        if reason := first_reason(self.rules, iteration, state):
            return StageOutcome(reason=reason)
        return StageOutcome(_ask_for_moves(iteration, state, found), replace(state, rounds=state.rounds + 1))

    def _combine_moves(self, iteration: Iteration, wanted: float) -> Solution | None:
        """Return the cheapest combination found of the areas' proposed changes to unit schedules, or None.

        The result replaces the coalition's incumbent if it is cheaper. A cost below `wanted` is good enough to stop
        early.
        """
        master = iteration.master_of_moves
        if not (len(master.x) and (unmoved := master.solve_lp(np.zeros(len(master.x)))).found):
            return None
        master.block.grid.monitor_likely_limits(unmoved.values)
        found = self.combining.combine(master, iteration.mip_limits(), wanted, iteration.random_generator())
        iteration.adopt(found := master.pad_solution(min(unmoved, found, key=lambda each: each.objective)))
        iteration.update(monitored=master.binding_limits(found))
        return found


def _ask_for_moves(iteration: Iteration, state: ImprovementState, found: Solution | None) -> Sequence[MoveRequest]:
    """Return requests that ask each area for more profitable on/off schedules for its units, at given LMPs.

    The LMPs are a random blend of those of the LP relaxation and those of the dispatch `found`.
    """
    guide, random = iteration.search.certificate, iteration.random_generator()
    assert guide is not None
    if found:
        guide = blend_certificates(guide, iteration.master_of_moves.certificate(found, 0), random.random() ** 2)
    # Changes are confined to a time window, though two of the windows span the whole day. After a round with no saving,
    # the coalition whose schedule will be run takes the next window, and any other coalition takes a random one.
    first = state.stalled % WINDOWS if iteration.effort.cleared or not state.stalled else int(random.integers(WINDOWS))
    windows, prices = range(first, first + 1 + iteration.job.alone), area_prices(iteration, guide)
    return [
        replace(ask_to_submit_incumbent(iteration, area), prices=own, windows=windows) for area, own in prices.items()
    ]
