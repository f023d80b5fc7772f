"""This module reads a table of outages and derates."""

from collections.abc import Mapping

import numpy as np

from clearing.case.outages import Outages
from clearing.case.tables.layouts import OUTAGES
from clearing.case.tables.names import Names, suggestion
from clearing.case.tables.row import Row
from clearing.case.tables.sources import TableOpener
from clearing.case.tables.times import read_windows

_OTHER_WORDS = {"renewable": "plant", "renewables": "plant", "store": "storage"}


def read_outages(opener: TableOpener, names: Mapping[str, Names | None]) -> Outages:
    """Read `outages.csv`, which `opener` opens. `names` maps each kind of asset, such as `unit`, to the valid names."""
    table = opener.open(OUTAGES, {name for own in names.values() if own for name in own.exact}, trust_total_label=True)
    table.refuse_lookalikes("available_mw", "avail|derat|mw")
    known: dict[tuple[str, str], tuple[str, str]] = {}
    assets = []
    for at, cells in enumerate(zip(table.cells("kind"), table.cells("asset"), strict=True)):
        if cells not in known and (asset := asset_of(table.row(at), names)):
            known[cells] = asset
        assets.append(known.get(cells, ("", "")))
    starts, ends = read_windows(table, opener.calendar)
    available = np.nan_to_num(table.numbers("available_mw"))
    return Outages(table.file, assets, starts, ends, available, table.lines)


def asset_of(row: Row, names: Mapping[str, Names | None]) -> tuple[str, str] | None:
    """Return the kind and name of the asset in a row's columns `asset` and `kind`, or None after recording an error.

    `names` holds the assets that the row may name, by kind, such as `unit`.
    """
    text, kinds = row.text("asset"), list(names)
    if row.cell("kind"):
        words = {word: kind for kind in kinds for word in (kind, f"{kind}s")}
        words |= {word: kind for word, kind in _OTHER_WORDS.items() if kind in kinds}
        kinds = list(filter(None, [row.choice("kind", words, _join_with_or(kinds))]))
    tables = {kind: own for kind in kinds if (own := names[kind])}
    found = [(kind, name) for kind, own in tables.items() if (name := own.find(text))]
    found = [each for each in found if each[1] == text] or found
    if len(found) > 1:
        row.fault("kind", f"is needed, since '{text[:60]}' is the name of a {' and a '.join(dict(found))}")
    elif not found and text and kinds and len(tables) == len(kinds):
        hint = suggestion(text, [name for own in tables.values() for name in own.exact])
        row.fault("asset", f"there is no {_join_with_or(kinds)} '{text[:60]}'{hint}")
    return found[0] if len(found) == 1 else None


def _join_with_or(words: list[str]) -> str:
    return " or ".join(filter(None, (", ".join(words[:-1]), words[-1])))
