"""One packed value as a file: a ZIP archive of its parts, with a manifest that names the format and the root."""

import json
import zipfile
from io import BytesIO
from pathlib import Path
from typing import TypeVar

from clearing.market import limits
from clearing.market.errors import InputError, naming_file
from clearing.market.replacing import replace_atomically
from clearing.market.wire.documents import parse_json
from clearing.market.wire.packing import Packed, pack
from clearing.market.wire.schema import stored_type
from clearing.market.wire.unpacking import unpack

Value = TypeVar("Value")
FORMAT_VERSION = 1
_MANIFEST = "manifest.json"


def write_file(path: Path, value: object) -> None:
    """Pack a record and write it as a file. The same value always gives the same bytes."""
    write_packed(path, type(value), pack(value))


def write_packed(path: Path, kind: type, packed: Packed) -> None:
    """Write a serialised record of type `kind` to a ZIP file, atomically."""
    with replace_atomically(path) as scratch:
        _write(scratch, kind, packed)


def read_file(path: Path, kind: type[Value]) -> Value:
    """Read a record of type `kind` from a file. Refuse a file that is corrupt, too large or of another type."""
    with naming_file(str(path)):
        packed = open_archive(path, kind)
        return unpack(kind, packed.root, packed.parts.get, limits.EXCHANGE_BYTES)


def archive_bytes(kind: type, packed: Packed) -> bytes:
    """Return the bytes of a ZIP file that holds `packed`, a serialised object of type `kind`.

    `packed` consists of chunks of bytes, and may omit those that the recipient already has.
    """
    _write(buffer := BytesIO(), kind, packed)
    return buffer.getvalue()


def open_archive(source: Path | bytes, kind: type) -> Packed:
    """Read a ZIP archive, check that its manifest names the type `kind`, and return its contents unparsed.

    The files in it are not yet checked against their hashes.
    """
    members = _members(source)
    manifest = parse_json(members.pop(_MANIFEST, b"null"))
    if not isinstance(manifest, dict) or manifest.get("format") != "clearing":
        raise InputError("was not written by clearing: it has no manifest")
    if manifest.get("version") != FORMAT_VERSION:
        raise InputError(f"has format version {manifest.get('version')!s:.20}, which needs a newer release")
    if manifest.get("kind") != (name := stored_type(kind).name):
        raise InputError(f"holds a {manifest.get('kind')!s:.40}, not a {name}")
    return Packed(str(manifest.get("root")), {each.removeprefix("parts/"): part for each, part in members.items()})


def _write(target: Path | BytesIO, kind: type, packed: Packed) -> None:
    """Write a serialised record of type `kind` to `target` as an uncompressed ZIP archive with a manifest."""
    manifest = {"format": "clearing", "version": FORMAT_VERSION, "kind": stored_type(kind).name, "root": packed.root}
    with zipfile.ZipFile(target, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest))
        for address, part in sorted(packed.parts.items()):
            archive.writestr(zipfile.ZipInfo(f"parts/{address}"), part)


def _members(source: Path | bytes) -> dict[str, bytes]:
    """Return the bytes of each member of a ZIP archive, by name. Refuse one that is too large or is compressed."""
    too_large = InputError(
        f"is past the limit of {limits.megabytes(limits.EXCHANGE_BYTES)} or {limits.EXCHANGE_PARTS:,} parts"
    )
    try:
        if (len(source) if isinstance(source, bytes) else source.stat().st_size) > limits.EXCHANGE_BYTES:
            raise too_large
        with zipfile.ZipFile(BytesIO(source) if isinstance(source, bytes) else source) as archive:
            listed = archive.infolist()
            if len(listed) > limits.EXCHANGE_PARTS or sum(entry.file_size for entry in listed) > limits.EXCHANGE_BYTES:
                raise too_large
            if any(entry.compress_type != zipfile.ZIP_STORED for entry in listed):
                raise InputError("was not written by clearing, or was packed again: its members are compressed")
            return {entry.filename: archive.read(entry) for entry in listed}
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from error
    except (zipfile.BadZipFile, EOFError, ValueError, RuntimeError) as error:
        raise InputError(f"is damaged, or was not written by clearing ({error})") from error
