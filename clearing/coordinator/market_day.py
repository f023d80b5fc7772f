"""Where a day stands: each area's latest set and each coalition's search. It hands out the coalitions' iterations."""

import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import date

from clearing.coordinator.iteration import Iteration
from clearing.coordinator.pool import IndexedSet, borrowed_keys
from clearing.coordinator.settings import Settings, settings_for
from clearing.market.coalitions import plan_coalitions
from clearing.market.options import Effort
from clearing.market.rules import Coalition, Market
from clearing.market.signal import Search, Signal, Stop
from clearing.market.submission import Submission


class MarketDay:
    """A coalition starts again from its members' stand-alone solutions if the input of any of them has changed."""

    def __init__(
        self, market: Market, day: date, submissions: Mapping[str, Submission], signal: Signal | None, effort: Effort
    ) -> None:
        self.market, self.effort, self._signal = market.on(day), effort, signal
        self.number = signal.number + 1 if signal else 1
        self.sets = {area: IndexedSet(submissions[area], len(market.period_starts(day))) for area in market.areas}
        known = (
            {search.coalition: search for search in signal.searches if self._holds(search, signal)} if signal else {}
        )
        self.searches = {
            coalition: known.get(coalition)
            or Search(coalition, tuple(self.sets[area].stand_alone for area in coalition), math.inf)
            for coalition in plan_coalitions(self.market, effort.options).connected
        }
        self.cleared = self.market.parts(self.market.areas)

    def reopen(self) -> None:
        """Under other options every search goes on from its incumbent. After the last signal, those cut short do."""
        if self._signal is None:
            return
        changed = replace(self._signal.options, time_limit_s=None) != replace(self.effort.options, time_limit_s=None)
        for coalition, search in self.searches.items():
            if changed or (self._signal.is_last and search.reason == Stop.NO_RESPONSE):
                self.searches[coalition] = Search(coalition, search.choice, search.cost, certificate=search.certificate)

    def open_searches(self) -> list[Search]:
        """The largest first, so that no core idles at the end of a round."""
        still_open = [search for search in self.searches.values() if not search.stopped]
        return sorted(still_open, key=lambda search: -self.rows(search.coalition))

    def rows(self, coalition: Coalition) -> int:
        """The size of its master problem, before any is reduced."""
        problems = (self.sets[area].submission.dispatch for area in coalition)
        return sum(len(problem.equality) for problem in problems if problem)

    def settings(self, coalition: Coalition) -> Settings:
        searching = sum(not search.stopped for search in self.searches.values())
        return settings_for(
            len(coalition),
            self.rows(coalition),
            coalition in self.cleared,
            len(self.searches),
            searching,
            self.effort.options.gap,
        )

    def iteration(self, search: Search, borrowed: int, everything: bool = False) -> Iteration:
        """Its pools hold so many solutions from other coalitions' incumbents, or else `everything`."""
        coalition = search.coalition
        keys = borrowed_keys(coalition, self.searches.values(), borrowed)
        pools = {
            area: self.sets[area].pool(coalition, key, keys[area], everything)
            for area, key in zip(coalition, search.choice, strict=True)
        }
        settings, effort = self.settings(coalition), self.effort
        return Iteration(self.market, search, pools, self.number, settings, effort.options, effort.deadline)

    def iterations(self, search: Search) -> list[Iteration]:
        """One for each batch of moves that the members sent."""
        first = self.iteration(search, self.settings(search.coalition).borrowed)
        batches = min(len(pool.moves(search.asked)) for pool in first.pools.values())
        return [first, *(replace(first, batch=batch, _loaded=[]) for batch in range(1, batches))]

    def _holds(self, search: Search, signal: Signal) -> bool:
        return all(
            area in self.sets
            and signal.input_digests.get(area) == self.sets[area].submission.input_digest
            and key in self.sets[area].choosable
            for area, key in zip(search.coalition, search.choice, strict=True)
        )
