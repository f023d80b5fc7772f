"""This module signs and verifies JSON documents, which stay plain objects with one more field, `signature`.

What is signed is the rest of the object in canonical JSON (RFC 8785), so spacing and the order of fields do not matter.
DSSE's pre-authentication encoding binds it to the kind of document, so that a receipt cannot pass for a statement.
"""

import json
from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import Any

from clearing.signing.keys import PrivateKey, PublicKey


def sign_document(document: Mapping[str, object], kind: str, key: PrivateKey) -> dict[str, Any]:
    """Sign a document of type `kind`, such as "invoice", and return it as JSON values with a `signature` field.

    Decimals become numbers, and dates become text.
    """
    plain = json.loads(json.dumps(dict(document), allow_nan=False, default=_to_json_value))
    return {**plain, "signature": {"key": key.public_key.id, "ed25519": key.sign(signed_bytes(plain, kind))}}


def signature_fault(document: object, kind: str, key: PublicKey) -> str | None:
    """Return the reason why a JSON document lacks a valid signature by `key`, or None if it has one.

    `kind` is the type of document that must have been signed, such as "invoice".
    """
    signature = document.get("signature") if isinstance(document, dict) else None
    if not (isinstance(document, dict) and isinstance(signature, dict) and signature.keys() == {"key", "ed25519"}):
        return "no signature"
    if signature["key"] != key.id:
        return f"a signature by another key, {signature['key']!s:.32}"
    try:
        message = signed_bytes({name: value for name, value in document.items() if name != "signature"}, kind)
    except ValueError:
        return "a value that cannot have been signed"
    return None if key.has_signed(message, signature["ed25519"]) else "a signature that does not fit the content"


def signed_bytes(document: Mapping[str, Any], kind: str) -> bytes:
    """Return the bytes that a document's signature covers: its `kind`, such as "invoice", and its canonical JSON.

    The two are joined by the pre-authentication encoding of DSSE (Dead Simple Signing Envelope).
    """
    import rfc8785

    label, payload = f"application/vnd.clearing.{kind}+json".encode(), rfc8785.dumps(document)
    return b"DSSEv1 %d %b %d %b" % (len(label), label, len(payload), payload)


def submission_bytes(market: str, day: date, area: str, root: str) -> bytes:
    """Return the bytes that an area signs for a submission. `root` is the hash that covers all of its content."""
    return signed_bytes({"market": market, "day": day.isoformat(), "area": area, "root": root}, "submission")


def _to_json_value(value: object) -> object:
    """Convert a decimal or a date, which `json.dumps` cannot write, to a number or text."""
    if isinstance(value, Decimal):
        return float(value)
    if isinstance(value, date):
        return value.isoformat()
    raise TypeError(f"a {type(value).__name__} has no JSON form")
