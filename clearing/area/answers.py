"""Answers one request of a signal. Each answer is a pure function of its job, so it may be worked out anywhere."""

from dataclasses import dataclass, field

import numpy as np

from clearing.area.neighbourhood import best_nearby, parts_of_move, E
from clearing.area.scuc import Scuc, scuc_of
from clearing.area.subproblem import Point, Subproblem, Terms
from clearing.case.area_day import AreaDay
from clearing.market.network import Watch
from clearing.market.options import Deadline, Options
from clearing.market.private import Commitment
from clearing.market.signal import Request, Task
from clearing.market.submission import UcSolution
from clearing.solver import Limits

_PROOF_NODES = int(E("PN",30))


@dataclass(frozen=True, eq=False)
class Job:
    """`starts` holds commitments to start from; the one that is best under the request is used."""

    data: AreaDay
    request: Request
    signal: int
    starts: tuple[Commitment, ...]
    watch: Watch
    options: Options
    deadline: Deadline


@dataclass(frozen=True, eq=False)
class Answer:
    """Solutions come best first. A fractional one has no commitment."""

    solutions: tuple[tuple[UcSolution, Commitment | None], ...] = ()
    bound: float | None = None
    binding: Watch = field(default_factory=Watch)


def answer(job: Job) -> Answer:
    request = job.request
    if job.deadline.passed and job.signal > 0:
        return Answer()
    scuc = scuc_of(job.data)
    problem = Subproblem(scuc, Terms.of(scuc, request), job.watch, job.deadline)
    relaxed = problem.relaxed()
    if relaxed is None:
        return Answer()
    bound = None if request.pulls else relaxed.objective
    if request.task in (Task.RELAX, Task.BOUND):
        solution = scuc.solution(relaxed.x)
        found = (solution, None) if solution.fractional else _entry(scuc, scuc.commitment_of(relaxed.x))
        return Answer((found,), bound, problem.binding)
    start = _best_start(problem, job.starts)
    if request.task == Task.COMMIT:
        random = np.random.default_rng([job.options.seed, job.signal])
        point = best_nearby(problem, relaxed, start, request.depth, job.options, random)
        point = point or problem.searched(Limits(gap=0.01, backend=job.options.backend), None)
    else:
        point = _prove(problem, relaxed, start, job)
        bound = max(relaxed.objective, point.bound) if point else bound
    if point is None:
        return Answer((), bound, problem.binding)
    best = scuc.commitment_of(point.x)
    parts = parts_of_move(scuc, start, best) if start and request.pulls else []
    return Answer(tuple(_entry(scuc, commitment) for commitment in (best, *parts)), bound, problem.binding)


def _entry(scuc: Scuc, commitment: Commitment) -> tuple[UcSolution, Commitment]:
    return scuc.solution(scuc.x_of(commitment)), commitment


def _best_start(problem: Subproblem, starts: tuple[Commitment, ...]) -> Commitment | None:
    if len(starts) == 1:
        return starts[0]
    costs = [(point.objective, n) for n, start in enumerate(starts) if (point := problem.dispatched(start))]
    return starts[min(costs)[1]] if costs else None


def _prove(problem: Subproblem, relaxed: Point, start: Commitment | None, job: Job) -> Point | None:
    """A good solution first, which lets the solver fix most decisions by their reduced costs; then the whole problem."""
    scuc, options = problem.scuc, job.options
    if len(job.request.coalition) > 1:
        near = best_nearby(problem, relaxed, None, 0, options, np.random.default_rng(options.seed))
        start = scuc.commitment_of(near.x) if near else start
    scale = abs(float(scuc.logic.cost @ relaxed.x + scuc.problem.cost @ relaxed.y))
    limits = Limits(
        absolute_gap=0.5 * options.gap * scale + 1e-6,
        nodes=_PROOF_NODES * 4**job.request.depth,
        backend=options.backend,
        heuristics=start is None,
    )
    return problem.searched(limits, start)
