"""Makes the final selection, the paper's (13): an OR-Tools MIP picks one UC solution for each area of a coalition."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import filterfalse
from typing import TypeAlias

from clearing.coordinator.certificate import update_bound
from clearing.coordinator.convex import cost_convex_coalitions
from clearing.coordinator.dispatch import area_dispatches, cleared_dispatch
from clearing.coordinator.iteration import Iteration, IterationJob
from clearing.coordinator.market_day import MarketDay
from clearing.coordinator.master import Master, master_for
from clearing.coordinator.master.blocks import Block, PointBlock, SolutionBlock
from clearing.coordinator.pool import RECENT, ColumnPool
from clearing.market.arrays import Floats
from clearing.market.coalitions import splits_in_two
from clearing.market.errors import SolveError
from clearing.market.options import InProcess
from clearing.market.outcome import AreaDispatch
from clearing.market.physics.system import monitor_every_penalty
from clearing.market.rules import Coalition, minor_digits
from clearing.market.search import CoalitionSearch, Stop
from clearing.solver import Solution, SolveLimits, solve

_LEAST_SECONDS = 1.0
_SOLVER_SHARE = 1e-7
"""This is the relative tolerance within which two solves of the same dispatch LP count as having the same cost."""
_Dispatched: TypeAlias = tuple[float, dict[str, AreaDispatch], dict[str, Floats]]


@dataclass(frozen=True, eq=False)
class Selection:
    """This is a coalition's final result: the UC solution chosen for each of its areas, with the cost and lower bound.

    `dispatches` is empty unless the coalition has just one member, or the market will actually run its schedule.
    """

    search: CoalitionSearch
    """This is the final state of the coalition's optimisation: chosen commitments, cost, bound and reason to stop."""
    trades_nothing_new: bool = False
    """This is true if time ran out while every area of the coalition still had a commitment made without trade."""
    dispatches: dict[str, AreaDispatch] = field(default_factory=dict)
    flows: dict[str, Floats] = field(default_factory=dict)
    parts: tuple["Selection", ...] = ()
    """If no joint schedule was found, these are the results of the smaller coalitions that this one is split into."""


def select_all(today: MarketDay, coalitions: Sequence[Coalition]) -> dict[Coalition, Selection]:
    """Choose each coalition's final schedule from the unit commitment solutions that its areas have submitted.

    A coalition that costs more than its sub-coalitions do apart is solved again, starting from their schedules. When a
    settled day is corrected, a coalition whose data is unchanged keeps its schedule and its cost.
    """
    kept = _confirm_kept_costs(today, [each for each in coalitions if each in today.precedent.kept_costs])
    chosen = kept | _select(today, [today.searches[coalition] for coalition in coalitions if coalition not in kept])
    splits = splits_in_two(coalitions)
    if today.market.interfaces:
        splits = {whole: [*filterfalse(today.market.share_an_interface, own)] for whole, own in splits.items()}
    for size in sorted({len(coalition) for coalition in coalitions}):
        cheaper = {
            coalition: [chosen[part] for part in split]
            for coalition in coalitions
            if len(coalition) == size
            and coalition not in kept
            and (split := _cheaper_split(chosen, coalition, splits[coalition]))
        }
        again = _select(
            today, [_combine_part_schedules(chosen[coalition].search, parts) for coalition, parts in cheaper.items()]
        )
        for coalition, parts in cheaper.items():
            best = min(chosen[coalition], again[coalition], key=lambda each: each.search.cost)
            chosen[coalition] = (
                best if math.isfinite(best.search.cost) else _fall_back_to_parts(today, best.search, parts)
            )
    if failed := [coalition for coalition in coalitions if not math.isfinite(chosen[coalition].search.cost)]:
        raise SolveError(f"no schedule was found for {'+'.join(failed[0])} among the solutions that were submitted")
    return chosen


def _confirm_kept_costs(today: MarketDay, coalitions: Sequence[Coalition]) -> dict[Coalition, Selection]:
    """Check each coalition's cost recorded when the day was last settled, by dispatching its schedule again.

    Return the new results for only those coalitions whose cost still matches, to within rounding.
    """
    earlier, kept = today.precedent.kept_costs, {}
    searches = [
        replace(today.searches[each], choice=today.first_choice(each), cost=earlier[each].cost, promised_cost=None)
        for each in coalitions
    ]
    minor_unit = 10.0 ** -minor_digits(today.market.currency)
    for coalition, found in _select(today, searches, incumbents_only=True).items():
        search, cost = found.search, earlier[coalition].cost
        if (error := abs(search.cost - cost)) <= len(coalition) * minor_unit + _SOLVER_SHARE * abs(cost):
            if error >= minor_unit / 2 and coalition not in today.cleared:  # it would round to another amount
                exact = search.lower_bound == search.cost
                search = replace(search, cost=cost, lower_bound=cost if exact else search.lower_bound)
            reason = next((each for each in Stop if each == earlier[coalition].stop_reason), search.reason)
            search = replace(search, reason=search.reason if Stop.GAP in (reason, search.reason) else reason)
            kept[coalition] = replace(found, search=search)
    return kept


