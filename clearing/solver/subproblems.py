"""Splits an LP with some binaries fixed into small subproblems, each of which gives Benders cuts on those binaries.

Of the rows that link subproblems, equations are moved into the objective with fixed multipliers, and inequalities are
left out. So the cuts may understate the LP's cost.
"""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from clearing.solver import highs
from clearing.solver.model import Bools, Floats, Ints, Model

_STEP_INSIDE = 1e-3
"""Cuts are taken this fraction of the way from a binary solution to an interior point (Magnanti and Wong, 1981).

At a vertex the duals of whatever is switched off are arbitrary, and their cuts are weak.
"""
_LINKING = -2
_SHORT_SOLVES: dict[str, str | int] = {
    "presolve": "off",
    "simplex_dual_edge_weight_strategy": 1,
    "simplex_scale_strategy": 0,
}
"""A subproblem takes a few pivots at a time, which do not repay presolve, scaling or exact edge weights."""


@dataclass(frozen=True, eq=False)
class _Subproblem:
    """This holds one Benders subproblem's LP, and how the master problem's binaries change its right-hand side."""

    solver: highspy.Highs
    shape: tuple[int, int]
    sides: Floats
    effects: Floats
    """This table has a column for each distinct set of terms (effect) that a binary adds to the subproblem's rows."""
    inside: Floats
    """This is what the binaries add to each row at the interior point towards which cuts are shifted."""


class Subproblems:
    """These are the Benders subproblems left when a model's binaries are fixed, such as each period's dispatch.

    The terms that a binary adds to a subproblem are called its effect. Two schedules of a unit have the same effect in
    a period in which both are on. Cuts have one slope per effect.
    """

    def __init__(self, model: Model, moves: Ints, group: Ints, part_of_column: Ints, duals: Floats) -> None:
        """Split an LP into Benders subproblems, relaxing the equations that link them with the multipliers `duals`.

        `moves` indexes the master problem's binaries, and `group` labels related ones, such as those of one unit.
        `part_of_column` gives each other column's subproblem number.
        """
        self._moves = moves
        self._mix = 1 / (np.bincount(group)[group] + 1.0)
        self._part_of_column, part_of_row = _assign_parts(model, moves, part_of_column)
        self._linking = np.flatnonzero((part_of_row == _LINKING) & (model.row_lower == model.row_upper))
        self._prices = duals[self._linking]
        self.offset = model.offset + float(self._prices @ model.row_upper[self._linking])
        self.cost: Floats = self._priced_cost(model)[moves]
        """These are the binaries' costs, with their terms in the linking equations charged at those rows' duals."""

        self.count, terms = int(self._part_of_column.max()) + 1, model.matrix[:, moves].tocoo()
        own = part_of_row[terms.row] >= 0
        weighted = terms.data * np.random.default_rng(0).random(len(part_of_row))[terms.row]
        place = (part_of_row[terms.row[own]], terms.col[own])
        digests = sparse.csr_array((weighted[own], place), (self.count, len(moves))).tocoo()
        keys = np.array([digests.data.round(6), group[digests.col], digests.row])
        order = np.lexsort(keys)
        is_new = np.append(True, np.diff(keys[:, order]).any(axis=0))[: len(order)]
        self.part_of_effect: Ints = digests.row[order[is_new]].astype(np.int64)
        self.move_of_effect: Ints = digests.col[order[is_new]].astype(np.int64)
        """This names one move that has each effect. Effects are sorted by part, and then by their moves' group."""
        entries = (np.ones(len(order)), (np.cumsum(is_new) - 1, digests.col[order]))
        self.effects = sparse.csr_array(entries, (len(self.part_of_effect), len(moves)))
        """This matrix, effects by moves, has a 1 where a move has an effect."""
        self._parts: dict[int, _Subproblem] = {}
        self.reload(model)

    def reload(self, model: Model) -> list[int]:
        """Rebuild the Benders subproblems that have gained rows or columns in `model`, and return their indices."""
        self._part_of_column, part_of_row = _assign_parts(model, self._moves, self._part_of_column)
        cost, changed = self._priced_cost(model), []
        for part in range(self.count):
            rows, columns = np.flatnonzero(part_of_row == part), np.flatnonzero(self._part_of_column == part)
            if part in self._parts and self._parts[part].shape == (len(rows), len(columns)):
                continue
            own, sides = model.matrix[rows], np.array([model.row_lower[rows], model.row_upper[rows]])
            lp = Model(cost[columns], model.lower[columns], model.upper[columns], own[:, columns], *sides)
            solver, terms = highs.load_model(lp), own[:, self._moves]
            for option, value in _SHORT_SOLVES.items():
                solver.setOptionValue(option, value)
            effects = terms[:, self.move_of_effect[self.part_of_effect == part]].toarray()
            self._parts[part] = _Subproblem(solver, (len(rows), len(columns)), sides, effects, terms @ self._mix)
            changed.append(part)
        return changed

    def cut(self, part: int, counts: Floats) -> tuple[float, Floats] | None:
        """Solve Benders subproblem number `part`, and return its cut as (value, slopes), or None if infeasible.

        Several binaries may add the same terms to the subproblem. `counts` says how often each distinct set of terms is
        added, and the cut has a slope for each.
        """
        own = self._parts[part]
        added = own.effects @ counts
        step = _STEP_INSIDE * (own.inside - added)
        if not own.shape[1]:
            return 0.0, np.zeros(len(counts))
        rows = np.arange(len(added), dtype=np.int32)
        own.solver.changeRowsBounds(len(rows), rows, *(own.sides - added - step))  # type: ignore[attr-defined]
        if not highs.run_to_optimum(own.solver):
            return None
        duals = np.array(own.solver.getSolution().row_dual[: len(added)])
        return own.solver.getObjectiveValue() + float(duals @ step), -(duals @ own.effects)

    def step_inside(self, made: Bools) -> Floats:
        """Return the 0/1 vector `made` shifted slightly towards an interior point, to get stronger Benders cuts."""
        return np.asarray(made + _STEP_INSIDE * (self._mix - made))

    def _priced_cost(self, model: Model) -> Floats:
        return np.asarray(model.cost - model.matrix[self._linking].T @ self._prices)


def _assign_parts(model: Model, moves: Ints, part_of_column: Ints) -> tuple[Ints, Ints]:
    """Return the number of the Benders subproblem that each column, and each row, of `model` belongs to.

    `part_of_column` has the numbers already known, and `moves` lists the master problem's columns. Master columns and
    rows get -1. A row that spans subproblems gets `_LINKING`.
    """
    part, terms = np.full(len(model.cost), -1), model.matrix.tocoo()
    part[: len(part_of_column)] = part_of_column
    is_move = np.isin(np.arange(len(part)), moves)
    rows, columns = (each[~is_move[terms.col]] for each in (terms.row, terms.col))
    while True:
        placed = part[columns] >= 0
        first, last = np.full(len(model.row_lower), len(part)), np.full(len(model.row_lower), -1)
        np.minimum.at(first, rows[placed], part[columns[placed]])
        np.maximum.at(last, rows[placed], part[columns[placed]])
        if (joins := ~placed & (first == last)[rows]).any():
            part[columns[joins]] = last[rows[joins]]
        elif (left := (part < 0) & ~is_move).any():
            part[left] = 0
        else:
            return part, np.where(first < last, _LINKING, last)
