"""This module evaluates a MATLAB expression as it is parsed. Nothing is ever handed to an interpreter."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from clearing.case.importers.matpower import matrices
from clearing.case.importers.matpower.columns import COLUMNS, number_names
from clearing.case.importers.matpower.matrices import Matrix, Subscript, scalar
from clearing.case.importers.matpower.tokens import Tokens, Unsupported
from clearing.market import limits
from clearing.market.errors import InputError

_LEVELS = (
    ("||",),
    ("&&",),
    ("|",),
    ("&",),
    ("<", "<=", ">", ">=", "==", "~=", "!="),
    (":",),
    ("+", "-"),
    ("*", "/", ".*", "./"),
)
"""These are MATLAB's binary operators, in rising order of precedence. Signs and then powers bind tighter still."""
_LEVEL = {operator: level for level, operators in enumerate(_LEVELS) for operator in operators}
_MOST_WORK = 40 * limits.TABLE_CELLS
"""One file may compute at most this many cells, so that a short file cannot take hours."""


@dataclass(frozen=True)
class Unknown:
    """This is a placeholder for a MATLAB value that could not be evaluated, with the statement's position and why.

    It makes the import fail only if the power system's data depends on it.
    """

    position: int
    cause: str


class NeedsUnknown(Unsupported):
    """This is raised when a MATLAB expression uses a variable whose own assignment could not be evaluated."""

    def __init__(self, unknown: Unknown) -> None:
        self.unknown = unknown


Value: TypeAlias = "Matrix | str | Unknown | dict[str, Value]"


def as_matrix(value: Value) -> Matrix:
    """Return the value if it is a matrix, and otherwise raise `Unsupported`."""
    if isinstance(value, Unknown):
        raise NeedsUnknown(value)
    if not isinstance(value, np.ndarray):
        raise Unsupported("text or a structure stands where a number should")
    return value


