"""This module does MATLAB's arithmetic and indexing on real matrices.

Every value has two axes, and indices count from 1.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from clearing.case.importers.matpower.tokens import Unsupported
from clearing.market import limits
from clearing.market.arrays import Ints

Matrix: TypeAlias = NDArray[Any]
"""This type is a MATLAB value as a 2-D array of floats, or of booleans where it came from a comparison."""
Subscript: TypeAlias = Matrix | None
"""This type is one MATLAB index: a matrix of positions, or None for a lone colon, which selects the whole axis."""

_OPERATORS: dict[str, Callable[[Matrix, Matrix], Matrix]] = {
    "+": np.add,
    "-": np.subtract,
    **dict.fromkeys(("*", ".*"), np.multiply),
    **dict.fromkeys(("/", "./"), np.divide),
    **dict.fromkeys(("^", ".^"), np.power),
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    **dict.fromkeys(("~=", "!="), np.not_equal),
    **dict.fromkeys(("&", "&&"), np.logical_and),
    **dict.fromkeys(("|", "||"), np.logical_or),
}
_BY_ELEMENT: dict[str, Callable[[Matrix], Matrix]] = {
    **{name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "exp", "log", "log10", "abs")},
    **{name: getattr(np, name) for name in ("floor", "ceil", "sign", "isinf", "isnan")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
    "round": lambda x: np.sign(x) * np.floor(np.abs(x) + 0.5),
}
_BY_COLUMN: dict[str, Callable[..., Matrix]] = {"sum": np.sum, "min": np.fmin.reduce, "max": np.fmax.reduce}
FUNCTIONS = {*_BY_ELEMENT, *_BY_COLUMN, "find", "size", "numel", "length", "zeros", "ones"}
CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": True, "false": False}


def scalar(value: float) -> Matrix:
    """Return a number as a 1-by-1 matrix."""
    return np.array([[value]])


def check_shape(*shape: float) -> tuple[int, ...]:
    """Return a shape as integers, or raise `Unsupported` if a matrix of that shape would be too large."""
    if not all(0 <= length <= limits.TABLE_CELLS for length in (*shape, np.prod(shape, dtype=float))):
        raise Unsupported(f"a matrix has from 0 to {limits.TABLE_CELLS:,} cells")
    return tuple(map(int, shape))


def apply_operator(operator: str, left: Matrix, right: Matrix) -> Matrix:
    """Apply a binary MATLAB operator cell by cell. Matrix products, quotients and powers are refused."""
    if (
        (operator == "*" and left.size != 1 and right.size != 1)
        or (operator == "/" and right.size != 1)
        or (operator == "^" and (left.size, right.size) != (1, 1))
    ):
        raise Unsupported(f"{operator} between matrices is linear algebra, where .{operator} goes cell by cell")
    return _apply_elementwise(_OPERATORS[operator], left, right)


def _apply_elementwise(function: Callable[[Matrix, Matrix], Matrix], left: Matrix, right: Matrix) -> Matrix:
    """Apply a function to two matrices cell by cell, after checking that their sizes agree."""
    if any(a != b and 1 not in (a, b) for a, b in zip(left.shape, right.shape, strict=True)):
        raise Unsupported(f"the sizes {left.shape} and {right.shape} do not agree")
    check_shape(*np.broadcast_shapes(left.shape, right.shape))
    return function(left.astype(float), right.astype(float))


def call(name: str, arguments: Sequence[Matrix]) -> Matrix:
    """Return the result of one of the MATLAB functions in `FUNCTIONS`, or raise `Unsupported`."""
    match name, arguments:
        case _, [x] if name in _BY_ELEMENT:
            return _BY_ELEMENT[name](x.astype(float))
        case _, [x] if name in _BY_COLUMN and x.size:
            return _BY_COLUMN[name](x.astype(float), axis=int(len(x) == 1), keepdims=True)
        case "min" | "max", [x, y]:
            return _apply_elementwise(np.fmin if name == "min" else np.fmax, x, y)
        case "find", [x]:
            return np.flatnonzero(x.T).reshape((1, -1) if len(x) == 1 else (-1, 1)) + 1.0
        case "size", [x, axis] if axis.tolist() in ([[1]], [[2]]):
            return scalar(float(x.shape[int(axis.item()) - 1]))
        case "numel" | "length", [x]:
            return scalar(float(x.size and (x.size if name == "numel" else max(x.shape))))
        case "zeros" | "ones", [rows, columns] if rows.size == columns.size == 1:
            return np.full(check_shape(rows.item(), columns.item()), float(name == "ones"))
    raise Unsupported(f"{name} is neither a variable nor plain arithmetic")


def colon_range(first: Matrix, step: Matrix, last: Matrix) -> Matrix:
    """Return the row vector `first:step:last`."""
    if (first.size, step.size, last.size) != (1, 1, 1) or step.item() == 0:
        raise Unsupported("a range needs single numbers, and a step other than zero")
    (count,) = check_shape(max(np.floor((float(last.item()) - first.item()) / step.item() + 1e-10) + 1, 0))
    return np.atleast_2d(float(first.item()) + step.item() * np.arange(count))


def concatenate_matrices(parts: Sequence[Matrix], axis: int) -> Matrix:
    """Join matrices one above another (axis 0) or side by side (axis 1), skipping the empty ones."""
    if not (parts := [part for part in parts if part.size]):
        return np.zeros((0, 0))
    for number, part in enumerate(parts, start=1):
        if (found := part.shape[1 - axis]) != (wanted := parts[0].shape[1 - axis]):
            kind, across = ("element", "rows") if axis else ("row", "columns")
            raise Unsupported(f"{kind} {number} of the matrix has {found} {across}, not {wanted}")
    check_shape(sum(part.size for part in parts))
    return np.concatenate(parts, axis)


def _positions(subscript: Subscript, length: int, may_grow: bool = False) -> Ints:
    """Return the 0-based positions that a subscript selects on an axis of that length.

    With `may_grow`, they may lie past the end.
    """
    if subscript is None:
        return np.arange(length)
    flat = subscript.T.ravel()
    at = np.flatnonzero(flat) + 1 if flat.dtype == bool else flat
    if (wrong := (at != np.floor(at)) | (at < 1) | (at > (limits.TABLE_ROWS if may_grow else length))).any():
        raise Unsupported(f"the index {at[wrong][0]:g} is not a whole number from 1 to {length}")
    return np.asarray(at - 1, dtype=np.int64)


def _as_two_subscripts(matrix: Matrix, subscripts: Sequence[Subscript]) -> Sequence[Subscript]:
    """Return MATLAB subscripts as a (row, column) pair. For a row vector, `v(3)` is read as `v(:, 3)`."""
    if len(subscripts) == 1 and 1 in matrix.shape:
        return (None, *subscripts) if len(matrix) == 1 else (*subscripts, None)
    if len(subscripts) != 2:
        raise Unsupported("a matrix needs two indices, a row and a column")
    return subscripts


def select_part(matrix: Matrix, subscripts: Sequence[Subscript]) -> Matrix:
    """Return the part of a matrix that the subscripts select."""
    rows, columns = map(_positions, _as_two_subscripts(matrix, subscripts), matrix.shape)
    check_shape(len(rows), len(columns))
    chosen: Matrix = matrix[np.ix_(rows, columns)]
    return chosen.reshape(-1, 1) if len(subscripts) == 1 and subscripts[0] is None else chosen


def with_part(matrix: Matrix, subscripts: Sequence[Subscript], value: Matrix) -> Matrix:
    """Return a copy of the matrix with the selected part set to `value`. It grows with zeros where it must."""
    subscripts = _as_two_subscripts(matrix, subscripts)
    rows, columns = (_positions(each, length, True) for each, length in zip(subscripts, matrix.shape, strict=True))
    shape = check_shape(len(rows), len(columns))
    if value.size != 1 and value.shape != shape and not (1 in shape and value.shape == shape[::-1]):
        raise Unsupported(f"a value of size {value.shape} does not fit a part of size {shape}")
    ends = (max(length, at.max(initial=-1) + 1) for at, length in zip((rows, columns), matrix.shape, strict=True))
    result = np.zeros(check_shape(*ends), np.result_type(matrix, value))
    result[: matrix.shape[0], : matrix.shape[1]] = matrix
    result[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(shape)
    return result


def without_part(matrix: Matrix, subscripts: Sequence[Subscript]) -> Matrix:
    """Return a copy of the matrix without the selected rows or columns."""
    rows, columns = _as_two_subscripts(matrix, subscripts)
    if rows is not None and columns is not None:
        raise Unsupported("only whole rows or columns can be deleted")
    axis = int(columns is not None)
    return np.delete(matrix, _positions((rows, columns)[axis], matrix.shape[axis]), axis)
