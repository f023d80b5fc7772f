"""Defines an area's part (block) of the master problem, for areas that disclose their dispatch LP and that do not."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from clearing.market.arrays import Floats, Ints
from clearing.market.network import Monitored, Network
from clearing.market.physics.dispatch import DispatchBlock, Linkage
from clearing.market.physics.system import DispatchSystem
from clearing.market.submission import BendersCuts, ConfirmedPoint, Coupling, DispatchProblem, Moves, UcSolution
from clearing.solver import Builder

_LARGEST_ANGLE = 1e4


@dataclass(frozen=True, eq=False)
class Member:
    """This holds the indices of one area's variables in the master problem.

    `x` indexes the binaries that choose the area's commitment. `z` indexes the area's tie imports, shared reserve and
    border angles. `block` indexes the area's dispatch LP, or is None if that LP is private.
    """

    x: Ints
    z: Ints
    block: DispatchBlock | None = None


def relax_unfixed_bounds(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Return the bounds on an area's tie imports and angles, made infinite except where `lower` equals `upper`.

    The ties' own flow variables carry the same limits. Dropping the duplicates puts each shadow price in one place.
    """
    return np.where(lower < upper, -np.inf, lower), np.where(lower < upper, np.inf, upper)


def _add_choice_columns(model: Builder, costs: Sequence[float]) -> Ints:
    """Add binaries that select exactly one of an area's candidate solutions, whose costs are `costs`.

    Return the binaries' indices. The first candidate has no binary, and is selected when all of them are zero.
    """
    # The binaries are the paper's χ.
    model.offset += costs[0]
    x = model.columns(len(costs) - 1, 0, 1, np.subtract(costs[1:], costs[0]), integer=True)
    if len(x) > 1:
        model.rows([(1, x[:1]), (1, x[1:, None])], upper=1)
    return x


@dataclass(frozen=True, eq=False)
class SolutionBlock:
    """This models one area in the master problem, as a choice of commitments that share one dispatch LP.

    The commitments differ only in their fixed cost and in the LP's right-hand side. If `moves` gives new schedules for
    single units, the choice is instead which of those changes to make to one commitment.
    """

    coupling: Coupling
    problem: DispatchProblem
    monitored: Monitored
    solutions: tuple[UcSolution, ...]
    moves: Moves | None = None

    @property
    def keys(self) -> list[str]:
        return [solution.key for solution in self.solutions]

    @property
    def network(self) -> Network:
        return self.problem.network

    def write_choice(self, model: Builder) -> tuple[Ints, Linkage]:
        """Add to `model` the binaries that choose the area's unit commitment.

        Return their column indices, and the linear map from them to the right-hand side of the area's dispatch LP.
        """
        first, moves = self.solutions[0], self.moves
        x = _add_choice_columns(model, [solution.fixed_cost for solution in self.solutions])
        if moves is None:
            return x, Linkage.from_solutions(*self.solutions)
        x = model.columns(len(moves.fixed_cost), 0, 1, moves.fixed_cost, integer=True)
        model.matrix_rows([(moves.exclusions[np.diff(moves.exclusions.indptr) > 1], x)], upper=1)
        return x, Linkage(first.rhs, moves.rhs, first.base_mw, moves.base_mw)

    def write(self, model: Builder, limits: tuple[Floats, Floats]) -> Member:
        """Add the area's choice of UC solution, its dispatch and its network to a model, and return their columns.

        `limits` are the lower and upper bounds on the area's exchange (its tie imports and angles, by period).
        """
        x, linkage = self.write_choice(model)
        block = DispatchBlock(
            model,
            DispatchSystem.of(self.problem, self.coupling, alone=False),
            linkage,
            x,
            self.monitored,
            relax_unfixed_bounds(*limits),
        )
        return Member(x, block.z, block)


@dataclass(frozen=True, eq=False)
class HullBlock:
    """This is one area's part of a master problem that may take any convex combination of the area's UC solutions.

    Each solution has its own copy of the dispatch LP. That is the Dantzig-Wolfe form, whose duals give the best bound.
    """

    whole: SolutionBlock

    @property
    def coupling(self) -> Coupling:
        return self.whole.coupling

    @property
    def keys(self) -> list[str]:
        return self.whole.keys

    @property
    def network(self) -> Network:
        return self.whole.network

    def write(self, model: Builder, limits: tuple[Floats, Floats]) -> Member:
        """Add a convex combination of the area's unit commitment solutions to `model`. Return the variables' indices.

        Each solution gets a weight, and a copy of the dispatch LP scaled by that weight. `limits` are the lower and
        upper bounds on the area's tie imports and border angles.
        """
        whole = self.whole
        weights, z = model.columns(len(whole.solutions)), model.columns(limits[0].shape, -np.inf)
        model.rows([(1, weights[:1]), (1, weights[1:, None])], 1, 1)
        system, copies = DispatchSystem.of(whole.problem, whole.coupling, alone=False), []
        for solution, weight in zip(whole.solutions, weights[:, None], strict=True):
            part = Builder()
            part.offset = solution.fixed_cost
            linkage = Linkage.from_solutions(solution)
            block = DispatchBlock(part, system, linkage, part.columns(0), whole.monitored, limits)
            copies.append(model.scaled_copy(part.model(), weight)[block.z])
        model.rows([(-1, z), (1, np.array(copies))], 0, 0)
        return Member(weights[1:], z)


