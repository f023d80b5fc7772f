"""The final selection, the paper's (13): an OR-Tools MIP picks one whole UC solution for each area of a coalition."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from clearing.coordinator.dispatch import cleared_dispatch
from clearing.coordinator.iteration import Iteration
from clearing.coordinator.loop import brought_up_to_date
from clearing.coordinator.market_day import MarketDay
from clearing.coordinator.master import Master, master_for
from clearing.coordinator.master.blocks import Block, PointBlock, SolutionBlock
from clearing.coordinator.pool import ColumnPool
from clearing.market.arrays import Floats
from clearing.market.coalitions import splits_in_two
from clearing.market.errors import SolveError
from clearing.market.outcome import AreaDispatch
from clearing.market.physics.system import every_penalty
from clearing.market.rules import Coalition
from clearing.market.signal import Search, Stop
from clearing.solver import Limits, Solution, solve

_LEAST_SECONDS = 1.0
_Dispatched: TypeAlias = tuple[float, dict[str, AreaDispatch], dict[str, Floats]]


@dataclass(frozen=True, eq=False)
class Selected:
    """`dispatches` is filled only where it is needed: for the cleared schedule, and for an area alone."""

    search: Search
    """With the final choice, its cost, its bound, and the reason why the search stopped."""
    trades_nothing_new: bool = False
    """Whether a search was cut short while its members' stand-alone solutions were still its best."""
    dispatches: dict[str, AreaDispatch] = field(default_factory=dict)
    flows: dict[str, Floats] = field(default_factory=dict)
    parts: tuple["Selected", ...] = ()
    """What it has fallen back to, if it has no joint schedule. Each of these has one."""


def select_all(today: MarketDay, coalitions: Sequence[Coalition]) -> dict[Coalition, Selected]:
    """A coalition that comes out dearer than two parts of it is solved again, from their solutions.

    One that has no joint schedule even then falls back to the schedules of those parts.
    """
    chosen = _select(today, [today.searches[coalition] for coalition in coalitions])
    splits = splits_in_two(coalitions)
    for size in sorted({len(coalition) for coalition in coalitions}):
        cheaper = {
            coalition: [chosen[part] for part in split]
            for coalition in coalitions
            if len(coalition) == size and (split := _cheaper_split(chosen, coalition, splits[coalition]))
        }
        again = _select(today, [_from_parts(chosen[coalition].search, parts) for coalition, parts in cheaper.items()])
        for coalition, parts in cheaper.items():
            best = min(chosen[coalition], again[coalition], key=lambda each: each.search.cost)
            chosen[coalition] = best if math.isfinite(best.search.cost) else _fallen_back(today, best.search, parts)
    if failed := [coalition for coalition in coalitions if not math.isfinite(chosen[coalition].search.cost)]:
        raise SolveError(f"no schedule was found for {'+'.join(failed[0])} among the solutions that were submitted")
    return chosen


def _select(today: MarketDay, searches: Sequence[Search]) -> dict[Coalition, Selected]:
    jobs = []
    for search in sorted(searches, key=lambda search: -sum(today.rows(search.coalition))):
        settings, rounds_ran = today.settings(search.coalition), math.isfinite(search.cost)
        needed = len(search.coalition) == 1 or search.coalition in today.cleared
        jobs.append((today.iteration(search, settings, settings.weighed, everything=not rounds_ran), needed))
    return {each.search.coalition: each for each in today.solve_context.executor.map(_selected, jobs)}


def _selected(job: tuple[Iteration, bool]) -> Selected:
    """With no rounds behind it, the selection weighs every solution, and is exact."""
    iteration, dispatched = job
    search = brought_up_to_date(iteration)
    iteration, exact = replace(iteration, search=search), not math.isfinite(search.cost)

    def keys(pool: ColumnPool) -> list[str]:
        own = [*pool.whole()[:1], *pool.borrowed, *pool.whole()]
        return (
            own
            if exact
            else [*dict.fromkeys(own)][: iteration.settings.weighed] + [*pool.unprompted][: iteration.settings.weighed]
        )

    blocks = iteration.blocks(keys)
    if exact:
        blocks = {area: _with_every_penalty(block) for area, block in blocks.items()}
    master, options = master_for(iteration.market, iteration.day, blocks, iteration.monitored_ties), iteration.options
    master.start_at(search.certificate)
    gap, nodes = (0.0, None) if exact else (options.gap / 20, 100)
    seconds = max(iteration.deadline.seconds_left, _LEAST_SECONDS)
    solution = master.choose(Limits(gap, 1e-6, nodes, seconds, options.backend, emphasis="branch"), solve)
    if not solution.found:
        return Selected(replace(search, cost=math.inf))
    search = replace(
        search, choice=master.choice(solution), cost=solution.objective, monitored=master.binding(solution)
    )
    iteration = replace(iteration, search=search)
    cut_short = Stop.TIME_LIMIT if iteration.deadline.passed else Stop.GATE
    reason = Stop.GAP if iteration.within_gap(search.cost) else search.reason if search.stopped else cut_short
    alone = all(key in pool.unprompted for key, pool in zip(search.choice, iteration.pools.values(), strict=True))
    selected = Selected(replace(search, reason=reason), alone and len(blocks) > 1 and reason == Stop.TIME_LIMIT)
    if not dispatched:
        return selected
    cost, dispatches, flows = _dispatched(iteration, master, solution)
    return replace(selected, search=replace(selected.search, cost=cost), dispatches=dispatches, flows=flows)


