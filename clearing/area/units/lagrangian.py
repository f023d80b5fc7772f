"""Computes Lagrangian lower bounds on the cost less revenue of an area's assets at given bus and reserve prices."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from clearing.area.bounds import ProvenBound
from clearing.area.model.scuc import Scuc
from clearing.area.units.output import run_costs
from clearing.area.units.schedules import Prices, UnitSchedules
from clearing.market.arrays import Bools, Floats, Ints
from clearing.market.network import NetworkDuals
from clearing.market.physics.lagrangian import bus_prices, network_bound
from clearing.market.physics.power_flow import AREAS_KEPT
from clearing.market.physics.system import DispatchSystem
from clearing.market.submission import Role
from clearing.solver import Builder, Model, SolveLimits, search

_WHOLE = 1e-6


@dataclass(frozen=True, eq=False)
class _RemainingAssets:
    """This is the MIP for those assets of an area that dynamic programming cannot schedule exactly.

    These assets are storage, controllable lines and some thermal units. `x` and `y` map the area's commitment and
    dispatch variables to the MIP's columns, with -1 for those left out.
    """

    model: Model
    x: Ints
    y: Ints
    block: Ints
    """This gives, for each variable of `model`, the number of the unit, storage asset or link that it belongs to."""


def priced_buses(scuc: Scuc) -> Ints:
    """Return the buses at which the area's assets inject or draw, and at which it therefore needs prices."""
    problem = scuc.problem
    return np.union1d(scuc.unit_buses, problem.bus[(problem.role == Role.PRIVATE) & (problem.bus >= 0)])


def best_response(scuc: Scuc, prices: Prices, schedules: UnitSchedules) -> tuple[float, Bools]:
    """Solve an area's Lagrangian subproblem, in which each asset maximises its own profit at `prices`.

    Return a lower bound on the assets' total cost less revenue, and each unit's best on/off schedule. `schedules` has
    the thermal units' optima at those prices, as found by dynamic programming.
    """
    # The reserve requirements are priced, not enforced, so the bound holds at any reserve prices that are not negative.
    problem, exact = scuc.problem, run_costs(scuc).exact
    reserve_price = np.zeros(len(problem.equality))
    for rows, price in zip(problem.reserve_rows.values(), prices.reserve, strict=True):
        reserve_price[rows[rows >= 0]] = price[rows >= 0]
    earned = problem.injection * prices.energy[problem.bus, problem.period]
    net_y = problem.cost - earned + problem.matrix.T @ reserve_price
    net_x = (
        scuc.logic.cost - scuc.linkage.base_slope.T @ prices.energy.ravel() - scuc.linkage.rhs_slope.T @ reserve_price
    )
    if prices.commitment is not None:
        net_x[scuc.decisions[: len(scuc.fleet)]] += prices.commitment
    plants = (scuc.block_of_y < 0) & (problem.role == Role.PRIVATE)
    at_best = np.where(net_y[plants] < 0, problem.upper[plants], problem.lower[plants])
    value = schedules.least_cost[exact].sum() + net_y[plants] @ at_best - reserve_price @ scuc.linkage.rhs
    rest_value, on = _solve_remaining_assets(scuc, net_x, net_y, schedules.best.copy())
    return float(value + rest_value), on


def stand_alone_bound(scuc: Scuc, duals: NetworkDuals, reserve_prices: Floats, exchange: Floats) -> ProvenBound | None:
    """Return a Lagrangian lower bound on the area's cost with its tie flows fixed at `exchange`.

    The multipliers are the network's `duals` and the `reserve_prices`. They need not be optimal.
    """
    system = DispatchSystem.of(scuc.problem, scuc.coupling, angles=False)
    prices = Prices(bus_prices(system, duals), cap_reserve_prices(scuc, reserve_prices))
    at_ties = prices.energy[[scuc.network.buses.index(bus) for bus in scuc.coupling.tie_buses]]
    own = best_response(scuc, prices, UnitSchedules(scuc, prices))[0]
    earned = float(np.sum(at_ties[:, : exchange.shape[1]] * exchange[: len(at_ties)]))
    of_network = network_bound(system, duals, prices.energy)
    return ProvenBound.of(own + of_network - earned + scuc.border.wheeling_cost(exchange))


