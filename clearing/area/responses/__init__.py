"""Works out an area's answer to one of the coordinator's requests. It depends only on its job, so any worker will do.

Start with `answer`, which hands each kind of request to its function.
"""

from dataclasses import replace

from clearing.area.forms.direct import initial_cuts
from clearing.area.responses.columns import generate_columns
from clearing.area.responses.exchange import confirm_cost, find_solution, prove_bound, solve_relaxation
from clearing.area.responses.job import Answer, ResponseJob
from clearing.area.responses.moves import adopt_and_propose
from clearing.market.requests import (
    BoundRequest,
    ColumnRequest,
    ConfirmationRequest,
    MoveRequest,
    RelaxationRequest,
    SolutionRequest,
)


def answer(job: ResponseJob) -> Answer:
    """Compute an area's answer to the coordinator's request in `job`.

    Once the job's deadline has passed, requests that are slow and not essential get an empty answer.
    """
    match request := job.request:
        case MoveRequest():
            return _convert_to_submission_form(job, adopt_and_propose(job, request))
        case ConfirmationRequest():
            return confirm_cost(job, request)
        case _ if job.deadline.has_passed and job.signal > 0:
            return Answer()
        case ColumnRequest():
            return generate_columns(job, request)
        case RelaxationRequest():
            return _convert_to_submission_form(job, solve_relaxation(job, request))
        case BoundRequest():
            return _convert_to_submission_form(job, prove_bound(job, request))
        case _:
            return _convert_to_submission_form(job, find_solution(job, request))


def _convert_to_submission_form(job: ResponseJob, found: Answer) -> Answer:
    """Add Benders cuts to an area's answer, `found`, if the area sends cuts instead of its dispatch LP.

    If such an area found no integer solution, return only its lower bound on cost.
    """
    if job.form != "direct":
        return found
    if found.solution is None or found.solution.fractional:
        return Answer(bound=found.bound)
    found, request = replace(found, benders_cuts=(initial_cuts(job.scuc, found.solution),)), job.request
    if isinstance(request, SolutionRequest) and len(request.coalition) == 1:
        return confirm_cost(job, request, found)
    return found
