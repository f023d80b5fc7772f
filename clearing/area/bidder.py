"""Builds an area's set of UC solutions, and extends it in answer to signals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from clearing.area.answers import Answer, Job, answer
from clearing.area.scuc import Scuc, scuc_of
from clearing.case.area_day import AreaDay
from clearing.market.errors import SolveError
from clearing.market.options import Effort
from clearing.market.private import Commitment, SolutionKeys
from clearing.market.signal import Request, Signal, Task
from clearing.market.submission import Bound, Offer, Submission

_MOST_REUSED = 8


@dataclass(frozen=True, eq=False)
class Bidder:
    """An area on one day: its private data, its set so far, and the commitments behind that set."""

    data: AreaDay
    submission: Submission
    keys: SolutionKeys

    @classmethod
    def open(cls, data: AreaDay, earlier: Sequence[SolutionKeys] = ()) -> "Bidder":
        """Starts a set. Commitments from `earlier` days or inputs that are still valid get a new α and β."""
        scuc = scuc_of(data)
        units = tuple(unit.name for unit in data.units)
        known = (commitment for keys in earlier if keys.units == units for commitment in keys.commitments.values())
        valid = [commitment for commitment in known if scuc.allows(commitment)][:_MOST_REUSED]
        submission = Submission(
            market=data.market.name,
            area=data.name,
            day=data.day,
            terms_digest=data.market.terms_digest(data.name),
            input_digest=data.input_digest,
            coupling=scuc.coupling,
            dispatch=scuc.problem,
            solutions=(),
            warnings=scuc.warnings,
        )
        return cls(data, submission, SolutionKeys(data.day, data.input_digest, units, {})).adding(valid)

    def adding(self, commitments: Sequence[Commitment]) -> "Bidder":
        scuc = scuc_of(self.data)
        return self._holding(Answer(tuple((scuc.solution(scuc.x_of(each)), each) for each in commitments)))

    def requests(self, signal: Signal | None) -> list[tuple[int, Request]]:
        """What is left to answer, with signal numbers. Before any signal, that is the stand-alone problem."""
        if not self.submission.offers:
            return [(0, _standalone(scuc_of(self.data)))]
        if signal is None or signal.number <= self.submission.answered:
            return []
        if signal.input_digests.get(self.data.name) != self.data.input_digest:
            return []
        return [(signal.number, request) for request in signal.requests if request.area == self.data.name]

    def job(self, number: int, request: Request, effort: Effort) -> Job:
        commitments = self.keys.commitments
        starts = (commitments[request.start],) if request.start in commitments else ()
        if number == 0:
            starts = tuple(commitments.values())
        return Job(self.data, request, number, starts, self.submission.watch, effort.options, effort.deadline)

    def with_answer(self, job: Job, found: Answer) -> "Bidder":
        request, bidder = job.request, self._holding(found)
        if job.signal == 0 and not found.solutions:
            raise SolveError(
                f"area {request.area} has no schedule on its own for {self.data.day}: even with shedding and spill, "
                "no commitment keeps its initial state, must-run units, storage targets and line limits"
            )
        submission = bidder.submission
        offer = Offer(request.coalition, job.signal, tuple(solution.key for solution, _ in found.solutions))
        bounds = submission.bounds
        if found.bound is not None:
            bounds += (Bound(request.coalition, job.signal, request.prices, found.bound),)
        submission = replace(
            submission,
            offers=(*submission.offers, offer),
            bounds=bounds,
            watch=submission.watch | found.binding,
            answered=max(submission.answered, job.signal),
        )
        return replace(bidder, submission=submission)

    def _holding(self, found: Answer) -> "Bidder":
        solutions = {solution.key: solution for solution in self.submission.solutions}
        commitments = dict(self.keys.commitments)
        for solution, commitment in found.solutions:
            solutions.setdefault(solution.key, solution)
            if commitment is not None:
                commitments.setdefault(solution.key, commitment)
        submission = replace(self.submission, solutions=tuple(solutions.values()))
        return Bidder(self.data, submission, replace(self.keys, commitments=commitments))


def _standalone(scuc: Scuc) -> Request:
    nothing = np.zeros((len(scuc.coupling), scuc.data.periods))
    return Request(scuc.data.name, (scuc.data.name,), Task.COMMIT, nothing, nothing)


def extend_sets(bidders: Sequence[Bidder], signal: Signal | None, effort: Effort) -> list[Bidder]:
    """Each area answers what the signal asks of it. Their jobs share the executor, the longest first."""
    jobs = [(n, bidder.job(*asked, effort)) for n, bidder in enumerate(bidders) for asked in bidder.requests(signal)]
    jobs.sort(key=lambda entry: (-entry[1].request.task % 2, entry[1].request.task, len(entry[1].data.units)), reverse=True)
    extended = list(bidders)
    for (n, job), found in zip(jobs, effort.executor.map(answer, [job for _, job in jobs]), strict=True):
        extended[n] = extended[n].with_answer(job, found)
    return extended
