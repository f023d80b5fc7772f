"""The area's linear relaxation at prices on its exchange: a fractional column, and a bound."""

from dataclasses import replace

import numpy as np

from clearing.area.responses.job import Answer, Job


def relax(job: Job) -> Answer:
    scuc, near = job.scuc, job.neighbourhood()
    if (relaxed := near.relaxed()) is None:
        return Answer()
    states = relaxed.x[scuc.decisions]
    whole = np.all(states == np.round(states))
    found = Answer.of(scuc, scuc.commitment_of(relaxed.x)) if whole else Answer(scuc.solution(relaxed.x))
    bound = None if job.request.proximal_terms else relaxed.bound
    return replace(found, bound=bound, binding=near.problem.binding)
