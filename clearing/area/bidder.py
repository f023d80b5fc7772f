"""Builds an area's submission, a set of unit commitment (UC) solutions, and extends it as the coordinator asks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from clearing.area.convex import convex_commitment
from clearing.area.forms.direct import merge_cuts
from clearing.area.model.scuc import scuc_of
from clearing.area.responses import answer
from clearing.area.responses.job import Answer, Form, ResponseJob
from clearing.area.settings import SETTINGS
from clearing.area.units.lagrangian import priced_buses
from clearing.case.area_day import AreaDay
from clearing.market.errors import SolveError
from clearing.market.options import InProcess, SolveContext
from clearing.market.private import MoveKeys, SolutionKeys
from clearing.market.protocol import LEVEL
from clearing.market.requests import ColumnRequest, ExchangeRequest, MoveRequest, Request, SolutionRequest
from clearing.market.rules import Coalition
from clearing.market.signal import Signal
from clearing.market.submission import Bound, Response, Submission
from clearing.market.wire.packing import pack


@dataclass(frozen=True, eq=False)
class Bidder:
    """This is one area's side of the market for a day: its private data, and what it has submitted so far."""

    data: AreaDay
    form: Form
    submission: Submission
    keys: SolutionKeys

    @classmethod
    def open(cls, data: AreaDay, form: Form = "moves", earlier: Sequence[SolutionKeys] = ()) -> "Bidder":
        """Create the object that bids for one area on one day.

        `form` sets how much of the area's model the coordinator sees. `earlier` has past commitments to reuse as warm
        starts.
        """
        scuc, units = scuc_of(data), tuple(unit.name for unit in data.units)
        submission = Submission(
            market=data.market.name,
            area=data.name,
            day=data.day,
            terms_digest=data.market.terms_digest(data.name),
            input_digest=data.input_digest,
            coupling=scuc.coupling,
            dispatch=None if form == "direct" else scuc.problem,
            solutions=(),
            warnings=scuc.warnings,
            convex=form != "direct" and convex_commitment(scuc) is not None,
            initial_flow_mw=dict(data.initial_flow_mw),
            network=scuc.network if form == "direct" and scuc.coupling.every_angle else None,
        )
        bidder = cls(data, form, submission, SolutionKeys(data.day, data.input_digest, units, data.state, {}))
        # The schedules come from previous days, or from this day before its data changed.
        for known in (each for keys in earlier if keys.units == units for each in reversed(keys.commitments.values())):
            if len(bidder.keys.commitments) < SETTINGS.related and not submission.convex and scuc.allows(known):
                bidder = bidder.with_solution(Answer.of(scuc, known))
        return bidder

    def with_current_model(self) -> "Bidder":
        """Return the bidder, with its submission rebuilt if a software upgrade has changed the area's dispatch LP.

        The old submission's on/off schedules serve as a warm start for the new one.
        """
        known = self.submission
        if known.dispatch is None or pack(known.dispatch).root == pack(scuc_of(self.data).problem).root:
            return self
        opened = self.open(self.data, self.form, [self.keys])
        stamps = {name: getattr(known, name) for name in ("follows", "day_start", "day_minutes")}
        return replace(opened, submission=replace(opened.submission, **stamps, protocol=LEVEL))

    def open_requests(self, signal: Signal | None) -> list[tuple[int, Request]]:
        """Return the coordinator's requests that this area has yet to answer, as (iteration number, request) pairs.

        `signal` is the coordinator's latest message. An area's first request is always to solve its problem without
        trade.
        """
        name = self.data.name
        if not any(each.coalition == (name,) for each in self.submission.responses):
            nothing = np.zeros((len(self.submission.coupling), self.data.day_periods))
            return [(0, SolutionRequest(name, (name,), nothing, nothing))]
        if (
            signal is None
            or signal.number <= self.submission.answered
            or signal.input_digests.get(name) != self.data.input_digest
        ):
            return []
        return [(signal.number, request.read()) for request in signal.requests if request.area == name]

    def make_job(self, number: int, request: Request, solve_context: SolveContext) -> ResponseJob:
        """Bundle a coordinator's request with the private data needed to answer it. `number` is the iteration."""
        commitments = self.keys.commitments
        start = request.start if isinstance(request, ExchangeRequest) else request.base
        starts = tuple(each for key, each in commitments.items() if number == 0 or key == start)
        parents = request.parents if isinstance(request, MoveRequest) else ()
        related = parents[: SETTINGS.related] or self._related_keys(request.coalition)
        known = tuple(commitments[key] for key in related if key in commitments)
        latest = self._latest_moves(request)
        monitored = self.submission.monitored
        return ResponseJob(
            self.data,
            self.form,
            request,
            number,
            starts,
            known,
            latest,
            monitored,
            solve_context.options,
            solve_context.deadline,
        )

    def with_answer(self, job: ResponseJob, found: Answer) -> "Bidder":
        """Record an area's answer to a request from the coordinator, and return the updated copy of this bidder.

        A bidder holds one area's private data, and the unit schedules and cost bounds that it has submitted so far.
        """
        request, bidder = job.request, self.with_solution(found)
        if job.signal == 0 and found.commitment is None:
            raise SolveError(
                f"area {request.area} has no schedule on its own for {self.data.day}: even with shedding and spill, "
                "no commitment keeps its initial state, must-run units, storage targets, line limits"
                + self._describe_base_schedules()
            )
        submission, keys = bidder.submission, bidder.keys
        if job.signal > submission.answered:  # moves serve one round
            submission, keys = replace(submission, moves=(), answered=job.signal), replace(keys, moves=())
        for moves, move_keys in found.moves:
            submission = replace(submission, moves=(*submission.moves, moves))
            keys = replace(keys, moves=(*keys.moves, move_keys))
        if found.bound is not None and isinstance(request, ExchangeRequest):
            bound = Bound(request.coalition, job.signal, request.prices, found.bound.value)
            submission = replace(submission, bounds=(*submission.bounds, bound))
        if found.solution:
            response = Response(request.coalition, job.signal, (found.solution.key,))
            submission = replace(submission, responses=(*submission.responses, response))
        if found.lagrangian_bounds:
            submission = replace(submission, lagrangian_bounds=submission.lagrangian_bounds + found.lagrangian_bounds)
        if (self.form == "moves") != (submission.priced_buses is not None):
            submission = self._with_priced_buses(submission)
        return Bidder(self.data, self.form, submission, keys)

    def with_solution(self, found: Answer) -> "Bidder":
        """Return a copy of this area's bidder, with the unit commitment solution in `found` added to its bid.

        An area that keeps its model private submits only the solution's Benders cuts, and its cost at some tie flows.
        """
        submission, keys, solution = self.submission, self.keys, found.solution
        if solution and found.commitment:
            keys = replace(keys, commitments={**keys.commitments, solution.key: found.commitment})
        if self.form == "direct":
            benders_cuts = {each.key: each for each in submission.benders_cuts}
            for more in found.benders_cuts:
                benders_cuts[more.key] = merge_cuts(benders_cuts.get(more.key, more), more)
            confirmed = (*submission.confirmed, found.confirmed) if found.confirmed else submission.confirmed
            return replace(
                self,
                submission=replace(submission, benders_cuts=tuple(benders_cuts.values()), confirmed=confirmed),
                keys=keys,
            )
        if solution and all(solution.key != known.key for known in submission.solutions):
            submission = replace(submission, solutions=(*submission.solutions, solution))
        if len(found.binding) and len(monitored := submission.monitored | found.binding) > len(submission.monitored):
            submission = replace(submission, monitored=monitored)
        return replace(self, submission=submission, keys=keys)

    def _describe_base_schedules(self) -> str:
        """Return a clause for an error message that names the ties with contracted flows, or "" if there are none."""
        ties = zip(self.submission.coupling.ties, self.data.tie_periods.base_mw, strict=True)
        names = ", ".join(name for name, mw in ties if mw.any())
        return f", and serves the base schedules (base_mw) on {names}" if names else ""

    def _related_keys(self, coalition: Coalition) -> list[str]:
        """Return the IDs of the area's past UC solutions that are most likely to suit the given coalition of areas.

        Recent solutions for the same coalition come first. Solutions for coalitions with similar members follow.
        """
        responses = [
            (response.coalition, key)
            for response in self.submission.responses
            for key in response.keys
            if key in self.keys.commitments
        ]
        last = dict(responses)
        alike = sorted(last.keys() - {coalition}, key=lambda other: (len(set(other) ^ set(coalition)), other))
        own = dict.fromkeys(key for members, key in reversed(responses) if members == coalition)
        count = SETTINGS.related
        return list(dict.fromkeys([*list(own)[:count], *(last[other] for other in alike[:count])]))

    def _latest_moves(self, request: Request) -> MoveKeys | None:
        """Return the area's proposed on/off schedules for single units that the coordinator's `request` refers to.

        Return None if there are none, or if the area has discarded them.
        """
        if isinstance(request, ExchangeRequest):
            return None
        batches = [
            keys
            for moves, keys in zip(self.submission.moves, self.keys.moves, strict=False)
            if (moves.coalition, moves.base) == (request.coalition, request.base)
        ]
        return dict(enumerate(batches)).get(0 if isinstance(request, ColumnRequest) else request.picked_batch)

    def _with_priced_buses(self, submission: Submission) -> Submission:
        """Return a copy of the area's submission, updated with the buses at which the area needs LMPs.

        Only an area that proposes schedules for single units needs any.
        """
        if self.form == "moves":
            return replace(submission, priced_buses=priced_buses(scuc_of(self.data)))
        return replace(submission, priced_buses=None, lagrangian_bounds=())


def answer_signal(bidders: Sequence[Bidder], signal: Signal | None, solve_context: SolveContext) -> list[Bidder]:
    """Have each area solve the problems that the coordinator's message `signal` asks of it.

    Each bidder represents one area. Return the bidders, updated with their answers.
    """
    extended = [each.with_current_model() if signal and each.open_requests(signal) else each for each in bidders]
    # A new set takes two passes: the stand-alone problem, and then the signal.
    while jobs := [
        (n, each.make_job(*asked, solve_context))
        for n, each in enumerate(extended)
        for asked in each.open_requests(signal)
    ]:
        jobs.sort(key=lambda entry: (not isinstance(entry[1].request, ExchangeRequest), -len(entry[1].data.units)))
        # A convex area solves one LP, which takes less time than starting a worker.
        executor = InProcess() if all(extended[n].submission.convex for n, _ in jobs) else solve_context.executor
        for (n, job), found in zip(jobs, executor.map(answer, [job for _, job in jobs]), strict=True):
            extended[n] = extended[n].with_answer(job, found)
    return extended
