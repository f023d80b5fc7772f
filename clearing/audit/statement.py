"""This module checks the signatures, receipt and arithmetic of an area's settlement statement, with no ledger."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from itertools import combinations
from typing import Any

from clearing.audit.findings import Checker
from clearing.audit.shapley import count_orders
from clearing.market.coalitions import draw_orders
from clearing.market.result import ENUMERATED_AREAS
from clearing.market.rules import minor_digits
from clearing.signing.documents import signature_fault
from clearing.signing.keys import PublicKey

_RECEIPT = re.compile(r"([0-9]{1,18}):[0-9a-f]{64}")


def is_signed(check: Checker, statement: object, operator: PublicKey) -> bool:
    """Say whether an area's settlement statement bears the operator's valid signature, and add a finding if not."""
    if fault := signature_fault(statement, "statement", operator):
        check.fail("signature", f"one by the operator's key, {operator.id}", fault)
    return not fault


def minor_units(statement: Mapping[str, Any], amount: float) -> int:
    """Convert an amount to whole minor units, such as cents, of the currency of an area's settlement statement."""
    return round(Decimal(str(amount)).scaleb(minor_digits(statement["currency"])))


def check_receipts(check: Checker, statement: Mapping[str, Any], operator: PublicKey) -> None:
    """Check the operator's signed receipt for an area's submission, as quoted in the area's daily statement.

    The receipt must name the statement's market, day and area. It must show that the submission was stored before the
    settlement.
    """
    submission = statement["submission"]
    if fault := signature_fault(submission, "receipt", operator):
        check.fail("receipt of the submission", "one signed by the operator", fault)
    for name in ("market", "day", "area"):
        check.equal(f"{name} in the receipt of the submission", statement[name], submission[name])
    settled, submitted = (_RECEIPT.fullmatch(each["receipt"]) for each in (statement, submission))
    if not (settled and submitted and int(submitted[1]) < int(settled[1])):
        check.fail("receipt", f"a place in the chain after {submission['receipt']}", statement["receipt"])


def check_payment(check: Checker, statement: Mapping[str, Any]) -> None:
    """Check the payment on an area's daily statement, which must equal -(cost + payoff).

    A Shapley payoff must also be the weighted mean of the marginal contributions that the statement lists.
    """
    cost, alone, payoff, payment, billed = (
        minor_units(statement, statement[name]) for name in ("cost", "standalone_cost", "payoff", "payment", "billed")
    )
    check.equal("payment", -cost - payoff, payment)
    if statement["revision"] == 1:
        check.equal("amount billed", payment, billed)
    listed = statement["marginal_contributions"]
    amounts = {tuple(each["joins"]): minor_units(statement, each["amount"]) for each in listed}
    weights = _shapley_weights(statement)
    given = sorted((tuple(each["joins"]), Fraction(each["weight"])) for each in listed)
    if not check.equal(
        "coalitions joined, and their weights", _format_weights(sorted(weights.items())), _format_weights(given)
    ):
        return
    check.equal("sum of the weights", 1, sum(weights.values()))
    check.equal("marginal contribution to no one", -alone, amounts.get((), -alone))
    if statement["allocation"] == "shapley":
        exact = sum(weight * amounts[others] for others, weight in weights.items())
        if abs(Fraction(payoff) - exact) >= 1:  # rounding goes up or down, so that all the payoffs add up
            check.fail("payoff", f"{float(exact):.2f}, the mean marginal contribution", payoff)
    else:
        check.note("the nucleolus depends on every coalition's cost, so only an auditor can work out the payoff again")


def check_deviation(check: Checker, statement: Mapping[str, Any]) -> None:
    """Check the payment on an area's statement for importing more or less than the market scheduled.

    The difference between metered and scheduled net imports is valued at each period's price.
    """
    if "metering" not in statement:  # protocol level 1 has no deviations
        return
    metering, mwh, value = statement["metering"], 0.0, 0.0
    for name, tie in metering["ties"].items() if metering else ():
        if name in statement["ties"]:
            check.close(f"cleared flow of tie {name}", statement["ties"][name]["flow_mw"], tie["cleared_mw"])
        hours = metering["period_minutes"] / (60 if tie["to_area"] == statement["area"] else -60)
        for metered, cleared, price in zip(tie["metered_mw"], tie["cleared_mw"], metering["price"], strict=True):
            mwh += hours * (metered - cleared)
            value += hours * (metered - cleared) * price
    payment = minor_units(statement, statement["deviation_payment"])
    check.close("deviation", mwh, statement["deviation_mwh"], 1e-5)
    check.close("deviation payment", value * 10 ** minor_digits(statement["currency"]), payment, float(bool(metering)))
    if metering and metering["revision"] == 1:
        check.equal("deviation billed", payment, minor_units(statement, metering["billed"]))


def _shapley_weights(statement: Mapping[str, Any]) -> dict[tuple[str, ...], Fraction]:
    """Return the weights of an area's marginal contributions in its Shapley value, keyed by the coalition it joins.

    A weight is the share of the orderings of the areas in which this area joins that coalition. The orderings may be a
    sample. In a large market with no sampling, a coalition includes only areas that are connected to this one.
    """
    area, areas, sampled = statement["area"], tuple(sorted(statement["areas"])), statement["sampled"]
    if sampled:
        orders = draw_orders(areas, sampled["samples"], sampled["seed"]).orders
        counts = Counter(tuple(sorted(order[: order.index(area)])) for order in orders)
        return {others: Fraction(count, len(orders)) for others, count in counts.items()}
    rest = [name for name in areas if name != area]
    if len(areas) <= ENUMERATED_AREAS:
        later = {others: len(rest) - size for size in range(len(areas)) for others in combinations(rest, size)}
    else:
        # Another area borders a coalition if the statement also lists the coalition with that area in it.
        listed = {frozenset(each["joins"]).intersection(rest) for each in statement["marginal_contributions"]}
        later = {
            tuple(sorted(others)): sum(others | {name} in listed for name in rest if name not in others)
            for others in listed | {frozenset[str]()}
        }
    return {
        others: Fraction(count_orders(len(areas), len(others), after), math.factorial(len(areas)))
        for others, after in later.items()
    }


def _format_weights(weights: list[tuple[tuple[str, ...], Fraction]]) -> str:
    """Write coalitions and their weights as text for a finding, such as `no one 1/2; B 1/2`."""
    return "; ".join(f"{'+'.join(others) or 'no one'} {weight}" for others, weight in weights)
