"""One packed value as a file: a ZIP archive of its parts, with a manifest that names the format and the root."""

import json
import zipfile
from pathlib import Path
from typing import TypeVar

from clearing.market import limits
from clearing.market.errors import InputError, naming_file
from clearing.market.replacing import replacing
from clearing.market.wire.documents import parse_json
from clearing.market.wire.packing import pack
from clearing.market.wire.schema import stored_type
from clearing.market.wire.unpacking import unpack

Value = TypeVar("Value")
FORMAT_VERSION = 1
_MANIFEST = "manifest.json"


def write_file(path: Path, value: object) -> None:
    """The same value always gives the same bytes."""
    packed, name = pack(value), stored_type(type(value)).name
    manifest = {"format": "clearing", "version": FORMAT_VERSION, "kind": name, "root": packed.root}
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest))
        for address, part in sorted(packed.parts.items()):
            archive.writestr(zipfile.ZipInfo(f"parts/{address}"), part)


def read_file(path: Path, kind: type[Value]) -> Value:
    with naming_file(str(path)):
        members = _members(path)
        manifest = parse_json(members.get(_MANIFEST, b"null"))
        if not isinstance(manifest, dict) or manifest.get("format") != "clearing":
            raise InputError("was not written by clearing: it has no manifest")
        if manifest.get("version") != FORMAT_VERSION:
            raise InputError(f"has format version {manifest.get('version')!s:.20}, which needs a newer release")
        if manifest.get("kind") != (name := stored_type(kind).name):
            raise InputError(f"holds a {manifest.get('kind')!s:.40}, not a {name}")
        return unpack(
            kind, str(manifest.get("root")), lambda address: members.get(f"parts/{address}"), limits.EXCHANGE_BYTES
        )


def _members(path: Path) -> dict[str, bytes]:
    too_large = InputError(
        f"is past the limit of {limits.megabytes(limits.EXCHANGE_BYTES)} or {limits.EXCHANGE_PARTS:,} parts"
    )
    try:
        if path.stat().st_size > limits.EXCHANGE_BYTES:
            raise too_large
        with zipfile.ZipFile(path) as archive:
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
