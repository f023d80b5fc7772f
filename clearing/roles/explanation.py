"""This module says why an area pays what it does, or why two payments differ, in terms that add up exactly."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any

from clearing.market.errors import InputError
from clearing.market.rules import Coalition, in_major_units, minor_digits
from clearing.roles.changes import Change, summarise_changes

_TERMS_SHOWN = 8
_CHANGES_SHOWN = 8


@dataclass(frozen=True)
class Term:
    """A term is one labelled amount in the breakdown of an area's payment, or of the difference between two payments.

    `members` are the areas whose costs or joint savings give rise to the amount.
    """

    label: str
    members: Coalition
    amount: Decimal


@dataclass(frozen=True, repr=False)
class Explanation:
    """This explains an area's payment for a day, or its change from another settlement, as a sum of labelled amounts.

    A positive amount is one that the area pays. `summary` says the same in sentences, and `str()` gives the whole text.
    """

    area: str
    day: date
    revision: int
    currency: str
    payment: Decimal
    against_day: date | None
    against_revision: int | None
    against_payment: Decimal | None
    summary: tuple[str, ...]
    terms: tuple[Term, ...]
    changes: tuple[Change, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return the explanation's fields as a dictionary for JSON, with money as floats and dates as ISO text."""
        return asdict(self, dict_factory=lambda fields: {name: _as_json(value) for name, value in fields})

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "Explanation":
        """Return the explanation that `to_dict` turned into this document."""

        def money(amount: float) -> Decimal:
            return round(Decimal(str(amount)), minor_digits(document["currency"]))

        compared = document["against_day"] is not None
        return cls(
            area=document["area"],
            day=date.fromisoformat(document["day"]),
            revision=document["revision"],
            currency=document["currency"],
            payment=money(document["payment"]),
            against_day=date.fromisoformat(document["against_day"]) if compared else None,
            against_revision=document["against_revision"],
            against_payment=money(document["against_payment"]) if compared else None,
            summary=tuple(document["summary"]),
            terms=tuple(
                Term(each["label"], tuple(each["members"]), money(each["amount"])) for each in document["terms"]
            ),
            changes=tuple(Change(each["item"], each["old"], each["new"]) for each in document["changes"]),
        )

    def __repr__(self) -> str:
        return "\n".join([*self.summary, *self._list_terms(), *self._list_changes()])

    def _list_terms(self) -> list[str]:
        """Return lines of text that list the largest components of the payment, with the rest summed in one line."""
        if not self.terms:
            return []
        rows = [(each.amount, each.label) for each in self.terms]
        if len(rest := rows[_TERMS_SHOWN:]) > 1:
            rows[_TERMS_SHOWN:] = [(sum((amount for amount, _ in rest), Decimal()), f"{len(rest):,} smaller terms")]
        width = max(len(f"{amount:+,}") for amount, _ in rows)
        whole = "payment" if self.against_payment is None else "difference"
        return ["", f"The {whole} is the sum of:", *(f"  {amount:>+{width},}  {label}" for amount, label in rows)]

    def _list_changes(self) -> list[str]:
        """Return lines of text that list the first few inputs which differ between the two compared settlements."""
        lines = summarise_changes(self.changes)
        if len(rest := lines[_CHANGES_SHOWN:]) > 1:
            lines[_CHANGES_SHOWN:] = [f"and {len(rest):,} more, which the JSON form lists"]
        return ["", "These inputs differ:", *(f"  {line}" for line in lines)] if lines else []


@dataclass(frozen=True)
class Part:
    """A part is one labelled component of an area's payment, worth `weight` times `amount` in minor currency units.

    `members` are the areas whose costs or savings give rise to it. Two settlements' parts are compared by label.
    """

    label: str
    members: Coalition
    weight: Fraction
    amount: int


