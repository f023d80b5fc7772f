"""Solves an area's SCUC at given prices and limits on its tie flows, adding network limits as they are violated."""

from dataclasses import dataclass

import numpy as np

from clearing.area.bounds import ProvenBound
from clearing.area.model.scuc import Scuc
from clearing.area.units.schedules import Prices
from clearing.market.arrays import Bools, Floats
from clearing.market.network import Monitored, NetworkDuals
from clearing.market.physics.dispatch import reserve_prices
from clearing.market.physics.network_flow import network_flow
from clearing.market.physics.sink import take
from clearing.market.physics.system import boundary_angles
from clearing.market.private import Commitment
from clearing.market.requests import ExchangeRequest, ProximalTerm
from clearing.solver import LazyModel, Solution, SolveLimits


@dataclass(frozen=True, eq=False)
class Terms:
    """These are the bounds, prices and penalties on an area's tie flows and border voltage angles, by period.

    The penalties are convex, and grow with the distance from target flows and angles.
    """

    lower: Floats
    upper: Floats
    prices: Floats
    target: Floats
    proximal_terms: tuple[ProximalTerm, ...] = ()
    alone: bool = False
    """This is true if the area trades over no AC tie, so that its own model must hold its N-1 security limits.

    Otherwise, a market that checks N-1 security across areas enforces those limits on the combined network.
    """

    @classmethod
    def of(cls, scuc: Scuc, request: ExchangeRequest) -> "Terms":
        """Build the prices, penalties and bounds on the area's tie flows that a request from the coordinator implies.

        Ties to other areas of the request's coalition may carry up to their limits. All others keep contracted flows.
        """
        lower, upper = scuc.border.limits(request.coalition)
        alone = scuc.border.is_alone(request.coalition)
        return cls(lower, upper, request.prices, request.exchange, request.proximal_terms, alone)

    @classmethod
    def between(cls, lower: Floats, upper: Floats) -> "Terms":
        """Return terms of trade that bound the area's tie flows and angles by `lower` and `upper`, at zero prices."""
        return cls(lower, upper, np.zeros_like(lower), np.zeros_like(lower))

    def involves_angles(self, first: int) -> bool:
        """Say whether an area's problem puts a bound, a price or a penalty on any border bus's voltage angle.

        This object's arrays have a row for each tie flow and then for each angle. `first` is the first angle's row.
        """
        bounded = np.isfinite([self.lower[first:], self.upper[first:]]).any()
        pulled = any(max(term.rows) >= first for term in self.proximal_terms)
        return bool(bounded or self.prices[first:].any() or pulled)


@dataclass(frozen=True, eq=False)
class Point:
    """This is one solution of an area's unit commitment or of its LP relaxation, with its prices and flows.

    `x` and `y` hold the commitment and dispatch variables, and `exchange` the tie flows and border angles. `cost` is
    the area's own cost, wheeling included. `objective` is that cost plus payments and penalties on tie flows.
    """

    objective: float
    bound: ProvenBound | None
    """This is the lower bound that the solve proved on the area's optimal objective.

    It is None if the solve fixed any binary, or was a MIP that left out any shedding or spill variable.
    """
    cost: float
    x: Floats
    y: Floats
    exchange: Floats
    prices: Prices
    duals: NetworkDuals
    line_flow_mw: Floats


