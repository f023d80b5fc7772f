"""Answers the coordinator's requests that put prices on the area's tie flows, by solving the area's SCUC."""

from dataclasses import replace

import numpy as np

from clearing.area.bounds import ProvenBound, best_bound
from clearing.area.convex import convex_commitment, with_free_units_on
from clearing.area.forms import direct
from clearing.area.neighbourhood import is_small
from clearing.area.responses.job import Answer, ResponseJob
from clearing.area.units.lagrangian import stand_alone_bound
from clearing.market.requests import ExchangeRequest
from clearing.solver import SolveLimits


def solve_relaxation(job: ResponseJob, request: ExchangeRequest) -> Answer:
    """Solve the LP relaxation of an area's unit commitment, at the tie prices in the coordinator's `request`.

    Return the solution. If the objective has no proximal terms, its optimum is included as a lower bound.
    """
    scuc, near = job.scuc, job.neighbourhood(request)
    if (relaxed := near.solve_relaxation()) is None:
        return Answer()
    states = relaxed.x[scuc.decisions]
    integral = np.all(states == np.round(states))
    found = Answer.of(scuc, scuc.commitment_of(relaxed.x)) if integral else Answer(scuc.solution(relaxed.x))
    return replace(found, bound=None if request.proximal_terms else relaxed.bound, binding=near.problem.binding)


def find_solution(job: ResponseJob, request: ExchangeRequest) -> Answer:
    """Search for a low-cost commitment for the area, with its tie flows priced as in `request`.

    The result is the area's answer to the coordinator.
    """
    scuc, near = job.scuc, job.neighbourhood(request, for_a_bound=is_small(job.scuc))
    problem = near.problem
    if only := convex_commitment(scuc):
        if (point := problem.dispatch(only)) is None:
            return Answer()
        bound = None if request.proximal_terms else ProvenBound(point.objective)
        return replace(Answer.of(scuc, only), bound=bound, binding=problem.binding)
    starts = [point for start in job.starts if (point := problem.dispatch(start))]
    start = min(starts, key=lambda point: point.objective, default=None)
    relaxed = near.solve_relaxation() if start is None or job.signal == 0 else near.relax_near(start)
    if relaxed is None:
        return Answer()
    best = None
    if job.form == "moves" and job.signal == 0 and not is_small(scuc):  # the rounds improve on it far sooner than a MIP
        best = min(filter(None, (start, near.dive(relaxed))), key=lambda point: point.objective, default=None)
    best = best or near.search(relaxed, scuc.commitment_of(start.x) if start else None)
    best = best or problem.search(SolveLimits(backend=job.options.backend), None)
    if best is None:
        return Answer()
    bounds = [best.bound, relaxed.bound]
    if job.signal == 0 and near.is_large:
        bounds.append(stand_alone_bound(scuc, relaxed.duals, relaxed.prices.reserve, relaxed.exchange))
    found = Answer.of(scuc, with_free_units_on(scuc, scuc.commitment_of(best.x)))
    return replace(found, bound=None if request.proximal_terms else best_bound(*bounds), binding=problem.binding)


def prove_bound(job: ResponseJob, request: ExchangeRequest) -> Answer:
    """Solve the area's unit commitment at the tie prices in `request`, to prove a lower bound on its cost.

    The answer holds the bound and the best commitment found. That commitment is not for use in the final schedule, so
    that proving bounds never changes a payment.
    """
    scuc, near = job.scuc, job.neighbourhood(request, for_a_bound=True)
    if (relaxed := near.problem.solve_relaxed()) is None:
        return Answer()
    start = job.starts[0] if job.starts else None
    if len(request.coalition) > 1 and not is_small(scuc) and (point := replace(near, effort=0).search(relaxed, None)):
        start = scuc.commitment_of(point.x)
    if (point := near.prove(relaxed, start)) is None:
        return Answer(bound=relaxed.bound)
    found = Answer.of(scuc, scuc.commitment_of(point.x))
    if job.form != "direct" and found.solution:  # a direct solution counts only once it is confirmed
        found = Answer(replace(found.solution, key=found.solution.key + "-proof", fractional=True))
    return replace(found, bound=best_bound(relaxed.bound, point.bound))


def confirm_cost(job: ResponseJob, request: ExchangeRequest, found: Answer | None = None) -> Answer:
    """Compute the exact cost of an area's commitment at the tie flows in `request`, and Benders cuts there.

    The commitment comes from `found` if that is given, and otherwise from the request. Return the results as the area's
    answer to the coordinator.
    """
    found = found or (Answer.of(job.scuc, job.starts[0]) if job.starts else Answer())
    if found.solution is None:
        return found
    benders_cuts, point = direct.confirm_exchange(job.scuc, found.solution, request.coalition, request.exchange)
    return replace(found, benders_cuts=(*found.benders_cuts, benders_cuts), confirmed=point)
