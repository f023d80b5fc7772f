"""This module issues invoices, one to each area, for all charges that no earlier invoice has covered."""

import json
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from decimal import Decimal

from clearing.market.errors import StoreError
from clearing.market.invoice import Invoice
from clearing.market.timetable import timestamp
from clearing.roles.staleness import stale_areas
from clearing.signing.documents import sign_document
from clearing.signing.keys import PrivateKey
from clearing.store import chain, history, invoices, markets
from clearing.store.connection import Server
from clearing.store.history import Charge, Payment, Scope
from clearing.store.revisions import revision_entries


@dataclass(frozen=True)
class _ChargeIndex:
    """This is a lookup table of all the charges and payments recorded so far, for filling in invoice lines.

    Charges are keyed by (day, kind, revision number, area), and payments by (day, revision number, area).
    """

    charges: Mapping[tuple[date, str, int, str], Charge]
    payments: Mapping[tuple[date, int, str], Payment]


def issue(
    server: Server, market: str | None, last_day: date, key: PrivateKey | None, warn: Callable[[str], None]
) -> list[Invoice]:
    """Invoice each area for its charges up to `last_day` that are on no invoice yet, and return the stored invoices.

    They are signed with `key`, if given. All happens in one transaction, so concurrent runs cannot bill a charge twice.
    """
    with server.writing() as connection:
        name = markets.resolve_name(connection, market)
        charges = history.charges(connection, scope := Scope(name, last=last_day))
        due = [each for each in charges if each.invoice is None]
        if not due:
            return []
        if total := sum(each.billed for each in due):
            raise StoreError(f"the amounts to invoice add up to {total}, not to zero; run `clearing audit`")
        last = invoices.last_number(connection, name)
        head = {
            "market": name,
            "currency": due[0].currency,
            "to": last_day.isoformat(),
            "issued_at": timestamp(datetime.now(UTC), "seconds"),
            "receipt": str(chain.receipt(connection)),
        }
        every = _ChargeIndex(
            {(each.day, each.charge, each.revision, each.area): each for each in charges},
            {(each.day, each.revision, each.area): each for each in history.payments(connection, scope)},
        )
        issued = [
            _build_invoice(number, head, own, every, key)
            for number, own in enumerate(_group_by_area(due), start=last + 1)
        ]
        was_signed = last and invoices.find_invoice(connection, name, last).signed_by
        invoices.add_invoices(connection, name, last_day, issued)
    if was_signed and key is None:
        warn(f"these invoices are not signed, though invoice {last} was; --key signs the next run")
    if stale := _stale_days(server, name, {each.day for each in due}):
        warn(
            f"invoiced though stale: {', '.join(map(str, stale))}. Such a day began from a state that has since been "
            "replaced; once it is cleared again, the difference goes on the next invoice"
        )
    return issued


def _stale_days(server: Server, market: str, days: set[date]) -> list[date]:
    """Return those of `days` whose settlement began from a starting state that a correction has since replaced."""
    with server.reading() as connection:
        entries = revision_entries(connection, market, min(days), max(days))
        return [day for day in sorted(days) if stale_areas(connection, entries[day][-1])]


def _group_by_area(due: Sequence[Charge]) -> list[list[Charge]]:
    groups = defaultdict(list)
    for each in due:
        groups[each.area].append(each)
    return [groups[area] for area in sorted(groups)]


def _build_invoice(
    number: int, head: Mapping[str, str], due: Sequence[Charge], every: _ChargeIndex, key: PrivateKey | None
) -> Invoice:
    """Return one area's invoice for its `due` charges, signed if there is a key.

    `head` has the header fields, such as market and currency. `every` is a lookup table of all charges and payments.
    """
    document: dict[str, object] = {
        "number": number,
        "area": due[0].area,
        "amount": float(sum(each.billed for each in due)),
        **head,
        "lines": [_build_line(number, each, every) for each in due],
    }
    return Invoice(
        json.dumps(sign_document(document | {"public_key": key.public_key.hex}, "invoice", key) if key else document)
    )


def _build_line(number: int, billed: Charge, every: _ChargeIndex) -> dict[str, object]:
    """Return one charge as an invoice line in JSON. A corrected charge also shows its previous figures.

    `number` is the invoice's number, and `every` is a lookup table of all charges and payments.
    """
    before = every.charges.get((billed.day, billed.charge, billed.revision - 1, billed.area))
    energy = None if billed.energy_mwh is None else round(billed.energy_mwh, 6) + 0.0
    payment = _find_payment(billed, every)
    return {
        "day": billed.day.isoformat(),
        "charge": billed.charge,
        "revision": billed.revision,
        "amount": float(billed.billed),
        "reason": billed.reason,
        **_figures(billed, every),
        **(
            {"net_import_mwh": energy, "penalty_savings": _as_number(payment.avoided_penalties)}
            if payment
            else {"deviation_mwh": energy}
        ),
        "before": None
        if billed.revision == 1
        else _figures(before, every) | {"invoice": before and (before.invoice or number)},
    }


def _figures(charge: Charge | None, every: _ChargeIndex) -> dict[str, float | None]:
    """Return an area's stand-alone cost, cleared cost and payment for one settlement, as invoice line fields.

    `charge` is what the area was billed, or None if it took no part. `every` is a lookup table of all payments.
    """
    payment = _find_payment(charge, every) if charge else None
    return {
        "standalone_cost": _as_number(payment.standalone_cost) if payment else None,
        "cost": _as_number(payment.cost) if payment else None,
        "payment": float(charge.payment) if charge else 0.0,
    }


def _find_payment(charge: Charge, every: _ChargeIndex) -> Payment | None:
    """Return the payment for trade behind a charge, or None if the charge is for a metered deviation.

    `every` is a lookup table of all charges and payments.
    """
    return every.payments[charge.day, charge.revision, charge.area] if charge.charge == "market" else None


def _as_number(amount: Decimal | None) -> float | None:
    return None if amount is None else float(amount)
