"""Algorithm 1 of the paper: collects an area's commitments until they give its least cost at every exchange.

The exchange z is the area's tie flows and border angles. Δ is the most, over all z, by which the cheapest collected
commitment costs more than the optimum.

Δ is bounded by a branch and bound over boxes of z. A commitment's cost is convex, so in a box where it is feasible it
lies below any interpolation of its costs at the corners. One MIP then bounds how far any other commitment can undercut
the collected ones there. No penalty enters, so a box where they may all be infeasible has no bound, and Δ is unknown.
"""

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from clearing.area.bidder import Bidder
from clearing.area.exact.mccormick import candidate_exchange
from clearing.area.exact.value_function import ValueFunction, add_exclusions
from clearing.area.model.scuc import scuc_of
from clearing.area.responses.job import Answer
from clearing.market.arrays import Floats
from clearing.market.errors import InputError
from clearing.market.options import SolveContext
from clearing.market.private import Commitment
from clearing.solver import Builder, SolveLimits, Status, solve

TOLERANCE = 0.01
"""The search for an area's commitments ends once, at any tie flows, one of those found is this close to optimal.

The tolerance is an amount of money.
"""
_MOST_DIMENSIONS = 6
"""The branch and bound runs only if at most this many tie flows and angles vary, since n of them give 2ⁿ corners.

With more, the only way to prove that no useful commitment is missing is to list every commitment.
"""
_CUTS_A_DIMENSION = 3
"""This limits the depth of the branch and bound over an area's tie flows, in splits for each flow that varies.

A new commitment that may still be the cheapest at that depth is simply added to those that the area submits.
"""
_STEPS_AT_CAP = 100
_RANDOM_TRIES = 10
_CANDIDATE_NODES = 10


@dataclass(order=True)
class _Box:
    """A box is a node of the branch and bound: lower and upper limits on each of an area's tie flows and angles."""

    least_first: float
    """This is the sort key that makes the branch and bound take the node with the largest optimality gap first.

    It is minus that gap, since a heap gives its least item first.
    """
    lower: Floats = field(compare=False)
    upper: Floats = field(compare=False)
    depth: int = field(compare=False, default=0)


