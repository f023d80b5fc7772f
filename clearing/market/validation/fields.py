"""Checks single fields of a submission or a signal. A fault names the field and the cause."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from clearing.market import limits
from clearing.market.arrays import Ints
from clearing.market.errors import Fault, InputError
from clearing.market.submission import BranchingConstraint

_LARGEST = 1e14


def require(holds: object, field: str, cause: str) -> None:
    """Raise an `InputError` that names the field and the cause, unless `holds` is true."""
    if not holds:
        raise InputError(Fault(cause, name=f"field {field}"))


def check_numbers(field: str, values: ArrayLike, shape: tuple[int, ...] = (), infinity: float | None = None) -> None:
    """Check that an array has this shape, and that each number is at most 1e14 in magnitude or equals `infinity`."""
    array = np.asarray(values)
    require(array.shape == shape, field, f"has shape {array.shape}, not {shape}")
    require(
        np.all((np.abs(array) <= _LARGEST) | (array == infinity)),
        field,
        "holds a number that is not finite, or is too large",
    )


def check_indices(field: str, values: Ints, count: int, stop: int, first: int = 0) -> None:
    """Check that there are `count` indices, each from `first` to `stop` - 1."""
    check_numbers(field, values, (count,))
    require(np.all((first <= values) & (values < stop)), field, f"holds an index outside {first} to {stop - 1}")


def check_names(field: str, names: Iterable[str], longest: int = limits.NAME_LENGTH) -> None:
    """Check that the names are distinct, printable, and neither empty nor too long."""
    listed = list(names)
    require(len(set(listed)) == len(listed), field, "holds a name twice")
    require(
        all(0 < len(name) <= longest and name.replace("\u00a0", " ").isprintable() for name in listed),
        field,
        "holds a name that is empty, too long or not printable",
    )


def check_branching(field: str, branching_constraints: Iterable[BranchingConstraint], periods: int) -> None:
    """Check each branching constraint's period, its MW value and its depth in the branch-and-bound tree."""
    for each in branching_constraints:
        require(0 <= each.depth < limits.BRANCH_DEPTH, f"{field}.depth", f"is not from 0 to {limits.BRANCH_DEPTH - 1}")
        require(0 <= each.period < periods, f"{field}.period", f"is not from 0 to {periods - 1}")
        check_numbers(f"{field}.mw", each.mw)
