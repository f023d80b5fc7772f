"""Reads packed parts back into frozen types. The bytes may come from another party, so nothing in them is trusted."""

import dataclasses
import hashlib
import math
import types
import zlib
from collections.abc import Callable, Mapping
from datetime import date, datetime, timedelta
from enum import IntEnum, StrEnum
from functools import cache
from typing import Any, Literal, TypeAlias, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
from scipy import sparse

from clearing.market import limits
from clearing.market.arrays import Bools, Floats, Ints
from clearing.market.errors import Fault, InputError
from clearing.market.wire.documents import parse_json
from clearing.market.wire.packing import DTYPES, Packed, pack, remember
from clearing.market.wire.schema import from_stored, is_apart, stored_type

Value = TypeVar("Value")
KnownParts: TypeAlias = dict[tuple[type, str], tuple[object, int]]
"""This is a cache of deserialised records, each with its uncompressed size, keyed by its type and its content hash."""
ARRAY_DTYPES: dict[object, str] = {Floats: DTYPES["f"], Ints: DTYPES["i"], Bools: DTYPES["b"]}
"""This maps each array type alias to the NumPy dtype in which such arrays are stored.

The aliases are looked up whole, since what `NDArray` expands to differs between versions of NumPy.
"""


def unpack(
    kind: type[Value],
    root: str,
    fetch: Callable[[str], bytes | None],
    most_bytes: float = math.inf,
    known: KnownParts | None = None,
) -> Value:
    """Deserialise a record of type `kind` from compressed pieces, which `fetch` looks up by their hashes.

    `root` is the hash of the outermost piece. `known` is a cache of the pieces already read, and this call adds to it.
    Cached pieces also count towards the size limit `most_bytes`. A field that an older release lacked gets its default.
    """
    value: Value = _PartReader(fetch, most_bytes, {} if known is None else known).part(kind, root, "")
    return value


@cache
def _field_types(kind: type) -> dict[str, Any]:
    """Return the type of each field of a dataclass, by the field's stored name."""
    hints = get_type_hints(kind)
    return {field.name: hints[field.attribute] for field in stored_type(kind).fields}


@dataclasses.dataclass
class _OpenPart:
    """This tracks an object being deserialised: the nested objects read so far, and whether it has obsolete fields."""

    refers_to: list[tuple[str, object]] = dataclasses.field(default_factory=list)
    has_retired_fields: bool = False


def _keep_address(value: object, address: str, stored: bytes, refers_to: list[tuple[str, object]]) -> None:
    """Remember the original bytes of an object from an older release, so that it keeps its hash when serialised again.

    Otherwise an old file that is sent again would look changed. `stored` is the bytes, and `address` is their hash.
    `refers_to` lists the hash and the value of each nested object.
    """
    inner = {at: pack(each) for at, each in refers_to}
    if all(packed.root == at for at, packed in inner.items()):
        parts = {at: data for packed in inner.values() for at, data in packed.parts.items()}
        remember(value, Packed(address, parts | {address: stored}))


