"""Traces an area's least cost against its import on one tie in one period, as in the paper's one-dimensional figure.

Each commitment gives a convex cost curve, a piece. The pieces' lower envelope is checked one straight stretch at a
time, by a MIP that looks for any commitment below it, and each one found is added until none is.
"""

from dataclasses import dataclass, replace
from itertools import combinations, pairwise

import numpy as np

from clearing.area.exact.value_function import ValueFunction, add_exclusions
from clearing.area.model.scuc import scuc_of
from clearing.case.area_day import AreaDay
from clearing.market.arrays import Floats
from clearing.market.errors import InputError, SolveError
from clearing.market.private import Commitment
from clearing.solver import Builder, solve

_COST_TOLERANCE = 1e-3
_RESOLUTION_MW = 1e-4


@dataclass(frozen=True)
class Piece:
    """This is an area's cost under one commitment, as a piecewise-linear function of the import on one tie.

    `import_mw` and `cost` give the breakpoints, and `solution` is the commitment's ID.
    """

    solution: str
    import_mw: tuple[float, ...]
    cost: tuple[float, ...]

    def cost_at(self, mw: float) -> float:
        """Return the area's cost when it imports `mw` on the tie, by interpolating between the breakpoints."""
        return float(np.interp(mw, self.import_mw, self.cost))


@dataclass(frozen=True)
class Stretch:
    """This is one straight segment of the curve of an area's least cost against its import on a tie.

    Its field `solution` identifies the cheapest commitment along the segment.
    """

    solution: str
    from_mw: float
    to_mw: float
    from_cost: float
    to_cost: float

    @property
    def slope(self) -> float:
        return (self.to_cost - self.from_cost) / (self.to_mw - self.from_mw)


@dataclass(frozen=True)
class Break:
    """A break is a point at which the curve of an area's least cost against its import changes slope or jumps.

    `kind` is "knee" if the commitment stays the same, "switch" if it changes, and "jump" at a discontinuity. Marginal
    costs are per MWh imported.
    """

    kind: str
    import_mw: float
    left_cost: float
    right_cost: float
    left_marginal_cost: float
    right_marginal_cost: float


@dataclass(frozen=True)
class Curve:
    """A curve gives an area's least cost for the day against its import on `tie` in `period` (counted from 1).

    Wheeling charges are left out, and all other tie flows are fixed at their contracted values (base schedules).
    """

    area: str
    day: str
    tie: str
    period: int
    period_hours: float
    currency: str
    pieces: tuple[Piece, ...]
    envelope: tuple[Stretch, ...]
    breaks: tuple[Break, ...]


class _TieSlice:
    """This models an area's least cost as a function of its import on one tie in one period.

    All other tie flows are fixed at their contracted values, and the border angles are free.
    """

    def __init__(self, data: AreaDay, row: int, period: int) -> None:
        self.function, self._index = ValueFunction(scuc_of(data)), (row, period)
        coupling = self.function.scuc.coupling
        self._origin = np.full((len(coupling), data.day_periods), np.nan)
        self._origin[: coupling.first_angle] = self.function.scuc.border.limits(())[0][: coupling.first_angle]
        least, most = (float(side[self._index]) for side in self.function.scuc.border.limits(data.market.areas))
        self.limits = least, most

    def _exchange_at(self, mw: float, free: float = np.nan) -> Floats:
        """Return an area's tie flows and border angles by period, with the one import under study set to `mw`.

        All other flows are at their contracted values. The angles are set to `free`.
        """
        exchange = np.where(np.isnan(self._origin), free, self._origin)
        exchange[self._index] = mw
        return exchange

    def find_cheaper_commitment(
        self, left: float, right: float, stretch: Stretch | None, known: list[Commitment]
    ) -> Commitment | None:
        """Return a commitment not in `known` that beats a given cost at some tie import from `left` to `right` MW.

        `stretch` gives the cost to beat, as a linear function of the import. If `stretch` is None, any feasible
        commitment will do. Return None if no commitment qualifies.
        """
        model, scuc = Builder(), self.function.scuc
        x, z = self.function.write(model, self._exchange_at(left, -np.inf), self._exchange_at(right, np.inf))
        add_exclusions(model, x[scuc.decisions], known)
        if stretch:
            model.add_cost(np.array([z[self._index]]), -stretch.slope)
            model.offset = stretch.slope * stretch.from_mw - stretch.from_cost
        solution = solve(model.model())
        below = solution.found and (stretch is None or solution.objective < -_COST_TOLERANCE)
        return scuc.commitment_of(solution.values[x]) if below else None

    def piece(self, commitment: Commitment) -> Piece | None:
        """Return a commitment's piecewise-linear cost against the import on the tie, or None if no import is feasible.

        Each new breakpoint is found by an LP, as the point furthest below the chord between two known ones.
        """
        scuc, (model, z) = self.function.scuc, self.function.piece(commitment)
        lower, upper = model.lower.copy(), model.upper.copy()
        lower[z], upper[z] = self._exchange_at(self.limits[0], -np.inf), self._exchange_at(self.limits[1], np.inf)
        model, along = replace(model, lower=lower, upper=upper), 1.0 * (np.arange(len(lower)) == z[self._index])
        ends = [solve(replace(model, cost=sign * along)) for sign in (1, -1)]
        if not all(end.found for end in ends):
            return None
        points = {
            mw: self.function.dispatch(commitment, self._exchange_at(mw)).objective
            for mw in (float(end.values @ along) for end in ends)
        }
        chords = list(pairwise(points))
        while chords:
            left, right = chords.pop()
            slope = (points[right] - points[left]) / (right - left)
            lowest = solve(replace(model, cost=model.cost - slope * along))
            if (
                lowest.objective < points[left] - slope * left - _COST_TOLERANCE / 100
                and left < (mw := float(lowest.values @ along)) < right
            ):
                points[mw] = lowest.objective + slope * mw
                chords += [(left, mw), (mw, right)]
        return Piece(
            scuc.solution(scuc.x_of(commitment)).key, tuple(sorted(points)), tuple(points[mw] for mw in sorted(points))
        )


