"""Searches for the cheapest combination of thousands of moves, by iterated local search on Benders cuts.

A move is a binary of a model whose other columns make up an LP. The cuts cost a move in nanoseconds, but may
understate its cost. So a combination that seems cheaper is checked by the small subproblem LPs that it changes, and if
it still seems cheaper, by the full LP. Each check that fails adds cuts.
"""

import numpy as np

from clearing.solver.cut_model import CutModel
from clearing.solver.kicks import flip_move, set_solution, try_kicks
from clearing.solver.lazy import LazyModel
from clearing.solver.model import Bools, Floats, Ints, Matrix, Solution

_CHECKS_PER_KICK, _MOST_REFUTED = 3, 30
"""These limit how often a solution may look cheaper by the cuts, and then prove not to be when an LP checks it.

The first ends the work on one forced flip. The second counts checks by the full LP, and ends the whole search.
"""


class IteratedLocalSearch:
    """This MIP heuristic repeatedly flips one binary at random, and then flips others while the cost falls.

    `is_move` marks which of the variables `model.x` may be flipped. They start at 0, which must be feasible. The
    rest are relaxed. Each row of `exclusions` marks a set of mutually exclusive binaries. `part_of_column` gives each
    variable's Benders subproblem, or -1 to have it inferred.
    """

    def __init__(
        self,
        model: LazyModel,
        is_move: Bools,
        exclusions: Matrix,
        part_of_column: Ints,
        least_saving: float,
        random: np.random.Generator,
    ) -> None:
        self._model, self._is_move, self._random = model, is_move, random
        self._least_saving = max(least_saving, 0.02)  # anything less is within the cuts' own tolerance
        self._best = np.zeros(is_move.sum(), bool)
        self._refuted: set[bytes] = set()
        start = model.solve_lp(self.fixings())
        self.cost = start.objective
        """This is the full LP's optimal cost with the searched binaries at their best values so far."""
        self._estimate = CutModel(model.model(), model.x[is_move], exclusions, part_of_column, start.duals)
        self._linking_cost = self._to_beat = 0.0
        self._add_cuts_at(self._best, self.cost)
        self._at_prices = self._estimate.gradient()

    def fixings(self, values: Bools | Floats | None = None) -> Floats:
        """Return a value to fix for each of the MIP's decision variables, `model.x`, or NaN to leave it free.

        Only the binaries that this local search flips are fixed. They get `values`, by default the incumbent's.
        """
        fixed = np.full(len(self._is_move), np.nan)
        fixed[self._is_move] = self._best if values is None else values
        return fixed

    def kick_best(self, kicks: int) -> None:
        """Try to improve the best solution by flipping up to `kicks` random binaries in turn, reoptimising the rest."""
        set_solution(self._estimate.moves, self._estimate.cuts, self._best)
        self._explore(self._random.permutation(len(self._best))[:kicks])

    def restart_with_fixed_moves(self, count: int, kicks: int, weight: Floats) -> None:
        """Run `count` local searches from the best solution, each with one random binary flipped and held fixed.

        Each search tries up to `kicks` random flips. `weight` gives each binary's relative chance of being drawn.
        """
        # Weights in proportion to MW reach solutions that differ in a few large units.
        moves, cuts = self._estimate.moves, self._estimate.cuts
        for drawn in self._random.choice(len(weight), (count, kicks), p=weight / weight.sum()):
            set_solution(moves, cuts, self._best)
            flip_move(moves, cuts, drawn[0])
            self._explore(drawn, held=moves.group[drawn[0]])

    def round_relaxation(self, count: int, kicks: int) -> None:
        """Look for a cheaper MIP solution by local search from `count` random roundings of the LP relaxation.

        Each local search is perturbed `kicks` times by flipping a random binary.
        """
        moves, cuts, random = self._estimate.moves, self._estimate.cuts, self._random
        if not (relaxed := self._solve(np.full(len(self._best), np.nan))).found:
            return
        share = relaxed.values[self._model.x[self._is_move]]
        for _ in range(count if len(used := np.flatnonzero(share > 1e-6)) else 0):
            set_solution(moves, cuts, np.zeros_like(self._best))
            for move in random.permutation(used[random.random(len(used)) < share[used]]):
                flip_move(moves, cuts, move)
            # Half of the flips are of binaries that the relaxation uses, to reach solutions far from the best so far.
            any_move = random.integers(len(share), size=kicks)
            self._explore(np.where(random.random(kicks) < 0.5, random.choice(used, kicks), any_move))

    def _explore(self, kicks: Ints, held: int = -1) -> None:
        """Search for a new best solution: flip each binary in `kicks` in turn, then flip others while the cost falls.

        `held` is the index of a group of binaries to keep fixed, such as one unit's. With -1, none is fixed.
        """
        moves, cuts = self._estimate.moves, self._estimate.cuts
        base, greed = cuts.made.copy(), 0.02 ** self._random.random(len(kicks))
        n = checks = 0
        while len(self._refuted) < _MOST_REFUTED and np.isfinite(self._to_beat):
            passed = try_kicks(moves, cuts, base, held, kicks[n:], greed[n:], self._at_prices, self._to_beat)
            n += passed
            if n == len(kicks):
                return
            checks = 1 if passed else checks + 1
            made = cuts.made.copy()
            if made.tobytes() in self._refuted or checks > _CHECKS_PER_KICK:
                n, checks = n + 1, 0
            elif self._estimate.refine(made) < self._to_beat and self._keep_if_cheaper(made):
                base, n, checks = made.copy(), n + 1, 0

    def _solve(self, values: Bools | Floats) -> Solution:
        """Fix the local search's binary variables at `values`, solve the remaining LP, and return its solution.

        Any rows or columns generated during the solve are also added to the search's Benders subproblems.
        """
        model = self._model
        size, solution = (model.row_count, model.column_count), model.solve_lp(self.fixings(values))
        if size != (model.row_count, model.column_count):
            self._estimate.reload(model.model())
            self._to_beat = self._estimate.refine(self._best) - self._least_saving
        return solution

    def _keep_if_cheaper(self, made: Bools) -> bool:
        """Make the 0/1 solution `made` the incumbent if it is cheaper, and return whether it was.

        Its cost comes from solving the LP with the binaries fixed.
        """
        if is_cheaper := (cost := self._solve(made).objective) < self.cost - 1e-4:
            self._best, self.cost = made, cost
        else:
            self._refuted.add(made.tobytes())
        self._add_cuts_at(made, cost)
        return is_cheaper

    def _add_cuts_at(self, made: Bools, cost: float) -> None:
        """Add Benders cuts at a trial solution, to bring its estimated cost closer to its true `cost`.

        `made` has the values of the trial solution's binary variables.
        """
        estimate, linking = self._estimate, self._estimate.linking_cost(made, cost)
        if made is self._best:
            self._linking_cost = linking
            estimate.cap_linking_cuts(linking)
        if estimate.cuts.part_cost[-1] + self._least_saving < linking < np.inf:
            inside = self._solve(estimate.parts.step_inside(made))
            estimate.refine(made)
            if inside.found:
                slopes = inside.reduced_costs[self._model.x[self._is_move]] - estimate.gradient()
                back = self._best - 1.0 * made
                # Tilt the cut so that it does not overstate the best solution's cost.
                too_high = max(linking + slopes @ back - self._linking_cost, 0.0)
                estimate.add_linking_cut(linking, slopes - back * too_high / max(back @ back, 1.0))
        self._to_beat = estimate.refine(self._best) - self._least_saving
