"""This module words the sentences about a study that the terminal and the HTML report share."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from clearing.roles.study.results import ScenarioResult

_MOST_NAMED = 4


@dataclass(frozen=True)
class Scale:
    """A scale is a unit in which a study's figures are short enough to read, such as million USD or GWh."""

    name: str
    size: float
    plain: str
    """This names the unscaled unit, such as USD or MWh, in which amounts too small for the scale are written."""

    @classmethod
    def of_money(cls, results: Sequence[ScenarioResult]) -> "Scale":
        large = max(abs(each.savings) for each in results) >= 1e7
        currency = results[0].currency
        return cls(f"million {currency}", 1e6, currency) if large else cls(currency, 1.0, currency)

    @classmethod
    def of_energy(cls, results: Sequence[ScenarioResult]) -> "Scale":
        large = any(abs(tie.flow_mwh) >= 1e5 for each in results for tie in each.ties.values())
        return cls("GWh", 1e3, "MWh") if large else cls("MWh", 1.0, "MWh")

    def convert(self, amount: float | None) -> float | None:
        return None if amount is None else amount / self.size

    def spell(self, amount: float) -> str:
        """Return an amount's absolute value as text with its unit, such as "1.25 GWh", to at least two digits."""
        value, name = abs(amount) / self.size, self.name
        if value < 0.1:
            value, name = abs(amount), self.plain
        return f"{value:,.{min(max(2 - math.floor(math.log10(value or 100)), 0), 2)}f} {name}"


def describe_days(result: ScenarioResult) -> str:
    span = f"{result.first_day} to {result.last_day}" if result.days > 1 else str(result.first_day)
    weighted = f", weighted to stand for {result.weighted_days:,g}" if result.weighted_days != result.days else ""
    return f"{result.days:,} day{'s' * (result.days > 1)} ({span}){weighted}"


def describe_savings(result: ScenarioResult, money: Scale) -> str:
    if result.savings <= 0:
        return (
            f"Trade costs {money.spell(result.savings)} more than none." if result.savings else "Trade saves nothing."
        )
    alone = result.total_cost + result.savings
    share = f", which is {result.savings / alone:.1%} of the cost without it" if alone >= result.savings else ""
    sentence = f"Trade saves {money.spell(result.savings)}{share}."
    if (avoided := result.penalty_savings / result.savings) < 0.005:
        return sentence
    part = f"{avoided:.0%} of the saving" if avoided <= 1 else "All of the saving"
    kind = (
        "load that would otherwise go unserved" if result.standalone_shed_mwh > result.shed_mwh else "spill or reserve"
    )
    return f"{sentence} {part} is the penalty on {kind}."


def describe_gains(result: ScenarioResult, money: Scale) -> list[str]:
    """Return sentences that name the areas which gain most from trade.

    If paying at LMPs would change the gains, a further sentence names the area most affected.
    """
    areas = sorted(result.areas.items(), key=lambda each: -each[1].gain)
    if not (largest := {area: own.gain for area, own in areas[:_MOST_NAMED] if own.gain > 0}):
        return []
    sentences = [f"The largest gains from trade: {_name_largest(largest, money)}."]
    area, own = max(areas, key=lambda each: abs(each[1].lmp_gain - each[1].gain))
    if change := own.lmp_gain - own.gain:
        way = "more" if change > 0 else "less"
        sentences.append(
            f"Paying at marginal prices would matter most to {area}, which would gain {money.spell(change)} {way}."
        )
    return sentences


def describe_scenario(result: ScenarioResult, money: Scale) -> str:
    """Return text on a scenario's effect on total cost, who pays for its investment, and which areas are worse off."""
    benefit, cost = result.benefit or 0.0, result.project_cost
    effect = f"{'lowers' if benefit > 0 else 'raises'} the total cost by {money.spell(benefit)}"
    text = f"Scenario {result.scenario} {effect if benefit else 'leaves the total cost as it is'}"
    if cost and benefit >= cost:
        text += f", which is {money.spell(benefit - cost)} more than its cost of {money.spell(cost)}"
    elif cost:
        text += f", which does not repay its cost of {money.spell(cost)}"
    if shares := {area: own.cost_share for area, own in result.areas.items() if own.cost_share}:
        text += f". Shares of that cost: {_name_largest(shares, money)}"
    losses = {area: result.areas[area].benefit or 0 for area in result.losers}
    return f"{text}. {'Worse off: ' + _name_largest(losses, money) if losses else 'No area is worse off'}."


def _name_largest(amounts: Mapping[str, float], money: Scale) -> str:
    """Return text that names the areas from the largest absolute amount down, with the amounts of the first few."""
    areas = sorted(amounts, key=lambda area: -abs(amounts[area]))
    named = ", ".join(f"{area} ({money.spell(amounts[area])})" for area in areas[:_MOST_NAMED])
    return f"{named}, and by less {', '.join(areas[_MOST_NAMED:])}" if areas[_MOST_NAMED:] else named


def describe_unused_energy(result: ScenarioResult, energy: Scale) -> list[str]:
    """Return a sentence on how much of a scenario's seasonal energy budgets goes unused, or none if under 1%."""
    allowed, used = sum(use.energy_mwh for use in result.budgets), sum(use.used_mwh for use in result.budgets)
    if not allowed or used > 0.99 * allowed:
        return []
    return [f"{result.scenario}: {energy.spell(allowed - used)} of {energy.spell(allowed)} go unused."]


def describe_gap(results: Sequence[ScenarioResult]) -> str:
    gaps = [each.gap for each in results if each.gap is not None]
    if len(gaps) < len(results):
        return "not proven"
    return f"{math.ceil(round(max(gaps) * 1e5, 3)) / 1e5:.3%}"