def _dispatched(iteration: Iteration, master: Master, solution: Solution) -> _Dispatched:
    """The chosen solutions alone, so that prices do not depend on what else was weighed."""
    entries = master.entries_taken(solution)
    only = {area: _only(master.blocks[area], entry, iteration, area) for area, entry in entries.items()}
    return cleared_dispatch(master_for(iteration.market, iteration.day, only, iteration.monitored_ties))


def _dispatched_again(iteration: Iteration) -> _Dispatched:
    """A choice that has been made. In the direct form, the confirmed points that go with it must be found again."""
    blocks = iteration.blocks(lambda pool: ())
    for area, block in blocks.items():
        if isinstance(block, PointBlock):
            chosen = tuple(point for point in block.points if point.solution == iteration.incumbent[area])
            blocks[area] = replace(block, points=chosen)
    master = master_for(iteration.market, iteration.day, blocks, iteration.monitored_ties)
    return _dispatched(iteration, master, master.choose(Limits(backend=iteration.options.backend), solve))


def _with_every_penalty(block: Block) -> Block:
    if not isinstance(block, SolutionBlock):
        return block
    return replace(block, monitored=every_penalty(block.problem, block.monitored))


def _only(block: Block, entry: int, iteration: Iteration, area: str) -> Block:
    if isinstance(block, SolutionBlock):
        return replace(
            block, solutions=(block.solutions[entry],), monitored=iteration.monitored(area) or block.monitored
        )
    assert isinstance(block, PointBlock)
    return replace(block, points=(block.points[entry],))


def _cheaper_split(
    chosen: Mapping[Coalition, Selected], coalition: Coalition, splits: Sequence[tuple[Coalition, ...]]
) -> tuple[Coalition, ...]:
    """The cheapest, if it costs less than the whole. Every member alone is a split too."""
    alone = tuple((area,) for area in coalition)
    known = [*splits, *([alone] if len(alone) > 1 and all(each in chosen for each in alone) else [])]
    costs = {split: sum(chosen[part].search.cost for part in split) for split in known}
    cheapest = min(costs, key=costs.__getitem__, default=())
    return cheapest if cheapest and costs[cheapest] < chosen[coalition].search.cost - 1e-4 else ()


def _from_parts(search: Search, parts: Sequence[Selected]) -> Search:
    keys = {area: key for part in parts for area, key in zip(part.search.coalition, part.search.choice, strict=True)}
    cost = sum(part.search.cost for part in parts)
    return replace(search, choice=tuple(keys[area] for area in search.coalition), cost=cost, promised_cost=None)


def _fallen_back(today: MarketDay, search: Search, split: Sequence[Selected]) -> Selected:
    """Each part as it would be on its own, with the ties between the parts at their base schedules."""
    parts = tuple(each for part in split for each in part.parts or (part,))
    selected = Selected(replace(_from_parts(search, parts), reason=Stop.NO_SCHEDULE), parts=parts)
    if search.coalition not in today.cleared:
        return selected
    ties, dispatches = today.market.ties_within(search.coalition), dict[str, AreaDispatch]()
    flows = dict(zip((tie.name for tie in ties), today.market.tie_periods(today.day, ties).base_mw, strict=True))
    for part in parts:
        _, own, within = _dispatched_again(today.iteration(part.search, today.settings(part.search.coalition), 0))
        dispatches |= {area: replace(each, part=part.search.coalition) for area, each in own.items()}
        flows |= within
    return replace(selected, dispatches=dispatches, flows=flows)
