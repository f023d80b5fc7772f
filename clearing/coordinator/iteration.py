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
    """This holds all the input for one round of a coalition's search for a schedule, and can be sent to any worker."""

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
    """This is the working state of one coalition's search for its cheapest schedule, during one round with the areas.

    The search's stages, such as column generation, update its progress in `search`, and share one master problem.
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
        """This is true if every area in the coalition can answer bus prices with new schedules for single units."""
        return all(pool.priced_buses is not None for pool in self.pools.values())

    @property
    def batch_count(self) -> int:
        """Each area proposes new unit schedules in batches. This is the most batches that one area sent last round."""
        return max(len(pool.moves(self.job.search.asked)) for pool in self.pools.values())

    @property
    def has_columns(self) -> bool:
        """This is true if every area answered the latest requests with columns (new schedules for single units)."""
        return all(pool.moves(self.job.search.asked) for pool in self.pools.values())

    @property
    def incumbent(self) -> dict[str, str]:
        """This maps each area to the key (identifier) of its UC solution in the coalition's best schedule so far."""
        return dict(zip(self.search.coalition, self.search.choice, strict=True))

    @property
    def best_cost(self) -> float:
        """This is the cost of the coalition's cheapest schedule so far, even one that its areas have yet to submit."""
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
        """Keep a solution of the master problem as the coalition's best schedule, if it is the cheapest so far.

        The solution must come from `master_of_moves`, which chooses among new schedules for single units. Each area is
        later asked to apply the chosen ones, and to submit the resulting commitment.
        """
        if found.objective < self.best_cost - 1e-4:
            master = self.master_of_moves
            self.adopted = {
                area: (master.blocks[area].keys[0], picks) for area, picks in master.chosen_columns(found).items()
            }
            self.update(promised_cost=found.objective)

    def mip_limits(self, nodes: int = 50, emphasis: Emphasis = "branch") -> SolveLimits:
        """Return solver settings for a MIP in this round: a node limit, the time left, and an absolute gap.

        The gap is at most a quarter of the error allowed in the coalition's cost, since smaller savings need no proof.
        """
        gap = min(self.effort.tolerance, self.options.gap * np.nan_to_num(abs(self.best_cost))) / 4
        return SolveLimits(0.0, gap + 1e-6, nodes, self.deadline.seconds_left, self.options.backend, emphasis)

    def random_generator(self) -> np.random.Generator:
        """Return a repeatable random generator, whose stream differs by user seed, round, coalition and job."""
        coalition = int(digest(self.search.coalition)[:8], 16)
        return np.random.default_rng([self.options.seed, self.job.signal, coalition, self.job.batch])

    def monitored_limits(self, area: str) -> Monitored | None:
        """Return the limits in an area's network that earlier rounds found binding or nearly so, or None at first."""
        return dict(zip(self.search.coalition, self.search.monitored, strict=False)).get(area)

    @property
    def monitored_tie_limits(self) -> Monitored:
        """These are the flow limits of AC ties that earlier rounds found binding or nearly so."""
        return (*self.search.monitored[len(self.pools) :], Monitored())[0]

    def blocks(self, keys: Callable[[ColumnPool], Iterable[str]], exact: bool = True) -> dict[str, Block]:
        """Return each area's part of the master problem, which holds the area's candidate unit commitment solutions.

        The candidates are the area's incumbent and the solutions whose identifiers `keys` returns.
        `exact` matters only for an area that keeps its dispatch LP private. If true, that area may have only tie flows
        whose exact cost it has stated. If false, its cost is estimated by Benders cuts.
        """
        write = ColumnPool.exact_block if exact else ColumnPool.block
        return {
            area: write(pool, [self.incumbent[area], *keys(pool)], self.monitored_limits(area))
            for area, pool in self.pools.items()
        }

    def build_master(self, keys: Callable[[ColumnPool], Iterable[str]], exact: bool = True) -> Master:
        """Build a master problem that picks one unit commitment solution for each area, and dispatches them jointly.

        An area's candidates are its incumbent and the solutions whose identifiers `keys` returns. If an area keeps its
        dispatch LP private, `exact=False` estimates its cost by Benders cuts, which may understate it.
        """
        master = master_for(self.market, self.day, self.blocks(keys, exact), self.monitored_tie_limits)
        master.soften_forced_flows()
        master.warm_start(self.search.certificate)
        return master

    @cached_property
    def master_of_moves(self) -> JoinedMaster:
        """This is the master problem that combines the areas' latest moves (new schedules for single units).

        An area that sent none keeps its incumbent UC solution.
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
