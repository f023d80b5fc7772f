"""Holds one coalition's input and working state during a round, and builds its master problems."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np

from clearing.coordinator.effort import Effort
from clearing.coordinator.master import Master, master_for
from clearing.coordinator.master.blocks import Block
from clearing.coordinator.master.columns import UnitColumns
from clearing.coordinator.master.joined import JoinedMaster
from clearing.coordinator.pool import ColumnPool, day_of
from clearing.market.digest import digest
from clearing.market.network import Monitored
from clearing.market.options import Deadline, Options
from clearing.market.rules import Market
from clearing.market.search import CoalitionSearch
from clearing.solver import Emphasis, Solution, SolveLimits


@dataclass(frozen=True, eq=False)
class IterationJob:
    """This holds all the input that a worker needs for one iteration of optimising a coalition's commitment."""

    market: Market
    search: CoalitionSearch
    pools: dict[str, ColumnPool]
    signal: int
    """This is the number of the round of requests that the coordinator is preparing to send to the areas."""
    effort: Effort
    options: Options
    deadline: Deadline
    batch: int = 0
    """An area may send several lists of proposed changes to its units' schedules. This indexes the list to use.

    Each list gets a job of its own, so that the lists are tried in parallel.
    """
    alone: bool = False
    """This is true if this coalition of areas is the only one being optimised in this round.

    A processor is then idle, so the coalition can ask its areas for more proposals.
    """


