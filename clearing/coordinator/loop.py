"""One coalition's iteration: take in what the members sent, then go through the stages until one asks for more."""

from dataclasses import replace

from clearing.coordinator.certificate import with_bound
from clearing.coordinator.iteration import Iteration, Step
from clearing.coordinator.stages import NAMES, STAGES, place_of
from clearing.market.signal import Search, Stop


def iterate(iteration: Iteration) -> Step:
    iteration = iteration.unloaded()
    search = brought_up_to_date(iteration)
    if search.missed >= iteration.settings.missed_rounds:
        return Step(_stopped(search, Stop.NO_RESPONSE))
    for place in range(place_of(search), len(STAGES)):
        stage, iteration = STAGES[place], replace(iteration, search=search)
        if iteration.within_gap(search.cost):
            break
        if iteration.deadline.passed:
            return Step(search)
        applies = stage.applies(iteration)
        if applies and stage.waits_for and not (search.rounds or search.waiting):
            return Step(replace(search, stage=stage.name, waiting=True))
        step = stage.step(iteration) if applies else Step(search)
        search = replace(step.search, stage=stage.name, rounds=search.rounds + 1, waiting=False)
        if step.over or not step.requests:
            reason = step.over if step.over and stage.seeks_schedules else search.reason
            search = replace(search, stage=NAMES[place + 1], rounds=0, stalled=0, reason=reason)
        if step.requests:
            return Step(replace(search, asked=iteration.number), step.requests)
    reached = replace(iteration, search=search).within_gap(search.cost)
    return Step(_stopped(search, Stop.GAP if reached else search.reason or Stop.NO_SCHEDULE))


def brought_up_to_date(iteration: Iteration) -> Search:
    """With the bound that the members have proved, and the combination of moves that they have submitted whole.

    If a member has not responded, the search starts again at the first stage, from its incumbent.
    """
    search = with_bound(iteration.market, iteration.search, iteration.pools)
    submitted = [pool.whole(since=search.asked) for pool in iteration.pools.values()]
    if search.promised_cost is not None and search.asked and all(submitted):
        search = replace(search, choice=tuple(keys[0] for keys in submitted), cost=search.promised_cost)
    if any(pool.submission.answered < search.asked for pool in iteration.pools.values()):
        return replace(
            search, promised_cost=None, stage="", rounds=0, stalled=0, held=(), waiting=False, missed=search.missed + 1
        )
    return replace(search, promised_cost=None, missed=0)


def _stopped(search: Search, reason: Stop) -> Search:
    return replace(search, stopped=True, reason=reason, stage="", rounds=0, prices=(), held=(), waiting=False)
