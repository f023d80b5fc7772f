"""Dispatches and prices one chosen solution for each area, with the look-ahead of the areas that plan one."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from clearing.coordinator.binding_limits import with_linear_limits
from clearing.coordinator.master.base import Master
from clearing.coordinator.master.blocks import PointBlock, SolutionBlock
from clearing.market.arrays import Floats
from clearing.market.errors import SolveError
from clearing.market.outcome import AreaDispatch
from clearing.market.physics.dispatch import penalty_cost, penalty_uses, reserve_prices
from clearing.market.physics.priced import PricedBlock
from clearing.market.physics.rated_ties import Border
from clearing.market.submission import SPINNING, Submission
from clearing.solver import Solution, with_chosen_duals


def cleared_dispatch(master: Master) -> tuple[float, dict[str, AreaDispatch], dict[str, Floats]]:
    """Dispatch and price a master problem that has just one UC solution for each area.

    Return the total cost, each area's dispatch and prices, and each tie's flows.
    """
    if not (solution := master.least_flow_dispatch()).found:
        raise SolveError(f"the solver could not dispatch the schedule that it chose for {'+'.join(master.blocks)}")
    return solution.objective, price_dispatch(master, solution), master.tie_flows(solution)


def price_dispatch(master: Master, solution: Solution) -> dict[str, AreaDispatch]:
    """Return each area's dispatch, cost, prices and binding limits in an optimal master problem solution.

    Where several sets of prices are optimal, a fixed rule picks one so that results are repeatable.
    """
    priced = with_chosen_duals(master, solution, [PricedBlock(block) for block in master.dispatch_blocks()])
    shares = area_dispatches(master, priced or solution)
    shares = {area: replace(share, priced_by_solver=priced is None) for area, share in shares.items()}
    return with_linear_limits(master, priced or solution, shares)


def area_dispatches(master: Master, solution: Solution) -> dict[str, AreaDispatch]:
    """Return each area's dispatch, cost and prices in a master problem's solution.

    An area's cost includes its half of the wheeling charges on its ties.
    """
    shares = {}
    for area, exchange in master.exchanges(solution).items():
        share = _area_dispatch(master, solution, area, exchange)
        charges = Border(master.market, master.day, area, share.coupling).wheeling_cost(exchange)
        shares[area] = replace(share, cost=share.cost + charges)
    return shares


def prepare_for_publication(
    cleared: Mapping[str, AreaDispatch],
    alone: Mapping[str, AreaDispatch],
    submissions: Mapping[str, Submission],
    periods: int,
) -> dict[str, AreaDispatch]:
    """Complete each area's dispatch in `cleared` for publication, and drop its prices after the first `periods`.

    Three figures are filled in: the market's load-weighted energy price, the area's cost in the look-ahead hours after
    the day, and the penalties that it would pay without trade. `alone` has each area's dispatch without trade.
    """
    energy_price, areas = _energy_price(cleared, submissions, periods), {}
    for area, dispatch in sorted(cleared.items()):
        lookahead_cost, problem = dispatch.lookahead_cost, submissions[area].dispatch
        if problem is not None and dispatch.columns is not None:
            lookahead_cost += float((problem.cost * dispatch.columns)[problem.period >= periods].sum())
        areas[area] = replace(
            dispatch,
            lmp={bus: prices[:periods] for bus, prices in dispatch.lmp.items()},
            reserve_prices={product: prices[:periods] for product, prices in dispatch.reserve_prices.items()},
            energy_price=energy_price,
            standalone_penalty_cost=alone[area].penalty_cost,
            lookahead_cost=lookahead_cost,
        )
    return areas


def _area_dispatch(master: Master, solution: Solution, area: str, exchange: Floats) -> AreaDispatch:
    """Return one area's dispatch, cost and prices in a master problem's solution, given its tie flows `exchange`.

    The result still lacks the wheeling charges, the market's energy price, and the dispatch cost of the look-ahead
    hours after the day.
    """
    block, hours, unpriced = master.blocks[area], master.market.period_hours, np.empty(0)
    entry = master.chosen_entries(solution)[area]
    if isinstance(block, PointBlock):
        point = block.points[entry]
        prices = dict(zip(block.coupling.tie_buses, point.prices_at_ties / hours + 0.0, strict=False))
        share = AreaDispatch(point.solution, point.cost, block.coupling, exchange, None, prices, unpriced)
        if block.coupling.shares_reserve:
            spinning = np.maximum(point.prices_at_ties[len(block.coupling.ties)] / hours, 0.0)
            share = replace(share, reserve_prices={SPINNING: spinning})
        return replace(
            share, penalties=point.penalties, penalty_cost=point.penalty_cost, lookahead_cost=point.lookahead_cost
        )
    assert isinstance(block, SolutionBlock)
    (y, bus_prices), chosen, problem = master.dispatch_of(area, solution), block.solutions[entry], block.problem
    of_reserves = reserve_prices(problem, master.row_duals_of(area, solution))
    return AreaDispatch(
        solution=chosen.key,
        cost=chosen.fixed_cost + float(problem.cost @ y),
        coupling=block.coupling,
        exchange=exchange,
        columns=y,
        lmp=dict(zip(problem.network.buses, bus_prices / hours + 0.0, strict=True)),
        energy_price=unpriced,
        penalties=penalty_uses(problem, y, hours),
        reserve_prices=dict(zip(problem.reserve_rows, of_reserves / hours + 0.0, strict=True)),
        penalty_cost=penalty_cost(problem, y),
        lookahead_cost=chosen.lookahead_cost,
    )


def _energy_price(cleared: Mapping[str, AreaDispatch], submissions: Mapping[str, Submission], periods: int) -> Floats:
    """Return the load-weighted mean of the LMPs in each period.

    In a period with no reported load, all buses have equal weight.
    """
    prices: list[Floats] = []
    loads: list[Floats] = []
    for area, dispatch in cleared.items():
        problem = submissions[area].dispatch
        prices += (price[:periods] for price in dispatch.lmp.values())
        shown = np.zeros((len(dispatch.lmp), periods)) if problem is None else problem.load_mw[:, :periods]
        loads += list(np.maximum(shown, 0))
    if not prices:
        return np.zeros(periods)
    return np.asarray(np.average(prices, axis=0, weights=np.add(loads, ~np.any(loads, axis=0))))
