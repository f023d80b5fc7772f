"""Answers one request of a signal, one file a kind. An answer is a pure function of its job, so it may run anywhere."""

from collections.abc import Callable
from dataclasses import replace

from clearing.area.forms.direct import describe
from clearing.area.responses.commit import commit
from clearing.area.responses.confirm import confirm, confirmed
from clearing.area.responses.job import Answer, Job
from clearing.area.responses.price import price
from clearing.area.responses.prove import prove
from clearing.area.responses.relax import relax
from clearing.area.responses.vary import vary
from clearing.market.signal import Task

_RESPONSES: dict[Task, Callable[[Job], Answer]] = {
    Task.PRICE: price,
    Task.BRANCH: price,
    Task.VARY: vary,
    Task.RELAX: relax,
    Task.BOUND: relax,
    Task.COMMIT: commit,
    Task.PROVE: prove,
    Task.CONFIRM: confirm,
}
_AFTER_THE_DEADLINE = (Task.VARY, Task.CONFIRM)
"""They are quick, and put into the set what the coordinator has already found."""


def answer(job: Job) -> Answer:
    task = job.request.task
    if job.deadline.passed and job.signal > 0 and task not in _AFTER_THE_DEADLINE:
        return Answer()
    found = _RESPONSES[task](job)
    return _described(job, found) if job.form == "direct" and task != Task.CONFIRM else found


def _described(job: Job, found: Answer) -> Answer:
    """In the direct form, a solution goes as its cuts, and an area alone confirms it at once."""
    if found.solution is None or found.solution.fractional:
        return Answer(bound=found.bound)
    found = replace(found, benders_cuts=(describe(job.scuc, found.solution),))
    return confirmed(job, found) if len(job.request.coalition) == 1 else found
