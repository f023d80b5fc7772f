"""Settles the differences between the ties' metered and cleared flows.

All areas pay one price in a period. Flow that only passes through an area therefore costs it nothing, and the payments
add up to zero.
"""

import numpy as np

from clearing.market.arrays import Floats
from clearing.market.deviation import AreaDeviation, MeterReadings, metered_ties
from clearing.market.result import Settlement
from clearing.market.rules import Market, Tie
from clearing.settlement.money import apportion, in_minor_units


def settle_deviations(market: Market, settlement: Settlement, readings: MeterReadings) -> dict[str, AreaDeviation]:
    """Return, by area, its metered net import less its scheduled one in MWh, and what it pays for that deviation.

    The result covers the areas that took part in the day's market, and any absent area that has a metered tie.
    """
    flows = readings.flows_for(settlement)
    if not flows:
        return dict.fromkeys(settlement.areas, AreaDeviation())
    imports_mwh = dict.fromkeys(settlement.areas, np.zeros(len(settlement.period_starts)))
    for tie in metered_ties(market):
        if tie.name in flows:
            excess_mwh = market.period_hours * (flows[tie.name] - cleared_flow_mw(market, settlement, tie))
            for area in (tie.from_area, tie.to_area):
                imports_mwh[area] = imports_mwh.get(area, 0.0) + tie.import_sign(area) * excess_mwh
    price = deviation_prices(settlement, readings)
    owed = {area: in_minor_units(float(price @ mwh), market.currency) for area, mwh in imports_mwh.items()}
    return {
        area: AreaDeviation(round(float(imports_mwh[area].sum()), 6) + 0.0, payment)
        for area, payment in sorted(apportion(owed, 0).items())
    }


def cleared_flow_mw(market: Market, settlement: Settlement, tie: Tie) -> Floats:
    """Return a tie's cleared flow by period, or its contracted flow if either of its areas did not bid that day."""
    if tie.name in settlement.ties:
        return settlement.ties[tie.name].flow_mw
    return np.asarray(market.tie_periods(settlement.day, [tie]).base_mw[0])


def deviation_prices(settlement: Settlement, readings: MeterReadings) -> Floats:
    """Return the price per MWh, by period, at which differences between metered and scheduled flows are settled.

    It is the price given with the meter readings, or else the market's system-wide energy price.
    """
    energy_price = next(iter(settlement.areas.values())).dispatch.energy_price
    return np.where(np.isnan(readings.deviation_price), energy_price, readings.deviation_price)
