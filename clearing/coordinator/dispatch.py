"""The dispatch of one chosen solution an area, and its prices."""

import numpy as np

from clearing.coordinator.master import Master
from clearing.coordinator.master.blocks import PointBlock, SolutionBlock
from clearing.market.arrays import Floats
from clearing.market.errors import SolveError
from clearing.market.outcome import AreaDispatch
from clearing.market.physics.dispatch import penalty_uses
from clearing.solver import Solution


def cleared_dispatch(master: Master) -> tuple[float, dict[str, AreaDispatch], dict[str, Floats]]:
    """The cost, each area's share, and the ties' flows. Each of the master's blocks has one entry."""
    if not (solution := master.least_flow_dispatch()).found:
        raise SolveError(f"the solver could not dispatch the schedule that it chose for {'+'.join(master.blocks)}")
    shares = {area: _share(master, solution, area, z) for area, z in master.exchanges(solution).items()}
    return solution.objective, shares, master.tie_flows(solution)


def _share(master: Master, solution: Solution, area: str, exchange: Floats) -> AreaDispatch:
    block, hours, unpriced = master.blocks[area], master.market.period_hours, np.empty(0)
    if isinstance(block, PointBlock):
        point, buses = block.points[0], block.coupling.tie_buses
        prices = {bus: 0.0 - slope / hours for bus, slope in zip(buses, point.marginal_cost, strict=False)}
        return AreaDispatch(
            point.solution, point.cost, block.coupling, exchange, None, prices, unpriced, point.penalties
        )
    assert isinstance(block, SolutionBlock)
    (y, bus_prices), chosen, problem = master.dispatch_of(area, solution), block.solutions[0], block.problem
    prices = dict(zip(problem.network.buses, bus_prices / hours + 0.0, strict=True))
    cost = chosen.fixed_cost + float(problem.cost @ y)
    return AreaDispatch(
        chosen.key, cost, block.coupling, exchange, y, prices, unpriced, penalty_uses(problem, y, hours)
    )
