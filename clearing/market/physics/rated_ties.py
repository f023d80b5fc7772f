"""Ties on one day: their limits, base schedules, losses and wheeling charges, and what these mean for one area."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np

from clearing.market.arrays import Bools, Floats
from clearing.market.rules import Market, Tie, TiePeriods
from clearing.market.submission import Coupling


@dataclass(frozen=True, eq=False)
class RatedTies:
    """This holds some ties' limits, losses and charges on one day: one row a tie, and one column a period.

    A flow is measured where it is sent.
    """

    ties: tuple[Tie, ...]
    periods: TiePeriods
    kept: Floats
    """This is the share of each tie's flow that arrives after losses, as a column vector."""
    charge: Floats
    """This is each tie's wheeling charge for a MW over one period. It is a single column."""

    @property
    def shared_reserve_mw(self) -> Floats:
        """Return the most reserve that may be held across each tie, by period. It is zero while a tie is out."""
        most_mw = np.array([tie.shared_reserve_mw for tie in self.ties], np.float64)
        return most_mw[:, None] * self.periods.in_service

    def imports(self, area: str, flow_mw: Floats) -> Floats:
        """Return the MW that these flows bring into an area, after losses. Each tie must end in that area."""
        inward = self._import_sign(area) * flow_mw
        return np.where(inward > 0, self.kept * inward, inward) + 0.0

    def flows(self, area: str, import_mw: Floats) -> Floats:
        """Return the ties' sending-end flows that give an area these imports after losses, as ties by periods."""
        return self._import_sign(area) * np.where(import_mw > 0, import_mw / self.kept, import_mw) + 0.0

    def margins(self, from_price: Floats, to_price: Floats) -> Floats:
        """Return what sending one MW over each tie earns at the prices at its ends, after losses but before wheeling.

        The result is directions (forward, then reverse) by ties by periods.
        """
        return np.array([self.kept * to_price - from_price, self.kept * from_price - to_price])

    def max_earnings(self, margins: Floats) -> Floats:
        """Return the most that each tie can earn in each period, flowing in one direction within its limits.

        `margins` is the profit per MW sent, by direction, tie and period.
        """
        return np.asarray((margins * [self.periods.limit_mw, self.periods.reverse_limit_mw]).max(axis=0, initial=0.0))

    def _import_sign(self, area: str) -> Floats:
        return np.reshape([tie.import_sign(area) for tie in self.ties], (-1, 1))


@lru_cache(maxsize=1024)
def rated_ties(market: Market, day: date, names: tuple[str, ...]) -> RatedTies:
    """Return the named ties' limits, contracted flows, losses and wheeling charges on one day. The result is cached."""
    ties = market.ties_named(names)
    loss, charge = np.reshape([(tie.loss_share, tie.cost_per_mwh) for tie in ties], (-1, 2)).T[..., None]
    return RatedTies(ties, market.tie_periods(day, ties), 1 - loss, charge * market.period_hours)


def ties_between(market: Market, day: date, members: Iterable[str]) -> RatedTies:
    """Return the ties between these areas, with their ratings on one day.

    They are sorted by name, which is the order in which linear limits index them.
    """
    return rated_ties(market, day, tuple(sorted(tie.name for tie in market.ties_within(members))))


class Border:
    """This holds one area's ties and their ratings on one day, and gives the bounds and charges on its imports.

    The ties keep the order of the constructor's argument `coupling.ties`.
    """

    def __init__(self, market: Market, day: date, area: str, coupling: Coupling) -> None:
        self._market, self._area, self._coupling = market, area, coupling
        self.rated = rated_ties(market, day, coupling.ties)

    @property
    def base_mw(self) -> Floats:
        """Return the area's imports under contracts made outside the market, in MW by tie and period."""
        return self.rated.imports(self._area, self.rated.periods.base_mw)

    @property
    def charges(self) -> tuple[Floats, Floats]:
        """These are the area's halves of the wheeling charges, for a MW that it imports and for one that it exports."""
        return self.rated.charge / 2 / self.rated.kept, self.rated.charge / 2

    def wheeling_cost(self, exchange: Floats) -> float:
        """Return the area's half of the day's wheeling charges, for the tie imports in the first rows of `exchange`."""
        imports, (inward, outward) = exchange[: len(self.rated.ties)], self.charges
        return float(np.sum(np.maximum(inward * imports, -outward * imports)))

    def is_traded(self, coalition: tuple[str, ...]) -> Bools:
        """Return a mask of the area's ties that lead to members of the coalition. Others keep their contracted flow."""
        inside = {tie.name for tie in self._market.ties_within({self._area, *coalition})}
        return np.array([name in inside for name in self._coupling.ties], bool)

    def is_alone(self, coalition: tuple[str, ...]) -> bool:
        """Say whether the area has no AC tie to a member of the coalition, so that its power flow stands by itself."""
        return not self._traded_ac_ties(coalition).any()

    def limits(self, coalition: tuple[str, ...]) -> tuple[Floats, Floats]:
        """Return the lower and upper bounds on the area's exchange when it trades within this coalition.

        The rows are its tie imports, any shared reserve and its boundary angles, and the columns are periods.
        """
        periods, traded = self.rated.periods, self.is_traded(coalition)[:, None]
        flows = np.where(traded, [-periods.reverse_limit_mw, periods.limit_mw], periods.base_mw)
        least, most = np.sort(self.rated.imports(self._area, flows), axis=0)
        others = np.full((len(self._coupling) - len(least), least.shape[1]), np.inf)
        others[: self._coupling.shares_reserve] = (self.rated.shared_reserve_mw * traded).sum(axis=0)
        return np.vstack([least, -others]), np.vstack([most, others])

    def scheduled_combinations(self, coalition: tuple[str, ...]) -> Floats:
        """Return coefficients for the area's imports, shared reserve and angles that a coalition's schedule fixes.

        Only the angle differences between the ends of traded AC ties are fixed. Under N-1 security across areas, every
        angle is.

        The array's axes are the fixed quantity, the variable (import, reserve or angle) and the period. A quantity's
        coefficients are zero in periods in which it is free.
        """
        coupling, in_service = self._coupling, self.rated.periods.in_service
        rows, periods = np.eye(len(coupling)), in_service.shape[1]
        angle = {each.bus: (rows[n], each.reference) for n, each in enumerate(coupling.angles, coupling.first_angle)}
        alternating = self._traded_ac_ties(coalition)
        if coupling.every_angle and alternating.any():
            return np.repeat(rows[..., None], periods, axis=2)
        settled = [np.repeat(row[:, None], periods, axis=1) for row in rows[: coupling.first_angle]]
        first_in_island: dict[str, tuple[Floats, Bools]] = {}
        for bus in sorted(set(np.array(coupling.tie_buses, object)[alternating])):
            row, island = angle.get(bus, (np.zeros(len(coupling)), bus))
            tied = in_service[alternating & np.equal(coupling.tie_buses, bus)].any(axis=0)
            first, found = first_in_island.get(island, (np.zeros((len(coupling), periods)), np.zeros(periods, bool)))
            if (tied & found).any():
                settled.append((row[:, None] - first) * (tied & found))
            first_in_island[island] = np.where(found, first, row[:, None]), found | tied
        return np.reshape(settled, (len(settled), len(coupling), periods))

    def _traded_ac_ties(self, coalition: tuple[str, ...]) -> Bools:
        """Return a mask of the area's ties that are AC and lead to a member of the coalition."""
        return self.is_traded(coalition) & np.array([tie.is_ac for tie in self.rated.ties], np.bool_)
