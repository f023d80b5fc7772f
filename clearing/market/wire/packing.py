"""Packs a value into parts that are addressed by their hash, so that a new version stores only what is new.

A part is zlib over: the length of a JSON document (8 bytes, little-endian), the document, and its arrays' bytes. Its
address is the SHA-256 of that before compression. The document has the fields of the frozen type, by name.
"""

import dataclasses
import hashlib
import json
import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from clearing.market.network import Watch
from clearing.market.submission import ADDED_LATER, Bound, ConfirmedPoint, DispatchProblem, Moves, Pieces, UcSolution

DTYPES = {"f": "<f8", "i": "<i8", "b": "|b1"}
STORED_APART = (DispatchProblem, UcSolution, Bound, Moves, ConfirmedPoint, Pieces, Watch)
"""The types that recur unchanged from one version to the next."""


@dataclass(frozen=True)
class Packed:
    root: str
    parts: Mapping[str, bytes]


_PACKED: WeakKeyDictionary[object, Packed] = WeakKeyDictionary()


def pack(value: object) -> Packed:
    if not isinstance(value, STORED_APART):
        return _Writer().part(value)
    if value not in _PACKED:
        _PACKED[value] = _Writer().part(value)
    return _PACKED[value]


class _Writer:
    def __init__(self) -> None:
        self._parts: dict[str, bytes] = {}
        self._arrays = bytearray()

    def part(self, value: object) -> Packed:
        document = json.dumps(self._fields(value), separators=(",", ":"), allow_nan=False).encode()
        plain = len(document).to_bytes(8, "little") + document + self._arrays
        root = hashlib.sha256(plain).hexdigest()
        return Packed(root, {**self._parts, root: zlib.compress(plain)})

    def _fields(self, value: object) -> dict[str, object]:
        assert dataclasses.is_dataclass(value)
        return {
            field.name: self._encode(getattr(value, field.name))
            for field in dataclasses.fields(value)
            if field.metadata != ADDED_LATER or getattr(value, field.name) != field.default
        }

    def _encode(self, value: object) -> object:
        match value:
            case _ if isinstance(value, STORED_APART):
                packed = pack(value)
                self._parts.update(packed.parts)
                return packed.root
            case _ if dataclasses.is_dataclass(value):
                return self._fields(value)
            case np.ndarray():
                layout = {"dtype": DTYPES[value.dtype.kind], "shape": value.shape, "at": len(self._arrays)}
                self._arrays += value.astype(DTYPES[value.dtype.kind]).tobytes()
                return layout
            case sparse.csr_array():
                return {name: self._encode(getattr(value, name)) for name in ("shape", "data", "indices", "indptr")}
            case dict():
                return {key: self._encode(item) for key, item in value.items()}
            case tuple():
                return [self._encode(item) for item in value]
            case _:
                return _scalar(value)


def _scalar(value: object) -> object:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, date):
        return value.isoformat()
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
