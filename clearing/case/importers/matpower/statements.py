"""This module evaluates a MATPOWER file's statements to find the data that it would load, without running MATLAB."""

import re
from collections.abc import Sequence

import numpy as np

from clearing.case.importers.matpower import matrices
from clearing.case.importers.matpower.columns import INDEX_FUNCTIONS
from clearing.case.importers.matpower.expressions import Expressions, NeedsUnknown, Unknown, Value, as_matrix
from clearing.case.importers.matpower.tokens import Token, Tokens, Unsupported
from clearing.market.errors import InputError

_WAY_OUT = "run the file in MATPOWER, and import what savecase writes"
_PRINTS = ("disp", "display", "fprintf", "printf", "warning", "clc", "format")
_BLOCKS = ("if", "for", "parfor", "while", "switch", "try")
_ENDS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction")
_RUNS_TEXT = re.compile(r"(?<![\w.'])(eval|evalc|evalin|assignin|feval)\s*\(")
_VERSION_1 = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")


class MatpowerFile:
    """On creation, this evaluates a MATPOWER case file's MATLAB code. `fields` then holds `mpc.bus` and the rest."""

    def __init__(self, source: str) -> None:
        self._tokens = Tokens(source)
        self._variables: dict[str, Value] = {}
        self._expressions = Expressions(self._tokens, self._variables)
        self._results: Sequence[str] = ()
        self._open_ifs = 0
        with np.errstate(all="ignore"):
            self._evaluate_statements()
        self.fields = self._returned_fields()

    def matrix(self, field: str, inner: str | None = None) -> matrices.Matrix:
        """Return `mpc.<field>`, or `mpc.<field>.<inner>`, as a matrix of floats. An absent field gives an empty one."""
        value = self.fields.get(field, np.zeros((0, 0)))
        if inner and isinstance(value, dict):
            value, field = value.get(inner, np.zeros((0, 0))), f"{field}.{inner}"
        if isinstance(value, Unknown):
            raise self._refusal(value)
        if not isinstance(value, np.ndarray):
            raise InputError(f"mpc.{field} is not a matrix of numbers in brackets")
        return value.astype(float)

    def _refusal(self, unknown: Unknown) -> InputError:
        """Return the error that refuses the file, naming the statement that could not be worked out."""
        return self._tokens.refusal(unknown.position, f"changes its data in code: {unknown.cause}; {_WAY_OUT}")

    def _returned_fields(self) -> dict[str, Value]:
        """Return the fields of the case that the file's function returns, in format version 1 or 2."""
        if len(self._results) > 1:  # version 1 returns the matrices one by one
            fields = _VERSION_1 if len(self._results) != 5 else (*_VERSION_1[:4], "gencost")
            named = zip(fields, self._results, strict=False)
            return {field: self._variables[name] for field, name in named if name in self._variables}
        name = self._results[0] if self._results else "mpc"
        if isinstance(case := self._variables.get(name), Unknown):
            raise self._refusal(case)
        if not isinstance(case, dict):
            raise InputError(f"never sets the fields of {name}, the case that it returns")
        return case

    def _evaluate_statements(self) -> None:
        """Evaluate the statements in order, until the file or its main function ends."""
        tokens, going_on = self._tokens, True
        while going_on and tokens.next.kind != "over":
            start = tokens.next.start
            try:
                going_on = bool(tokens.accept(";", ",", "\n")) or self._evaluate_statement()
            except (Unsupported, RecursionError) as error:
                raise self._refusal(_unknown_from_error(start, error)) from error

    def _evaluate_statement(self) -> bool:
        """Evaluate one MATLAB statement. Return False if it ends the file's main function, and otherwise True."""
        tokens = self._tokens
        if tokens.accept("return") or (not self._open_ifs and tokens.accept(*_ENDS)):
            return False
        if tokens.accept("function"):
            return self._read_function_header()
        if tokens.next.text in ("if", "elseif", "else", *_ENDS):
            self._enter_branch(tokens.take().text)
        elif tokens.next.text in _BLOCKS:
            raise Unsupported(f"a {tokens.next.text} block is not plain arithmetic")
        elif tokens.accept("define_constants"):
            for constants in INDEX_FUNCTIONS.values():
                self._variables |= {name: matrices.scalar(float(at)) for name, at in constants.items()}
        else:
            self._evaluate_assignment()
        return True

    def _read_function_header(self) -> bool:
        """Read a MATLAB `function` line, and record the names of the variables that it returns.

        Return True for the file's main function, and False for a later one, at which evaluation stops.
        """
        if self._results or self._variables:
            return False
        start = self._tokens.next.start
        self._tokens.take_statement()
        results, equals, _ = self._tokens.text_between(start, self._tokens.next.start).partition("=")
        self._results = re.findall(r"\w+", results) if equals else ()
        return True

    def _enter_branch(self, word: str) -> None:
        """Advance to the branch of a MATLAB `if` block whose condition holds, or past the block's end.

        `word` is the keyword just read: `if`, `elseif`, `else` or a form of `end`.
        """
        if word != "if":
            if not self._open_ifs:
                raise Unsupported(f"{word} has no if before it")
            while word not in _ENDS:
                word = self._skip_branch()
            self._open_ifs -= 1
            return
        while word in ("if", "elseif"):
            if (condition := as_matrix(self._expressions.read_expression())).size and condition.all():
                break
            word = self._skip_branch()
        self._open_ifs += word not in _ENDS

    def _skip_branch(self) -> str:
        """Skip the rest of a branch of an `if`, and return the keyword that ends it."""
        tokens, depth = self._tokens, 0
        while tokens.next.kind != "over":
            if not depth and (word := tokens.accept("elseif", "else", *_ENDS)):
                return word
            depth += sum((token.text in _BLOCKS) - (token.text in _ENDS) for token in tokens.take_statement())
            tokens.take()
        raise Unsupported("the if has no end")

    def _evaluate_assignment(self) -> None:
        """Read and evaluate a MATLAB assignment. If that fails, set the variables that it assigns to `Unknown`."""
        tokens, first = self._tokens, self._tokens.next
        path = [tokens.take_name()] if first.kind == "name" else []
        while path and tokens.accept("."):
            if tokens.next.kind != "name":
                break
            path.append(tokens.take_name())
        try:
            if path:
                self._set(path, self._read_assigned_value(path))
            else:
                self._evaluate_multiple_assignment()
        except Unsupported as error:
            tokens.move_to(first.start)
            for target in self._skip_and_list_targets(first, path):
                self._set(target, _unknown_from_error(first.start, error))

    def _read_assigned_value(self, path: list[str]) -> Value:
        """Read the rest of an assignment, and return the new value of the whole variable or field that it sets.

        `path` names that target, such as `["mpc", "bus"]` for `mpc.bus(1, 3) = 0`.
        """
        tokens, expressions = self._tokens, self._expressions
        whole = as_matrix(self._get(path)) if tokens.accept("(") else None
        subscripts = [] if whole is None else expressions.read_subscripts(whole)
        tokens.expect("=")
        expressions.pads_rows = path[-1] in ("gencost", "dclinecost")  # whose rows use as many columns as NCOST says
        start, value = tokens.next.start, expressions.read_expression()
        deletes = (
            tokens.next.start - start < 20 and "".join(tokens.text_between(start, tokens.next.start).split()) == "[]"
        )
        self._expect_end()
        if whole is None:
            return value
        if deletes:
            return expressions.count_cells(matrices.without_part(whole, subscripts))
        return expressions.count_cells(matrices.with_part(whole, subscripts, as_matrix(value)))

    def _evaluate_multiple_assignment(self) -> None:
        """Evaluate a statement such as `[PQ, PV, ...] = idx_bus`, which names MATPOWER's column numbers."""
        tokens, names = self._tokens, []
        tokens.expect("[")
        while not tokens.accept("]"):
            names.append(tokens.accept("~") or tokens.take_name())
            tokens.accept(",")
        tokens.expect("=")
        if len(names) > len(constants := INDEX_FUNCTIONS.get(function := tokens.take_name(), {})):
            raise Unsupported(f"the results of {function} are not known")
        if tokens.accept("("):
            tokens.expect(")")
        self._expect_end()
        self._variables |= {
            name: matrices.scalar(float(at)) for name, at in zip(names, constants.values(), strict=False)
        }

    def _expect_end(self) -> None:
        """Raise `Unsupported` unless the statement ends here."""
        if self._tokens.next.text not in (";", ",", "\n", ""):
            raise Unsupported(f"{self._tokens.next.text[:20]!r} stands where the statement should end")

    def _skip_and_list_targets(self, first: Token, path: list[str]) -> list[list[str]]:
        """Skip a MATLAB statement that cannot be evaluated, and return the variables that it assigns to.

        A variable such as `mpc.bus` is given as `["mpc", "bus"]`. The statement starts with the token `first`, and with
        the variable `path` if any. Raise `Unsupported` for a script or command, since that could change any variable.
        """
        tokens = self._tokens
        equals = [token.start for token in tokens.take_statement() if token.text == "="]
        if found := _RUNS_TEXT.search(text := tokens.text_between(first.start, tokens.next.start)):
            raise Unsupported(f"{found[1]} runs text as code")
        if equals and path:
            return [path]
        if equals and first.text == "[":
            return [
                name.split(".") for name in re.findall(r"[A-Za-z][\w.]*", tokens.text_between(first.start, equals[0]))
            ]
        shown = first.text in self._variables and "++" not in text and "--" not in text
        if not (shown or first.text in _PRINTS):
            raise Unsupported(f"{first.text[:40]} is not an assignment, and may change anything")
        return []

    def _get(self, path: list[str]) -> Value:
        """Return the variable or field at a path such as `["mpc", "bus"]`, or an empty matrix if it is not set."""
        value: Value = self._variables
        for name in path:
            if isinstance(value, dict):
                value = value.get(name, np.zeros((0, 0)))
        return value

    def _set(self, path: list[str], value: Value) -> None:
        """Set the MATLAB variable or field at a path such as `["mpc", "bus"]`, unless a parent could not be evaluated.

        Each structure on the way is copied, since another variable may hold it too.
        """
        fields = self._variables
        for name in path[:-1]:
            if isinstance(inner := fields.get(name), Unknown):
                return
            fields[name] = copy = dict(inner) if isinstance(inner, dict) else {}
            fields = copy
        fields[path[-1]] = value


def _unknown_from_error(position: int, error: Exception) -> Unknown:
    """Return a placeholder for the result of a failed MATLAB statement. It records where and why the failure arose.

    If the statement failed only because an earlier one did, the placeholder points to the earlier one.
    """
    if isinstance(error, NeedsUnknown):
        return error.unknown
    return Unknown(position, "it is nested too deeply" if isinstance(error, RecursionError) else str(error))