class _PartReader:
    """A reader deserialises records from compressed byte strings (parts), checking their hashes, types and total size.

    In its methods, `node` is a parsed JSON value, and `path` names the field for an error message.
    """

    def __init__(self, fetch: Callable[[str], bytes | None], most_bytes: float, known: KnownParts) -> None:
        self._fetch, self._most_bytes, self._known, self._bytes_read = fetch, most_bytes, known, 0
        self._open: list[_OpenPart] = []

    def part(self, kind: Any, address: str, path: str) -> Any:
        """Return the record of type `kind` that is stored under the hash `address`, reading it unless it is cached."""
        if (kind, address) in self._known:
            self._count(self._known[kind, address][1], path)
        else:
            before = self._bytes_read
            self._known[kind, address] = self._read(kind, address, path), self._bytes_read - before
        value = self._known[kind, address][0]
        if self._open:
            self._open[-1].refers_to.append((address, value))
        return value

    def _count(self, size: int, path: str) -> None:
        """Add to the bytes that have been unpacked, and refuse the input once they pass the limit."""
        self._bytes_read += size
        if self._bytes_read > self._most_bytes:
            raise _fault(path, f"unpacks to more than the limit of {limits.megabytes(limits.EXCHANGE_BYTES)}")

    def _read(self, kind: Any, address: str, path: str) -> Any:
        """Load the compressed data stored under the hash `address`, and decode it as a dataclass of type `kind`.

        Raise an error if the data are missing, are damaged or do not match the hash.
        """
        stored = self._fetch(address)
        if stored is None:
            raise _fault(path, f"part {address[:16]} is missing")
        try:
            plain = zlib.decompressobj().decompress(
                stored, 0 if self._most_bytes == math.inf else int(self._most_bytes) - self._bytes_read + 1
            )
        except (zlib.error, TypeError) as error:
            raise _fault(path, f"part {address[:16]} is damaged") from error
        self._count(len(plain), path)
        if hashlib.sha256(plain).hexdigest() != address:
            raise _fault(path, f"part {address[:16]} does not match its hash")
        end = 8 + int.from_bytes(plain[:8], "little")
        self._open.append(_OpenPart())
        value = self._record(kind, parse_json(plain[8:end]), _Arrays(memoryview(plain)[end:]), path)
        if (part := self._open.pop()).has_retired_fields:
            _keep_address(value, address, stored, part.refers_to)
        return value

    def _record(self, kind: Any, node: object, arrays: "_Arrays", path: str) -> Any:
        """Build a dataclass from a JSON object, and refuse one with an unknown or a missing field."""
        fields, known, declared = _expect(node, dict, path), _field_types(kind), stored_type(kind)
        if unknown := fields.keys() - known.keys() - declared.retired:
            raise _fault(path, f"has a field '{min(unknown)[:40]}' that this release does not know")
        for field in declared.fields:
            if field.name not in fields and field.default is dataclasses.MISSING:
                raise _fault(path, f"lacks the field '{field.name}'")
        self._open[-1].has_retired_fields |= not declared.retired.isdisjoint(fields)
        kept = (name for name in fields if name in known)
        return from_stored(
            kind, {name: self._decode(known[name], fields[name], arrays, f"{path}.{name}") for name in kept}
        )

    def _decode(self, kind: Any, node: object, arrays: "_Arrays", path: str) -> Any:
        """Convert a JSON value to the type `kind`. If that fails, raise `InputError`, naming the field at `path`."""
        origin, arguments = get_origin(kind), get_args(kind)
        if kind in ARRAY_DTYPES:
            return arrays.array(node, ARRAY_DTYPES[kind], path)
        if origin in (Union, types.UnionType):
            return None if node is None else self._decode(_member_of(arguments, node, path), node, arrays, path)
        if origin is Literal:
            return _expect(node, str, path)  # the type checks its own value
        if origin is tuple:
            return self._tuple(arguments, _expect(node, list, path), arrays, path)
        if origin in (dict, Mapping):
            entries = _expect(node, dict, path).items()
            return {key: self._decode(arguments[1], item, arrays, f"{path}.{key[:40]}") for key, item in entries}
        if kind is sparse.csr_array:
            return arrays.matrix(node, path)
        if is_apart(kind):
            return self.part(kind, _expect(node, str, path), path)
        return self._record(kind, node, arrays, path) if dataclasses.is_dataclass(kind) else _scalar(kind, node, path)

    def _tuple(self, kinds: tuple[Any, ...], items: list[object], arrays: "_Arrays", path: str) -> tuple[Any, ...]:
        """Convert a JSON list to a tuple whose items have the types `kinds`."""
        kinds = kinds[:1] * len(items) if kinds[-1] is Ellipsis else kinds
        if len(kinds) != len(items):
            raise _fault(path, f"has {len(items)} items, not {len(kinds)}")
        return tuple(self._decode(kinds[n], item, arrays, f"{path}[{n}]") for n, item in enumerate(items))


