"""Builds the penalties that tell an area roughly what straying from target tie flows would cost its neighbours.

A price alone makes an area swing its ties from limit to limit. A proximal term imitates the neighbours' supply curve.
"""

from collections.abc import Mapping

import numpy as np

from clearing.coordinator.master.blocks import Block, SolutionBlock
from clearing.market.arrays import Floats
from clearing.market.requests import ProximalTerm
from clearing.market.rules import Market
from clearing.market.submission import BendersCuts, Role

_STEPS = np.array([0.02, 0.04, 0.08, 0.16, 0.3, 0.4, 1.0])
"""These are the widths of the segments of a piecewise linear penalty on deviating from a target tie flow.

They are fractions of the ties' capacity. They add up to 2, which covers a swing from full export to full import.
"""
_SINGLE_TIE = 0.3
"""This is the relative weight of the penalty on a single tie's deviation from its target flow.

The penalty on the total deviation, over all of an area's ties to the same neighbours, has the weight 1.
"""
_LOAD_PER_CAPACITY = 4.0
"""A neighbouring area that keeps its load private is assumed to have this many MW of load per MW of tie capacity."""


def proximal_terms(
    market: Market, area: str, blocks: Mapping[str, Block], prices: Floats, penalty: float
) -> tuple[ProximalTerm, ...]:
    """Return piecewise-linear, near-quadratic penalties on deviations of `area`'s tie flows from a target.

    The penalties imitate the neighbours' supply curves, so they are steeper when the neighbours' load is smaller.
    `penalty` scales them all.
    """
    # With a penalty of one, the marginal cost reaches a typical price at a deviation as large as the neighbours' load.
    if not penalty:
        return ()
    terms, price = [], _typical_price(blocks, prices[: len(blocks[area].coupling.ties)])
    steps = np.repeat(_STEPS[:, None], prices.shape[1], axis=1)
    for partners in market.connected_parts(set(blocks) - {area}):
        ties = {
            blocks[area].coupling.ties.index(tie.name): tie.largest_mw
            for tie in market.ties_of(area)
            if {tie.from_area, tie.to_area} & set(partners)
        }
        if not ties:  # these partners only share an interface with the area
            continue
        capacity = sum(ties.values()) + 1e-3
        load = sum(
            np.abs(block.problem.load_mw).sum(axis=0).mean()
            if isinstance(block, SolutionBlock)
            else _LOAD_PER_CAPACITY * capacity
            for block in map(blocks.get, partners)
        )
        slope = penalty * price / max(load, capacity)
        terms.append(ProximalTerm.quadratic(tuple(ties), steps * capacity, slope))
        if len(ties) > 1:
            terms += [
                ProximalTerm.quadratic((row,), steps * (limit + 1e-3), _SINGLE_TIE * slope)
                for row, limit in ties.items()
            ]
    return tuple(terms)


def supply_term(
    row: int, limit_mw: float, price: Floats, partner: BendersCuts, partner_row: int, at: Floats
) -> ProximalTerm:
    """Return a piecewise linear penalty on changing a tie's flow: the neighbour's extra cost, net of `price`.

    The neighbouring area's cost is estimated from its Benders cuts `partner`, around its tie flows `at`. `row` is the
    tie's index in the penalised area, and `partner_row` is its index in the neighbouring area.
    """
    # Unlike a smooth penalty, the cuts show where the neighbour's committed capacity ends.
    heights = partner.constant + (partner.slope * at.T[partner.period]).sum(axis=1)
    rises = -partner.slope[:, partner_row]  # more import here is less there
    steps: list[Floats] = []
    for period, paid in enumerate(price):
        height, rise = heights[partner.period == period], rises[partner.period == period]
        with np.errstate(divide="ignore", invalid="ignore"):
            crossings = ((height[:, None] - height) / (rise - rise[:, None])).ravel()
        mw = np.unique([0, -2 * limit_mw, 2 * limit_mw, *np.round(crossings[np.abs(crossings) < 2 * limit_mw], 3)])
        slope = np.round(np.diff((height + rise * mw[:, None]).max(axis=1)) / np.diff(mw) - paid, 4)
        side = np.where(mw[1:] > 0, 1.0, -1.0)
        kinds, kind = np.unique(np.column_stack([side, side * slope]), axis=0, return_inverse=True)
        steps.append(np.column_stack([np.bincount(kind.ravel(), side * np.diff(mw)), kinds[:, 1]]))
    table = np.array([np.pad(each, ((0, max(map(len, steps)) - len(each)), (0, 0))) for each in steps])
    return ProximalTerm((row,), table[:, :, 0].T, table[:, :, 1].T)


def _typical_price(blocks: Mapping[str, Block], tie_prices: Floats) -> float:
    """Return a typical energy price: the median positive marginal cost in the areas' dispatch LPs.

    `tie_prices` is only a fallback, since tie prices swing between zero and the shortage penalty.
    """
    problems = [block.problem for block in blocks.values() if isinstance(block, SolutionBlock)]
    offers = [problem.cost[(problem.injection > 0) & (problem.role == Role.PRIVATE)] for problem in problems]
    for prices in (np.concatenate([[0.0], *offers]), np.abs(tie_prices)):
        if np.any(prices > 1e-6):
            return float(np.median(prices[prices > 1e-6]))
    return 1.0
