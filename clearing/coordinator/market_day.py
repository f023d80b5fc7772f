"""Where a day stands: each area's latest set and each coalition's search. It hands out the coalitions' iterations."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from clearing.coordinator.iteration import Iteration
from clearing.coordinator.pool import IndexedSet, borrowed_keys
from clearing.coordinator.settings import Scale, Settings, settings_for
from clearing.coordinator.stages import must_wait
from clearing.market.coalitions import plan_coalitions
from clearing.market.options import SolveContext
from clearing.market.rules import Coalition, Market
from clearing.market.signal import Search, Signal, Stop
from clearing.market.submission import Submission


class MarketDay:
    """A coalition starts again from its members' stand-alone solutions if the input of any of them has changed."""

    def __init__(
        self,
        market: Market,
        day: date,
        submissions: Mapping[str, Submission],
        signal: Signal | None,
        solve_context: SolveContext,
    ) -> None:
        self.market, self.day, self.solve_context, self._signal = market.on(day), day, solve_context, signal
        self.number = signal.number + 1 if signal else 1
        self.sets = {area: IndexedSet(submissions[area], len(market.period_starts(day))) for area in market.areas}
        known = (
            {search.coalition: search for search in signal.searches if self._holds(search, signal)} if signal else {}
        )
        self.searches = {
            coalition: known.get(coalition)
            or Search(coalition, tuple(self.sets[area].stand_alone for area in coalition), math.inf)
            for coalition in plan_coalitions(self.market, solve_context.options).connected
        }
        self.cleared = self.market.parts(self.market.areas)

    def reopen(self) -> None:
        """Under other options every search goes on from its incumbent. After the last signal, those cut short do."""
        if self._signal is None:
            return
        changed = replace(self._signal.options, time_limit_s=None) != replace(
            self.solve_context.options, time_limit_s=None
        )
        for coalition, search in self.searches.items():
            if changed or (self._signal.is_last and search.reason == Stop.NO_RESPONSE):
                self.searches[coalition] = Search(
                    coalition, search.choice, search.cost, certificate=search.certificate, tree=search.tree
                )

    def due(self) -> list[Search]:
        """Those neither stopped nor waiting. The largest first, so that no core idles at the end of a round."""
        still_open = (search for search in self.searches.values() if not search.stopped)
        due = (each for each in still_open if not must_wait(each, self.searches.values()))
        return sorted(due, key=lambda search: -sum(self.rows(search.coalition)))

    def rows(self, coalition: Coalition) -> tuple[int, ...]:
        """The size of each member's dispatch problem. The direct form does not show it."""
        problems = (self.sets[area].submission.dispatch for area in coalition)
        return tuple(len(problem.equality) if problem else 0 for problem in problems)

    def settings(self, coalition: Coalition, searching: int = 0) -> Settings:
        areas = next(len(part) for part in self.cleared if coalition[0] in part)
        with_moves = all(self.sets[area].submission.priced_buses is not None for area in coalition)
        return settings_for(
            Scale(self.rows(coalition), areas, len(self.searches), with_moves, searching), self.solve_context.options
        )

    def iteration(self, search: Search, settings: Settings, borrowed: int, everything: bool = False) -> Iteration:
        """Its pools hold so many solutions from other coalitions' incumbents, or else `everything`."""
        coalition, solve_context = search.coalition, self.solve_context
        keys = borrowed_keys(coalition, self._shuffled, borrowed)
        pools = {
            area: self.sets[area].pool(coalition, key, keys[area], everything)
            for area, key in zip(coalition, search.choice, strict=True)
        }
        return Iteration(
            self.market, search, pools, self.number, settings, solve_context.options, solve_context.deadline
        )

    def iterations(self, searches: Sequence[Search]) -> Iterator[Iteration]:
        """For each search, one for each batch of moves that its members sent."""
        for search in searches:
            settings = self.settings(search.coalition, len(searches))
            first = self.iteration(search, settings, settings.borrowed)
            yield first
            yield from (replace(first, batch=batch) for batch in range(1, first.batches))

    @property
    def _shuffled(self) -> list[Search]:
        """In another order each round, so that coalitions that are equally alike take turns to lend."""
        searches = list(self.searches.values())
        return [searches[n] for n in np.random.default_rng(self.number).permutation(len(searches))]

    def _holds(self, search: Search, signal: Signal) -> bool:
        return all(
            area in self.sets
            and signal.input_digests.get(area) == self.sets[area].submission.input_digest
            and key in self.sets[area].choosable
            for area, key in zip(search.coalition, search.choice, strict=True)
        )