@dataclass(frozen=True)
class Account:
    """This holds one area's payment, costs and energy in one settlement of a day, for explaining that payment.

    Money is in the currency's minor units, such as cents.
    """

    day: date
    revision: int
    currency: str
    took_part: bool = False
    payment: int = 0
    cost: int = 0
    standalone_cost: int = 0
    avoided_penalties: int | None = 0
    """This is how much trade lowers the area's penalties (for shed load and the like), or None if that is not known."""
    net_import_mwh: float = 0.0
    deviation_mwh: float = 0.0
    deviation_payment: int = 0
    shares: tuple[Part, ...] = ()
    """These are the components of the payment that credit the area with its share of the market's savings."""
    notes: tuple[str, ...] = ()

    @property
    def gain(self) -> int:
        """This is the area's gain from trade: its stand-alone cost, less its cleared cost and its payment."""
        return self.standalone_cost - self.cost - self.payment

    def money(self, minor_units: int) -> str:
        """Return an amount in minor units as text in major units, such as `1,234.50`."""
        return f"{in_major_units(minor_units, self.currency):,}"


def explain_payment(
    area: str, account: Account, against: Account | None = None, changes: Iterable[Change] = ()
) -> Explanation:
    """Explain an area's payment in one settlement (`account`), or how it differs from that in another (`against`).

    `changes` are the inputs that differ between the two settlements.
    """
    accounts = [account] if against is None else [account, against]
    if not any(each.took_part for each in accounts):
        raise InputError(f"area {area} took no part in {' or in '.join(map(_name_settlement, accounts))}")
    if against and against.currency != account.currency:
        raise InputError(f"one payment is in {account.currency} and the other in {against.currency}")
    summary = _describe_difference(area, account, against) if against else _describe(area, account)
    metered = [_describe_deviation(each) for each in accounts if each.deviation_payment]
    notes = [
        *dict.fromkeys(metered),
        *account.notes,
        *(note for note in (against.notes if against else ()) if note not in account.notes),
    ]
    return Explanation(
        area=area,
        day=account.day,
        revision=account.revision,
        currency=account.currency,
        payment=in_major_units(account.payment, account.currency),
        against_day=against.day if against else None,
        against_revision=against.revision if against else None,
        against_payment=in_major_units(against.payment, account.currency) if against else None,
        summary=(*summary, *notes),
        terms=_make_terms(area, account, against),
        changes=tuple(changes),
    )


def part_by_nucleolus(area: str, gain: int) -> Part:
    """Return the component of an area's payment that credits it with `gain`, its share of savings by the nucleolus.

    It is a single component, since the nucleolus is no weighted sum of the coalitions' savings.
    """
    return Part("its share of the savings, by the nucleolus", (area,), Fraction(-1), gain)


def _make_terms(area: str, account: Account, against: Account | None) -> tuple[Term, ...]:
    """Break an area's payment, or its change from the settlement `against`, into labelled amounts, largest first.

    Each amount is rounded separately, and a last one takes the rounding error, so that they add up exactly.
    """
    split = account.avoided_penalties is not None and (against is None or against.avoided_penalties is not None)
    now, was = (
        {(part.label, part.members): part for part in (_list_parts(area, each, split) if each else ())}
        for each in (account, against)
    )
    rows = []
    for label, members in now | was:
        new, old = now.get((label, members)), was.get((label, members))
        amount = (new.weight * new.amount if new else 0) - (old.weight * old.amount if old else 0)
        if against:
            label += f": was {_show_part(old, against)}, now {_show_part(new, account)}"
        elif new and abs(new.weight) != 1:
            label += f": {_show_part(new, account)}"
        rows += [(label, members, round(amount))] if amount else []
    rest = account.payment - (against.payment if against else 0) - sum(amount for *_, amount in rows)
    rest_label = "rounding" if abs(rest) <= len(rows) / 2 + 2 else "not accounted for by the stored costs: run `audit`"
    rows = [*sorted(rows, key=lambda row: -abs(row[2])), (rest_label, (), rest)]
    return tuple(
        Term(label, members, in_major_units(amount, account.currency)) for label, members, amount in rows if amount
    )


