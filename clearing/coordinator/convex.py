"""Finds the exact costs of coalitions that have no commitment decisions, by solving one LP again and again.

Only the ties' bounds change from one coalition to the next: a tie that is not inside the coalition carries its
contracted flow. Each area outside it thus operates alone in the same LP, and its known cost is subtracted.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from clearing.coordinator.dispatch import area_dispatches
from clearing.coordinator.market_day import MarketDay
from clearing.coordinator.master.blocks import SolutionBlock
from clearing.coordinator.master.joined import JoinedMaster
from clearing.market.physics.system import monitor_every_penalty
from clearing.market.rules import Coalition, Market

_CHUNK = 256
"""One worker job computes the costs of this many coalitions, one after another on the same warm-started LP.

The size and the order are fixed, so that no warm start depends on the number of workers.
"""


@dataclass(frozen=True, eq=False)
class _Chunk:
    market: Market
    day: date
    blocks: dict[str, SolutionBlock]
    coalitions: Sequence[Coalition]


def cost_convex_coalitions(today: MarketDay, coalitions: Sequence[Coalition]) -> dict[Coalition, float]:
    """Return the least cost of each given coalition that has no commitment decisions, and so is a plain LP.

    Neighbouring areas without commitment decisions share one LP. If an AC tie joins any two of them, that does not
    work, and their coalitions are left out of the result.
    """
    market, chunks = today.market, list[_Chunk]()
    for part in market.connected_parts(area for area in market.areas if today.is_convex((area,))):
        if can_share_model(market, part):
            own, blocks = order_coalitions(market, part, coalitions), {}
            for area in part:
                only = today.sets[area].stand_alone_key
                blocks[area] = today.sets[area].pool(part, only, ()).solution_block([only])
                if not (block := blocks[area]).problem.network.lines:  # nothing is then left to add between solves
                    blocks[area] = replace(block, monitored=monitor_every_penalty(block.problem))
            chunks += (_Chunk(market, today.day, blocks, own[n : n + _CHUNK]) for n in range(0, len(own), _CHUNK))
    costed = today.solve_context.executor.map(_cost_chunk, chunks)
    return {members: cost for costs in costed for members, cost in costs.items()}


def can_share_model(market: Market, part: Coalition) -> bool:
    """Say whether one LP can be reused for every subset of the areas in `part`, by changing only the ties' bounds.

    An AC tie between two of these areas rules that out, since opening it changes the network itself.
    """
    return not any(tie.is_ac for tie in market.ties_within(part))


def order_coalitions(market: Market, part: Coalition, coalitions: Sequence[Coalition]) -> list[Coalition]:
    """List the coalitions that lie within the set of areas `part`, in a good order for warm-starting their LPs.

    Consecutive coalitions differ in few ties. This takes about half as many simplex pivots as alphabetical order.
    """
    own, ties = sorted(each for each in coalitions if set(each) <= set(part)), market.ties_within(part)
    free = np.reshape(
        [[tie.from_area in each and tie.to_area in each for tie in ties] for each in own], (len(own), len(ties))
    )
    taken, order, last = np.zeros(len(own), bool), list[int](), np.zeros(len(ties), bool)
    for _ in own:
        order.append(int(np.where(taken, len(ties) + 1, (free != last).sum(axis=1)).argmin()))
        taken[order[-1]], last = True, free[order[-1]]
    return [own[n] for n in order]


def _cost_chunk(chunk: _Chunk) -> dict[Coalition, float]:
    master = JoinedMaster(chunk.market, chunk.day, chunk.blocks)
    master.schedule_only(())
    if not (apart := master.solve_lp()).found:
        return {}
    alone, costs = {area: share.cost for area, share in area_dispatches(master, apart).items()}, {}
    for coalition in chunk.coalitions:
        master.schedule_only(coalition)
        if np.isfinite(cost := master.solve_lp().objective):
            costs[coalition] = cost - sum(own for area, own in alone.items() if area not in coalition)
    return costs