@dataclass(frozen=True, eq=False)
class PointBlock:
    """This models an area in the master problem as a choice of one of the area's cost quotes, `points`.

    A quote is the area's exact cost for one commitment with fixed tie flows. Quotes let the area keep its dispatch LP
    private.
    """

    coupling: Coupling
    points: tuple[ConfirmedPoint, ...]
    network: Network | None = None

    @property
    def keys(self) -> list[str]:
        return [point.solution for point in self.points]

    def write(self, model: Builder, limits: tuple[Floats, Floats]) -> Member:
        """Add binaries to `model` that pick one of the area's offers, each a commitment with fixed tie flows and cost.

        `limits` are the lower and upper bounds on the area's tie imports and border angles. Return the indices of the
        binaries, and of the variables for those imports and angles.
        """
        x, first = _add_choice_columns(model, [point.cost for point in self.points]), self.points[0].exchange
        z = model.columns(first.shape, *limits)
        steps = np.reshape([first - point.exchange for point in self.points[1:]], (len(x), *first.shape))
        model.rows([(1, z), (np.where(np.abs(steps) > 1e-9, steps, 0.0), x[:, None, None])], first, first)
        return Member(x, z)


@dataclass(frozen=True, eq=False)
class CutBlock:
    """This is the part of the master problem for an area that keeps its dispatch LP private.

    It picks one of the area's commitments. Benders cuts estimate each commitment's cost as a function of the tie flows,
    and may understate it.
    """

    coupling: Coupling
    periods: int
    benders_cuts: tuple[BendersCuts, ...]
    points: tuple[ConfirmedPoint, ...]
    network: Network | None = None

    @property
    def keys(self) -> list[str]:
        return [benders_cuts.key for benders_cuts in self.benders_cuts]

    def write(self, model: Builder, limits: tuple[Floats, Floats]) -> Member:
        """Add binaries to `model` that pick one of the area's commitments, whose costs are given by Benders cuts.

        `limits` are the lower and upper bounds on the area's tie imports and border angles. Return the indices of the
        binaries, and of the variables for those imports and angles.
        """
        # Each solution gets its own copy of the exchange, which is zero unless it is chosen: that is the convex hull.
        count, shape = len(self.benders_cuts), (len(self.coupling), self.periods)
        x = _add_choice_columns(model, [0.0] * count)
        chosen = np.append(model.columns(1, 0, 1), x)
        model.rows([(1, chosen[:1]), (1, x[:, None])], 1, 1)
        z, copies = model.columns(shape, -np.inf), model.columns((count, *shape), -np.inf)
        model.rows([(1, z), (-1, copies)], 0, 0)
        for sign, limit in ((1, limits[1]), (-1, -limits[0])):
            model.rows([(sign, copies), (-np.minimum(limit, _LARGEST_ANGLE), chosen[:, None, None])], upper=0)
        for benders_cuts, own, weight in zip(self.benders_cuts, copies, chosen[:, None], strict=True):
            by_period, total = model.columns(self.periods, -np.inf), model.columns(1, -np.inf, cost=1.0)
            model.rows([(1, total), (-1, by_period[:, None])], lower=0)
            terms = [(-benders_cuts.constant, weight), (-benders_cuts.slope.T, own[:, benders_cuts.period])]
            model.rows([(1, by_period[benders_cuts.period]), *terms], lower=0)
            for point in (point for point in self.points if point.solution == benders_cuts.key):
                constant = point.cost - np.sum(point.marginal_cost * point.exchange)
                model.rows(
                    [(1, total), (-constant, weight), (-point.marginal_cost[..., None], own[..., None])], lower=0
                )
            for constant, slope in zip(benders_cuts.cut_constant, benders_cuts.cut_slope, strict=True):
                model.rows([(constant, weight), (slope[..., None], own[..., None])], upper=0)
        return Member(x, z)


Block: TypeAlias = SolutionBlock | HullBlock | PointBlock | CutBlock
