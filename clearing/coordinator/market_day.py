"""Holds each area's latest submission and each coalition's progress for a day, and creates each round's jobs."""

import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from clearing.coordinator.effort import Effort, share_effort
from clearing.coordinator.iteration import IterationJob
from clearing.coordinator.pool import IndexedSubmission, borrowed_keys
from clearing.coordinator.stages import STAGES, stage_index
from clearing.market.coalitions import plan_coalitions
from clearing.market.options import SolveContext
from clearing.market.precedent import Precedent
from clearing.market.rules import Coalition, Market
from clearing.market.search import CoalitionSearch, Stop
from clearing.market.signal import Signal
from clearing.market.submission import Submission, with_initial_flows

MISSED_ROUNDS = 3
"""The search for a coalition's schedule stops after this many rounds in a row in which one of its areas was silent."""
QUEUE_SHARE, SHORTEST_QUEUE = 0.25, 8
"""These limit how many coalitions of areas may run their local search for a cheaper schedule at the same time.

The limit is the fraction `QUEUE_SHARE` of all coalitions, but never fewer than `SHORTEST_QUEUE` coalitions.
"""


class MarketDay:
    """This holds the coordinator's state for one market day.

    That is each area's latest submission, and the progress made towards each coalition's cheapest schedule.
    """

    def __init__(
        self,
        market: Market,
        day: date,
        submissions: Mapping[str, Submission],
        signal: Signal | None,
        solve_context: SolveContext,
        precedent: Precedent | None = None,
    ) -> None:
        self.precedent = precedent or Precedent()
        self.market = with_initial_flows(market.on(day), submissions)
        self.day, self.solve_context, self._signal = day, solve_context, signal
        self.number = signal.number + 1 if signal else 1
        self.sets = {
            area: IndexedSubmission(submissions[area], len(market.period_starts(day))) for area in market.areas
        }
        known = (
            {each.coalition: each for each in signal.searches if self._is_still_valid(each, signal)} if signal else {}
        )
        self._unanswered = {
            request.coalition
            for request in (signal.requests if signal else ())
            if request.area in self.sets and submissions[request.area].answered < self.number - 1
        }
        self._plan = plan_coalitions(self.market, solve_context.options)
        self.searches = {
            coalition: self._take_answers(known[coalition]) if coalition in known else self._new_search(coalition)
            for coalition in self._plan.connected
            if coalition not in solve_context.skipped
        }
        self.cleared = self.market.connected_parts(self.market.areas)

    def open_round(self) -> None:
        """Stop or restart the optimisation of each coalition's schedule, before new requests go to the areas.

        A coalition stops if one LP gives its exact cost, or if one of its areas keeps failing to answer. All restart if
        the user's options have changed.
        """
        signal, options = self._signal, replace(self.solve_context.options, time_limit_s=None)
        changed = signal is not None and replace(signal.options, time_limit_s=None) != options
        for coalition, search in self.searches.items():
            # A coalition that stopped for lack of answers also restarts when a finished day is resumed.
            if changed or (signal and signal.is_last and search.reason == Stop.NO_RESPONSE):
                search = CoalitionSearch(
                    coalition, search.choice, search.cost, certificate=search.certificate, tree=search.tree
                )
            if self.is_convex(coalition):
                search = replace(search, stopped=True, reason=Stop.GAP)
            elif search.missed >= MISSED_ROUNDS:
                search = replace(search, stopped=True, reason=Stop.NO_RESPONSE, stage="")
            self.searches[coalition] = search

    def is_convex(self, coalition: Coalition) -> bool:
        """Say whether the coalition's areas have no commitment decisions, so that one LP gives its exact cost."""
        return all(self.sets[area].submission.convex for area in coalition)

    def jobs_due(self) -> list[IterationJob]:
        """Return the jobs for the coordinator's next iteration, for each coalition that is ready to be optimised.

        The largest coalitions come first, so that no processor idles while the last jobs finish.
        """
        due, efforts = self._searches_due(), self.efforts()
        jobs = []
        for search in sorted(due, key=lambda each: -self.dispatch_row_count(each.coalition)):
            job = replace(self.make_job(search, efforts[search.coalition]), alone=len(due) == 1)
            batches = max(len(pool.moves(search.asked)) for pool in job.pools.values())
            jobs += [replace(job, batch=batch) for batch in range(max(batches, 1))]
        return jobs

    def _searches_due(self) -> list[CoalitionSearch]:
        places = {each: stage_index(each) for each in self.searches.values() if not each.stopped}
        hindmost = min(places.values(), default=0)
        due = [
            each
            for each, at in places.items()
            if not any(stage.waits_for_all for stage in STAGES[hindmost + 1 : at + 1])
        ]
        queue = [each for each in due if places[each] < len(STAGES) and STAGES[places[each]].queues]
        queue.sort(key=lambda each: (each.state is None, len(each.coalition)))
        waiting = set(queue[max(SHORTEST_QUEUE, round(QUEUE_SHARE * len(self.searches))) :])
        return [each for each in due if each not in waiting]

    def efforts(self) -> dict[Coalition, Effort]:
        """Return how precisely to solve each coalition's unit commitment, given its effect on the payments."""
        costs = {coalition: search.cost for coalition, search in self.searches.items()}
        return share_effort(costs, self._plan.weights, self.cleared, self.solve_context.options.gap)

    def dispatch_row_count(self, coalition: Coalition) -> int:
        """Return the total number of rows in the dispatch LPs that a coalition's areas have sent the coordinator."""
        return sum(len(problem.equality) for area in coalition if (problem := self.sets[area].submission.dispatch))

    def make_job(self, search: CoalitionSearch, effort: Effort, everything: bool = False) -> IterationJob:
        """Gather the input that a worker needs to run one iteration of optimising a coalition's unit commitment.

        It has the commitments that the areas submitted for this coalition, plus a few that other coalitions chose. If
        `everything` is true, it has all submitted commitments.
        """
        coalition, solve_context, searches = search.coalition, self.solve_context, list(self.searches.values())
        # The order changes each round, so that coalitions that are equally alike take turns to lend.
        order = np.random.default_rng(0 if search.stopped else self.number).permutation(len(searches))
        keys = borrowed_keys(coalition, [searches[n] for n in order])
        pools = {
            area: self.sets[area].pool(coalition, key, keys[area], everything)
            for area, key in zip(coalition, search.choice, strict=True)
        }
        return IterationJob(
            self.market, search, pools, self.number, effort, solve_context.options, solve_context.deadline
        )

    def first_choice(self, coalition: Coalition) -> tuple[str, ...]:
        """Return, for each area of a coalition, the identifier of the commitment from which the optimisation starts.

        That is normally the area's commitment for operating without trade. When a day is cleared again with corrected
        data, it is the commitment chosen the last time, repaired if the new data requires.
        """
        earlier = dict(zip(coalition, self.precedent.choices.get(coalition, ()), strict=False))
        offered = (
            [earlier.get(area, ""), *self.sets[area].initial_commitments(coalition), self.sets[area].stand_alone_key]
            for area in coalition
        )
        return tuple(
            next(key for key in keys if key in self.sets[area].choosable)
            for area, keys in zip(coalition, offered, strict=True)
        )

    def _new_search(self, coalition: Coalition) -> CoalitionSearch:
        search = CoalitionSearch(coalition, self.first_choice(coalition), math.inf)
        if len(coalition) == 1 and self.is_convex(coalition):  # its bound is its cost
            bounds = [each.value for each in self.sets[coalition[0]].submission.bounds if each.coalition == coalition]
            return replace(search, cost=max(bounds, default=math.inf), lower_bound=max(bounds, default=None))
        return search

    def _take_answers(self, search: CoalitionSearch) -> CoalitionSearch:
        """Return the state of a coalition's schedule optimisation, updated with the areas' latest answers.

        A cheaper schedule becomes the incumbent only once every area has submitted its commitment for it.
        """
        sets = [self.sets[area] for area in search.coalition]
        submitted = [own.answer_to(search.coalition, search.asked) for own in sets]
        if search.promised_cost is not None and all(submitted):
            search = replace(search, choice=tuple(filter(None, submitted)), cost=search.promised_cost)
        if search.coalition in self._unanswered:  # its search restarts from the first stage
            return replace(search, promised_cost=None, resume_at="", state=None, missed=search.missed + 1)
        return replace(search, promised_cost=None, missed=0)

    def _is_still_valid(self, search: CoalitionSearch, signal: Signal) -> bool:
        """Say whether the coordinator can resume optimising a coalition's schedule from the state in `search`.

        It can if no area has withdrawn its part of the best schedule, or changed its data since the coordinator's
        message `signal`.
        """
        return all(
            area in self.sets
            and signal.input_digests.get(area) == self.sets[area].submission.input_digest
            and key in self.sets[area].choosable
            for area, key in zip(search.coalition, search.choice, strict=True)
        )
