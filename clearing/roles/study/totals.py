"""This module measures a cleared day, and adds up a study's days by weight. Money is in the market's currency."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import TypeVar

import numpy as np

from clearing.market.arrays import Floats
from clearing.market.options import Options
from clearing.market.outcome import AreaDispatch, Clearing, CoalitionCost
from clearing.market.result import TieSettlement
from clearing.market.rules import Market, in_major_units
from clearing.market.submission import DispatchProblem, Role
from clearing.settlement.lmp import settle_ties
from clearing.settlement.settle import share_costs

_AT_LIMIT_MW = 1e-4
_PRICE_STEP = 0.01


@dataclass(frozen=True)
class AreaTotals:
    """These are one area's costs, payments and energy, for a day or as weighted sums over several."""

    standalone_cost: float = 0.0
    cost: float = 0.0
    payment: float = 0.0
    least_payment: float | None = 0.0
    """This is the least that the area's payment could be if every coalition's cost were solved to optimality.

    It is None if no such bound is proven for some day.
    """
    most_payment: float | None = 0.0
    """This is the most that the area's payment could be if every coalition's cost were solved to optimality.

    It is None if no such bound is proven for some day.
    """
    lmp_payment: float = 0.0
    penalty_savings: float = 0.0
    net_import_mwh: float = 0.0
    shed_mwh: float = 0.0
    standalone_shed_mwh: float = 0.0
    undelivered_mwh: float = 0.0
    """This is the MWh of contracted exports that the area could not supply without the market.

    It is counted in `standalone_shed_mwh` too.
    """


@dataclass(frozen=True)
class TieTotals:
    """These are one tie's energy in each direction, its congested hours and its congestion rent.

    Energy is measured at the sending end, and forward is from the tie's `from_area` to its `to_area`.
    """

    forward_mwh: float = 0.0
    reverse_mwh: float = 0.0
    congested_hours: float = 0.0
    rent: float = 0.0


@dataclass(frozen=True)
class BudgetUse:
    """This says how much of an energy budget the cleared schedule uses, and what one more MWh in it would save."""

    area: str
    asset: str
    season: str
    energy_mwh: float
    used_mwh: float
    value_per_mwh: float


@dataclass(frozen=True)
class Totals:
    """These are each area's costs, payments and energy and each tie's flows and rent, for one or more days of a study.

    Several days are summed by their weights.
    """

    hours: float
    areas: dict[str, AreaTotals]
    ties: dict[str, TieTotals]
    lower_bound: float | None = 0.0
    budgets: tuple[BudgetUse, ...] = ()
    warnings: tuple[str, ...] = ()


_Figures = TypeVar("_Figures", AreaTotals, TieTotals)


def add_up(parts: Sequence[tuple[float, Totals]]) -> Totals:
    """Return the weighted sum of several days' costs, payments and energy, given as (weight, day's figures) pairs.

    The order of the pairs does not affect the result, even by rounding.
    """
    return Totals(
        hours=math.fsum(weight * each.hours for weight, each in parts),
        areas=_add_by_name(AreaTotals, [(weight, each.areas) for weight, each in parts]),
        ties=_add_by_name(TieTotals, [(weight, each.ties) for weight, each in parts]),
        lower_bound=_weighted_sum([(weight, each.lower_bound) for weight, each in parts]),
        budgets=tuple(use for _, each in parts for use in each.budgets),
        warnings=tuple(dict.fromkeys(warning for _, each in parts for warning in each.warnings)),
    )


def _add_by_name(kind: type[_Figures], parts: Sequence[tuple[float, Mapping[str, _Figures]]]) -> dict[str, _Figures]:
    sums = {}
    for name in sorted({name for _, each in parts for name in each}):
        own = [(weight, each[name]) for weight, each in parts if name in each]
        figures = {
            f.name: _weighted_sum([(weight, getattr(each, f.name)) for weight, each in own]) for f in fields(kind)
        }
        sums[name] = kind(**figures)  # type: ignore[arg-type]
    return sums


def _weighted_sum(terms: Sequence[tuple[float, float | None]]) -> float | None:
    """Return the sum of weight times value over the terms, or None if any value is None."""
    known = [weight * value for weight, value in terms if value is not None]
    return math.fsum(known) if len(known) == len(terms) else None