def _select(
    today: MarketDay, searches: Sequence[CoalitionSearch], incumbents_only: bool = False
) -> dict[Coalition, Selection]:
    """Choose each coalition's final commitment and dispatch from the UC solutions that its areas have sent.

    With `incumbents_only`, each coalition keeps its incumbent commitment, and only the dispatch is solved again.
    """
    if not searches:
        return {}
    efforts, executor = today.efforts(), today.solve_context.executor
    own = [each for each in searches if len(each.coalition) == 1 or efforts[each.coalition].cleared]
    costs = cost_convex_coalitions(today, [each.coalition for each in searches if each not in own])
    selected = {
        each.coalition: Selection(replace(each, cost=cost, lower_bound=cost, reason=Stop.GAP))
        for each in searches
        if (cost := costs.get(each.coalition)) is not None
    }
    jobs = [
        today.make_job(search, efforts[search.coalition], everything=not math.isfinite(search.cost))
        for search in sorted(searches, key=lambda search: -today.dispatch_row_count(search.coalition))
        if search.coalition not in selected
    ]
    if incumbents_only:
        jobs = [restrict_choices(job, dict.fromkeys(job.pools, ())) for job in jobs]
    if all(today.is_convex(job.search.coalition) and job.search in own for job in jobs):
        executor = InProcess()  # these few LPs take less time than starting a worker
    return selected | {each.search.coalition: each for each in executor.map(select_for, jobs)}


def restrict_choices(job: IterationJob, others: Mapping[str, Sequence[str]]) -> IterationJob:
    """Return a copy of `job` in which each area has fewer unit commitments to choose from.

    Only the incumbent commitment and those whose IDs are in `others[area]` remain.
    """
    pools = {}
    for (area, pool), incumbent in zip(job.pools.items(), job.search.choice, strict=True):
        points = tuple(each for each in pool.submission.confirmed if each.solution in (incumbent, *others[area]))
        submission = replace(pool.submission, confirmed=points)
        pools[area] = replace(pool, submission=submission, responses=(), borrowed=tuple(others[area]), unprompted=())
    return replace(job, pools=pools)


def select_for(job: IterationJob) -> Selection:
    """Choose a coalition's final schedule by solving a MIP that picks one submitted commitment for each area.

    If the coalition has an incumbent, the MIP considers at most a few alternatives to it.
    """
    iteration, options = Iteration(job), job.options
    bound = update_bound(job.market, job.search, job.pools, recheck=True).lower_bound
    exact, convex = not math.isfinite(job.search.cost), all(pool.submission.convex for pool in job.pools.values())

    def keys(pool: ColumnPool) -> list[str]:
        own = [*pool.integral_keys()[:1], *pool.borrowed, *pool.integral_keys()]
        if convex or job.search.reason in (Stop.GAP, Stop.NARROW_GAP):
            return []
        return own if exact else [*dict.fromkeys(own)][:RECENT] + [*pool.unprompted][:RECENT]

    blocks = iteration.blocks(keys)
    if exact and not convex:
        blocks = {area: _with_every_penalty(block) for area, block in blocks.items()}
    master = master_for(job.market, iteration.day, blocks, iteration.monitored_tie_limits)
    master.warm_start(job.search.certificate)
    gap, nodes = (0.0, None) if exact else (options.gap / 20, 100)
    seconds = max(job.deadline.seconds_left, _LEAST_SECONDS)
    solution = master.solve_selection(SolveLimits(gap, 1e-6, nodes, seconds, options.backend, emphasis="branch"), solve)
    if not solution.found:
        return Selection(replace(job.search, cost=math.inf, lower_bound=bound))
    iteration.update(
        choice=master.chosen_keys(solution), cost=solution.objective, monitored=master.binding_limits(solution)
    )
    cost, dispatches, flows = solution.objective, dict[str, AreaDispatch](), dict[str, Floats]()
    if job.effort.cleared:
        cost, dispatches, flows = _dispatch_choice(iteration, master, solution)
    elif len(blocks) == 1:
        dispatches = area_dispatches(master, solution)
    iteration.update(cost=cost, lower_bound=cost if convex else bound)
    cut_short = Stop.TIME_LIMIT if job.deadline.has_passed else Stop.GATE
    iteration.update(reason=Stop.GAP if iteration.is_within_gap() else job.search.reason or cut_short)
    alone = all(key in job.pools[area].unprompted for area, key in iteration.incumbent.items())
    nothing_new = alone and len(blocks) > 1 and iteration.search.reason == Stop.TIME_LIMIT
    return Selection(iteration.search, nothing_new, dispatches, flows)


