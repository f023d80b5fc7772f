"""This module matches the names of assets and columns despite differences in spelling, and suggests near misses."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import cached_property

from clearing.case.tables.measures import unit_as_suffix
from clearing.case.tables.sheets import heading, split_note


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return `; did you mean 'x'?` with the nearest known name, or empty text if none is near."""
    by_case = {candidate.lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.lower(), by_case, n=1, cutoff=0.5)
    return f"; did you mean '{by_case[nearest[0]]}'?" if nearest else ""


def keyword(cell: str) -> str:
    """Return a word or name in a standard form, so that its spellings compare as equal.

    The form is in lower case, with standard Unicode accents and spaces, and no final full stop. A whole number that a
    spreadsheet saved as `7.0` or `7E+00` becomes `7`.
    """
    text = " ".join(unicodedata.normalize("NFKC", cell).casefold().split()).removesuffix(".")
    if re.fullmatch(r"\d+[.,]00?|\d(\.\d+)?e\+\d\d", text, re.ASCII):
        number = float(text.replace(",", "."))
        return f"{number:.0f}" if number.is_integer() else text
    return text


def _index_by_form(names: Iterable[str], form: Callable[[str], str]) -> dict[str, str | None]:
    """Map the normalised spelling `form(name)` of each name to that name, or to None if two names share it."""
    found: dict[str, str | None] = {}
    for name in names:
        found[form(name)] = None if form(name) in found else name
    return found


class Names:
    """This looks up the names that one input table defines, such as its buses, allowing for differences in spelling.

    Another spelling is accepted only if it fits exactly one name. `source` names the table in error messages.
    """

    def __init__(self, names: Iterable[str], source: str) -> None:
        self.exact, self.source = dict.fromkeys(names), source

    def find(self, text: str) -> str | None:
        """Look up `text` among an input table's names, such as its buses, and return the table's own spelling.

        Differences such as case and spacing are allowed. Return None if no name matches, or if several do.
        """
        return text if text in self.exact else self._loose_spellings.get(keyword(text))

    @cached_property
    def _loose_spellings(self) -> dict[str, str | None]:
        return _index_by_form(self.exact, keyword)


class Headings:
    """This matches a table's headings to its known column names, allowing for differences in spelling.

    For example, `g1.Max MW` matches `G1.max_mw`, unless another asset is named `g1`.
    """

    def __init__(self, columns: Iterable[str]) -> None:
        self.exact = dict.fromkeys(columns)

    def find(self, cell: str) -> tuple[str | None, str]:
        """Match a table's header cell to a known column name, and return (name, any note in brackets).

        For example, `Load (MW)` matches `load_mw`. The name is None if no column matches.
        """
        if name := self._find_column(cell):
            return name, ""
        base, note = split_note(cell)
        return (self._find_column(base) or self._find_column(f"{base}_{unit_as_suffix(note)}") if note else None), note

    def _find_column(self, cell: str) -> str | None:
        """Return the column that a text names, exactly or in another spelling, or None."""
        if cell in self.exact:
            return cell
        owner, dot, quantity = cell.rpartition(".")
        name = f"{owner.strip()}{dot}{heading(quantity)}"
        return name if name in self.exact else self._loose_spellings.get(_strip_separators(name))

    @cached_property
    def _loose_spellings(self) -> dict[str, str | None]:
        return _index_by_form(self.exact, _strip_separators)


def _strip_separators(column: str) -> str:
    """Return a column's name in a form for loose matching: `G1.Max MW` and `g1.max_mw` both give `g1.maxmw`."""
    owner, dot, quantity = heading(column).rpartition(".")
    return f"{owner.removesuffix('.')}{dot}{quantity.replace('_', '')}"
