"""Reads numbers with either decimal mark, and refuses those that could be read two ways."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '’]\d{3})+(\.\d*)?", re.ASCII),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '’]\d{3})+(,\d*)?", re.ASCII),
}
_TYPESET = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "})


@dataclass(frozen=True)
class NumberStyle:
    """How one table writes numbers. It matters only for such cells as 1.234 and 1,234."""

    decimal: str | None
    """None if the table uses both marks."""
    shown: bool
    """Whether other cells show the mark, so that the opposite one can be taken to group thousands."""

    @classmethod
    def of(cls, cells: Iterable[str], delimiter: str | None) -> "NumberStyle":
        """The mark that a table's numbers show, else the one that goes with its delimiter."""
        marks: set[str] = set()
        for cell in cells:
            if ("," in cell or ("." in cell and "." not in marks)) and not _EITHER.fullmatch(
                text := cell.translate(_TYPESET)
            ):
                marks.update(mark for mark in ".," if _read(text, mark) is not None)
        if not marks:
            return cls("," if delimiter == ";" else ".", shown=False)
        return cls(marks.pop() if len(marks) == 1 else None, shown=True)

    def parse(self, cell: str) -> float:
        """Raises ValueError with the cause."""
        text = cell if cell.isascii() else cell.translate(_TYPESET)
        if not _EITHER.fullmatch(text):
            value = _read(text, ".")
            value = _read(text, ",") if value is None else value
        elif self.decimal and (self.shown or self.decimal in text):
            value = _read(text, self.decimal)
        else:
            raise ValueError(
                f"'{cell}' could be {text.replace(',', '.')} or {re.sub('[.,]', '', text)}; "
                "use one decimal mark and no thousands separator"
            )
        if value is None:
            raise ValueError(f"'{cell[:40]}' is not a number")
        return value


def _read(text: str, mark: str) -> float | None:
    if mark == "." and _PLAIN.fullmatch(text):
        return float(text)
    if _GROUPED[mark].fullmatch(text):
        return float(re.sub(rf"[^\d{mark}+-]", "", text).replace(",", "."))
    if mark == "," and "." not in text and _PLAIN.fullmatch(pointed := text.replace(",", ".")):
        return float(pointed)
    return None