class _SetSearch:
    """This searches for a list of an area's commitments that contains an optimal one for any tie flows.

    It can also try to bound the extra cost of using an incomplete list.
    """

    def __init__(
        self,
        function: ValueFunction,
        known: list[Commitment],
        cap: int,
        solve_context: SolveContext,
        progress: Callable[[str], None],
    ) -> None:
        self._function, self.known, self._cap, self._solve_context, self._progress = (
            function,
            known,
            cap,
            solve_context,
            progress,
        )
        self._costs: dict[tuple[Commitment, bytes], float] = {}
        self._lower, self._upper = self._exchange_range()

    @property
    def _may_grow(self) -> bool:
        return len(self.known) < self._cap and not self._solve_context.deadline.has_passed

    def grow(self) -> None:
        """Collect commitments for the area by solving its MIP at trial tie flows (Zheng et al.'s Algorithm 1).

        Stop when no trial beats the commitments already collected, or when time or space runs out.
        """
        random = np.random.default_rng(self._solve_context.options.seed)
        while self._may_grow:
            limits = replace(self._limits(), gap=0.05, nodes=_CANDIDATE_NODES)
            candidate = candidate_exchange(self._function, self.known, self._lower, self._upper, limits)
            guesses = (random.uniform(self._lower, self._upper) for _ in range(_RANDOM_TRIES))
            if not any(self._improves_at(z) for z in itertools.chain([candidate], guesses) if z is not None):
                return

    def prove(self) -> float:
        """Bound the extra cost, at the worst tie flows, of limiting an area to its stored commitments.

        Better commitments found on the way are stored too. The result is infinite if no bound is proven.
        """
        varying = np.count_nonzero(self._upper > self._lower)
        if varying > _MOST_DIMENSIONS:
            return self._add_remaining_commitments()
        boxes, steps_left, pruned = [_Box(-math.inf, self._lower, self._upper)], _STEPS_AT_CAP, 0.0
        while boxes and steps_left and not self._solve_context.deadline.has_passed:
            box = heapq.heappop(boxes)
            bound, z, rival = self._bound(box, self.known, with_corners=True)
            box.least_first = max(box.least_first, -bound)
            if bound <= TOLERANCE:
                pruned = max(pruned, bound)
                continue
            steps_left -= not self._may_grow
            if rival is None or (self._may_grow and self._improves_at(z)):
                steps_left -= rival is None
                heapq.heappush(boxes, box)
            elif self._may_grow and box.depth >= _CUTS_A_DIMENSION * varying:
                self._add(rival)
                heapq.heappush(boxes, box)
            else:
                for half in self._split_box(box, z):
                    heapq.heappush(boxes, half)
        return max([pruned, *(-box.least_first for box in boxes)])

    def _limits(self) -> SolveLimits:
        return SolveLimits(
            seconds=self._solve_context.deadline.seconds_left, backend=self._solve_context.options.backend
        )

    def _add(self, commitment: Commitment) -> None:
        self.known.append(commitment)
        self._progress(f"{self._function.scuc.data.name}: {len(self.known)} solutions")

    def _cost(self, commitment: Commitment, z: Floats) -> float:
        """Return a commitment's cost with the area's tie flows and angles fixed at `z`. The result is cached."""
        if (key := (commitment, z.tobytes())) not in self._costs:
            self._costs[key] = self._function.dispatch(commitment, z).objective
        return self._costs[key]

    def _improves_at(self, z: Floats) -> bool:
        """Solve the area's MIP at the tie flows `z`, and say whether its commitment beats all known ones there.

        If so, that commitment is added to the known ones.
        """
        _, best = self._function.minimise(z, z, self._limits())
        if (
            better := best is not None
            and self._cost(best, z) < min(self._cost(each, z) for each in self.known) - TOLERANCE
        ):
            self._add(best)
        return better

    def _exchange_range(self) -> tuple[Floats, Floats]:
        """Return the least and greatest value of each tie flow and border angle that the area's LP relaxation allows.

        This gives finite bounds to the angles, which have no limits of their own.
        """
        scuc, model = self._function.scuc, Builder()
        _, z = self._function.write(model, *scuc.border.limits(scuc.data.market.areas))
        relaxed, ends = model.model().relaxation(), np.zeros((2, *z.shape))
        for (side, sign), index in itertools.product(enumerate((1.0, -1.0)), np.ndindex(z.shape)):
            solution = solve(replace(relaxed, cost=sign * (np.arange(len(relaxed.cost)) == z[index])))
            if not solution.found:
                raise InputError(
                    f"area {scuc.data.name} has a boundary angle with no bound; an exact search needs line limits, "
                    "and no line outage that parts the ends of its AC ties"
                )
            ends[side][index] = sign * solution.objective
        return ends[0] + 0.0, np.maximum(*ends) + 0.0

    def _bound(
        self, box: _Box, excluded: list[Commitment], with_corners: bool
    ) -> tuple[float, Floats, Commitment | None]:
        """Bound what an area could save, at any tie flows in `box`, by using a commitment that it has not stored.

        Return (upper bound, tie flows, new commitment). The new commitment is never one of `excluded`. Pass
        `with_corners=False` to test only whether a feasible new commitment exists.
        """
        model, scuc = Builder(), self._function.scuc
        x, z = self._function.write(model, box.lower, box.upper)
        add_exclusions(model, x[scuc.decisions], excluded)
        corners, served = self._corner_costs(box) if with_corners else (np.empty(0), [])
        if served:
            theta = model.columns(1, -np.inf, cost=-1.0)
            weights = model.columns(len(corners))
            model.rows([(0, theta), (1, weights[:, None])], 1, 1)
            model.rows([(-1, z), (corners, weights[:, None, None])], 0, 0)
            for costs in served:
                model.rows([(1, theta), (-costs[:, None], weights[:, None])], upper=0)
        solution = solve(model.model(), self._limits())
        if solution.status == Status.INFEASIBLE:
            return -math.inf, box.lower, None
        # A finite bound needs a collected commitment that is feasible at every corner of the box.
        bound = -solution.bound if served else math.inf
        return (
            (bound, solution.values[z], scuc.commitment_of(solution.values[x]))
            if solution.found
            else (bound, box.lower, None)
        )

    def _corner_costs(self, box: _Box) -> tuple[Floats, list[Floats]]:
        """Return the corners of a box of tie flows, and the area's cost at each corner under each known commitment.

        A commitment that is infeasible at any corner is left out.
        """
        ranges = (dict.fromkeys(ends) for ends in zip(box.lower.ravel(), box.upper.ravel(), strict=True))
        corners = [np.reshape(np.array(each), box.lower.shape) for each in itertools.product(*ranges)]
        costs = (np.array([self._cost(each, corner) for corner in corners]) for each in self.known)
        return np.array(corners), [each for each in costs if np.isfinite(each).all()]

    def _split_box(self, box: _Box, z: Floats) -> list[_Box]:
        """Split a branch-and-bound node in two, by dividing the range of one tie flow or border angle.

        The range that is widest relative to its original width is divided, at the point `z` if that is not near an end.
        """
        width = box.upper - box.lower
        if not width.any():
            return [box]
        index = np.unravel_index((width / np.maximum(self._upper - self._lower, 1e-12)).argmax(), width.shape)
        middle = (box.lower[index] + box.upper[index]) / 2
        lower, upper = box.lower.copy(), box.upper.copy()
        lower[index] = upper[index] = z[index] if abs(z[index] - middle) < 0.4 * width[index] else middle
        return [replace(box, upper=upper, depth=box.depth + 1), replace(box, lower=lower, depth=box.depth + 1)]

    def _add_remaining_commitments(self) -> float:
        """Try to collect every feasible commitment of the area, so that no optimal one can be missing.

        Return the optimality gap, which is 0 on success. At the size or time limit, add none and return infinity.
        """
        listed = list(self.known)
        while not self._solve_context.deadline.has_passed:
            bound, _, rival = self._bound(_Box(0, self._lower, self._upper), listed, with_corners=False)
            if bound == -math.inf:
                self.known = listed
                return 0.0
            if rival is None or len(listed) >= self._cap:
                break
            listed.append(rival)
        return math.inf


def complete_set(bidder: Bidder, cap: int, solve_context: SolveContext, progress: Callable[[str], None]) -> Bidder:
    """Add commitments to an area's bid until, whatever the tie flows turn out to be, one of them is optimal.

    Return the updated bidder. The method is Algorithm 1 of Zheng et al. (arXiv 1906.07126), stopped early at `cap`
    commitments or at the user's time limit.
    """
    if bidder.form == "direct":
        raise InputError("an exact search needs the α/β form, since a direct description is not exact everywhere")
    if bidder.submission.complete:
        return bidder
    scuc = scuc_of(bidder.data)
    search = _SetSearch(ValueFunction(scuc), list(bidder.keys.commitments.values()), cap, solve_context, progress)
    search.grow()
    delta = search.prove()
    for commitment in search.known:
        bidder = bidder.with_solution(Answer.of(scuc, commitment))
    submission = replace(bidder.submission, delta=delta if math.isfinite(delta) else None, complete=delta <= TOLERANCE)
    return replace(bidder, submission=submission)
