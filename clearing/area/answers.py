"""Answers one request of a signal. Each answer is a pure function of its job, so it may be worked out anywhere."""

from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np

from clearing.area.forms.direct import confirm, describe
from clearing.area.model.scuc import Scuc, scuc_of
from clearing.area.moves import as_differences, choose_moves
from clearing.area.neighbourhood import Neighbourhood
from clearing.area.subproblem import Point, Subproblem, Terms
from clearing.case.area_day import AreaDay
from clearing.market.digest import digest
from clearing.market.network import Watch
from clearing.market.options import Deadline, Options
from clearing.market.private import Commitment, MoveKeys
from clearing.market.signal import MOVING_MEMBERS, Request, Task
from clearing.market.submission import ConfirmedPoint, Moves, Pieces, UcSolution
from clearing.solver import Limits

Form: TypeAlias = Literal["moves", "whole", "direct"]
"""How much an area shows: α/β solutions and moves between them, whole α/β solutions only, or the direct description."""

_MOVES, _MOVES_A_UNIT = 100, 8
"""The most in a first batch for a coalition of two. Members of a larger one each offer fewer."""
_DEPTHS = 6
"""Batches grow with each idle one, and start small again after this many."""


@dataclass(frozen=True, eq=False)
class Job:
    """Of `starts`, the commitment that is best under the request is used. `known` ones are a source of moves."""

    data: AreaDay
    form: Form
    request: Request
    signal: int
    starts: tuple[Commitment, ...]
    known: tuple[Commitment, ...]
    watch: Watch
    options: Options
    deadline: Deadline


@dataclass(frozen=True, eq=False)
class Answer:
    """A fractional solution has no commitment."""

    solution: UcSolution | None = None
    commitment: Commitment | None = None
    bound: float | None = None
    binding: Watch = field(default_factory=Watch)
    moves: tuple[tuple[Moves, MoveKeys], ...] = ()
    pieces: tuple[Pieces, ...] = ()
    confirmed: ConfirmedPoint | None = None

    @classmethod
    def of(cls, scuc: Scuc, commitment: Commitment) -> "Answer":
        return cls(scuc.solution(scuc.x_of(commitment)), commitment)


def answer(job: Job) -> Answer:
    scuc, request = scuc_of(job.data), job.request
    if request.task in (Task.CONFIRM, Task.VARY) and not job.starts:
        return Answer()
    if request.task == Task.CONFIRM:
        return _confirmed(scuc, Answer.of(scuc, job.starts[0]), request)
    if request.task == Task.VARY and (job.deadline.passed or not request.batches):
        return Answer.of(scuc, job.starts[0])
    if job.deadline.passed and job.signal > 0:
        return Answer()
    problem = Subproblem(scuc, Terms.of(scuc, request), job.watch)
    random = np.random.default_rng([job.options.seed, job.signal, int(digest(request.coalition, request.area)[:8], 16)])
    near = Neighbourhood(problem, job.options, job.deadline, request.depth, random)
    found = replace(_SOLVERS[request.task](job, near), binding=problem.binding)
    if job.form != "direct":
        return found
    if found.solution is None or found.solution.fractional:
        return Answer(bound=found.bound)
    found = replace(found, pieces=(describe(scuc, found.solution),))
    return _confirmed(scuc, found, request) if len(request.coalition) == 1 else found


def _confirmed(scuc: Scuc, found: Answer, request: Request) -> Answer:
    assert found.solution is not None
    pieces, point = confirm(scuc, found.solution, request.coalition, request.exchange)
    return replace(found, pieces=(*found.pieces, pieces), confirmed=point)


def _relax(job: Job, near: Neighbourhood) -> Answer:
    scuc, relaxed = near.problem.scuc, near.relaxed()
    if relaxed is None:
        return Answer()
    states = relaxed.x[scuc.decisions]
    whole = np.all(states == np.round(states))
    found = Answer.of(scuc, scuc.commitment_of(relaxed.x)) if whole else Answer(scuc.solution(relaxed.x))
    return replace(found, bound=None if job.request.pulls else relaxed.bound)


def _commit(job: Job, near: Neighbourhood) -> Answer:
    problem, scuc = near.problem, near.problem.scuc
    starts = [point for start in job.starts if (point := problem.dispatched(start))]
    start = min(starts, key=lambda point: point.objective, default=None)
    afresh = start is None or job.signal == 0
    relaxed = near.relaxed() if start is None or afresh else near.relaxed_near(start)
    if relaxed is None:
        return Answer()
    best = near.best(relaxed, scuc.commitment_of(start.x) if start else None)
    best = best or problem.searched(Limits(backend=job.options.backend), None)
    if best is None:
        return Answer()
    found = _with_moves(job, near, scuc.commitment_of(best.x), [relaxed, best])
    if job.request.pulls or not (afresh or near.whole):
        return found
    return replace(found, bound=max(best.bound, relaxed.bound) if near.whole else relaxed.bound)


def _vary(job: Job, near: Neighbourhood) -> Answer:
    dispatch = near.problem.dispatched(job.starts[0])
    relaxed = dispatch and near.relaxed_near(dispatch)
    return _with_moves(job, near, job.starts[0], [relaxed, dispatch] if relaxed and dispatch else [])


def _prove(job: Job, near: Neighbourhood) -> Answer:
    scuc, relaxed = near.problem.scuc, near.relaxed()
    if relaxed is None:
        return Answer()
    start = job.starts[0] if job.starts else None
    if len(job.request.coalition) > 1 and not near.whole and (point := replace(near, depth=0).best(relaxed, None)):
        start = scuc.commitment_of(point.x)
    if near.huge or (point := near.proven(relaxed, start)) is None:
        return Answer(bound=relaxed.bound)
    return replace(Answer.of(scuc, scuc.commitment_of(point.x)), bound=max(relaxed.bound, point.bound))


def _with_moves(job: Job, near: Neighbourhood, base: Commitment, points: list[Point]) -> Answer:
    scuc, coalition = near.problem.scuc, job.request.coalition
    found = Answer.of(scuc, base)
    if job.form != "moves" or len(coalition) == 1 or not points:
        return found
    usual, batches = min(_MOVES, _MOVES_A_UNIT * len(base.on)) * (2 / min(len(coalition), MOVING_MEMBERS)) ** 0.5, []
    for depth in range(job.request.depth, job.request.depth + job.request.batches):
        count = int(usual * (1 + 0.2 * (depth % _DEPTHS)))
        keys = MoveKeys(coalition, *choose_moves(scuc, base, points, job.known, count, depth, near.random))
        batches.append((as_differences(scuc, base, keys, coalition, job.signal), keys))
    return replace(found, moves=tuple(batches))


_SOLVERS = {Task.RELAX: _relax, Task.BOUND: _relax, Task.COMMIT: _commit, Task.VARY: _vary, Task.PROVE: _prove}
