"""Sentences that the terminal and the HTML report share."""

from clearing.market.result import Settlement
from clearing.market.rules import in_major_units


def core_sentence(day: Settlement) -> str:
    if day.core is None:
        return "The core is not tested when the Shapley value is sampled."
    proof = "The bounds prove it." if day.core.proven else "The bounds leave room for another verdict."
    if day.core.status == "inside":
        return f"At these costs no coalition gains by leaving: the split is inside the core. {proof}"
    verdict = (
        "The core is empty, so no split is stable" if day.core.status == "empty" else "The split is outside the core"
    )
    gain = f"{in_major_units(day.core.excess, day.currency):,} {day.currency}"
    return f"{verdict}: {'+'.join(day.core.coalition or ())} would gain {gain} by leaving. {proof}"
