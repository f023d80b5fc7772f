"""Runs one round for one coalition: updates its lower bound, and runs stages until one has requests for the areas."""

from collections.abc import Sequence

from clearing.coordinator.certificate import update_bound
from clearing.coordinator.iteration import Iteration, IterationJob
from clearing.coordinator.requests import add_incumbent_requests
from clearing.coordinator.stages import STAGES, stage_index
from clearing.market.requests import Request
from clearing.market.search import CoalitionSearch, Stop


def iterate(job: IterationJob) -> tuple[CoalitionSearch, Sequence[Request]]:
    """Run one iteration of the coordinator's work to find a coalition's cheapest unit commitment.

    Return the coalition's updated progress, and the requests that the areas must answer next.
    """
    iteration, first = Iteration(job), stage_index(job.search)
    iteration.search = update_bound(job.market, job.search, job.pools)
    requests: Sequence[Request] = ()
    for place, stage in enumerate(STAGES[first:], first):
        iteration.update(resume_at=stage.name)
        if job.deadline.has_passed:
            break
        if iteration.search.state is None and not stage.applies(iteration):
            continue
        if place > first and (stage.waits_for_all or stage.queues > STAGES[first].queues):
            break
        step = stage.step(iteration, iteration.search.state)
        iteration.update(
            stage=stage.name, state=step.state if step.requests else None, reason=step.reason or iteration.search.reason
        )
        if requests := step.requests:
            break
    else:
        if iteration.search.promised_cost is None:
            reason = Stop.GAP if iteration.is_within_gap() else iteration.search.reason or Stop.NO_SCHEDULE
            iteration.update(stopped=True, reason=reason, stage="", resume_at="", state=None)
        else:
            iteration.update(resume_at="done")
    if requests := add_incumbent_requests(iteration, requests):
        iteration.update(asked=job.signal)
    return iteration.search, requests
