"""A bound from the area's whole integer problem at prices on its exchange, and the best solution met on the way."""

from dataclasses import replace

from clearing.area.bounds import best_of
from clearing.area.neighbourhood import is_small
from clearing.area.responses.job import Answer, Job


def prove(job: Job) -> Answer:
    scuc, near = job.scuc, job.neighbourhood(for_a_bound=True)
    if (relaxed := near.problem.relaxed()) is None:
        return Answer()
    start = job.starts[0] if job.starts else None
    if len(job.request.coalition) > 1 and not is_small(scuc) and (point := replace(near, depth=0).best(relaxed, None)):
        start = scuc.commitment_of(point.x)
    if (point := near.proven(relaxed, start)) is None:
        return Answer(bound=relaxed.bound)
    found = Answer.of(scuc, scuc.commitment_of(point.x))
    return replace(found, bound=best_of(relaxed.bound, point.bound), binding=near.problem.binding)
