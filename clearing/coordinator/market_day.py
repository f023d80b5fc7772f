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
    """This holds the coordinator's state for a day: each area's latest submission, and each coalition's progress.

    A coalition's search for its cheapest schedule starts again, from `first_choice`, if the input data of any of its
    areas has changed.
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
        """Stop or restart each coalition's search for a cheaper schedule, before the next round of requests to areas.

        A search stops if one LP gives its exact cost, or if an area has missed too many rounds. In the second case, it
        restarts when the finished day is resumed. Every search restarts if the user's options have changed.
        """
        signal, options = self._signal, replace(self.solve_context.options, time_limit_s=None)
        changed = signal is not None and replace(signal.options, time_limit_s=None) != options
        for coalition, search in self.searches.items():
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
        """Return the optimisation jobs to run in this round. Coalitions that have finished or must wait get none.

        Areas propose new unit schedules in batches, and each batch gets its own job. The largest coalitions come
        first, so that no processor idles at the end of the round.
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
        """Return, for each coalition, the error allowed in its cost and how much work may go into its lower bound."""
        costs = {coalition: search.cost for coalition, search in self.searches.items()}
        return share_effort(costs, self._plan.weights, self.cleared, self.solve_context.options.gap)

    def dispatch_row_count(self, coalition: Coalition) -> int:
        """Return the total number of rows in the dispatch LPs of a coalition's areas. A private LP counts as none."""
        return sum(len(problem.equality) for area in coalition if (problem := self.sets[area].submission.dispatch))

    def make_job(self, search: CoalitionSearch, effort: Effort, everything: bool = False) -> IterationJob:
        """Gather the input that a worker needs for one round of a coalition's search for its cheapest schedule.

        Each area's candidates are the commitments it made for this coalition, plus a few that other coalitions chose.
        If `everything` is true, every submitted commitment is a candidate.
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
        """Return the state of a coalition's search, updated with the areas' answers to the coordinator's last requests.

        A cheaper schedule becomes the incumbent once every area has submitted its commitment for it. If an area has
        not answered, the search goes back to the start of the algorithm.
        """
        sets = [self.sets[area] for area in search.coalition]
        submitted = [own.answer_to(search.coalition, search.asked) for own in sets]
        if search.promised_cost is not None and all(submitted):
            search = replace(search, choice=tuple(filter(None, submitted)), cost=search.promised_cost)
        if search.coalition in self._unanswered:
            return replace(search, promised_cost=None, resume_at="", state=None, missed=search.missed + 1)
        return replace(search, promised_cost=None, missed=0)

    def _is_still_valid(self, search: CoalitionSearch, signal: Signal) -> bool:
        """Say whether a coalition's saved search for a schedule can be resumed.

        No area's input data may have changed since the coordinator sent `signal`, its last message. Each area must
        also still offer its commitment in the best schedule.
        """
        return all(
            area in self.sets
            and signal.input_digests.get(area) == self.sets[area].submission.input_digest
            and key in self.sets[area].choosable
            for area, key in zip(search.coalition, search.choice, strict=True)
        )