def _dispatch_choice(iteration: Iteration, master: Master, solution: Solution) -> _Dispatched:
    """Dispatch and price the UC solutions that `solution` chooses. Return the cost, areas' dispatches and tie flows.

    The model is built again with only those UC solutions, so that the rejected candidates cannot affect the prices.
    """
    entries = master.chosen_entries(solution)
    only = {area: _keep_only_entry(master.blocks[area], entry, iteration, area) for area, entry in entries.items()}
    return cleared_dispatch(master_for(iteration.market, iteration.day, only, iteration.monitored_tie_limits))


def _dispatch_incumbent(iteration: Iteration) -> _Dispatched:
    """Dispatch a coalition's incumbent commitments, and return the total cost, the dispatch and the tie flows.

    An area that keeps its dispatch LP private is limited to tie flows for which it has quoted an exact cost.
    """
    blocks = iteration.blocks(lambda pool: ())
    for area, block in blocks.items():
        if isinstance(block, PointBlock):
            chosen = tuple(point for point in block.points if point.solution == iteration.incumbent[area])
            blocks[area] = replace(block, points=chosen)
    master = master_for(iteration.market, iteration.day, blocks, iteration.monitored_tie_limits)
    return _dispatch_choice(
        iteration, master, master.solve_selection(SolveLimits(backend=iteration.options.backend), solve)
    )


def _with_every_penalty(block: Block) -> Block:
    """Return an area's part of the master problem, with load shedding and spill allowed at every bus.

    That keeps any combination of the areas' commitments from being infeasible for want of those variables.
    """
    if not isinstance(block, SolutionBlock):
        return block
    return replace(block, monitored=monitor_every_penalty(block.problem, block.monitored))


def _keep_only_entry(block: Block, entry: int, iteration: Iteration, area: str) -> Block:
    """Restrict an area to one of its unit commitment solutions in the master problem.

    `block` is the area's data for the master problem. Return a copy of it that has only the solution, or the cost
    quote, at index `entry`.
    """
    if isinstance(block, SolutionBlock):
        return replace(
            block, solutions=(block.solutions[entry],), monitored=iteration.monitored_limits(area) or block.monitored
        )
    assert isinstance(block, PointBlock)
    return replace(block, points=(block.points[entry],))


def _cheaper_split(
    chosen: Mapping[Coalition, Selection], coalition: Coalition, splits: Sequence[tuple[Coalition, ...]]
) -> tuple[Coalition, ...]:
    """Return the cheapest way to split a coalition into smaller ones, or () if no split costs less than the whole.

    The partitions in `splits` are tried, and so is the split into single areas. The costs are looked up in `chosen`.
    """
    alone = tuple((area,) for area in coalition)
    known = [*splits, *([alone] if len(alone) > 1 and all(each in chosen for each in alone) else [])]
    costs = {split: sum(chosen[part].search.cost for part in split) for split in known}
    cheapest = min(costs, key=costs.__getitem__, default=())
    return cheapest if cheapest and costs[cheapest] < chosen[coalition].search.cost - 1e-4 else ()


def _combine_part_schedules(search: CoalitionSearch, parts: Sequence[Selection]) -> CoalitionSearch:
    """Join the schedules of the sub-coalitions in `parts` into one schedule for the whole coalition.

    Return a copy of the coalition's solver state `search`, with the joined schedule as its incumbent.
    """
    keys = {area: key for part in parts for area, key in zip(part.search.coalition, part.search.choice, strict=True)}
    cost = sum(part.search.cost for part in parts)
    return replace(search, choice=tuple(keys[area] for area in search.coalition), cost=cost, promised_cost=None)


def _fall_back_to_parts(today: MarketDay, search: CoalitionSearch, split: Sequence[Selection]) -> Selection:
    """Return the result for a coalition with no joint schedule, in which each sub-coalition in `split` runs alone.

    The ties between the sub-coalitions stay at their base schedules (the contracted flows).
    """
    parts = tuple(each for part in split for each in part.parts or (part,))
    selected = Selection(replace(_combine_part_schedules(search, parts), reason=Stop.NO_SCHEDULE), parts=parts)
    if search.coalition not in today.cleared:
        return selected
    ties, dispatches = today.market.ties_within(search.coalition), dict[str, AreaDispatch]()
    flows = dict(zip((tie.name for tie in ties), today.market.tie_periods(today.day, ties).base_mw, strict=True))
    for part in parts:
        _, own, within = _dispatch_incumbent(
            Iteration(today.make_job(part.search, today.efforts()[part.search.coalition]))
        )
        dispatches |= {area: replace(each, part=part.search.coalition) for area, each in own.items()}
        flows |= within
    return replace(selected, dispatches=dispatches, flows=flows)
