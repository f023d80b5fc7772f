"""Extracts from an area's submission the part that each coalition's search uses (its column pool)."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

from clearing.coordinator.master.blocks import Block, CutBlock, PointBlock, SolutionBlock
from clearing.market.arrays import Ints
from clearing.market.network import Monitored
from clearing.market.rules import Coalition
from clearing.market.search import CoalitionSearch
from clearing.market.submission import Bound, Coupling, Moves, Submission

RECENT = 8
"""This caps how many of an area's latest unit commitment solutions become candidates in a master problem.

The cap applies separately to each kind of solution, such as integral and fractional ones.
"""


@dataclass(frozen=True, eq=False)
class ColumnPool:
    """This holds the commitments, unit schedules and cost bounds from one area that one coalition needs.

    It omits the area's other data, so that it is cheap to send to a worker process.
    """

    submission: Submission
    """This is what the area has sent the coordinator, cut down to the parts that one coalition of areas uses."""
    periods: int
    """This is the number of periods in the market day, without any look-ahead hours after its end."""
    responses: tuple[tuple[int, str], ...]
    """These are the UC solutions that the area sent for this coalition, newest first, as (round number, key) pairs."""
    borrowed: tuple[str, ...]
    """These are the keys of the area's UC solutions in other coalitions' best schedules, the most similar first."""
    unprompted: tuple[str, ...]
    """These are the keys of the UC solutions that the area submitted unasked, from earlier days or its own searches."""

    @property
    def coupling(self) -> Coupling:
        return self.submission.coupling

    @property
    def priced_buses(self) -> Ints | None:
        return self.submission.priced_buses

    @property
    def bounds(self) -> dict[int, Bound]:
        """Return the area's Lagrangian lower bounds, keyed by the iteration whose tie prices each one assumes.

        Bounds proved under branching constraints are left out.
        """
        return {bound.signal: bound for bound in self.submission.bounds if not bound.branching_constraints}

    def integral_keys(self) -> list[str]:
        """Return the IDs of the area's integer-feasible unit commitment solutions for one coalition, newest first."""
        choosable = set(self.submission.keys)
        return [key for _, key in self.responses if key in choosable]

    def fractional_keys(self) -> list[str]:
        """Return the IDs of the area's fractional solutions to its unit commitment's LP relaxation, newest first."""
        return [each.key for each in reversed(self.submission.solutions) if each.fractional]

    def moves(self, signal: int) -> list[Moves]:
        """Return the batches of alternative unit on/off schedules that the area sent in iteration number `signal`."""
        return [moves for moves in self.submission.moves if moves.signal == signal]

    def exact_block(self, keys: Iterable[str], monitored: Monitored | None = None) -> Block:
        """Return the area's submodel for the master problem: a choice among commitments, each at its exact cost.

        `keys` has the commitments' IDs, and `monitored` the line limits to enforce from the start. An area that
        withholds its dispatch LP is modelled by all the costs that it has quoted.
        """
        keys = list(dict.fromkeys(keys))
        if self.submission.dispatch is None:
            points = list(reversed(self.submission.confirmed))
            points.sort(key=lambda point: point.solution != keys[0])  # quotes for the first commitment come first
            return PointBlock(self.coupling, tuple(points), self.submission.network)
        return self.solution_block(keys, monitored)

    def block(self, keys: Iterable[str], monitored: Monitored | None = None) -> Block:
        """Return the area's part of the master problem: a choice of one of the commitments identified by `keys`.

        `monitored` lists the line limits to enforce from the start. If the area keeps its dispatch LP private, the
        costs are lower estimates from Benders cuts.
        """
        submission, keys = self.submission, list(dict.fromkeys(keys))
        if submission.dispatch is not None:
            return self.solution_block(keys, monitored)
        cuts = {each.key: each for each in submission.benders_cuts}
        points = tuple(point for point in submission.confirmed if point.solution in keys)
        return CutBlock(self.coupling, self.periods, tuple(cuts[key] for key in keys), points, submission.network)

    def solution_block(self, keys: Iterable[str], monitored: Monitored | None = None) -> SolutionBlock:
        """Return what a master problem needs from one area: its dispatch LP, and the UC solutions to choose from.

        `keys` are the solutions' identifiers. `monitored` are the network limits to enforce from the start.
        """
        submission = self.submission
        assert submission.dispatch is not None
        known = {solution.key: solution for solution in submission.solutions}
        solutions = tuple(known[key] for key in dict.fromkeys(keys))
        start = submission.monitored if monitored is None else monitored
        return SolutionBlock(self.coupling, submission.dispatch, start, solutions)


