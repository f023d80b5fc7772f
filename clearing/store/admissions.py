"""This module stores the public keys that the operator has admitted to a market, and those that it has revoked."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from sqlalchemy import Connection, select

from clearing.market.errors import InputError
from clearing.store import chain, schema

Role: TypeAlias = Literal["area", "auditor"]


@dataclass(frozen=True)
class Admission:
    """This authorises one area or auditor to sign with one public key in a market.

    The database numbers its writes in order. Write `entry` authorised the key, and write `revoked_at`, if any, revoked
    it.
    """

    entry: int
    role: Role
    name: str
    key_id: str
    public_key: str
    revoked_at: int | None = None

    def holds_at(self, entry: int) -> bool:
        """Say whether this public key was authorised, and not yet revoked, at the database write numbered `entry`."""
        return self.entry < entry and (self.revoked_at is None or entry < self.revoked_at)


def admissions(connection: Connection, market: str) -> dict[str, Admission]:
    """Return the record of each signing key ever authorised in the market, even if revoked, by key id, oldest first."""
    admitted, revoked = schema.admission, schema.revocation
    query = (
        select(*(admitted.c[name] for name in ("entry", "role", "name", "key_id", "public_key")))
        .add_columns(revoked.c.entry.label("revoked_at"))
        .outerjoin(revoked, (revoked.c.market == admitted.c.market) & (revoked.c.key_id == admitted.c.key_id))
        .where(admitted.c.market == market)
        .order_by(admitted.c.entry)
    )
    return {row["key_id"]: Admission(**row) for row in connection.execute(query).mappings()}


def admit(
    connection: Connection, market: str, role: Role, name: str, key_id: str, public_key: str
) -> tuple[Admission, bool]:
    """Authorise an area's or auditor's public key for the market. Return its `Admission`, and whether that is new.

    Raise an `InputError` if the key belongs to someone else or was ever revoked.
    """
    if known := admissions(connection, market).get(key_id):
        if known.revoked_at is not None:
            raise InputError(f"key {key_id} was revoked and cannot be admitted again; `clearing keygen` makes another")
        if (known.role, known.name) != (role, name):
            raise InputError(f"key {key_id} is admitted for {known.role} {known.name}; each party needs its own")
        return known, False
    row = {"market": market, "role": role, "name": name, "key_id": key_id, "public_key": public_key}
    entry = chain.append(connection, "admission", market, None, {schema.admission: [row]})
    return Admission(entry, role, name, key_id, public_key), True


def revoke(connection: Connection, market: str, key_id: str, reason: str | None) -> int:
    """Record that a signing key is no longer valid in the market, and return the new database entry's number."""
    row = {"market": market, "key_id": key_id, "reason": reason}
    return chain.append(connection, "revocation", market, None, {schema.revocation: [row]})