class Expressions:
    """This evaluator reads MATLAB expressions from a stream of tokens.

    In its methods, `listed` is true directly inside square brackets, where `[a -b]` has two elements and `[a - b]` one.
    """

    def __init__(self, tokens: Tokens, variables: dict[str, Value]) -> None:
        self._tokens, self._variables = tokens, variables
        self._ends: list[tuple[int, ...]] = []
        """For each index being parsed, this holds the lengths of its axis and any later one, to evaluate `end`."""
        self._work = 0
        self.pads_rows = False
        """If this is true, the short rows of a matrix written as plain numbers are padded with NaN, not refused."""

    def count_cells(self, matrix: Matrix) -> Matrix:
        """Add a matrix's size to the running total of cells computed for the MATLAB file, and return the matrix.

        Raise `InputError` once the total passes the limit that keeps a file from taking hours to evaluate.
        """
        self._work += matrix.size
        if self._work > _MOST_WORK:
            raise InputError(f"its arithmetic is past the limit of {_MOST_WORK:,} cells")
        return matrix

    def read_expression(self, listed: bool = False, level: int = 0) -> Value:
        """Read and evaluate a MATLAB expression, up to the first operator whose precedence is below `level`.

        `listed` is true directly inside square brackets, where a space may separate elements.
        """
        tokens, left = self._tokens, self._read_signed_operand(listed)
        while (own := _LEVEL.get(tokens.next.text, -1)) >= level:
            if listed and tokens.next.text in ("+", "-") and tokens.next.spaced and not tokens.space_follows():
                break
            operator, right = tokens.take().text, as_matrix(self.read_expression(listed, own + 1))
            if operator != ":":
                left = matrices.apply_operator(operator, as_matrix(left), right)
            elif tokens.accept(":"):
                left = matrices.colon_range(as_matrix(left), right, as_matrix(self.read_expression(listed, own + 1)))
            else:
                left = matrices.colon_range(as_matrix(left), scalar(1.0), right)
            self.count_cells(left)
        return left

    def read_subscripts(self, matrix: Matrix) -> list[Subscript]:
        """Parse the subscripts of a MATLAB expression such as `matrix(2, :)`, with None for a lone colon.

        The opening parenthesis must have been read already. The closing one is consumed.
        """
        found: list[Subscript] = []
        while not found or self._tokens.accept(","):
            self._ends.append(matrix.shape[len(found) :])
            try:
                found.append(None if self._tokens.accept(":") else as_matrix(self.read_expression()))
            finally:
                self._ends.pop()
        self._tokens.expect(")")
        return found

    def _read_signed_operand(self, listed: bool, exponent: bool = False) -> Value:
        """Read and evaluate a MATLAB operand with its signs, powers and transposes.

        As in MATLAB, -2^2 is -4, and 2^-1^2 is (2^-1)^2. So if the operand is itself an exponent, reading stops at the
        next `^`. `listed` is true directly inside square brackets.
        """
        if sign := self._tokens.accept("-", "+", "~", "!"):
            operand = self.count_cells(as_matrix(self._read_signed_operand(listed, exponent)).astype(float))
            return {"-": -operand, "+": operand}.get(sign, operand == 0)
        value = self._read_operand(listed)
        while not exponent and (operator := self._tokens.accept("^", ".^", "'", ".'")):
            base = self.count_cells(as_matrix(value))
            value = (
                base.T
                if "'" in operator
                else matrices.apply_operator(operator, base, as_matrix(self._read_signed_operand(listed, True)))
            )
        return value

    def _read_operand(self, listed: bool) -> Value:
        """Read and evaluate a number, a string, a name, a matrix in brackets, or an expression in parentheses.

        `listed` is true directly inside square brackets, where a space may separate elements.
        """
        tokens = self._tokens
        if tokens.next.text == "[":
            return self.count_cells(self._read_matrix())
        token = tokens.take()
        if token.kind == "number":
            return scalar(float(token.text.lower().replace("d", "e")))
        if token.kind == "text":
            return token.text[1:-1]
        if token.text == "end" and self._ends and self._ends[-1]:
            return scalar(float(self._end_index()))
        if token.kind == "name":
            return self._evaluate_name(token.text, listed)
        if token.text != "(":
            raise Unsupported(f"{token.text!r} stands where a number should")
        value = self.read_expression()
        tokens.expect(")")
        return value

    def _end_index(self) -> int:
        """Return the number that MATLAB's `end` stands for in the index being read: the length of the indexed axis.

        For a row vector `v`, that is its length in `v(end)`, but 1 in `v(end, 2)`.
        """
        lengths, position = self._ends[-1], self._tokens.next.start
        if len(lengths) == 1 or lengths[0] != 1:
            return lengths[0]
        depth = 0
        while self._tokens.next.kind != "over" and (depth or self._tokens.next.text not in (",", ")")):
            text = self._tokens.take().text
            depth += (text in ("(", "[")) - (text in (")", "]") and depth > 0)
        second = self._tokens.next.text == ","
        self._tokens.move_to(position)
        return 1 if second else lengths[1]

    def _evaluate_name(self, name: str, listed: bool) -> Value:
        """Return the value of a variable, constant or function call, with any fields and indices after the name.

        `listed` is true directly inside square brackets, where `a (1)` is two elements and not an index.
        """
        tokens = self._tokens

        def opens_parenthesis() -> bool:
            return not (listed and tokens.next.spaced) and bool(tokens.accept("("))

        if name in self._variables:
            value = self._variables[name]
        elif name == "idx_dcline":
            value = {column: scalar(float(at)) for column, at in number_names(COLUMNS["dcline"]).items()}
        elif name in matrices.CONSTANTS:
            value = scalar(matrices.CONSTANTS[name])
        else:
            return self._evaluate_call(name, opens_parenthesis())
        while tokens.accept("."):
            name = tokens.take_name()
            if isinstance(value, Unknown):
                raise NeedsUnknown(value)
            if not isinstance(value, dict) or name not in value:
                raise Unsupported(f"the field {name} is not set")
            value = value[name]
        if opens_parenthesis():
            return self.count_cells(matrices.select_part(as_matrix(value), self.read_subscripts(as_matrix(value))))
        return value

    def _evaluate_call(self, name: str, has_arguments: bool) -> Matrix:
        """Parse the arguments of a call to the MATLAB function `name`, and return the call's result."""
        arguments: list[Matrix] = []
        while has_arguments and name in matrices.FUNCTIONS and (not arguments or self._tokens.accept(",")):
            arguments.append(self.count_cells(as_matrix(self.read_expression())))
        result = matrices.call(name, arguments)
        self._tokens.expect(")")
        return self.count_cells(result)

    def _read_matrix(self) -> Matrix:
        """Read a matrix that is written out in square brackets."""
        tokens = self._tokens
        if (plain := tokens.take_numeric_rows()) is not None:
            widths = set(map(len, plain))
            matrices.check_shape(len(plain), widest := max(widths, default=0))
            if len(widths) > 1 and not self.pads_rows:
                return matrices.concatenate_matrices([np.array([row]) for row in plain], 0)
            return np.array([row + [np.nan] * (widest - len(row)) for row in plain]).reshape(len(plain), widest)
        tokens.take()
        rows: list[list[Matrix]] = [[]]
        while not tokens.accept("]"):
            if tokens.accept(";", "\n"):
                rows.append([])
            elif not tokens.accept(","):
                rows[-1].append(self.count_cells(as_matrix(self.read_expression(listed=True))))
                if not tokens.next.spaced and tokens.next.text not in (",", ";", "\n"):
                    tokens.expect("]")
                    break
        return matrices.concatenate_matrices([matrices.concatenate_matrices(row, 1) for row in rows], 0)
