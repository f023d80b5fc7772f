"""Tightens the bound by branch and price. The relaxation may run half of a large unit, and branching forbids that.

The coordinator branches on how many of a group of similar units are on in one period, always at the cheapest leaf. Each
leaf has prices of its own, at which the areas send columns and bounds. Every schedule lies in one leaf, so the lowest
of the leaves' bounds holds for all schedules.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from clearing.coordinator.certificate import best_exchange_bound, blend_certificates
from clearing.coordinator.iteration import Iteration
from clearing.coordinator.requests import ask_for_columns
from clearing.coordinator.stages.base import Stage, StageOutcome
from clearing.coordinator.stopping import BoundBudget, BoundStalling, GapNarrow, StoppingRule, first_reason, narrow_gap
from clearing.market import limits
from clearing.market.options import Options
from clearing.market.requests import Request
from clearing.market.search import BoundState, Certificate, CountLimit
from clearing.solver import Solution

_PROOF_ROUNDS = 3
"""Once the branching tree has stopped growing, column generation at its leaves runs at most this many more rounds."""


@dataclass(frozen=True, eq=False)
class _Leaf:
    """This is a leaf of the branch-and-price tree. It holds its LP solution and the duals that prove its bound."""

    certificate: Certificate
    """These are the leaf's branching limits, and the duals that have proved its highest lower bound so far.

    A new leaf inherits the duals of its parent.
    """
    solution: Solution | None = None
    """This is the solution of the master LP under the leaf's branching limits, or None if not yet solved this round."""

    @property
    def cost(self) -> float:
        """This is the LP optimum at this branch-and-price node, or its proven lower bound if the LP is unsolved."""
        # No Lagrangian bound for the node can exceed its LP optimum.
        return self.certificate.proves if self.solution is None else self.solution.objective


@dataclass(frozen=True)
class Tightening(Stage):
    """This raises the lower bound on a coalition's cost by branch and price, once all schedules are final.

    Any cheaper schedule found while branching is ignored, since using it would change the payments between areas.
    """

    name = "tightening"
    waits_for_all = True
    work: int = 20_000
    """A round branches at most `work` / (the master LP's number of rows) times, so that large LPs branch less."""
    rules: tuple[StoppingRule[BoundState], ...] = (GapNarrow(), BoundStalling(), BoundBudget())
    """The tree is branched no further once any of these stopping rules applies."""

    def applies(self, iteration: Iteration) -> bool:
        root, options = iteration.search.certificate, iteration.options
        if not (options.tighten and iteration.sends_moves and root):
            return False
        # Branching starts again from the root's bound, and would be slow to catch up with the areas' own MIPs.
        by_own_mips = best_exchange_bound(iteration.market, iteration.pools)[0]
        overtaken = by_own_mips > (root.proves + iteration.best_cost) / 2 and options.gap >= Options().gap
        return not (overtaken or first_reason(self.rules, iteration, BoundState()))

    def step(self, iteration: Iteration, state: BoundState | None) -> StageOutcome:
        search = iteration.search
        assert search.certificate is not None
        if state is None:  # the local search has replaced the columns, so they are asked for again
            weakest = sorted(search.tree or (search.certificate,), key=lambda each: each.proves)[: limits.BRANCH_LEAVES]
            requests = [replace(each, first=False) for each in ask_for_columns(iteration, weakest)]
            return StageOutcome(requests, BoundState())
        if not iteration.has_columns:
            return StageOutcome()
        leaves = self._grow(iteration, split=not (state.idle or first_reason(self.rules, iteration, state)))
        idle = 0 if len(leaves) > max(len(search.tree), 1) else state.idle + 1
        if len(leaves) == 1 or idle >= _PROOF_ROUNDS or iteration.deadline.is_half_gone:
            return StageOutcome()
        following = BoundState(bounds=(*state.bounds, leaves[0].cost), idle=idle)
        return StageOutcome(_price_weak_leaves(iteration, leaves), following)

    def _grow(self, iteration: Iteration, split: bool) -> list[_Leaf]:
        """Update the branch-and-price tree with the newest columns, and return its leaves, cheapest first.

        If `split` is true, also branch a few times, always on the leaf with the lowest LP cost.
        """
        search, master = iteration.search, iteration.master_of_moves
        assert search.certificate is not None
        leaves = [_Leaf(each) for each in search.tree or (search.certificate,)]
        # Splits are judged over the columns that are known, so the tree no more than doubles before it is priced.
        splits = split * min(
            max(round(self.work / (master.row_count + 1)), 1), len(leaves) + 2, limits.BRANCH_LEAVES // 8
        )
        while True:
            leaf, *others = leaves = sorted(leaves, key=lambda each: each.cost)
            if leaf.solution is None:
                leaves = [_Leaf(leaf.certificate, _solve(iteration, leaf.certificate)), *others]
            elif splits and (halves := _split(iteration, leaf.certificate, leaf.solution)):
                leaves, splits = [*halves, *others], splits - 1
            else:
                iteration.update(tree=tuple(each.certificate for each in leaves) if others else ())
                return leaves


