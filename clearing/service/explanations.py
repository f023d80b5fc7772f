"""This module explains a payment to an area. It reads only that area's statements, so it can reveal nothing more."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any

from clearing.market.rules import minor_digits
from clearing.roles.changes import Change, presence_change
from clearing.roles.explanation import Account, Explanation, Part, explain_payment, part_by_nucleolus


@dataclass(frozen=True)
class RevisionStatement:
    """This holds an area's signed statement for one settlement (revision) of a day, or None if it took no part."""

    day: date
    revision: int
    statement: Mapping[str, Any] | None


def explain_statement(area: str, own: RevisionStatement, against: RevisionStatement | None = None) -> Explanation:
    """Return a breakdown of an area's payment in its settlement statement `own`.

    Given a second statement as `against`, break down the difference between the two payments instead.
    """
    currency = next((each.statement["currency"] for each in (own, against) if each and each.statement), "")
    if against is None:
        return explain_payment(area, _read_account(own, currency))
    changes = _compare(against.statement, own.statement) if own.statement and against.statement else []
    return explain_payment(area, _read_account(own, currency), _read_account(against, currency), changes)


def _read_account(own: RevisionStatement, default_currency: str) -> Account:
    """Extract the payment, costs and shares of the savings from an area's settlement statement.

    Money is in minor units, such as cents. If the area took no part, return an empty account in `default_currency`.
    """
    if (statement := own.statement) is None:
        return Account(own.day, own.revision, default_currency)
    area, currency = statement["area"], statement["currency"]

    def minor_units(amount: float) -> int:
        return round(Decimal(str(amount)).scaleb(minor_digits(currency)))

    alone, penalties = minor_units(statement["standalone_cost"]), statement["penalty_savings"]
    if statement["allocation"] == "nucleolus":
        shares = [part_by_nucleolus(area, alone + minor_units(statement["payoff"]))]
    else:
        shares = [
            Part(
                f"its share of what it saves by joining {'+'.join(each['joins'])}",
                tuple(sorted((*each["joins"], area))),
                -Fraction(each["weight"]),
                alone + minor_units(each["amount"]),
            )
            for each in statement["marginal_contributions"]
            if each["joins"]
        ]
    return Account(
        day=own.day,
        revision=own.revision,
        currency=currency,
        took_part=True,
        payment=minor_units(statement["payment"]),
        cost=minor_units(statement["cost"]),
        standalone_cost=alone,
        avoided_penalties=None if penalties is None else minor_units(penalties),
        net_import_mwh=statement["net_import_mwh"],
        deviation_mwh=statement["deviation_mwh"],
        deviation_payment=minor_units(statement["deviation_payment"]),
        shares=tuple(shares),
    )


def _compare(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[Change]:
    """Return the changes in market inputs between two settlement statements of an area.

    They cover the areas and ties that took part, the rule for sharing the savings, and the area's own input data.
    """
    area, was = new["area"], old["areas"]
    found = [presence_change(f"area {name}", name in was) for name in sorted({*was} ^ {*new["areas"]})]
    found += [
        presence_change(f"market, tie {name}", name in old["ties"]) for name in sorted({*old["ties"]} ^ {*new["ties"]})
    ]
    if old["allocation"] != new["allocation"]:
        found.append(Change("market: allocation", old["allocation"], new["allocation"]))
    digests = [each["submission"]["input_digest"][:16] for each in (old, new)]
    if old["day"] == new["day"] and digests[0] != digests[1]:
        found.append(Change(f"area {area}: the digest of its data, ties and starting state", *digests))
    return found