def _list_parts(area: str, account: Account, split: bool) -> list[Part]:
    """Return the components of an area's payment: the costs that trade saves it, less its share of the savings.

    With `split`, the penalties that it avoids are listed apart from its other costs.
    """
    if not account.took_part:
        return []
    penalties = (account.avoided_penalties or 0) if split else 0
    other_costs = account.standalone_cost - account.cost - penalties
    return [
        Part("what trade takes off its own costs", (area,), Fraction(1), other_costs),
        Part("what trade takes off its penalties", (area,), Fraction(1), penalties),
        *account.shares,
    ]


def _show_part(part: Part | None, account: Account) -> str:
    """Return a component of a payment as text, with its weight unless that is 1, as in `1/3 of 900.00`."""
    if part is None:
        return "none"
    return (
        account.money(part.amount) if abs(part.weight) == 1 else f"{abs(part.weight)} of {account.money(part.amount)}"
    )


def _describe(area: str, account: Account) -> Sequence[str]:
    """Return the sentences that give an area's payment, its net trade and its gain."""
    trade = "imports" if account.net_import_mwh >= 0 else "exports"
    return [
        f"Area {area} {_describe_payment(account)} in {_name_settlement(account)}. "
        f"It {trade} {abs(account.net_import_mwh):,.1f} MWh net.",
        f"Its cost is {account.money(account.standalone_cost)} alone and {account.money(account.cost)} as cleared, so "
        f"after the payment it is {account.money(abs(account.gain))} {'better' if account.gain >= 0 else 'worse'} off "
        "than alone.",
    ]


def _describe_difference(area: str, account: Account, against: Account) -> Sequence[str]:
    """Return the sentences that compare an area's payment, costs and net import in two settlements."""
    more = account.payment - against.payment
    verb, more = ("receives", -more) if max(account.payment, against.payment) <= 0 else ("pays", more)
    verdict = f"{account.money(abs(more))} {'more' if more > 0 else 'less'}" if more else "the same"
    lines = [
        f"Area {area} {_describe_payment(account)} in {_name_settlement(account)}.",
        f"Against {_name_settlement(against)}, in which it {_describe_payment(against)}, it {verb} {verdict}.",
    ]
    if account.took_part and against.took_part:
        figures = {
            "cost alone": [each.money(each.standalone_cost) for each in (against, account)],
            "cost as cleared": [each.money(each.cost) for each in (against, account)],
            "net import": [f"{round(each.net_import_mwh, 1) + 0.0:,} MWh" for each in (against, account)],
        }
        lines += [
            f"Its {name} is {now} in both." if was == now else f"Its {name} was {was}, and is now {now}."
            for name, (was, now) in figures.items()
        ]
    return lines


def _describe_deviation(account: Account) -> str:
    """Return a sentence on what an area pays or receives because its metered imports differ from its cleared ones."""
    return (
        f"Apart from that, it {'pays' if account.deviation_payment > 0 else 'receives'} "
        f"{account.money(abs(account.deviation_payment))} for a metered deviation of {account.deviation_mwh:+,.1f} MWh "
        f"in {_name_settlement(account)}."
    )


def _describe_payment(account: Account) -> str:
    """Return a phrase such as `pays 120.00 USD`, `receives 120.00 USD` or `takes no part`."""
    if not account.took_part:
        return "takes no part"
    return f"{'pays' if account.payment >= 0 else 'receives'} {account.money(abs(account.payment))} {account.currency}"


def _name_settlement(account: Account) -> str:
    return f"revision {account.revision} of {account.day}"


def _as_json(value: object) -> object:
    """Return a decimal as a float, a date as text and a tuple as a list, and any other value as it is."""
    if isinstance(value, Decimal):
        return float(value)
    return value.isoformat() if isinstance(value, date) else list(value) if isinstance(value, tuple) else value