class IndexedSubmission:
    """This is one area's latest submission, with its UC solutions indexed by the coalitions that they were made for."""

    def __init__(self, submission: Submission, periods: int) -> None:
        self.submission = submission
        self._periods = periods
        self.choosable = dict.fromkeys(reversed(submission.keys))
        self._responses: dict[Coalition, list[tuple[int, str]]] = defaultdict(list)
        for response in reversed(submission.responses):
            self._responses[response.coalition] += [(response.signal, key) for key in response.keys]
        prompted = {key for own in self._responses.values() for signal, key in own if signal > 0}
        self._unprompted = tuple(key for key in self.choosable if key not in prompted)

    @property
    def stand_alone_key(self) -> str:
        """This is the key (identifier) of the first UC solution that the area submitted for operating without trade."""
        alone = [key for _, key in self._responses[(self.submission.area,)] if key in self.choosable]
        return [*self.choosable, *alone][-1]

    def initial_commitments(self, coalition: Coalition) -> list[str]:
        """List the identifiers of the commitments that the area submitted for a coalition before it saw any prices.

        The oldest comes first.
        """
        return [key for at, key in reversed(self._responses[coalition]) if at == 0 and key in self.choosable]

    def answer_to(self, coalition: Coalition, signal: int) -> str | None:
        """Return the identifier of the area's newest UC solution for `coalition`, or None if it has no recent one.

        The coordinator numbers its messages. A recent solution is one that answers message number `signal` or a later
        one.
        """
        return next((key for at, key in self._responses[coalition] if at >= signal and key in self.choosable), None)

    def pool(
        self, coalition: Coalition, incumbent: str, borrowed: Sequence[str], everything: bool = False
    ) -> ColumnPool:
        """Return the UC solutions, cuts and bounds from one area that are needed to optimise `coalition`.

        The solutions are those made for that coalition or sent unasked, plus those whose IDs are in `incumbent` and
        `borrowed`. If `everything` is true, all of the area's integer solutions are included.
        """
        submission, responses = self.submission, tuple(self._responses[coalition])
        borrowed = tuple(dict.fromkeys([*borrowed, *(self.choosable if everything else ())]))
        moves = tuple(each for each in submission.moves if each.coalition == coalition)
        keys = {incumbent, *borrowed, *self._unprompted, *(key for _, key in responses), *(each.base for each in moves)}
        own = replace(
            submission,
            solutions=tuple(each for each in submission.solutions if each.key in keys),
            benders_cuts=tuple(each for each in submission.benders_cuts if each.key in keys),
            bounds=tuple(each for each in submission.bounds if each.coalition == coalition),
            lagrangian_bounds=tuple(each for each in submission.lagrangian_bounds if each.coalition == coalition),
            moves=moves,
            responses=(),
        )
        return ColumnPool(own, self._periods, responses, borrowed, self._unprompted)


def day_of(pools: Mapping[str, ColumnPool]) -> date:
    """Return the market day that the areas' submissions in `pools` are for."""
    return next(iter(pools.values())).submission.day


def borrowed_keys(coalition: Coalition, searches: Iterable[CoalitionSearch]) -> dict[str, list[str]]:
    """Return, for each area of `coalition`, the IDs of up to five of its commitments in other coalitions.

    `searches` holds each coalition's best schedule so far. Coalitions with the most similar membership come first.
    """
    members = set(coalition)
    keys: dict[str, dict[str, None]] = {area: {} for area in coalition}
    others = (each for each in searches if each.coalition != coalition and math.isfinite(each.cost))
    for other in sorted(others, key=lambda each: len(members.symmetric_difference(each.coalition))):
        for area, key in zip(other.coalition, other.choice, strict=True):
            if area in members and len(keys[area]) < 5:
                keys[area].setdefault(key)
    return {area: list(own) for area, own in keys.items()}
