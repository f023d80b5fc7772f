"""This module reads one object or row of another project's file, field by field and with checks."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NoReturn

import numpy as np

from clearing.market import limits
from clearing.market.arrays import Floats
from clearing.market.errors import Fault, InputError


class Record:
    """A record is one JSON object or table row of an imported file. Its methods raise `InputError` for a bad field.

    It remembers which fields were read, so that the rest can be reported as dropped.
    """

    def __init__(
        self, fields: object, name: str | None = None, file: str | None = None, row: int | None = None
    ) -> None:
        self.name, self._file, self._row = name or "", file, row
        if not isinstance(fields, Mapping):
            self.fail(None, "must be an object with named fields")
        self._fields: Mapping[str, Any] = fields
        self._read: set[str] = set()

    def fail(self, field: str | None, cause: str) -> NoReturn:
        """Raise `InputError` for a field of this record, naming the file and row."""
        raise InputError(Fault(cause, self._file, self._row, self.name[:60] or None, field))

    def get(self, field: str) -> Any:
        """Mark a field as read and return its value, or None if it is absent, null, blank or NA."""
        self._read.add(field)
        value = self._fields.get(field)
        return None if isinstance(value, str) and value in ("", "NA") else value

    def unread_fields(self) -> list[str]:
        """Return the names of the fields that hold something and were never read."""
        return [
            field
            for field, value in self._fields.items()
            if field not in self._read and value not in (None, "", [], {})
        ]

    def text(self, field: str, default: str | None = None) -> str:
        """Return a field as text, or `default` if it is blank. `NA` counts as blank only if there is a default."""
        value = self.get(field)
        if value is None:
            value = "NA" if default is None and self._fields.get(field) == "NA" else default
        if not isinstance(value, str | int):
            self.fail(field, "is missing" if value is None else "must be text")
        return str(value)

    def number(self, field: str, default: float | None = None) -> float:
        """Return a field as a finite number. A blank takes `default`, and is an error without one."""
        if self.get(field) is None and default is not None:
            return default
        return self._number(field, self.get(field))

    def limit(self, field: str, default: float | None = None) -> float:
        """Return a field as a number, or as ±infinity if it is so large that it can only mean "no limit"."""
        value = self.get(field)
        if isinstance(value, int | float) and abs(value) > limits.MAGNITUDE:
            return math.inf if value > 0 else -math.inf
        return self.number(field, default)

    def numbers(self, field: str, default: list[float] | None = None, count: int | None = None) -> list[float]:
        """Return a field's list of numbers, or only its first `count` values."""
        values = default if self.get(field) is None else self.get(field)
        if not isinstance(values, list) or not values:
            self.fail(field, "must be a list of numbers")
        return [self._number(field, value) for value in values[:count]]

    def names(self, field: str) -> list[str]:
        """Return a field's list of names, which is empty if the field is absent."""
        values = self.get(field) or []
        if not isinstance(values, list) or not all(isinstance(value, str) for value in values):
            self.fail(field, "must be a list of names")
        return values

    def series(self, field: str, periods: int, default: float | None = None) -> Floats:
        """Return one value a period, from a field that holds a single number or one for each period."""
        if not isinstance(self.get(field), list):
            return np.full(periods, self.number(field, default))
        if len(values := self.numbers(field)) != periods:
            self.fail(field, f"has {len(values)} values for {periods} periods")
        return np.array(values)

    def child(self, field: str) -> "Record":
        """Return the object in a field as a record, which is empty if the field is absent."""
        return Record({} if self.get(field) is None else self.get(field), field, self._file)

    def children(self, field: str) -> Iterator["Record"]:
        """Return each item of the JSON object or list in `field` as a `Record`.

        Records made from a JSON object are named by its keys.
        """
        members = self.get(field) or {}
        if isinstance(members, list):
            return (Record(member, self.name, self._file) for member in members)
        if not isinstance(members, Mapping):
            self.fail(field, "must be an object or a list")
        return (Record(member, name, self._file) for name, member in members.items())

    def _number(self, field: str, value: Any) -> float:
        """Convert `value` to a float, or raise `InputError` naming `field` if it is not a number or is too large."""
        try:
            number = float(value)
        except (TypeError, ValueError, OverflowError):
            self.fail(field, "is missing" if value is None else f"{value!r:.40} is not a number")
        if math.isnan(number) or abs(number) > limits.MAGNITUDE:
            self.fail(field, f"{value!r:.40} is not a number within {limits.MAGNITUDE:g}")
        return number
