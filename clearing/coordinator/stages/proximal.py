"""Searches for cheaper schedules of a coalition in which some area proposes no schedules for single units.

Each area solves its UC near target tie flows: those of the best schedule, or of the LP relaxation. One round in three,
straying costs a smooth penalty of random strength. In the others, it costs what a neighbour's Benders cuts say, where
there are any. An area that sends cuts is also asked for its exact cost in the schedule that the cuts make look best.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from clearing.coordinator.iteration import Iteration
from clearing.coordinator.master.blocks import Block, CutBlock
from clearing.coordinator.pool import RECENT
from clearing.coordinator.proximal_terms import proximal_terms, supply_term
from clearing.coordinator.stages.base import Stage, StageOutcome
from clearing.coordinator.stages.relaxation import solve_relaxed_master
from clearing.coordinator.stopping import CostStalling, GapReached, RoundLimit, StoppingRule, first_reason
from clearing.market.arrays import Floats
from clearing.market.requests import ConfirmationRequest, ProximalTerm, Request, SolutionRequest
from clearing.market.search import ImprovementState, Stop


@dataclass(frozen=True)
class ProximalSearch(Stage):
    """This heuristic asks the areas for UC solutions near target tie flows, and picks the cheapest combination."""

    name = "proximal search"
    rules: tuple[StoppingRule[ImprovementState], ...] = (GapReached(), CostStalling(2), RoundLimit())

    def applies(self, iteration: Iteration) -> bool:
        return not iteration.sends_moves

    def step(self, iteration: Iteration, state: ImprovementState | None) -> StageOutcome:
        before, exchanges = iteration.best_cost, _select_incumbent(iteration)
        paid = state is None or before - iteration.best_cost > iteration.effort.tolerance / 100
        state = replace(state, stalled=0 if paid else state.stalled + 1) if state else ImprovementState()
        if state.stalled and len(iteration.pools) == 1 and not iteration.is_within_gap():
            return StageOutcome(reason=Stop.STALLED)  # an area alone has no partner whose answer could change
        if reason := first_reason(self.rules, iteration, state):
            return StageOutcome(reason=reason)
        if not (requests := _ask_for_solutions(iteration, state, exchanges)):
            return StageOutcome(reason=Stop.NO_SCHEDULE)
        return StageOutcome(requests, replace(state, rounds=state.rounds + 1))


def _select_incumbent(iteration: Iteration) -> dict[str, Floats]:
    """Find the cheapest combination of the areas' recent commitments, and store it as the coalition's best schedule.

    Return each area's tie imports and border angles in that schedule, or an empty dict if none is found.
    """
    first = not np.isfinite(iteration.search.cost)
    master = iteration.build_master(lambda pool: [*pool.integral_keys()[:RECENT], *(pool.unprompted if first else ())])
    if not (solution := master.solve_selection(iteration.mip_limits())).found:
        return {}
    iteration.update(choice=master.chosen_keys(solution), cost=solution.objective)
    return master.exchanges(solution)


def _ask_for_solutions(iteration: Iteration, state: ImprovementState, exchanges: dict[str, Floats]) -> list[Request]:
    """Build requests for a new commitment from each area, with a penalty for straying from target tie flows.

    The targets vary at random between calls, to get varied commitments. `exchanges` has the incumbent's tie flows.
    """
    coalition, random = iteration.search.coalition, iteration.random_generator()
    if len(coalition) == 1:
        ((area, exchange),) = exchanges.items()
        return [SolutionRequest(area, coalition, exchange, 0 * exchange, start=iteration.incumbent[area], effort=1)]
    master, solution = solve_relaxed_master(iteration)
    if not solution.found:
        return []
    prices, relaxed = master.exchange_prices(solution), master.exchanges(solution)
    requests: list[Request] = []
    direct = [area for area, block in master.blocks.items() if isinstance(block, CutBlock)]
    if direct and (hoped := master.solve_selection(iteration.mip_limits())).objective < iteration.search.cost - 1e-4:
        keys, exchanges = dict(zip(coalition, master.chosen_keys(hoped), strict=True)), master.exchanges(hoped)
        requests += [
            ConfirmationRequest(area, coalition, exchanges[area], prices[area], (), keys[area]) for area in direct
        ]
    for area, key in iteration.incumbent.items():
        target = exchanges if exchanges and random.random() < 0.5 else relaxed
        terms = proximal_terms(iteration.market, area, master.blocks, prices[area], np.exp(random.uniform(-1.5, 2.5)))
        if (state.rounds + 1) % 3 and (
            exact := _partner_supply_terms(iteration, master.blocks, area, target, prices[area], random)
        ):
            terms = (*exact, *(term for term in terms if not set(term.rows) <= {each.rows[0] for each in exact}))
        requests.append(
            SolutionRequest(area, coalition, target[area], prices[area], terms, key, int(state.stalled > 0))
        )
    return requests


def _partner_supply_terms(
    iteration: Iteration,
    blocks: Mapping[str, Block],
    area: str,
    exchanges: dict[str, Floats],
    prices: Floats,
    random: np.random.Generator,
) -> list[ProximalTerm]:
    """Use Benders cuts to estimate each neighbour's cost of changing the flow on its ties with `area`.

    Each estimate is a piecewise-linear function of the change from the flows `exchanges`, net of the tie `prices`.
    """
    terms, market = [], iteration.market
    for tie in market.ties_within(blocks):
        partner = tie.to_area if area == tie.from_area else tie.from_area
        if tie in market.ties_of(area) and tie.largest_mw > 0 and isinstance(block := blocks[partner], CutBlock):
            row, partner_row = blocks[area].coupling.ties.index(tie.name), block.coupling.ties.index(tie.name)
            chosen = block.benders_cuts[:2][0 if random.random() < 0.3 else -1]
            terms.append(supply_term(row, tie.largest_mw, prices[row], chosen, partner_row, exchanges[partner]))
    return terms