class Subproblem(LazyModel):
    """This is an area's unit commitment model at given prices and limits on its tie flows, solvable as an LP or a MIP.

    `binding` collects the network limits that were binding in any of its solutions so far.
    """

    def __init__(self, scuc: Scuc, terms: Terms, monitored: Monitored = Monitored()) -> None:
        super().__init__()
        self.scuc, self.binding = scuc, Monitored()
        angles = terms.involves_angles(scuc.coupling.first_angle)
        rows = slice(None if angles else scuc.coupling.first_angle)
        self.x, self.block = scuc.write(self, monitored, (terms.lower[rows], terms.upper[rows]), angles, terms.alone)
        self.lazy.append(self.block.grid)
        z = self.block.z
        self.add_cost(z, terms.prices[rows])
        if (charged := scuc.border.rated.charge > 0).any():
            imports = z[: len(charged)]
            inward, outward = (self.columns(imports.shape, cost=each, where=charged) for each in scuc.border.charges)
            self.rows([(-1, imports), (1, inward), (-1, outward)], 0, 0, where=charged)
        for term in terms.proximal_terms:
            steps = self.columns(term.width.shape, 0, np.abs(term.width), term.premium, where=term.width != 0)
            target = terms.target[list(term.rows)].sum(axis=0)
            self.rows([*((1, z[row]) for row in term.rows), (-np.sign(term.width), steps)], target, target)

    def solve_relaxed(self, kept: tuple[Bools, Bools] | None = None) -> Point | None:
        """Solve the LP relaxation of the area's unit commitment, and return its solution, or None if there is none.

        `kept` fixes some binaries. It is a pair: a mask of those to fix, and the values to fix them at.
        """
        return self._point(self.solve_lp(self._fixed_values(kept)), restricted=kept is not None)

    def dispatch(self, commitment: Commitment) -> Point | None:
        """Return the cheapest dispatch of a commitment, or None if the commitment is infeasible."""
        allowed = self.scuc.allows(commitment)
        return self._point(self.solve_lp(self.scuc.x_of(commitment)), restricted=True) if allowed else None

    def search(
        self, limits: SolveLimits, start: Commitment | None, kept: tuple[Bools, Bools] | None = None
    ) -> Point | None:
        """Solve the area's unit commitment MIP, warm-started from `start`. Return the best solution found, or None.

        `kept` fixes some binaries. It is a pair: a mask of those to fix, and the values to fix them at.
        """
        first = self.scuc.x_of(start) if start and self.scuc.allows(start) else None
        return self._point(self.solve_mip(limits, first, self._fixed_values(kept)))

    def _fixed_values(self, kept: tuple[Bools, Bools] | None) -> Floats:
        """Return the value at which to fix each commitment variable, with NaN for those that stay free.

        `kept` is a pair: a mask of the binaries to fix, and the values to fix them at.
        """
        fixed = np.full(len(self.x), np.nan)
        if kept is not None:
            fixed[self.scuc.decisions[kept[0]]] = kept[1][kept[0]]
        return fixed

    def _point(self, solution: Solution, restricted: bool = False) -> Point | None:
        """Unpack the solver's result into a `Point` (commitment, dispatch, flows, prices), or None if it found none.

        `restricted` says that some binaries were fixed, so that the result gives no lower bound.
        """
        if not solution.found:
            return None
        scuc, block, values = self.scuc, self.block, solution.values
        self.binding |= block.grid.binding_limits(values)
        x, y = values[self.x], block.columns(values)
        x = np.where(np.abs(x - np.round(x)) < 1e-7, np.round(x), x) + 0.0
        exchange = block.exchange(values)
        if len(exchange) < len(scuc.coupling):
            angles = network_flow(scuc.network, scuc.data.periods).angles(block.grid.injection_mw(values))
            of_day = angles[:, : scuc.data.day_periods]
            exchange = np.vstack([exchange, boundary_angles(scuc.coupling, scuc.network.buses, of_day)])
        prices = Prices(
            block.grid.prices(solution.duals), reserve_prices(scuc.problem, take(solution.duals, block.rows))
        )
        cost = float(scuc.logic.cost @ x + scuc.problem.cost @ y) + scuc.border.wheeling_cost(exchange)
        bound = None if restricted else ProvenBound.of(solution.bound)
        return Point(
            solution.objective,
            bound,
            cost,
            x,
            y,
            exchange,
            prices,
            block.duals(solution.duals),
            block.grid.flows(values),
        )
