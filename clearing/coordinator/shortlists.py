"""Reads the areas' submissions for one coalition: which solutions to weigh."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from clearing.coordinator.menus import Menu, PieceMenu, PointMenu, SolutionMenu
from clearing.market.network import Watch
from clearing.market.rules import Coalition
from clearing.market.signal import Standing
from clearing.market.submission import Bound, Submission


class Catalogue:
    """One submission, indexed. Lists of keys come newest first."""

    def __init__(self, submission: Submission, periods: int) -> None:
        self.submission, self.periods = submission, periods
        self._solutions = {solution.key: solution for solution in submission.solutions}
        self._pieces = {pieces.key: pieces for pieces in submission.pieces}
        self.choosable = dict.fromkeys(reversed(submission.keys))
        self._offers: dict[Coalition, list[tuple[int, str]]] = defaultdict(list)
        for offer in reversed(submission.offers):
            self._offers[offer.coalition] += [(offer.signal, key) for key in offer.keys]
        self.bounds: dict[Coalition, dict[int, Bound]] = defaultdict(dict)
        for bound in submission.bounds:
            self.bounds[bound.coalition][bound.signal] = bound

    @property
    def standalone(self) -> str:
        return [*self.choosable, *self.offered((self.submission.area,))][-1]

    def offered(self, coalition: Coalition, since: int = 0) -> list[str]:
        return [key for signal, key in self._offers[coalition] if signal >= since and key in self.choosable]

    def unprompted(self) -> list[str]:
        """Solutions that answer no signal: those of earlier days, and of the area's own searches."""
        prompted = {key for offers in self._offers.values() for signal, key in offers if signal > 0}
        return [key for key in self.choosable if key not in prompted]

    def fractional(self, coalition: Coalition) -> list[str]:
        return [key for _, key in self._offers[coalition] if key not in self.choosable]

    def fractional_nearby(self, coalition: Coalition) -> list[str]:
        """The latest fractional column of each coalition that has one member more or less."""
        nearby = (other for other in list(self._offers) if len(set(other) ^ set(coalition)) == 1)
        return [key for other in nearby for key in self.fractional(other)[:1]]

    def exact_menu(self, keys: Iterable[str], watch: Watch = Watch()) -> Menu:
        """With true costs. A direct submission offers all its confirmed points, those of the first key first."""
        keys = list(dict.fromkeys(keys))
        if self.submission.dispatch is None:
            points = list(reversed(self.submission.confirmed))
            points.sort(key=lambda point: point.solution != keys[0])
            return PointMenu(self.submission.coupling, tuple(points))
        return self.menu(keys, watch)

    def menu(self, keys: Iterable[str], watch: Watch = Watch()) -> Menu:
        submission, keys = self.submission, list(dict.fromkeys(keys))
        if submission.dispatch is None:
            points = tuple(point for point in submission.confirmed if point.solution in keys)
            return PieceMenu(submission.coupling, self.periods, tuple(self._pieces[key] for key in keys), points)
        solutions = tuple(self._solutions[key] for key in keys)
        return SolutionMenu(submission.coupling, submission.dispatch, submission.watch | watch, solutions)

    def move_menus(self, coalition: Coalition, signal: int, watch: Watch) -> list[Menu]:
        """One for each batch of moves that answers the signal."""
        batches = [moves for moves in self.submission.moves if (moves.coalition, moves.signal) == (coalition, signal)]
        menus = [(self.menu([moves.base], watch), moves) for moves in batches]
        return [replace(menu, moves=moves) for menu, moves in menus if isinstance(menu, SolutionMenu)]


def best_nearby(coalition: Coalition, standings: Iterable[Standing]) -> dict[str, list[str]]:
    """Each member's solutions in the best schedules of all coalitions, those most like `coalition` first."""
    members = set(coalition)
    keys: dict[str, dict[str, None]] = {area: {} for area in coalition}
    for other in sorted(standings, key=lambda each: len(members.symmetric_difference(each.coalition))):
        for area, key in zip(other.coalition, other.choice, strict=True):
            if area in members and math.isfinite(other.cost):
                keys[area].setdefault(key)
    return {area: list(own) for area, own in keys.items()}