def _split(iteration: Iteration, known: Certificate, solution: Solution) -> list[_Leaf]:
    """Branch on a branch-and-price node, and return its two children, or [] if branching is not worthwhile.

    `known` holds the node's branching constraints and duals, and `solution` solves the node's LP. Strong branching
    picks the constraint to add.
    """
    gap = iteration.best_cost - solution.objective
    if not gap > narrow_gap(iteration) / 2 or len(known.counts) >= limits.BRANCH_DEPTH:
        return []

    def solve_child(limit: CountLimit) -> _Leaf:
        inherited = replace(known, counts=(*known.counts, limit), count_prices=np.append(known.count_prices, 0.0))
        return _Leaf(inherited, _solve(iteration, inherited))

    def cost_rises(halves: list[_Leaf]) -> list[float]:
        return [min(each.cost - solution.objective, gap) + 1e-4 * gap for each in halves]

    candidates = islice(iteration.columns.branching_candidates(solution), 2)
    tried = [[solve_child(limit), solve_child(replace(limit, at_most=False))] for limit in candidates]
    return max(tried, key=lambda halves: float(np.prod(cost_rises(halves))), default=[])


def _solve(iteration: Iteration, leaf: Certificate) -> Solution:
    """Solve the master LP at `leaf`, a node of the branch-and-price tree.

    The node's branching constraints are soft, since the columns needed to meet them may not have been generated yet.
    """
    iteration.columns.enter_leaf(leaf.counts, penalty=100 * iteration.gap + 1)
    return iteration.master_of_moves.solve_lp()


def _price_weak_leaves(iteration: Iteration, leaves: Sequence[_Leaf]) -> Sequence[Request]:
    """Return requests to the areas for new columns at the branch-and-price leaves that hold the lower bound down.

    Those are the leaves whose proven lower bound is clearly below the cheapest leaf's LP cost.
    """
    # No leaf need prove more than the incumbent's cost. So its prices step from its best duals towards its LP's only as
    # far as that takes, and a second set of prices steps half as far.
    columns, enough = iteration.columns, leaves[0].cost - BoundStalling().share * (iteration.best_cost - leaves[0].cost)
    solved = [(leaf.certificate, leaf.solution) for leaf in leaves if leaf.solution and leaf.solution.found]
    pending = []
    for known, solution in (each for each in solved if each[0].proves < enough - 1e-6):
        new = columns.certificate(solution, iteration.job.signal, known.counts)
        share = (min(iteration.best_cost, solution.objective) - known.proves) / (solution.objective - known.proves)
        pending += [blend_certificates(known, new, share), blend_certificates(known, new, share / 2)]
    iteration.update(pending_tree=(asked := tuple(pending[: limits.BRANCH_LEAVES])))
    return ask_for_columns(iteration, asked, columns.columns_to_keep([each for _, each in solved])) if asked else ()
