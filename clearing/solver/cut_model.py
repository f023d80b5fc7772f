"""Estimates an LP's cost at any values of some fixed binaries, by cuts that become exact wherever they are checked.

Each subproblem has its Benders cuts. The extra cost due to the rows that link subproblems has cuts of its own, which
are fitted to solves of the full LP. Those are not valid bounds, and only guide a search.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from clearing.solver.kicks import Lists, MoveArrays, SearchState, estimate, set_solution
from clearing.solver.model import Bools, Floats, Ints, Matrix, Model
from clearing.solver.subproblems import Subproblems

_CUTS_KEPT, _TOLERANCE = 64, 0.01


class CutModel:
    """This uses Benders cuts to estimate an LP's optimal cost as a function of some binary variables.

    The LP is split into subproblems, and each has its own cuts.
    """

    def __init__(self, model: Model, moves: Ints, exclusions: Matrix, part_of_column: Ints, duals: Floats) -> None:
        # `moves` has the binaries' columns. Each row of `exclusions` marks binaries of which at most one may be 1.
        conflicts = sparse.csr_array(exclusions.T @ exclusions)
        conflicts.setdiag(0)
        conflicts.eliminate_zeros()
        group = connected_components(conflicts, directed=False)[1].astype(np.int64)
        parts = self.parts = Subproblems(model, moves, group, part_of_column, duals)
        self._by_group = np.argsort(group, kind="stable")  # in the last part, each move is an effect of its own
        effects = sparse.vstack([parts.effects, sparse.eye_array(len(moves), format="csr")[self._by_group]])
        part = np.append(parts.part_of_effect, np.full(len(moves), parts.count))
        groups = group[np.append(parts.move_of_effect, self._by_group)]
        _, first, slot = np.unique(part * len(moves) + groups, return_index=True, return_inverse=True)
        first_slot = np.searchsorted(part[first], np.arange(parts.count + 2))
        first = np.append(first, len(part))
        rivals, of_moves, users = (Lists.of(sparse.csr_array(each)) for each in (conflicts, effects.T, effects))
        self.moves = MoveArrays(parts.cost, group, rivals, of_moves, users, part, slot, first_slot, first)
        self._effects_in = [slice(*ends) for ends in pairwise(first[first_slot])]
        self.cuts = SearchState.empty(self.moves, _CUTS_KEPT)
        self._solved: list[dict[bytes, float]] = [{} for _ in range(parts.count)]
        self._last_used, self._clock = np.zeros(self.cuts.values.shape), 0

    def reload(self, model: Model) -> None:
        """Update the Benders subproblems with the rows and columns that `model` has gained, and keep all cuts."""
        for part in self.parts.reload(model):
            self._solved[part].clear()

    def refine(self, made: Bools) -> float:
        """Add cuts until they give each subproblem's true cost with the binaries at `made`, and return the total cost.

        The result is infinite if a subproblem is infeasible.
        """
        self._clock += 1
        cuts, counts = self.cuts, self.parts.effects @ made
        set_solution(self.moves, cuts, made)
        for part, solved in enumerate(self._solved):
            own, values, used = self._effects_in[part], cuts.values[part], self._last_used[part]
            so_far = values[: cuts.cut_count[part]].max(initial=-np.inf) + _TOLERANCE
            if solved.get(key := counts[own].tobytes(), np.inf) > so_far:
                if (cut := self.parts.cut(part, counts[own])) is None:
                    return np.inf
                solved[key] = cut[0]
                if cut[0] > so_far:
                    place = used.argmin()  # the cut that has gone unused for longest makes room
                    values[place], cuts.slopes[place, own] = cut
                    cuts.cut_count[part], cuts.stale[part] = max(cuts.cut_count[part], place + 1), True
            used[values[: cuts.cut_count[part]].argmax()] = self._clock
        return estimate(self.moves, cuts)

    def gradient(self) -> Floats:
        """Return the gradient of the Benders subproblems' total cost with respect to the binary variables.

        It is taken at the binary solution that was evaluated last.
        """
        cuts, part = self.cuts, self.parts.part_of_effect
        highest = np.where(np.arange(_CUTS_KEPT) < cuts.cut_count[:, None], cuts.values, -np.inf).argmax(axis=1)
        return np.asarray(self.parts.cost + self.parts.effects.T @ cuts.slopes[highest[part], np.arange(len(part))])

    def linking_cost(self, made: Bools, cost: float) -> float:
        """Return the cost that an LP's Benders subproblems miss by relaxing the constraints that link them.

        `cost` is the whole LP's optimum with the master problem's binaries fixed at `made`.
        """
        return max(cost - self.parts.offset - self.refine(made) + float(self.cuts.part_cost[-1]), 0.0)

    def add_linking_cut(self, value: float, slopes: Floats) -> None:
        """Add a cut that estimates the extra cost of the constraints that link the Benders subproblems.

        `value` is that cost at the 0/1 solution stored in this model, and `slopes` has one coefficient per binary.
        """
        cuts, place = self.cuts, max(self.cuts.cut_count[-1], 1)  # the first cut stays zero
        if place < _CUTS_KEPT:
            cuts.values[-1, place], cuts.slopes[place, self._effects_in[-1]] = value, slopes[self._by_group]
            cuts.cut_count[-1], cuts.stale[-1] = place + 1, True

    def cap_linking_cuts(self, most: float) -> None:
        """Shift down the cuts that estimate the cost of coupling the Benders subproblems.

        Afterwards, none exceeds `most` at the binary solution that was last evaluated.
        """
        self.cuts.values[-1], self.cuts.stale[-1] = np.minimum(self.cuts.values[-1], most), True
