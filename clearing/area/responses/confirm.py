"""In the direct form: the exact cost of one solution at one exchange."""

from dataclasses import replace

from clearing.area.forms import direct
from clearing.area.responses.job import Answer, Job


def confirm(job: Job) -> Answer:
    return confirmed(job, Answer.of(job.scuc, job.starts[0])) if job.starts else Answer()


def confirmed(job: Job, found: Answer) -> Answer:
    assert found.solution is not None
    benders_cuts, point = direct.confirm(job.scuc, found.solution, job.request.coalition, job.request.exchange)
    return replace(found, benders_cuts=(*found.benders_cuts, benders_cuts), confirmed=point)
