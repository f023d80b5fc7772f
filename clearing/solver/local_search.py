"""Searches for the cheapest combination of thousands of moves, by iterated local search on Benders cuts.

A move is a binary of a model whose other columns make up an LP. The cuts weigh a move in nanoseconds, but may
understate its cost. So a combination that seems cheaper is costed by the small LPs of the parts that it changes, and if
it still seems cheaper, by the whole LP. Each check that fails adds cuts.
"""

import numpy as np

from clearing.solver.cut_model import CutModel
from clearing.solver.kicks import go_to, make_or_undo, try_kicks
from clearing.solver.lazy import LazyModel
from clearing.solver.model import Bools, Floats, Ints, Matrix

_CHECKS_PER_KICK, _MOST_REFUTED = 3, 30
"""A kick is given up after the first number of failed checks, and the search after the second of the whole LP."""


class IteratedLocalSearch:
    """This improves a model's solution by kicks, each a move that is forced, and descents that adapt the other moves.

    The mask `is_move` says which of the model's binaries `x` are moves, and the others are relaxed. At most one move
    may be made from each row of `exclusions`. `part_of_column` splits the model, as into periods, and may be -1 where a
    column's rows show its part. The search starts with no move made, which must be feasible. It ignores
    savings below `least_saving`.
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
        """This is the cost of the best combination of moves so far, by the whole LP."""
        self._estimate = CutModel(model.model(), model.x[is_move], exclusions, part_of_column, start.duals)
        self._linking_cost = self._to_beat = 0.0
        self._learn(self._best, self.cost)
        self._at_prices = self._estimate.gradient()

    def fixings(self, values: Bools | Floats | None = None) -> Floats:
        """Return the model's binaries with the moves at these `values`, or at the best so far, and the others NaN."""
        fixed = np.full(len(self._is_move), np.nan)
        fixed[self._is_move] = self._best if values is None else values
        return fixed

    def explore(self, kicks: Ints, hold_first: bool = False) -> None:
        """Try each of `kicks` in turn, and keep any cheaper combination of moves that comes of it.

        With `hold_first`, the first kick is kept whatever it costs, and the others try to make up for it. That reaches
        combinations which differ from the best in several large moves.
        """
        moves, cuts, held = self._estimate.moves, self._estimate.cuts, -1
        go_to(moves, cuts, self._best)
        if hold_first:
            make_or_undo(moves, cuts, kicks[0])
            held = moves.group[kicks[0]]
        base, greed, n, checks = cuts.made.copy(), 0.02 ** self._random.random(len(kicks)), 0, 0
        while len(self._refuted) < _MOST_REFUTED and np.isfinite(self._to_beat):
            passed = try_kicks(moves, cuts, base, held, kicks[n:], greed[n:], self._at_prices, self._to_beat)
            n, checks, made = n + passed, 1 if passed else checks + 1, cuts.made.copy()
            if n == len(kicks):
                return
            if made.tobytes() in self._refuted or checks > _CHECKS_PER_KICK:
                n, checks = n + 1, 0
            elif self._estimate.refine(made) < self._to_beat and self._keep_if_cheaper(made):
                base, n, checks = made.copy(), n + 1, 0

    def _keep_if_cheaper(self, made: Bools) -> bool:
        """Cost a combination of moves by the whole LP, keep it if it is the cheapest so far, and say whether it is."""
        model = self._model
        size, cost = (model.row_count, model.column_count), model.solve_lp(self.fixings(made)).objective
        if is_cheaper := cost < self.cost - 1e-4:
            self._best, self.cost = made, cost
        else:
            self._refuted.add(made.tobytes())
        if size != (model.row_count, model.column_count):  # it broke a limit that the subproblems lack
            self._estimate.reload(model.model())
        self._learn(made, cost)
        return is_cheaper

    def _learn(self, made: Bools, cost: float) -> None:
        """Correct the estimate so that it gives `cost` for the moves `made`, and does not overstate the best's."""
        estimate, linking = self._estimate, self._estimate.linking_cost(made, cost)
        if made is self._best:
            self._linking_cost = linking
            estimate.cap_linking_cuts(linking)
        if estimate.cuts.part_cost[-1] + self._least_saving < linking < np.inf:
            inside = self._model.solve_lp(self.fixings(estimate.parts.step_inside(made)))
            if inside.found:
                slopes, back = (
                    inside.reduced_costs[self._model.x[self._is_move]] - estimate.gradient(),
                    self._best - 1.0 * made,
                )
                too_high = max(linking + slopes @ back - self._linking_cost, 0.0)
                estimate.add_linking_cut(linking, slopes - back * too_high / max(back @ back, 1.0))
        self._to_beat = estimate.refine(self._best) - self._least_saving
