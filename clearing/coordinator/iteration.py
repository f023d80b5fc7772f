"""All that one coalition's iteration in a round works from. It is a job of its own, so it may run anywhere."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from clearing.coordinator.master import Master, master_for
from clearing.coordinator.master.blocks import Block
from clearing.coordinator.master.joined import JoinedMaster
from clearing.coordinator.master.mixing import MixedUnits
from clearing.coordinator.pool import ColumnPool, day_of
from clearing.coordinator.settings import Settings
from clearing.market.digest import digest
from clearing.market.network import Monitored
from clearing.market.options import Deadline, Options
from clearing.market.rules import Market
from clearing.market.signal import DEPTHS, Request, Search, Stop
from clearing.solver import Emphasis, Limits, Solution


@dataclass(frozen=True, eq=False)
class Step:
    """What a stage did. With requests, the round ends there for this coalition."""

    search: Search
    requests: tuple[Request, ...] = ()
    over: Stop | None = None
    """Why the stage has ended, if it has."""


@dataclass(frozen=True, eq=False)
class Iteration:
    market: Market
    search: Search
    pools: dict[str, ColumnPool]
    number: int
    """Of the signal that is being worked out."""
    settings: Settings
    options: Options
    deadline: Deadline
    batch: int = 0
    """Which of the members' batches of moves to combine. Each batch has an iteration of its own, side by side."""
    _loaded: list[JoinedMaster] = field(default_factory=list)

    @property
    def day(self) -> date:
        return day_of(self.pools)

    @property
    def sends_moves(self) -> bool:
        """Whether every member does."""
        return all(pool.priced_buses is not None for pool in self.pools.values())

    @property
    def incumbent(self) -> dict[str, str]:
        return dict(zip(self.search.coalition, self.search.choice, strict=True))

    def within_gap(self, cost: float, share: float = 1.0) -> bool:
        """Whether the bound proves a cost to be within this share of the gap that was asked for."""
        bound = self.search.lower_bound
        return bound is not None and cost - bound <= share * self.options.gap * abs(cost) + 1e-6 < np.inf

    def good_enough(self, cost: float) -> bool:
        """Within the gap that was asked for or, where the coalition weighs little, within a narrow one."""
        bound, settings = self.search.lower_bound, self.settings
        narrow = bound is not None and cost - bound <= settings.narrow_gap * abs(cost)
        return self.within_gap(cost) or (narrow and not settings.narrow_stall_limit)

    def is_wider(self, share: float) -> bool:
        """Whether the incumbent's gap is wider than this share of its cost."""
        return bool(np.isfinite(self.search.cost) and self.search.gap > share * abs(self.search.cost))

    def borrows(self, cost: float) -> bool:
        """Whether other coalitions' schedules are worth a look, with an incumbent of this cost."""
        bound, settings = self.search.lower_bound, self.settings
        return settings.borrowed > 0 and (bound is None or cost - bound > settings.crossover_gap * abs(cost))

    def pays(self, found: Solution) -> bool:
        """Whether a schedule saves enough on the incumbent for the search to go on."""
        return bool(self.search.cost - found.objective > self.settings.least_gain * abs(self.search.cost) + 1e-6)

    def parents(self) -> dict[str, tuple[str, ...]]:
        """The members that have other solutions in the coalitions most like this one, and a few of those."""
        others = {
            area: [key for key in self.pools[area].borrowed if key != own] for area, own in self.incumbent.items()
        }
        return {area: tuple(keys[: self.settings.parents]) for area, keys in others.items() if keys}

    def limits(self, gap_share: float = 0.05, nodes: int = 50, emphasis: Emphasis = "branch") -> Limits:
        """By default, those of a choice among whole solutions."""
        gap, seconds = gap_share * self.options.gap, self.deadline.seconds_left
        return Limits(gap, nodes=nodes, seconds=seconds, backend=self.options.backend, emphasis=emphasis)

    def random(self) -> np.random.Generator:
        return np.random.default_rng([self.options.seed, self.number, self._own_number])

    @property
    def _own_number(self) -> int:
        return int(digest(self.search.coalition)[:8], 16)

    @property
    def depth(self) -> int:
        """Of a request for moves. Coalitions that borrow from each other each go round the depths from another one."""
        if self.borrows(self.search.cost):
            return (self._own_number + self.search.rounds // 2) % DEPTHS
        return min(self.search.stalled, 20)

    def monitored(self, area: str) -> Monitored | None:
        return dict(zip(self.search.coalition, self.search.monitored, strict=False)).get(area)

    @property
    def monitored_ties(self) -> Monitored:
        return (*self.search.monitored[len(self.pools) :], Monitored())[0]

    def blocks(self, keys: Callable[[ColumnPool], Iterable[str]], exact: bool = True) -> dict[str, Block]:
        """Each member's incumbent solution first, and then those that `keys` names."""
        write = ColumnPool.exact_block if exact else ColumnPool.block
        return {
            area: write(pool, [self.incumbent[area], *keys(pool)], self.monitored(area))
            for area, pool in self.pools.items()
        }

    def master(self, keys: Callable[[ColumnPool], Iterable[str]], exact: bool = True) -> Master:
        master = master_for(self.market, self.day, self.blocks(keys, exact), self.monitored_ties)
        master.start_at(self.search.certificate)
        return master

    @property
    def batches(self) -> int:
        """How many batches of moves answer the latest requests."""
        return max(len(pool.moves(self.search.asked)) for pool in self.pools.values())

    @property
    def has_columns(self) -> bool:
        """Whether every member has answered the latest prices with moves."""
        return all(pool.moves(self.search.asked) for pool in self.pools.values())

    def improved(self, master: JoinedMaster, start: Solution) -> Solution:
        """The best combination of the moves that a MIP finds, and at worst `start`.

        A search over the core is quick, and does while it pays. Once it stalls with the gap still wide, the better
        schedule usually swaps large units, which only branching over all the moves finds. A coalition that borrows
        starts from a schedule on which others have stalled.
        """
        settings, stalled = self.settings, self.search.stalled or self.borrows(self.search.cost)
        most_rows = settings.wide_rows if stalled and self.is_wider(settings.wide_gap) else settings.whole_rows
        if small := master.row_count <= most_rows:
            master.block.grid.anticipate(master.padded(start).values)
        if small and stalled and self.is_wider(settings.narrow_gap):
            return master.improve(self.limits(0.3, settings.whole_nodes), start, len(master.x), settings.whole_others)
        limits = self.limits(0.3, settings.core_nodes, "search")
        return master.improve(limits, start, settings.free_moves, settings.free_others)

    def unloaded(self) -> "Iteration":
        """A copy with a master problem of its own, which goes when the copy does. The job itself lasts all round."""
        return replace(self, _loaded=[])

    def units(self) -> MixedUnits:
        """Those of `master_of_moves`, where the moves are columns."""
        return MixedUnits(self.master_of_moves(), [pool.moves(self.search.asked)[0] for pool in self.pools.values()])

    def master_of_moves(self) -> JoinedMaster:
        """Over the latest moves. A member that sent none keeps its solution. It stays loaded from stage to stage."""
        if not self._loaded:
            blocks = {}
            for area, pool in self.pools.items():
                moves = dict(enumerate(pool.moves(self.search.asked))).get(self.batch)
                block = pool.solution_block([moves.base if moves else self.incumbent[area]], self.monitored(area))
                blocks[area] = replace(block, moves=moves)
            self._loaded.append(JoinedMaster(self.market, self.day, blocks, self.monitored_ties))
            self._loaded[0].start_at(self.search.certificate)
        return self._loaded[0]
