"""Applies the price rule of `dual_choice` to a lazy model, as if it held every row and column."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy import sparse

from clearing.solver.dual_choice import choose_duals
from clearing.solver.lazy import LazyModel
from clearing.solver.model import Floats, Ints, Solution
from clearing.solver.null_space import Matrix


class PricedPart(Protocol):
    """This interface describes an area's dispatch LP to the code that picks prices when duals are not unique."""

    def add_tight_limits(self, values: Floats) -> None: ...

    def price_map(self, values: Floats, row_count: int) -> tuple[Matrix, Floats]:
        """Return the matrix that maps a dispatch LP's row duals to market prices, and each price's floor and cap.

        `values` is the LP's optimal solution. If the LP omits a penalty variable, the penalty still limits a price. For
        example, the cost of shedding load caps a bus's price.
        """

    @property
    def penalties(self) -> Ints:
        """These are the indices of the LP's columns that carry a penalty cost in this dispatch, such as shed load."""

    @property
    def slack_columns(self) -> Ints:
        """These are the indices of the slack variables that keep the LP feasible while its rows are added lazily.

        They are no part of the full problem.
        """


def with_chosen_duals(lazy: LazyModel, optimal: Solution, parts: Sequence[PricedPart]) -> Solution | None:
    """Return the LP solution `optimal` with its duals chosen by a fixed rule, so that non-unique prices are repeatable.

    `lazy` is the LP, and `parts` are the networks in it whose prices matter. The result is None if the solver fails.
    """
    if not parts:
        return optimal
    for part in parts:
        part.add_tight_limits(optimal.values)
    model = lazy.model().with_fixed(np.concatenate([part.slack_columns for part in parts]), 0.0)
    values = np.pad(optimal.values, (0, lazy.column_count - len(optimal.values)))
    padded = replace(optimal, values=values, duals=np.pad(optimal.duals, (0, lazy.row_count - len(optimal.duals))))
    maps, ranges = zip(*(part.price_map(values, lazy.row_count) for part in parts), strict=True)
    penalties = np.concatenate([part.penalties for part in parts])
    duals = choose_duals(model, padded, sparse.csr_array(sparse.vstack(maps)), penalties, np.hstack(ranges))
    return None if duals is None else replace(padded, duals=duals, reduced_costs=model.cost - model.matrix.T @ duals)