class _Arrays:
    """This reads NumPy arrays from the raw bytes that follow a serialised record's JSON document.

    It reads no more bytes in total than there are, so a crafted file cannot exhaust memory with overlapping arrays.
    """

    def __init__(self, data: memoryview) -> None:
        self._data, self._unread = data, len(data)

    def array(self, node: object, dtype: str, path: str) -> Any:
        """Read the array whose type, shape and offset the JSON object `node` gives."""
        layout = _expect(node, dict, path)
        shape, at = _shape(layout, path), _expect(layout.get("at"), int, path)
        size = math.prod(shape) * np.dtype(dtype).itemsize
        self._unread -= size
        if layout.get("dtype") != dtype or not 0 <= at <= len(self._data) - size or self._unread < 0:
            raise _fault(path, f"is not an array of type {dtype} that fits in its part")
        array = np.frombuffer(self._data[at : at + size], dtype).reshape(shape)
        return array.view(np.uint8) != 0 if dtype == DTYPES["b"] else array.copy()

    def matrix(self, node: object, path: str) -> Any:
        """Read the sparse CSR matrix that the JSON object `node` describes, and check its structure."""
        layout = _expect(node, dict, path)
        names = (("data", "f"), ("indices", "i"), ("indptr", "i"))
        data, indices, indptr = (self.array(layout.get(name), DTYPES[kind], f"{path}.{name}") for name, kind in names)
        try:
            rows, columns = _shape(layout, path)
            matrix = sparse.csr_array((data, indices, indptr), shape=(rows, columns))
            matrix.check_format(full_check=True)
            if np.any(np.diff(indptr) < 0):
                raise ValueError("indptr must not fall")
        except ValueError as error:
            raise _fault(path, f"is not a sparse matrix: {error}") from error
        return matrix


def _member_of(union: tuple[Any, ...], node: object, path: str) -> Any:
    """Return the type in `union` that a JSON value encodes. If there is a choice, the value's "kind" key decides."""
    kinds = [kind for kind in union if kind is not type(None)]
    named = kinds if len(kinds) == 1 else [kind for kind in kinds if kind.kind == _expect(node, dict, path).get("kind")]
    if not named:
        raise _fault(path, "is of a kind that this release does not know")
    return named[0]


def _shape(layout: dict[str, object], path: str) -> list[int]:
    """Return the shape that an array's description gives, and refuse one that is malformed or too large."""
    shape = _expect(layout.get("shape"), list, path)
    if (
        not 1 <= len(shape) <= 3
        or not all(type(size) is int and 0 <= size < 2**20 * 64 for size in shape)
        or math.prod(size or 1 for size in shape) > 2**52
    ):
        raise _fault(path, "has no valid shape")
    return shape


def _scalar(kind: Any, node: object, path: str) -> Any:
    """Convert a JSON value to a number, text, date, moment or member of an enumeration, as `kind` says."""
    try:
        if kind is float and (type(node) in (int, float) or node in ("inf", "-inf")):
            return float(node)  # type: ignore[arg-type]
        if kind is date:
            return date.fromisoformat(_expect(node, str, path))
        if kind is datetime:
            if (moment := datetime.fromisoformat(_expect(node, str, path))).utcoffset() != timedelta(0):
                raise ValueError("the time is not in UTC")
            return moment
        if issubclass(kind, IntEnum):
            return kind(_expect(node, int, path))
        if issubclass(kind, StrEnum):
            return kind(_expect(node, str, path))
        if kind is str:
            _expect(node, str, path).encode()
        if kind is int and abs(_expect(node, int, path)) >= 2**31:
            raise ValueError("the number is too large")
    except (ValueError, OverflowError) as error:
        raise _fault(path, f"is not a valid {kind.__name__}") from error
    return _expect(node, kind, path)


def _expect(node: object, kind: type[Value], path: str) -> Value:
    """Return a JSON value if its type is exactly `kind`. Otherwise raise `InputError`, naming the field at `path`."""
    if type(node) is not kind:
        raise _fault(path, f"is not of type {kind.__name__}")
    return node


def _fault(path: str, cause: str) -> InputError:
    """Return the error for a bad field at `path`."""
    return InputError(Fault(cause, name=f"field {path[1:]}" if path else None))
