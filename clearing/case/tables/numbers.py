"""This module reads numbers with either decimal mark, and refuses those that could be read two ways."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '’]\d{3})+(\.\d*)?", re.ASCII),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '’]\d{3})+(,\d*)?", re.ASCII),
}
_DASHES = str.maketrans(dict.fromkeys("\u2212\u2013", "-"))
_DRESSED = re.compile(
    r"(?P<before>[^\d.,]*(?:(?<=[a-z])\.)?[^\d.,]*)(?P<digits>[.,]?\d(?:[\d.,'’ ]*\d)?(?:[eE][+-]?\d+)?)(?P<after>\D*)"
)
_ACCOUNTING_ZERO = re.compile(r"([$€£¥]) *-|- +([$€£¥])")


class Typed(str):
    """This is the text of a cell that was stored as a number, as in a workbook.

    Its decimal mark is always a point, even if the table's other cells use a comma.
    """


class Percentage(Typed):
    """This is a number that a workbook displays as a percentage. It is a fraction already: 90% is held as 0.9."""


def split_number_and_unit(cell: str) -> tuple[str, str]:
    """Split a cell into its signed number and the currency or unit beside it: `($1,200)` gives `-1,200` and `$`."""
    if _PLAIN.fullmatch(cell):
        return cell, ""
    text = unicodedata.normalize("NFKC", re.sub("[²³¹]", "^", cell)).translate(_DASHES).removeprefix("'")
    if zero := _ACCOUNTING_ZERO.fullmatch(text):
        return "0", zero[1] or zero[2]
    if not (match := _DRESSED.fullmatch(text)):
        return text, ""
    before, after = match["before"], match["after"]
    signs = re.findall(r"[+-]", before + after) + ["-"] * ("(" in before and ")" in after)
    units = [unit for part in (before, after) if (unit := part.strip("+-() "))]
    if len(signs) > 1 or (before + after).count("(") != (before + after).count(")"):
        return text, ""
    return "".join(signs) + match["digits"], "".join(units)


@dataclass(frozen=True)
class NumberStyle:
    """This says whether a table's decimal mark is a point or a comma, to settle ambiguous cells such as 1,234."""

    decimal: str | None
    """This is the decimal mark, or None if the table uses both marks or could use either."""
    shown: bool
    """This is true if a cell such as 1.5 proves the table's decimal mark, so that 1,234 can be read as 1234."""

    @classmethod
    def infer(cls, cells: Iterable[str], delimiter: str | None) -> "NumberStyle":
        """Infer a table's decimal mark from its numeric cells or, if they are all ambiguous, from its CSV delimiter.

        Of the delimiters, only a comma or a semicolon settles whether 2.100 has three decimals or means 2100.
        """
        marks: set[str] = set()
        doubtful = False
        for cell in cells:
            if isinstance(cell, Typed) or not ("," in cell or ("." in cell and "." not in marks)):
                continue
            if _EITHER.fullmatch(text := split_number_and_unit(cell)[0]):
                doubtful |= delimiter != "," and text.endswith("0")
            else:
                marks.update(mark for mark in ".," if _parse_with_mark(text, mark) is not None)
        if not marks:
            return cls("," if delimiter == ";" else None if doubtful else ".", shown=False)
        return cls(marks.pop() if len(marks) == 1 else None, shown=True)

    def parse(self, cell: str) -> float:
        """Return a cell's number without its unit, or raise ValueError with the cause."""
        if isinstance(cell, Typed):
            return float(cell)
        text, unit = split_number_and_unit(cell)
        if not _EITHER.fullmatch(text):
            value = _parse_with_mark(text, ".")
            value = _parse_with_mark(text, ",") if value is None else value
        elif self.decimal == "." and cell.lstrip("-(").startswith(
            ("$", "£")
        ):  # written so only where points are decimal
            value = _parse_with_mark(text, ".")
        elif self.decimal and (self.shown or (self.decimal in text and "€" not in unit)):
            value = _parse_with_mark(text, self.decimal)
        else:
            raise ValueError(
                f"'{cell}' could be {text.replace(',', '.')} or {re.sub('[.,]', '', text)}; "
                "use one decimal mark and no thousands separator"
            )
        if value is None:
            raise ValueError(f"'{cell[:40]}' is not a number")
        return value


def _parse_with_mark(text: str, mark: str) -> float | None:
    """Return the number in a text whose decimal mark is `mark`, or None if it cannot be read that way."""
    if mark == "." and _PLAIN.fullmatch(text):
        return float(text)
    if _GROUPED[mark].fullmatch(text):
        return float(re.sub(rf"[^\d{mark}+-]", "", text).replace(",", "."))
    if mark == "," and "." not in text and _PLAIN.fullmatch(pointed := text.replace(",", ".")):
        return float(pointed)
    return None
