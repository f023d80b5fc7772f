"""These classes declare the input tables of a case (a market's data), and their columns.

A column is declared once, beside the field that holds it:

    loss_share: Annotated[float, Number(least=0, rule=check_below_one)] = 0.0

The reader, the writer, the DataFrames and the time series all follow from that declaration.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, field, replace
from typing import Any, get_type_hints


@dataclass(frozen=True)
class ByPeriod:
    """This declares that an asset's quantity may vary by period, in a column `<asset>.<quantity>` of `series.csv`."""

    blank: float = math.nan
    """A blank cell of the time series takes this value. NaN means that the asset keeps its constant value then."""
    least: float = -math.inf
    most: float = math.inf
    is_flag: bool = False
    expected: bool = False
    """If this is true, a warning is given for each asset that has no such column in `series.csv`."""
    may_be_spare: bool = False
    """If this is true, a `series.csv` column that names an unknown asset gives a warning instead of an error."""


@dataclass(frozen=True, kw_only=True)
class Column:
    """This declares one column of an input table: whether it is optional, and what a blank cell means.

    Subclasses say how a cell is parsed. With this base class, parsing is left to the code that reads the table.
    """

    optional: bool = False
    """If this is true, a table may omit the column. It is set automatically for a dataclass field with a default."""
    default: Any = None
    """A blank cell takes this value. With None, a blank is an error in a required column, and else reads as None."""
    by_period: ByPeriod | None = None


@dataclass(frozen=True, kw_only=True)
class Number(Column):
    """This declares a table column whose cells hold numbers."""

    least: float = -math.inf
    follows: str = ""
    """A blank cell copies its row's value in the earlier column of this name, if a name is given."""
    rule: Callable[[float], str | None] | None = None
    """This is an extra check of a cell's number, which returns an error message if it is wrong, and otherwise None."""


@dataclass(frozen=True, kw_only=True)
class Flag(Column):
    """This declares a table column whose cells hold yes or no."""


@dataclass(frozen=True, kw_only=True)
class Name(Column):
    """This declares a table column whose cells hold names."""

    of: str = ""
    """The cell must name a thing of this kind, such as `bus`, that another table defines."""


@dataclass(frozen=True, kw_only=True)
class Choice(Column):
    """This declares a table column whose cells each hold one of a few allowed words."""

    words: Mapping[str, str]
    """This maps each word that a cell may hold to the value that it is read as, such as `upward` to `up`."""


@dataclass(frozen=True, eq=False)
class Layout:
    """A layout declares an input table's file name and columns.

    `key` is the heading of the first column, such as `unit`, which holds each row's name and says what the rows are.
    """

    name: str
    key: str
    declared: Mapping[str, Column] = field(default_factory=dict)
    """This maps the name of each column after the first to its type, default and checks."""
    series_only: Mapping[str, ByPeriod] = field(default_factory=dict)
    """This declares the quantities, such as a wind plant's `max_mw`, that the table's assets have only as time series.

    It maps each quantity's name to its allowed range and the meaning of a blank in `series.csv`.
    """
    stand_ins: tuple[str, ...] = ()
    """These are other headings that the first column may have in place of `key`, such as `timestamp` for `time`."""

    @property
    def keys(self) -> tuple[str, ...]:
        """These are the headings that are accepted for the table's first column, such as `time` and `timestamp`."""
        return (self.key, *self.stand_ins)

    @property
    def required_columns(self) -> tuple[str, ...]:
        """These are the names of the columns that the table must have, starting with the one that labels its rows."""
        return (self.key, *(name for name, column in self.declared.items() if not column.optional))

    @property
    def columns(self) -> tuple[str, ...]:
        """These are the names of all the columns, with the required ones first."""
        return (*self.required_columns, *(name for name, column in self.declared.items() if column.optional))

    @property
    def by_period(self) -> dict[str, ByPeriod]:
        """This maps each quantity that `series.csv` may vary, such as `max_mw`, to its allowed range and default."""
        own = {name: column.by_period for name, column in self.declared.items() if column.by_period}
        return own | dict(self.series_only)


def columns_of(record: type) -> dict[str, Column]:
    """Return the table columns that the `Annotated` fields of the dataclass `record` declare, by field name.

    A field's default becomes the value of a blank cell, and makes its column optional.
    """
    hints, columns = get_type_hints(record, include_extras=True), {}
    for each in dataclasses.fields(record):
        for column in getattr(hints[each.name], "__metadata__", ()):
            has_default = each.default is not MISSING
            columns[each.name] = replace(column, optional=True, default=each.default) if has_default else column
    return columns


def check_nonzero(reactance: float) -> str | None:
    """Return an error message if a reactance is zero, and otherwise None."""
    return "is zero, which leaves the flow undefined" if abs(reactance) < 1e-8 else None


def check_below_one(share: float) -> str | None:
    """Return an error message if a share is 1 or more, and otherwise None."""
    return f"is {share:g}; it is a share below 1, so write 0.03 or 3% for three percent" if share >= 1 else None


def check_efficiency(share: float) -> str | None:
    """Return None if an efficiency is above 0 and at most 1, and otherwise an error message."""
    return f"is {share:g}; it is a share above 0 and at most 1" if share <= 0 or share > 1 else None
