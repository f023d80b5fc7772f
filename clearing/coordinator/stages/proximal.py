"""The search for a coalition in which some member sends no moves.

Areas search near the best exchange or the relaxed one. One round in three they propose, against a smooth proximal term
of varied strength; in the others they respond to a direct partner's true supply. Areas in the direct form also confirm
the choice that their cuts make look best.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from clearing.coordinator.iteration import Iteration, Step
from clearing.coordinator.master.blocks import Block, CutBlock
from clearing.coordinator.proximal_terms import supply_term
from clearing.coordinator.requests import at_tie_prices
from clearing.coordinator.stages.relaxation import relaxed
from clearing.market.arrays import Floats
from clearing.market.signal import ProximalTerm, Request, Search, Stop, Task


def applies(iteration: Iteration) -> bool:
    return not iteration.sends_moves


def step(iteration: Iteration) -> Step:
    before, settings = iteration.search, iteration.settings
    search, exchanges = reselected(iteration)
    paid = before.cost - search.cost > settings.least_gain * iteration.options.gap * abs(search.cost) + 1e-6
    search = replace(search, stalled=0 if paid or not before.rounds else search.stalled + 1)
    narrow = search.gap <= settings.narrow_gap * abs(search.cost) < np.inf
    if iteration.within_gap(search.cost):
        return Step(search, over=Stop.GAP)
    if search.stalled >= (1 if narrow else settings.proximal_stall_limit):
        return Step(search, over=Stop.STALLED)
    if search.rounds >= settings.proximal_rounds:
        return Step(search, over=Stop.ROUND_LIMIT)
    requests = _requests(replace(iteration, search=search), exchanges)
    return Step(search, tuple(requests), None if requests else Stop.NO_SCHEDULE)


def reselected(iteration: Iteration, since: int = 0) -> tuple[Search, dict[str, Floats]]:
    """With the best choice among the latest whole solutions as its incumbent; and that choice's exchanges, if any."""
    search = iteration.search
    first, recent = not np.isfinite(search.cost), iteration.settings.recent_columns
    master = iteration.master(
        lambda pool: [*pool.whole(since)[:recent], *((*pool.borrowed, *pool.unprompted) if first else ())]
    )
    if not (solution := master.choose(iteration.limits())).found:
        return search, {}
    return replace(search, choice=master.choice(solution), cost=solution.objective), master.exchanges(solution)


def _requests(iteration: Iteration, exchanges: dict[str, Floats]) -> list[Request]:
    """`exchanges` are those of the incumbent, if there is one."""
    search, random = iteration.search, iteration.random()
    if len(search.coalition) == 1:
        ((area, exchange),) = exchanges.items()
        alone = at_tie_prices(iteration, area, Task.COMMIT, exchange, np.zeros_like(exchange))
        return [replace(alone, start=search.choice[0], depth=search.stalled + 1)]
    master, solution = relaxed(iteration)
    if not solution.found:
        return []
    prices, mixed, requests = master.exchange_prices(solution), master.exchanges(solution), []
    direct = [area for area, block in master.blocks.items() if isinstance(block, CutBlock)]
    if direct and (hoped := master.choose(iteration.limits())).objective < search.cost - 1e-4:
        keys, exchanges = dict(zip(search.coalition, master.choice(hoped), strict=True)), master.exchanges(hoped)
        requests += [
            replace(at_tie_prices(iteration, area, Task.CONFIRM, exchanges[area], prices[area]), start=keys[area])
            for area in direct
        ]
    for area, key in iteration.incumbent.items():
        target, penalty = exchanges if exchanges and random.random() < 0.5 else mixed, np.exp(random.uniform(-1.5, 2.5))
        request = at_tie_prices(iteration, area, Task.COMMIT, target[area], prices[area], float(penalty), master.blocks)
        if (search.rounds + 1) % 3 and (exact := _supply(iteration, master.blocks, area, target, prices[area], random)):
            rest = (term for term in request.proximal_terms if not set(term.rows) <= {each.rows[0] for each in exact})
            request = replace(request, proximal_terms=(*exact, *rest))
        requests.append(replace(request, start=key, depth=min(search.stalled, 1)))
    return requests


def _supply(
    iteration: Iteration,
    blocks: Mapping[str, Block],
    area: str,
    exchanges: dict[str, Floats],
    prices: Floats,
    random: np.random.Generator,
) -> list[ProximalTerm]:
    """Of each direct partner's newest solution or, now and then, of its best."""
    terms, market = [], iteration.market
    for tie in market.ties_within(blocks):
        partner = tie.to_area if area == tie.from_area else tie.from_area
        if tie in market.ties_of(area) and tie.largest_mw > 0 and isinstance(block := blocks[partner], CutBlock):
            row, partner_row = blocks[area].coupling.ties.index(tie.name), block.coupling.ties.index(tie.name)
            chosen = block.benders_cuts[:2][0 if random.random() < 0.3 else -1]
            terms.append(supply_term(row, tie.largest_mw, prices[row], chosen, partner_row, exchanges[partner]))
    return terms
