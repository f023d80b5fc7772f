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
    """This holds what one area has submitted for one coalition: commitments, unit schedules and lower bounds on cost.

    The rest of the area's submission is left out, so that this is small enough to send to a worker in each round.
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
        """These are lower bounds on the area's cost, including its payments for tie flows, keyed by round number.

        Each bound assumes the tie prices of its round. Bounds proved under branching constraints are left out.
        """
        return {bound.signal: bound for bound in self.submission.bounds if not bound.branching_constraints}

    def integral_keys(self) -> list[str]:
        """Return the keys of the integral UC solutions that the area sent for this coalition, newest first."""
        choosable = set(self.submission.keys)
        return [key for _, key in self.responses if key in choosable]

    def fractional_keys(self) -> list[str]:
        """Return the keys of the area's fractional UC solutions, which come from its LP relaxation, newest first."""
        return [each.key for each in reversed(self.submission.solutions) if each.fractional]

    def moves(self, signal: int) -> list[Moves]:
        """Return the batches of moves (new schedules for single units) that the area sent in round number `signal`."""
        return [moves for moves in self.submission.moves if moves.signal == signal]

    def exact_block(self, keys: Iterable[str], monitored: Monitored | None = None) -> Block:
        """Return the area's part of a master problem, in which each candidate commitment has its exact cost.

        `keys` identify the candidates, and `monitored` has the line limits to start with. If the area keeps its
        dispatch LP private, the candidates are instead all its cost quotes. Each quote fixes commitment and tie flows.
        """
        keys = list(dict.fromkeys(keys))
        if self.submission.dispatch is None:
            points = list(reversed(self.submission.confirmed))
            points.sort(key=lambda point: point.solution != keys[0])  # quotes for the first commitment come first
            return PointBlock(self.coupling, tuple(points), self.submission.network)
        return self.solution_block(keys, monitored)

    def block(self, keys: Iterable[str], monitored: Monitored | None = None) -> Block:
        """Return the area's part of a master problem, which picks one of the commitments identified by `keys`.

        `monitored` has the line limits to start with. If the area keeps its dispatch LP private, Benders cuts estimate
        its cost. They may understate it.
        """
        submission, keys = self.submission, list(dict.fromkeys(keys))
        if submission.dispatch is not None:
            return self.solution_block(keys, monitored)
        cuts = {each.key: each for each in submission.benders_cuts}
        points = tuple(point for point in submission.confirmed if point.solution in keys)
        return CutBlock(self.coupling, self.periods, tuple(cuts[key] for key in keys), points, submission.network)

    def solution_block(self, keys: Iterable[str], monitored: Monitored | None = None) -> SolutionBlock:
        """Return the area's part of a master problem: its dispatch LP, and a choice among the UC solutions `keys`.

        `monitored` are the network limits to start with. By default they are those that the area has seen bind.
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
        """Return the identifiers of the commitments that the area offered a coalition before it got any prices.

        The oldest comes first.
        """
        return [key for at, key in reversed(self._responses[coalition]) if at == 0 and key in self.choosable]

    def answer_to(self, coalition: Coalition, signal: int) -> str | None:
        """Return the key of the newest UC solution that the area sent for `coalition`.

        `signal` is a round number. Return None if the area sent no solution for that round or a later one.
        """
        return next((key for at, key in self._responses[coalition] if at >= signal and key in self.choosable), None)

    def pool(
        self, coalition: Coalition, incumbent: str, borrowed: Sequence[str], everything: bool = False
    ) -> ColumnPool:
        """Return the part of the area's submission that is needed to optimise `coalition`.

        It includes the UC solutions made for that coalition, and those with the keys in `incumbent` and `borrowed`.
        With `everything`, it includes all of the area's UC solutions.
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
    """Return, by area, the keys of up to five UC solutions that `coalition` can reuse from other coalitions.

    They come from the best schedules found so far in `searches`. The coalitions most similar in membership come first.
    """
    members = set(coalition)
    keys: dict[str, dict[str, None]] = {area: {} for area in coalition}
    others = (each for each in searches if each.coalition != coalition and math.isfinite(each.cost))
    for other in sorted(others, key=lambda each: len(members.symmetric_difference(each.coalition))):
        for area, key in zip(other.coalition, other.choice, strict=True):
            if area in members and len(keys[area]) < 5:
                keys[area].setdefault(key)
    return {area: list(own) for area, own in keys.items()}