class Iteration:
    """This holds the coordinator's working data for one iteration of solving a coalition's unit commitment.

    In an iteration, the coordinator reads the areas' submissions and decides what to ask them next.
    """

    def __init__(self, job: IterationJob) -> None:
        self.job, self.search, self.pools = job, job.search, job.pools
        self.market, self.effort, self.options, self.deadline = job.market, job.effort, job.options, job.deadline
        self.adopted: dict[str, tuple[str, tuple[int, ...]]] = {}
        """This describes any cheaper schedule found in this round, which the areas have yet to submit.

        It maps each area to the key of a UC solution, and the indices of the single-unit changes to apply to it.
        """

    def update(self, **changes: Any) -> None:
        """Replace the named fields of `self.search`, which holds the coalition's best schedule, bound and progress."""
        self.search = replace(self.search, **changes)

    @property
    def day(self) -> date:
        return day_of(self.pools)

    @property
    def sends_moves(self) -> bool:
        """This is true if every area in the coalition can propose units' on/off schedules when given bus prices."""
        return all(pool.priced_buses is not None for pool in self.pools.values())

    @property
    def batch_count(self) -> int:
        """This is the most batches of unit schedules that any one area sent when the coordinator last asked."""
        return max(len(pool.moves(self.job.search.asked)) for pool in self.pools.values())

    @property
    def has_columns(self) -> bool:
        """This is true if every area sent new on/off schedules for its units when the coordinator last asked."""
        return all(pool.moves(self.job.search.asked) for pool in self.pools.values())

    @property
    def incumbent(self) -> dict[str, str]:
        """This maps each area to the key (identifier) of its UC solution in the coalition's best schedule so far."""
        return dict(zip(self.search.coalition, self.search.choice, strict=True))

    @property
    def best_cost(self) -> float:
        """This is the cost of the cheapest schedule found so far for the coalition.

        It counts a schedule as soon as the coordinator finds it, before the areas confirm it.
        """
        return self.search.cost if self.search.promised_cost is None else self.search.promised_cost

    @property
    def gap(self) -> float:
        """This is the best schedule's cost less the lower bound. It is infinite until there is a lower bound."""
        return np.inf if self.search.lower_bound is None else self.best_cost - self.search.lower_bound

    def is_within_gap(self) -> bool:
        """Say whether the coalition's best schedule is proven optimal to within the user's relative `Options.gap`."""
        return bool(self.gap <= self.options.gap * abs(self.best_cost) + 1e-6 < np.inf)

    @property
    def may_improve(self) -> bool:
        """This is true if the optimality gap exceeds both the user's target and the coalition's own cost tolerance."""
        return self.gap > self.effort.tolerance and not self.is_within_gap()

    def adopt(self, found: Solution) -> None:
        """Record the master problem's solution `found` as the coalition's best schedule, if it is the cheapest yet.

        `found` must solve `self.master_of_moves`, the problem that chooses among proposed on/off schedules for single
        units.
        """
        if found.objective < self.best_cost - 1e-4:
            master = self.master_of_moves
            self.adopted = {
                area: (master.blocks[area].keys[0], picks) for area, picks in master.chosen_columns(found).items()
            }
            self.update(promised_cost=found.objective)

    def mip_limits(self, nodes: int = 50, emphasis: Emphasis = "branch") -> SolveLimits:
        """Return the solver settings for one of the coordinator's MIPs: node limit, time left and absolute gap.

        The MIP's gap is at most a quarter of the optimality gap allowed for the coalition's cost.
        """
        gap = min(self.effort.tolerance, self.options.gap * np.nan_to_num(abs(self.best_cost))) / 4
        return SolveLimits(0.0, gap + 1e-6, nodes, self.deadline.seconds_left, self.options.backend, emphasis)

    def random_generator(self) -> np.random.Generator:
        """Return a random generator that is seeded from the user's seed, so that results are repeatable.

        Each coalition, iteration and parallel task gets a different stream.
        """
        coalition = int(digest(self.search.coalition)[:8], 16)
        return np.random.default_rng([self.options.seed, self.job.signal, coalition, self.job.batch])

    def monitored_limits(self, area: str) -> Monitored | None:
        """Return an area's network limits that were binding, or nearly so, in the coalition's previous solves.

        Return None if none have been recorded yet.
        """
        return dict(zip(self.search.coalition, self.search.monitored, strict=False)).get(area)

    @property
    def monitored_tie_limits(self) -> Monitored:
        """These are the AC ties' flow limits that were binding, or nearly so, in the coalition's previous solves."""
        return (*self.search.monitored[len(self.pools) :], Monitored())[0]

    def blocks(self, keys: Callable[[ColumnPool], Iterable[str]], exact: bool = True) -> dict[str, Block]:
        """Return each area's part of the master problem: a choice of its incumbent or a commitment named by `keys`.

        An area may keep its dispatch LP private. If `exact` is true, such an area is limited to tie flows whose cost it
        has reported. If false, Benders cuts estimate its cost.
        """
        write = ColumnPool.exact_block if exact else ColumnPool.block
        return {
            area: write(pool, [self.incumbent[area], *keys(pool)], self.monitored_limits(area))
            for area, pool in self.pools.items()
        }

    def build_master(self, keys: Callable[[ColumnPool], Iterable[str]], exact: bool = True) -> Master:
        """Build a master problem that picks one unit commitment solution per area, and dispatches them jointly.

        Each area may use its incumbent, or any of its submitted solutions whose ID `keys` returns. An area with a
        private dispatch LP is costed by its quoted costs if `exact` is true, and otherwise by Benders cuts.
        """
        master = master_for(self.market, self.day, self.blocks(keys, exact), self.monitored_tie_limits)
        master.soften_forced_flows()
        master.warm_start(self.search.certificate)
        return master

    @cached_property
    def master_of_moves(self) -> JoinedMaster:
        """This is the master problem that chooses among the on/off schedules that areas last proposed for units.

        An area that proposed none keeps its incumbent commitment.
        """
        blocks = {}
        for area, pool in self.pools.items():
            moves = dict(enumerate(pool.moves(self.job.search.asked))).get(self.job.batch)
            block = pool.solution_block([moves.base if moves else self.incumbent[area]], self.monitored_limits(area))
            blocks[area] = replace(block, moves=moves)
        master = JoinedMaster(self.market, self.day, blocks, self.monitored_tie_limits)
        master.soften_forced_flows()
        master.warm_start(self.search.certificate)
        return master

    @cached_property
    def columns(self) -> UnitColumns:
        """This is the master problem's candidate on/off schedules, grouped by generating unit for branching."""
        return UnitColumns(self.master_of_moves, [pool.moves(self.job.search.asked)[0] for pool in self.pools.values()])
