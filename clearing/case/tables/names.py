"""Finds the name that a user meant: of an asset, or of a column."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import cached_property

from clearing.case.tables.measures import as_ending
from clearing.case.tables.sheets import heading, without_note


def suggestion(name: str, known: Iterable[str]) -> str:
    by_case = {candidate.lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.lower(), by_case, n=1, cutoff=0.5)
    return f"; did you mean '{by_case[nearest[0]]}'?" if nearest else ""


def keyword(cell: str) -> str:
    """A word or a name without what typing and saving do to it: its letter case, separate accents, no-break spaces, a
    full stop, and `7.0` or `7E+00` for `7`."""
    text = " ".join(unicodedata.normalize("NFKC", cell).casefold().split()).removesuffix(".")
    if re.fullmatch(r"\d+[.,]00?|\d(\.\d+)?e\+\d\d", text, re.ASCII):
        number = float(text.replace(",", "."))
        return f"{number:.0f}" if number.is_integer() else text
    return text


def _by_form(names: Iterable[str], form: Callable[[str], str]) -> dict[str, str | None]:
    """Each name under its looser form. None where two share that."""
    found: dict[str, str | None] = {}
    for name in names:
        found[form(name)] = None if form(name) in found else name
    return found


class Names:
    """The names that one table defines. Another spelling or letter case stands for a name if it fits only that one."""

    def __init__(self, names: Iterable[str], source: str) -> None:
        self.exact, self.source = dict.fromkeys(names), source

    def find(self, text: str) -> str | None:
        return text if text in self.exact else self._loose.get(keyword(text))

    @cached_property
    def _loose(self) -> dict[str, str | None]:
        return _by_form(self.exact, keyword)


class Headings:
    """The columns that a table may have. A name before a dot keeps its case, unless only one column fits without."""

    def __init__(self, columns: Iterable[str]) -> None:
        self.exact = dict.fromkeys(columns)

    def find(self, cell: str) -> tuple[str | None, str]:
        """The column, and the note in brackets after it. `Load (MW)` is `load_mw`."""
        if name := self._named(cell):
            return name, ""
        base, note = without_note(cell)
        return (self._named(base) or self._named(f"{base}_{as_ending(note)}") if note else None), note

    def _named(self, cell: str) -> str | None:
        if cell in self.exact:
            return cell
        owner, dot, quantity = cell.rpartition(".")
        name = f"{owner.strip()}{dot}{heading(quantity)}"
        return name if name in self.exact else self._loose.get(_squeezed(name))

    @cached_property
    def _loose(self) -> dict[str, str | None]:
        return _by_form(self.exact, _squeezed)


def _squeezed(column: str) -> str:
    owner, dot, quantity = heading(column).rpartition(".")
    return f"{owner.removesuffix('.')}{dot}{quantity.replace('_', '')}"