def value_curve(data: AreaDay, tie: str | None, period: int) -> Curve:
    """Return an area's exact cost for the day as a function of its import on one tie in one period.

    Periods are numbered from 1. `tie` may be None if the area has only one tie.
    """
    ties = {each.name: each for each in data.market.ties_of(data.name)}
    tie = next(iter(ties), "") if tie is None and len(ties) == 1 else tie
    if tie not in ties:
        raise InputError(f"name one of the ties of area {data.name} with --tie: {', '.join(ties) or 'it has none'}")
    if not 1 <= period <= data.day_periods:
        raise InputError(f"the day has periods 1 to {data.day_periods}, not {period}")
    line = _TieSlice(data, list(ties).index(tie), period - 1)
    known: list[Commitment] = []
    pieces: list[Piece] = []
    proven: list[tuple[float, float]] = []
    while unchecked := [
        span
        for span in _spans(_envelope(pieces), *line.limits)
        if not any(a <= span[0] and span[1] <= b for a, b in proven)
    ]:
        left, right, stretch = unchecked[0]
        if found := line.find_cheaper_commitment(left + _RESOLUTION_MW, right - _RESOLUTION_MW, stretch, known):
            known.append(found)
            pieces += filter(None, [line.piece(found)])
        else:
            proven.append((left - _RESOLUTION_MW, right + _RESOLUTION_MW))
    if not (envelope := _envelope(pieces)):
        raise SolveError(f"area {data.name} can serve no range of imports on tie {tie}")
    used = tuple(piece for piece in pieces if any(stretch.solution == piece.solution for stretch in envelope))
    breaks = tuple(_describe_break(left, right, data.market.period_hours) for left, right in pairwise(envelope))
    return Curve(
        data.name,
        data.day.isoformat(),
        tie,
        period,
        data.market.period_hours,
        data.market.currency,
        used,
        tuple(envelope),
        breaks,
    )


def _spans(envelope: list[Stretch], least: float, most: float) -> list[tuple[float, float, Stretch | None]]:
    """Split the range from `least` to `most` MW into intervals, at the ends of a cost curve's segments.

    `envelope` lists the segments. Each interval is (first MW, last MW, its segment), with None where the curve has a
    gap.
    """
    edges = [least, *(mw for stretch in envelope for mw in (stretch.from_mw, stretch.to_mw)), most]
    gaps = [(left, right, None) for left, right in zip(edges[::2], edges[1::2], strict=True)]
    spans = [*gaps, *((stretch.from_mw, stretch.to_mw, stretch) for stretch in envelope)]
    return [span for span in spans if span[1] - span[0] > 2 * _RESOLUTION_MW]


def _envelope(pieces: list[Piece]) -> list[Stretch]:
    """Return the lower envelope of several piecewise-linear cost curves, as straight segments in order of import."""
    stretches: list[Stretch] = []
    for left, right in pairwise(sorted({mw for piece in pieces for mw in piece.import_mw})):
        present = [piece for piece in pieces if piece.import_mw[0] <= left and right <= piece.import_mw[-1]]
        leads = [
            (one.cost_at(left) - other.cost_at(left), one.cost_at(right) - other.cost_at(right))
            for one, other in combinations(present, 2)
        ]
        crossings = {left + (right - left) * start / (start - end) for start, end in leads if start * end < 0}
        for start, end in pairwise(sorted({left, right} | crossings)) if present else ():
            if end - start < 1e-7:
                continue
            lowest = min(present, key=lambda piece: round(piece.cost_at((start + end) / 2), 7))
            new = Stretch(lowest.solution, start, end, lowest.cost_at(start), lowest.cost_at(end))
            if (
                stretches
                and stretches[-1].solution == new.solution
                and abs(stretches[-1].slope - new.slope) * min(end - start, 1) < 1e-6
            ):
                new = replace(stretches.pop(), to_mw=end, to_cost=new.to_cost)
            stretches.append(new)
    return stretches


def _describe_break(left: Stretch, right: Stretch, hours: float) -> Break:
    """Describe the breakpoint between two segments of a cost curve, with the cost and slope on each side.

    `hours` is the length of a period, which turns the slopes into costs per MWh.
    """
    jump = abs(left.to_cost - right.from_cost) > 10 * _COST_TOLERANCE or right.from_mw - left.to_mw > _RESOLUTION_MW
    kind = "jump" if jump else "knee" if left.solution == right.solution else "switch"
    return Break(kind, right.from_mw, left.to_cost, right.from_cost, left.slope / hours, right.slope / hours)
