"""This module signs and checks HTTP requests and replies, by RFC 9421 with Ed25519."""

import secrets
from collections.abc import Mapping, MutableMapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from http_message_signatures import (
    HTTPMessageSignaturesException,
    HTTPMessageSigner,
    HTTPMessageVerifier,
    HTTPSignatureKeyResolver,
    MappingKeyResolver,
    VerifyResult,
    algorithms,
)

from clearing.service.protocol import INSTANCE_HEADER, Cause, Refusal
from clearing.signing.keys import PrivateKey, PublicKey

_OF_A_REQUEST = ("@method", "@path", "@query", INSTANCE_HEADER)
"""A request's signature covers these HTTP message components.

The host is left out, since a proxy may change it. The header with the service's random instance id already ties a
request to one service.
"""
_OF_A_REPLY = ("@status", INSTANCE_HEADER, '"signature";req')
"""A reply's signature covers these HTTP message components. The last ties the reply to the request that it answers."""
_LONGEST_NONCE = 64


@dataclass(frozen=True)
class Request:
    """These are the parts of an HTTP request that are signed, apart from its body."""

    method: str
    url: str
    headers: MutableMapping[str, str]


@dataclass(frozen=True)
class Reply:
    """These are the parts of an HTTP reply that are signed, apart from its body."""

    status_code: int
    headers: MutableMapping[str, str]
    request: Request


@dataclass(frozen=True)
class Signed:
    """This is an HTTP request whose signature has been verified. Its age and its body are yet to be checked."""

    key_id: str
    created: int
    nonce: str
    _request: Request
    _results: list[VerifyResult]

    def check_body(self, body: bytes) -> None:
        """Raise `Refusal` unless this is the body that was signed."""
        try:
            _Verifier(_Resolver({})).verify_body(self._request, self._results, body)
        except HTTPMessageSignaturesException as error:
            raise Refusal(Cause.BAD_SIGNATURE, "the body is not the one that was signed") from error


class _Resolver(HTTPSignatureKeyResolver):
    """This finds a public key by its id, and remembers in `unknown` an id that it lacks."""

    def __init__(self, keys: Mapping[str, PublicKey]) -> None:
        self._keys = keys
        self.unknown: str | None = None

    def resolve_public_key(self, key_id: str) -> Any:
        if key_id not in self._keys:
            self.unknown = key_id
            return None
        return self._keys[key_id].ed25519


class _Verifier(HTTPMessageVerifier):
    def __init__(self, resolver: _Resolver) -> None:
        super().__init__(signature_algorithm=algorithms.ED25519, key_resolver=resolver)

    def validate_created_and_expires(self, sig_input: Any, max_age: timedelta | None = None) -> None:
        """Skip the library's check of a signature's age.

        The service checks a request's age itself, once it knows the sender. A reply needs no check, since its signature
        ties it to the request that it answers.
        """


def sign_request(request: Request, body: bytes, key: PrivateKey, created: datetime | None = None) -> None:
    """Add a signature with a fresh nonce to the request's headers."""
    _sign(request, body, key, _OF_A_REQUEST, created, secrets.token_hex(16))


def sign_reply(reply: Reply, body: bytes, key: PrivateKey) -> None:
    """Add to the reply's headers a signature that ties the reply to its request."""
    _sign(reply, body, key, _OF_A_REPLY, None, None)


def _sign(
    message: object, body: bytes, key: PrivateKey, covered: tuple[str, ...], created: datetime | None, nonce: str | None
) -> None:
    """Add to a message's headers an Ed25519 signature over the `covered` components and the body."""
    key_id = key.public_key.id
    resolver = MappingKeyResolver(public_keys={}, private_keys={key_id: key.ed25519})
    HTTPMessageSigner(signature_algorithm=algorithms.ED25519, key_resolver=resolver).sign(
        message, key_id=key_id, label="clearing", covered_component_ids=covered, created=created, nonce=nonce, body=body
    )


def check_request(request: Request, keys: Mapping[str, PublicKey]) -> Signed:
    """Verify a request's signature against `keys`, the public keys by id, and return its signer, time and nonce.

    Raise `Refusal` if the signature is missing, wrong, or made with an unknown key.
    """
    if "signature" not in request.headers:
        raise Refusal(Cause.UNSIGNED, "the request must be signed with an admitted key")
    resolver = _Resolver(keys)
    try:
        results = _Verifier(resolver).verify(request, require_components=_OF_A_REQUEST)
    except (HTTPMessageSignaturesException, ValueError) as error:
        if resolver.unknown is not None:
            raise Refusal(Cause.UNKNOWN_KEY, "the key is not admitted to this market") from error
        raise Refusal(Cause.BAD_SIGNATURE, "the signature does not fit the request") from error
    created, nonce = results[0].parameters.get("created"), results[0].nonce
    if not (isinstance(created, int) and nonce and len(nonce) <= _LONGEST_NONCE):
        raise Refusal(
            Cause.BAD_SIGNATURE, f"a signature needs `created`, and a `nonce` of 1 to {_LONGEST_NONCE} letters"
        )
    return Signed(str(results[0].parameters["keyid"]), created, nonce, request, results)


def reply_signer(reply: Reply, body: bytes, operator: PublicKey) -> tuple[str | None, int | None]:
    """Verify the operator's signature on an HTTP reply, and return (the signer's key id, the Unix time of signing).

    If the signature is missing or invalid, return (None, None). If it names another key, return (that key's id, None).
    """
    resolver = _Resolver({operator.id: operator})
    try:
        results = _Verifier(resolver).verify(reply, require_components=(*_OF_A_REPLY, "content-digest"), body=body)
    except (HTTPMessageSignaturesException, ValueError):
        return resolver.unknown, None
    created = results[0].parameters.get("created")
    return operator.id, created if isinstance(created, int) else None
