"""Presents a dispatch LP's prices and penalty variables to the step that picks unique prices from degenerate duals."""

import numpy as np
from scipy import sparse

from clearing.market.arrays import Floats, Ints, Matrix
from clearing.market.physics.dispatch import DispatchBlock
from clearing.market.submission import Role


class PricedBlock:
    """This wraps a dispatch LP for the tie-breaking step that picks unique prices when its duals are degenerate.

    It gives that step the penalty variables, and the map from duals to prices: by bus and period, then for reserve.
    """

    def __init__(self, block: DispatchBlock) -> None:
        self._block, self._problem = block, block.problem

    def add_tight_limits(self, values: Floats) -> None:
        """Add to the model the network limits that a solution meets exactly, so that they may take a shadow price."""
        self._block.grid.add_tight_limits(values)

    def price_map(self, values: Floats, row_count: int) -> tuple[Matrix, Floats]:
        """Return the matrix that maps the model's row duals to bus and reserve prices, and the bounds on each price.

        `values` is the model's solution. Where the model omits a bus's spill or shedding variable, that variable's
        penalty gives the lower or the upper bound on the bus's price.
        """
        problem, block = self._problem, self._block
        rows = block.rows[abs(problem.matrix) @ (problem.role == Role.SHORTFALL) > 0]
        reserves = sparse.csr_array((-np.ones(len(rows)), (np.arange(len(rows)), rows)), (len(rows), row_count))
        prices = sparse.csr_array(sparse.vstack([block.grid.price_map(values, row_count), reserves]))
        ends = np.repeat([[-np.inf], [np.inf]], prices.shape[0], axis=1)
        for end, role in zip(ends, (Role.SPILL, Role.SHED), strict=True):
            absent = (problem.role == role) & (block.y < 0) & (problem.upper > 0)
            places = problem.bus[absent] * problem.periods + problem.period[absent]
            end[places] = problem.cost[absent] / problem.injection[absent]
        return prices, ends

    @property
    def penalties(self) -> Ints:
        """These are the model's columns that shed load, spill a surplus or fall short of reserve."""
        columns = self._block.y[self._problem.role != Role.PRIVATE]
        return np.asarray(columns[columns >= 0])

    @property
    def slack_columns(self) -> Ints:
        """These index the slack variables, which let power balances and line limits be violated at a high cost."""
        return self._block.grid.slack_columns
