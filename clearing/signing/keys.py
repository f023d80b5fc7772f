"""This module makes and reads Ed25519 key files, in the PEM format of `openssl genpkey -algorithm ed25519`."""

import hashlib
import os
import re
import stat
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from clearing.market.errors import Fault, InputError, missing_extra
from clearing.market.replacing import sync_folder

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

_MOST_BYTES = 16_384
"""At most this many bytes are read from a key file."""
_SIGNATURE = re.compile(r"[0-9a-f]{128}")


def can_sign() -> bool:
    """Say whether the libraries for keys and signed documents are installed."""
    return all(map(find_spec, ("cryptography", "rfc8785")))


def _require_libraries() -> None:
    """Raise an error that says what to install, unless the libraries for signing are there."""
    if not can_sign():
        raise missing_extra("service", "signing with keys")


@dataclass(frozen=True)
class PublicKey:
    """A public key verifies its owner's Ed25519 signatures. It is held as its 32 bytes in hexadecimal."""

    hex: str

    @property
    def id(self) -> str:
        """This is the key's fingerprint: the first half of the SHA-256 of its bytes."""
        return hashlib.sha256(bytes.fromhex(self.hex)).hexdigest()[:32]

    @property
    def ed25519(self) -> "Ed25519PublicKey":
        """This is the key as an object of the `cryptography` library."""
        _require_libraries()
        from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

        return Ed25519PublicKey.from_public_bytes(bytes.fromhex(self.hex))

    def has_signed(self, message: bytes, signature: object) -> bool:
        """Say whether `signature` is this key's signature of the message.

        Only lower-case hexadecimal is accepted, so that no changed copy of a document passes.
        """
        key = self.ed25519
        from cryptography.exceptions import InvalidSignature

        if not (isinstance(signature, str) and _SIGNATURE.fullmatch(signature)):
            return False
        try:
            key.verify(bytes.fromhex(signature), message)
        except InvalidSignature:
            return False
        return True


@dataclass(frozen=True, eq=False)
class PrivateKey:
    """A private key signs messages. Printing one shows nothing of the secret."""

    ed25519: "Ed25519PrivateKey" = field(repr=False)

    @classmethod
    def generate(cls) -> "PrivateKey":
        _require_libraries()
        from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

        return cls(Ed25519PrivateKey.generate())

    @property
    def public_key(self) -> PublicKey:
        return PublicKey(self.ed25519.public_key().public_bytes_raw().hex())

    def sign(self, message: bytes) -> str:
        """Return the message's signature in hexadecimal. The same message always gets the same signature."""
        return self.ed25519.sign(message).hex()


def public_file(path: Path) -> Path:
    """Return the path of the public key that belongs to the private key at `path`."""
    return path.with_name(f"{path.name}.pub")


def write_key_pair(path: Path) -> PublicKey:
    """Write a new private key to `path`, readable by its owner alone, and the public key beside it.

    Return the public key. No existing file is overwritten.
    """
    key = PrivateKey.generate()
    from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat, PublicFormat

    if os.path.lexists(path) or os.path.lexists(public_file(path)):
        taken = path if os.path.lexists(path) else public_file(path)
        raise InputError(Fault("exists; a new key never overwrites a file", str(taken)))
    secret = key.ed25519.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    public = key.ed25519.public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        for target, content, mode in ((path, secret, 0o600), (public_file(path), public, 0o644)):
            with os.fdopen(os.open(target, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        sync_folder(path.parent)
    except OSError as error:
        raise InputError(Fault(f"cannot be written: {error.strerror}", str(path))) from error
    return key.public_key


def read_private_key(path: Path) -> PrivateKey:
    """Read a private key file, and refuse one that is open to other users. No message quotes what the file holds."""
    content = _read(path)
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
    from cryptography.hazmat.primitives.serialization import load_pem_private_key

    if b"PUBLIC KEY" in content:
        raise InputError(Fault("is a public key; give the private one, whose name lacks .pub", str(path)))
    try:
        key = load_pem_private_key(content, None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise InputError(Fault("is not a private key as `clearing keygen` writes it", str(path)))
    if os.name == "posix" and path.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO):
        raise InputError(Fault(f"is open to other users; run: chmod 600 {path}", str(path)))
    return PrivateKey(key)


def read_public_key(path: Path) -> PublicKey:
    content = _read(path)
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
    from cryptography.hazmat.primitives.serialization import load_pem_public_key

    if b"PRIVATE KEY" in content:
        cause = f"is a private key, which must stay with its owner; give {public_file(path).name}"
        raise InputError(Fault(cause, str(path)))
    try:
        key = load_pem_public_key(content)
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PublicKey):
        raise InputError(Fault("is not a public key as `clearing keygen` writes it", str(path)))
    return PublicKey(key.public_bytes_raw().hex())


def _read(path: Path) -> bytes:
    _require_libraries()
    try:
        with path.open("rb") as file:
            return file.read(_MOST_BYTES)
    except OSError as error:
        raise InputError(Fault(f"cannot be read: {error.strerror}", str(path))) from error
