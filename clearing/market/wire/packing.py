"""Packs a value into parts that are addressed by their hash, so that a new version stores only what is new.

A part is zlib over: the length of a JSON document (8 bytes, little-endian), the document, and its arrays' bytes. Its
address is the SHA-256 of that before compression. The document has the fields that `schema.py` declares.
"""

import dataclasses
import hashlib
import json
import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from clearing.market.wire.schema import is_apart, to_stored

DTYPES = {"f": "<f8", "i": "<i8", "b": "|b1"}
_SAMPLES, _SAMPLE_BYTES = 16, 2048


@dataclass(frozen=True)
class Packed:
    """This is a serialised object, split into compressed byte strings (`parts`) that are keyed by their content hash.

    `root` is the hash of the top-level part, which refers to the others.
    """

    root: str
    parts: Mapping[str, bytes]


_PACKED: WeakKeyDictionary[object, Packed] = WeakKeyDictionary()


def pack(value: object) -> Packed:
    """Serialise a dataclass record into compressed byte strings (parts), each addressed by the hash of its content."""
    if _is_known_by_identity(value) and value in _PACKED:
        return _PACKED[value]
    packed = _Writer().part(value)
    if is_apart(type(value)):
        remember(value, packed)
    return packed


def remember(value: object, packed: Packed) -> None:
    """Cache `packed` as the serialised form of this very object, so that `pack` returns it from now on."""
    if _is_known_by_identity(value):
        _PACKED[value] = packed


def rewrite_root(packed: Packed, rewrite: Callable[[dict[str, Any]], dict[str, Any]]) -> Packed:
    """Return a serialised record with `rewrite` applied to its top-level JSON document. Its arrays stay as they are."""
    plain = memoryview(zlib.decompress(packed.parts[packed.root]))
    end = 8 + int.from_bytes(plain[:8], "little")
    others = {address: part for address, part in packed.parts.items() if address != packed.root}
    return _seal(rewrite(json.loads(bytes(plain[8:end]))), [plain[end:]], others)


def _seal(fields: Mapping[str, object], arrays: Sequence[memoryview], others: Mapping[str, bytes]) -> Packed:
    """Build the serialised form of an object, by compressing and hashing its JSON `fields` and its `arrays`' bytes.

    `others` has the compressed bytes of the objects nested in it, by hash. They are included in the result.
    """
    document = json.dumps(fields, separators=(",", ":"), allow_nan=False).encode()
    plain = b"".join([len(document).to_bytes(8, "little"), document, *arrays])
    root = hashlib.sha256(plain).hexdigest()
    return Packed(root, {**others, root: zlib.compress(plain, _compression_level(plain))})


def _is_known_by_identity(value: object) -> bool:
    """Say whether a value's `hash()` is its object identity. Only such values have their serialised form cached."""
    return type(value).__hash__ is object.__hash__


class _Writer:
    """This serialises one dataclass instance, and collects those of its nested objects that are stored separately."""

    def __init__(self) -> None:
        self._parts: dict[str, bytes] = {}
        self._arrays: list[memoryview] = []
        self._array_bytes = 0

    def part(self, value: object) -> Packed:
        """Serialise a record. The result also holds the bytes of the nested records that it refers to by hash."""
        return _seal(self._fields(value), self._arrays, self._parts)

    def _fields(self, value: object) -> dict[str, object]:
        """Return a record's fields as JSON values, by their stored names."""
        return {name: self._encode(item) for name, item in to_stored(value).items()}

    def _encode(self, value: object) -> object:
        """Convert a value to JSON types for serialisation.

        Arrays and some types of nested record are stored outside the JSON, which holds only a reference to them.
        """
        match value:
            case _ if is_apart(type(value)):
                packed = pack(value)
                self._parts.update(packed.parts)
                return packed.root
            case _ if dataclasses.is_dataclass(value):
                return self._fields(value)
            case np.ndarray():
                layout = {"dtype": DTYPES[value.dtype.kind], "shape": value.shape, "at": self._array_bytes}
                flat = np.ascontiguousarray(value, DTYPES[value.dtype.kind]).reshape(-1)
                self._arrays.append(flat.view(np.uint8).data)
                self._array_bytes += flat.nbytes
                return layout
            case sparse.csr_array():
                return {name: self._encode(getattr(value, name)) for name in ("shape", "data", "indices", "indptr")}
            case Mapping():
                return {key: self._encode(item) for key, item in value.items()}
            case tuple():
                return [self._encode(item) for item in value]
            case _:
                return _scalar(value)


def _scalar(value: object) -> object:
    """Return a single value as JSON can hold it. Dates and numbers that are not finite become text."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, date):
        return value.isoformat()
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _compression_level(plain: bytes) -> int:
    """Return the zlib level with which to compress these bytes.

    Large inputs get the fastest level, or no compression if samples show that they hardly shrink, as with dense floats.
    """
    if len(plain) <= _SAMPLES * _SAMPLE_BYTES:
        return zlib.Z_DEFAULT_COMPRESSION
    step = len(plain) // _SAMPLES
    sample = b"".join(plain[n * step : n * step + _SAMPLE_BYTES] for n in range(_SAMPLES))
    shrinks = len(zlib.compress(sample, zlib.Z_BEST_SPEED)) < 0.75 * len(sample)
    return zlib.Z_BEST_SPEED if shrinks else zlib.Z_NO_COMPRESSION
