"""This module recognises the rows of a table that are not data: units of measure, totals and comments."""

import math
import re
from collections.abc import Callable, Sequence
from itertools import accumulate

from clearing.case.tables.measures import is_unit

TOTAL = re.compile(
    r"\b(?:(?:sub)?tota(?:ls?|l[ei]s?|al|ux)|sum(?:me|a|ma)?|(?:ins)?gesamt(?:ergebnis|summe)?|somme|average|mean|avg)\b"
    r"|[Σ∑]|合计|合計|总计|итого",
    re.IGNORECASE,
)
"""This pattern finds a word such as Total, Sum or Average, in several languages, anywhere in a row's name."""
_NO_UNIT = re.compile(r"[-–]?|[(\[]\D*[)\]]")
_REMARKS = ("```", "# ", "* ", "source:", "note:", "notes:")


def is_only_a_total(name: str) -> bool:
    """Say whether a name is only a word for a total: `Grand total:` is, but `Total Refinery` may be an asset."""
    return bool(TOTAL.fullmatch(re.sub(r"(?i)^(grand|sub)\W*|\W+$", "", name) or name))


def is_remark(cells: Sequence[str]) -> bool:
    """Say whether a row is a comment, a footnote, or the fence of a block of code."""
    return cells[0].lower().startswith(_REMARKS) and not any(cells[1:])


def is_units_row(numeric: Sequence[str], others: Sequence[str]) -> bool:
    """Say whether the first row under the header holds units of measure, and not data.

    `numeric` holds the row's cells in the columns of numbers, and `others` those in the columns of names.
    """
    if any(re.search(r"\d", cell) and not is_unit(cell) for cell in numeric):
        return False
    if any(map(is_unit, numeric)):
        return not any(re.search(r"\d", cell) for cell in others)
    return all(_NO_UNIT.fullmatch(cell) for cell in (*numeric, *others))


def is_sum_of_above(cell: str, above: Sequence[str], parse: Callable[[str], float], labelled: bool) -> bool:
    """Say whether a cell's number is the sum of the two or more cells above it, allowing for rounding.

    `labelled` means that the row has a name such as Total. The number may then also be their mean or a subtotal.
    """
    try:
        total, parts = parse(cell), [parse(part) for part in above if part]
    except ValueError:
        return False
    candidates = [sum(parts)] if len(parts) > 1 else []
    if labelled and parts:
        candidates += [sum(parts) / len(parts), *accumulate(reversed(parts))]
    return any(math.isclose(total, each, rel_tol=5e-3, abs_tol=1e-9) for each in candidates)
