"""Computes the ties' congestion rents, and what the areas would pay each other at locational marginal prices."""

from fractions import Fraction

import numpy as np

from clearing.market.arrays import Floats
from clearing.market.outcome import Clearing
from clearing.market.result import TieSettlement
from clearing.market.rules import Market, Tie
from clearing.market.submission import SPINNING
from clearing.settlement.money import apportion, in_minor_units


def settle_ties(market: Market, clearing: Clearing) -> tuple[dict[str, TieSettlement], dict[str, int]]:
    """Settle tie flows at LMPs. Return each tie's flow, LMPs and congestion rent, and each area's payment.

    Areas pay for deviations from the contracted flow, and for shared reserve. Each end of a tie values these at its own
    prices, after losses, and the mean of the two values is paid. The congestion rent counts the whole flow.
    """
    ties, payments, hours = {}, dict.fromkeys(market.areas, Fraction()), market.period_hours
    for tie, base in zip(market.ties, market.tie_periods(clearing.day).base_mw, strict=True):
        flow = clearing.tie_flow_mw[tie.name]
        prices = np.array([clearing.areas[area].lmp[tie.bus_in(area)] for area in (tie.from_area, tie.to_area)])
        of_reserve = _shared_reserve_value(tie, clearing)
        rent = hours * (np.sum(prices * _imports(tie, flow)) + of_reserve.sum() - tie.cost_per_mwh * np.abs(flow).sum())
        ties[tie.name] = TieSettlement(flow, prices[0], prices[1], round(in_minor_units(float(rent), market.currency)))
        at_start, at_end = hours * (np.sum(prices * (_imports(tie, flow) - _imports(tie, base)), axis=1) + of_reserve)
        value = in_minor_units(float(at_end - at_start) / 2, market.currency)
        payments[tie.to_area] += value
        payments[tie.from_area] -= value
    idle = np.zeros(len(market.period_starts(clearing.day)))
    for tie in market.ties_out:  # a bus that serves nothing else is then no part of the day either
        ends = (clearing.areas[area].lmp.get(tie.bus_in(area), idle) for area in (tie.from_area, tie.to_area))
        ties[tie.name] = TieSettlement(idle, next(ends), next(ends), 0)
    return ties, apportion(payments, 0)


def _shared_reserve_value(tie: Tie, clearing: Clearing) -> Floats:
    """Return the value of the spinning reserve shared over a tie, to its `from_area` and to its `to_area`.

    Each area values it at its own reserve price, and the value is negative for the area that provides it.
    """
    if (held_mw := clearing.areas[tie.from_area].tie_reserve_mw.get(tie.name)) is None:
        return np.zeros(2)
    start, end = (clearing.areas[area].reserve_prices[SPINNING] @ held_mw for area in (tie.from_area, tie.to_area))
    return np.array([-start, end])


def _imports(tie: Tie, flow_mw: Floats) -> Floats:
    """Return the MW that each of a tie's two areas imports over it, after losses.

    Row 0 is for `tie.from_area` and row 1 for `tie.to_area`. An export is negative.
    """
    imports = np.array([-flow_mw, flow_mw])
    return np.where(imports > 0, (1 - tie.loss_share) * imports, imports)