def measure_day(
    market: Market,
    clearing: Clearing,
    apart: Mapping[str, AreaDispatch],
    problems: Mapping[str, DispatchProblem | None],
) -> Totals:
    """Return a cleared day's costs and energy by area, and its flows and rent by tie. Payments are added later.

    `apart` has each area's dispatch without trade, and `problems` its dispatch LP.
    """
    ties, lmp_payments = settle_ties(market, clearing)
    hours, periods, areas = market.period_hours, len(market.period_starts(clearing.day)), {}
    for area, own in clearing.areas.items():
        alone = apart[area]
        areas[area] = AreaTotals(
            cost=own.cost,
            lmp_payment=_in_currency(lmp_payments[area], market),
            penalty_savings=(alone.penalty_cost or 0.0) - (own.penalty_cost or 0.0),
            net_import_mwh=float(own.exchange[: len(own.coupling.ties), :periods].sum()) * hours,
            shed_mwh=_shed_mwh(own),
            standalone_shed_mwh=_shed_mwh(alone),
            undelivered_mwh=_undelivered_mw(alone, problems[area]) * hours,
        )
    rated = market.tie_periods(clearing.day)
    limits = zip(market.ties, rated.limit_mw, rated.reverse_limit_mw, strict=True)
    measured = {tie.name: _measure_tie(market, ties[tie.name], np.array(both)) for tie, *both in limits}
    return Totals(periods * hours, areas, measured | {tie.name: TieTotals() for tie in market.ties_out})


def add_payments(market: Market, totals: Totals, coalitions: Iterable[CoalitionCost], options: Options) -> Totals:
    """Return `totals` with each area's stand-alone cost and payment added, by sharing the coalitions' savings."""
    costs = {area: own.cost for area, own in totals.areas.items()}
    shares, lower_bound = share_costs(market, tuple(coalitions), costs, options)
    areas = {}
    for area, share in shares.items():
        least, most = (
            (_in_currency(end, market) for end in share.payment_range) if share.payment_range else (None, None)
        )
        money = {name: _in_currency(getattr(share, name), market) for name in ("standalone_cost", "cost", "payment")}
        areas[area] = replace(totals.areas[area], least_payment=least, most_payment=most, **money)
    return replace(totals, areas=areas, lower_bound=None if lower_bound is None else _in_currency(lower_bound, market))


def _in_currency(minor_units: int, market: Market) -> float:
    return float(in_major_units(minor_units, market.currency))


def _shed_mwh(dispatch: AreaDispatch) -> float:
    return sum((use.mwh for use in dispatch.penalties if use.role == Role.SHED and not use.lookahead), 0.0)


def _undelivered_mw(dispatch: AreaDispatch, problem: DispatchProblem | None) -> float:
    """Return the contracted exports that an area's dispatch fails to supply, in MW summed over the day's periods.

    They show up as shedding in excess of a bus's load.
    """
    if problem is None or dispatch.columns is None:
        return 0.0
    shed = (problem.role == Role.SHED) & (problem.period < problem.day_periods)
    beyond = dispatch.columns[shed] - np.maximum(problem.load_mw[problem.bus[shed], problem.period[shed]], 0)
    return float(beyond[beyond > _AT_LIMIT_MW].sum())


def _measure_tie(market: Market, tie: TieSettlement, limits: Floats) -> TieTotals:
    """Return a tie's energy, congested hours and rent for a day. `limits` has a row of MW for each direction.

    A direction with a limit of zero counts as congested only if the price difference favours flow that way. The
    database view `current_tie` counts congestion in the same way.
    """
    flows, rise = np.array([tie.flow_mw, -tie.flow_mw]), tie.to_price - tie.from_price
    full = (flows >= limits - _AT_LIMIT_MW) & ((limits > 0) | (np.array([rise, -rise]) > _PRICE_STEP))
    forward, reverse = (np.maximum(flows, 0).sum(axis=1) * market.period_hours).tolist()
    congested = float(np.sum(full.any(axis=0) & limits.any(axis=0))) * market.period_hours
    return TieTotals(forward, reverse, congested, _in_currency(tie.rent, market))
