"""This module records the operator's decisions for a live market: which keys are admitted, and when gates close."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import pairwise

from clearing.market import limits
from clearing.market.errors import InputError
from clearing.market.timetable import timestamp
from clearing.signing.keys import PublicKey
from clearing.store import admissions, gates
from clearing.store.admissions import Role
from clearing.store.connection import Server
from clearing.store.markets import current_market, resolve_name
from clearing.store.revisions import revision_entries


@dataclass(frozen=True)
class KeyEntry:
    """This reports that an area's or auditor's public key was authorised on the operator's server, or revoked.

    `new` is False if that had already been done.
    """

    market: str
    role: Role
    name: str
    key: str
    revoked: bool
    new: bool


@dataclass(frozen=True)
class Opened:
    """This reports that a market day was opened for submissions until `closes`.

    `new` is False if the day had already been opened with the same `closes` and `clears_early`.
    With `clears_early`, the day may clear once every area has submitted.
    `keyless` lists the areas that have no signing key, and so cannot use the operator's server.
    """

    market: str
    day: date
    closes: datetime
    clears_early: bool
    new: bool
    keyless: tuple[str, ...]


def admit(server: Server, market: str | None, role: Role, name: str, key: PublicKey) -> KeyEntry:
    """Register a public key with which the area or auditor `name` may sign requests to the operator's server."""
    with server.writing() as connection:
        rules = current_market(connection, market).market
        if role == "area" and name not in rules.areas:
            raise InputError(f"market {rules.name} has no area '{name}'; it has {', '.join(rules.areas)}")
        _check_text("a name", name, limits.NAME_LENGTH)
        _, new = admissions.admit(connection, rules.name, role, name, key.id, key.hex)
    return KeyEntry(rules.name, role, name, key.id, False, new)


def revoke(
    server: Server, market: str | None, party: tuple[Role, str] | None, key: PublicKey | None, reason: str | None
) -> list[KeyEntry]:
    """Revoke one public key, or without `key` all keys of `party` (a role and a name), and return a record of each.

    What the keys signed before stays valid.
    """
    if reason is not None:
        _check_text("a reason", reason, 10 * limits.NAME_LENGTH)
    with server.writing() as connection:
        name = resolve_name(connection, market)
        found = [
            each
            for each in admissions.admissions(connection, name).values()
            if party in (None, (each.role, each.name)) and (key is None or key.id == each.key_id)
        ]
        if not found:
            whose = f" for {' '.join(party)}" if party else ""
            raise InputError(f"market {name} has admitted no {f'key {key.id}' if key else 'key'}{whose}")
        for each in found:
            if each.revoked_at is None:
                admissions.revoke(connection, name, each.key_id, reason)
    return [KeyEntry(name, each.role, each.name, each.key_id, True, each.revoked_at is None) for each in found]


def open_day(server: Server, market: str | None, day: date, closes: datetime, clears_early: bool) -> Opened:
    """Open a day for submissions until `closes`. With `clears_early`, it may clear once every area has submitted.

    Opening a day again moves its gate closure, and lets areas that missed the earlier one back in.
    """
    with server.writing() as connection:
        rules = current_market(connection, market).market
        if not rules.with_members_of(day).areas:
            raise InputError(f"market {rules.name} has no member on {day}")
        gate = gates.gate_of(connection, rules.name, day)
        new = gate is None or (gate.closes, gate.clears_early) != (closes, clears_early)
        if new and revision_entries(connection, rules.name, day, day):
            raise InputError(f"{day} is settled, so its gate cannot be opened")
        if new:
            gates.open_gate(connection, rules.name, day, closes, clears_early)
        keys = admissions.admissions(connection, rules.name).values()
    keyed = {each.name for each in keys if each.role == "area" and each.revoked_at is None}
    return Opened(
        rules.name, day, closes, clears_early, new, tuple(sorted(set(rules.with_members_of(day).areas) - keyed))
    )


def gate_order_warnings(server: Server, market: str, day: date) -> list[str]:
    """Return warnings if gate closures are out of order among `day` and the days just before and after it.

    A day cannot close before the previous one, whose cleared schedule sets its initial unit states.
    """
    with server.reading() as connection:
        if current_market(connection, market).market.horizon_hours is not None:
            return []
        days = [day + timedelta(days=shift) for shift in (-1, 0, 1)]
        found = [gates.gate_of(connection, market, each) for each in days]
        settled = revision_entries(connection, market, days[0], days[-1])
    still_open = [gate if gate and gate.closure_entry is None and gate.day not in settled else None for gate in found]
    return [
        f"{later.day} starts from the end of {earlier.day}, so its gate stays open until that day is settled, "
        f"whose own gate closes only at {timestamp(earlier.closes, 'seconds')}"
        for earlier, later in pairwise(still_open)
        if earlier and later and later.closes < earlier.closes
    ]


def _check_text(what: str, text: str, longest: int) -> None:
    """Raise `InputError` unless the text is one printable line of at most `longest` characters."""
    if not (text.strip() and text.isprintable() and len(text) <= longest):
        raise InputError(f"{what} must be one line of at most {longest} characters")
