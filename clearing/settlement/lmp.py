"""What the areas would pay each other if ties were settled at locational marginal prices."""

from fractions import Fraction

from clearing.market.outcome import Clearing
from clearing.market.result import TieSettlement
from clearing.market.rules import Market
from clearing.settlement.money import apportion, in_minor_units


def settle_ties(market: Market, clearing: Clearing) -> tuple[dict[str, TieSettlement], dict[str, int]]:
    """Each tie's record, and each area's payment. Flow is valued at the mean of its two ends' prices."""
    ties, payments = {}, dict.fromkeys(market.areas, Fraction())
    for tie in market.ties:
        flow = clearing.tie_flow_mw[tie.name]
        sending, receiving = (clearing.areas[area].lmp[tie.bus_in(area)] for area in (tie.from_area, tie.to_area))
        energy = flow * market.period_hours
        rent = round(in_minor_units(float(energy @ (receiving - sending)), market.currency))
        ties[tie.name] = TieSettlement(flow, sending, receiving, rent)
        value = in_minor_units(float(energy @ (sending + receiving)) / 2, market.currency)
        payments[tie.to_area] += value
        payments[tie.from_area] -= value
    return ties, apportion(payments, 0)
