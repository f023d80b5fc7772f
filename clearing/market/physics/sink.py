"""Declares the model interface that equations are added to, so that this package need not import the solver."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from clearing.market.arrays import Floats, Ints, Matrix


class ModelSink(Protocol):
    """This protocol has the methods by which variables (columns) and constraints (rows) are added to an LP or MIP.

    The solver's `Builder` implements it, and documents each method.
    """

    def columns(
        self,
        shape: int | tuple[int, ...],
        lower: ArrayLike = ...,
        upper: ArrayLike = ...,
        cost: ArrayLike = ...,
        integer: ArrayLike = ...,
        where: ArrayLike = ...,
    ) -> Ints: ...

    def rows(
        self,
        terms: Sequence[tuple[ArrayLike, Ints]],
        lower: ArrayLike = ...,
        upper: ArrayLike = ...,
        where: ArrayLike = ...,
    ) -> Ints: ...

    def matrix_rows(
        self, blocks: Sequence[tuple[Matrix, Ints]], lower: ArrayLike = ..., upper: ArrayLike = ...
    ) -> Ints: ...

    def entries(self, rows: Ints, columns: Ints, values: Floats) -> None: ...

    def add_cost(self, columns: Ints, cost: ArrayLike) -> None: ...


def take(values: Floats, indices: Ints) -> Floats:
    """Return the values at these indices, with zero for an index of -1, which stands for no column or row."""
    return np.append(values, 0.0)[indices]