def cap_reserve_prices(scuc: Scuc, reserve_prices: Floats) -> Floats:
    """Return the reserve prices clipped to between zero and the penalty for a reserve shortfall.

    Above the penalty, the Lagrangian would be unbounded.
    """
    problem, cap = scuc.problem, np.zeros(len(scuc.problem.equality) + 1)
    short = np.flatnonzero(problem.role == Role.SHORTFALL)
    cap[:-1] = -np.asarray(problem.matrix[:, short] @ problem.cost[short])
    rows = np.reshape(list(problem.reserve_rows.values()), reserve_prices.shape).astype(np.int64)
    return np.asarray(np.clip(reserve_prices, 0.0, cap[rows]))


def _solve_remaining_assets(scuc: Scuc, net_x: Floats, net_y: Floats, on: Bools) -> tuple[float, Bools]:
    """Minimise the net cost of those assets of an area that dynamic programming cannot schedule exactly.

    These assets are storage, controllable lines and some thermal units. `net_x` and `net_y` are the costs less revenues
    of the commitment and dispatch variables. Return a lower bound on the net cost, and the updated on/off table `on`.
    """
    # One LP covers all the assets, and a MIP follows for each unit left fractional. For storage the LP's bound will do.
    rest = _remaining_assets(scuc)
    if not len(rest.block):
        return 0.0, on
    model = replace(rest.model, cost=np.concatenate([net_x[rest.x >= 0], net_y[rest.y >= 0]]))
    if not (relaxed := search(model.relaxation())).found:
        return -np.inf, on
    value, values = relaxed.objective, relaxed.values.copy()
    fractional = np.asarray(model.integer) & (np.abs(values - np.round(values)) > _WHOLE)
    for unit in np.unique(rest.block[fractional & (rest.block < len(on))]):
        columns = rest.block == unit
        if (own := search(_submodel(model, columns), SolveLimits(emphasis="branch"))).found:
            value += max(own.bound - model.cost[columns] @ values[columns], 0.0)
            values[columns] = own.values
    solved = rest.x[scuc.decisions[: len(on)]]
    return value, np.where(solved >= 0, values[solved] > 0.5, on)


def _submodel(model: Model, columns: Bools) -> Model:
    """Return the model restricted to the variables in the mask `columns`, and to the constraints that involve them."""
    matrix = sparse.csr_array(model.matrix[:, columns])
    rows, integer = np.diff(matrix.indptr) > 0, np.asarray(model.integer)[columns]
    bounds = (model.lower[columns], model.upper[columns])
    return Model(model.cost[columns], *bounds, matrix[rows], model.row_lower[rows], model.row_upper[rows], integer)


@lru_cache(maxsize=AREAS_KEPT)
def _remaining_assets(scuc: Scuc) -> _RemainingAssets:
    logic, problem, linkage, model = scuc.logic, scuc.problem, scuc.linkage, Builder()
    solved, block_of_x = np.flatnonzero(run_costs(scuc).exact), scuc.block_of_decision[scuc.owner]
    own_x, own_y = ~np.isin(block_of_x, solved), (scuc.block_of_y >= 0) & ~np.isin(scuc.block_of_y, solved)
    x = model.columns(len(own_x), logic.lower, logic.upper, integer=np.asarray(logic.integer), where=own_x)
    y = model.columns(len(own_y), problem.lower, problem.upper, where=own_y)
    rows = abs(logic.matrix) @ own_x > 0
    model.matrix_rows([(logic.matrix[rows], x)], logic.row_lower[rows], logic.row_upper[rows])
    rows = (abs(problem.matrix) @ own_y > 0) & (abs(problem.matrix) @ (problem.role == Role.SHORTFALL) == 0)
    rhs = linkage.rhs[rows]
    blocks = [(problem.matrix[rows], y), (-linkage.rhs_slope[rows], x)]
    model.matrix_rows(blocks, np.where(problem.equality[rows], rhs, -np.inf), rhs)
    return _RemainingAssets(model.model(), x, y, np.concatenate([block_of_x[own_x], scuc.block_of_y[own_y]]))
