"""A whole solution at prices on the area's exchange. With no ties in the coalition, it is the stand-alone solution."""

from dataclasses import replace

from clearing.area.bounds import best_of
from clearing.area.neighbourhood import is_small
from clearing.area.responses.job import Answer, Job
from clearing.area.units.lagrangian import stand_alone_bound
from clearing.solver import Limits


def commit(job: Job) -> Answer:
    scuc, near = job.scuc, job.neighbourhood(for_a_bound=is_small(job.scuc))
    problem = near.problem
    starts = [point for start in job.starts if (point := problem.dispatched(start))]
    start = min(starts, key=lambda point: point.objective, default=None)
    relaxed = near.relaxed() if start is None or job.signal == 0 else near.relaxed_near(start)
    if relaxed is None:
        return Answer()
    best = None
    if job.form == "moves" and job.signal == 0 and not is_small(scuc):  # the rounds improve on it far sooner than a MIP
        best = min(filter(None, (start, near.dived(relaxed))), key=lambda point: point.objective, default=None)
    best = best or near.best(relaxed, scuc.commitment_of(start.x) if start else None)
    best = best or problem.searched(Limits(backend=job.options.backend), None)
    if best is None:
        return Answer()
    bounds = [best.bound, relaxed.bound]
    if job.signal == 0 and near.large:
        bounds.append(stand_alone_bound(scuc, relaxed.duals, relaxed.prices.reserve, relaxed.exchange))
    bound = None if job.request.proximal_terms else best_of(*bounds)
    return replace(Answer.of(scuc, scuc.commitment_of(best.x)), bound=bound, binding=problem.binding)
