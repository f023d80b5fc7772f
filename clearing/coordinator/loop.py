"""One coalition's iteration: take in what the members sent, then go through the stages until one asks for more."""

from dataclasses import replace

from clearing.coordinator.certificate import with_bound
from clearing.coordinator.iteration import Iteration, Step
from clearing.coordinator.stages import STAGES
from clearing.market.signal import Search, Stop

_MOST_MISSED = 3
_DONE = "done"


def iterate(iteration: Iteration) -> Step:
    iteration = iteration.unloaded()
    search = brought_up_to_date(
        iteration, iteration.search.pending is not None or iteration.search.stage != "local search"
    )
    if search.missed >= _MOST_MISSED:
        return Step(_stopped(search, Stop.NO_RESPONSE))
    names = [*(stage.name for stage in STAGES), _DONE]
    for place in range(names.index(search.stage) if search.stage in names else 0, len(STAGES)):
        stage, iteration = STAGES[place], replace(iteration, search=search)
        if iteration.within_gap(search.cost):
            break
        if iteration.deadline.passed:
            return Step(search)
        step = stage.step(iteration) if stage.applies(iteration) else Step(search)
        search = replace(step.search, stage=stage.name, rounds=search.rounds + 1)
        if step.waits:
            return Step(search)
        if step.over or not step.requests:
            reason = step.over if step.over and stage.seeks_schedules else search.reason
            search = replace(search, stage=names[place + 1], rounds=0, stalled=0, reason=reason)
        if step.requests:
            return Step(replace(search, asked=iteration.number), step.requests)
    reached = replace(iteration, search=search).within_gap(search.cost)
    return Step(_stopped(search, Stop.GAP if reached else search.reason or Stop.NO_SCHEDULE))


def brought_up_to_date(iteration: Iteration, new_bounds: bool = True) -> Search:
    """With the bound that the members have proved, and the combination of moves that they have submitted whole.

    If a member has not responded, the search starts again at the first stage, from its incumbent.
    """
    search = with_bound(iteration.market, iteration.search, iteration.pools) if new_bounds else iteration.search
    submitted = [pool.whole(since=search.asked) for pool in iteration.pools.values()]
    if search.promised_cost is not None and search.asked and all(submitted):
        search = replace(search, choice=tuple(keys[0] for keys in submitted), cost=search.promised_cost)
    if any(pool.submission.answered < search.asked for pool in iteration.pools.values()):
        return replace(search, promised_cost=None, stage="", rounds=0, stalled=0, held=(), missed=search.missed + 1)
    return replace(search, promised_cost=None, missed=0)


def _stopped(search: Search, reason: Stop) -> Search:
    return replace(search, stopped=True, reason=reason, stage="", rounds=0, prices=(), held=())
