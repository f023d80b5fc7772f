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
    """Return an area's answer to the coordinator's request in `job`, by calling the handler for that kind of request.

    After the deadline, most requests get an empty answer. The area still finds its first solution. It also still
    submits or costs a given schedule, since that is quick.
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
    """Add Benders cuts to the answer `found` if the area sends the coordinator cuts instead of its dispatch LP.

    Such an area submits no fractional solution, only the bound. Any other area's answer is returned unchanged.
    """
    if job.form != "direct":
        return found
    if found.solution is None or found.solution.fractional:
        return Answer(bound=found.bound)
    found, request = replace(found, benders_cuts=(initial_cuts(job.scuc, found.solution),)), job.request
    if isinstance(request, SolutionRequest) and len(request.coalition) == 1:
        return confirm_cost(job, request, found)
    return found
