"""Models an area's day under seasonal energy budgets: its use of them, and its offers at given water values."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from clearing.area.convex import convex_commitment
from clearing.area.model.scuc import Scuc
from clearing.area.units.moves import as_moves, move_keys
from clearing.area.units.parents import moves_towards
from clearing.case.area_day import AreaDay
from clearing.case.assets import Offer
from clearing.case.seasons import Budget
from clearing.market.arrays import Floats
from clearing.market.private import Commitment, MoveKeys
from clearing.market.season import DaySet


class BudgetedDay:
    """This models one day of an area whose generators have seasonal limits on their energy (budgets), as hydro has.

    A budget counts its generator's output in the day itself, and not in the look-ahead hours after it.
    """

    def __init__(self, data: AreaDay, budgets: Sequence[Budget]) -> None:
        self.data, self.scuc = data, Scuc(data)
        self.only_commitment = convex_commitment(self.scuc)
        """This is the on/off schedule that is optimal at any water value, or None if the area has integer choices."""

        def budget_incidence(kind: str, names: Sequence[str]) -> Floats:
            """Return a matrix of energy budgets by the assets in `names`, with a one where a budget applies."""
            own = [[(each.kind, each.asset) == (kind, name) for name in names] for each in budgets]
            return np.reshape(own, (len(budgets), len(names))).astype(float)

        self._units = budget_incidence("unit", [unit.name for unit in data.units])
        self._plants = budget_incidence("plant", [plant.name for plant in data.renewables])

    def describe(self, commitments: Sequence[Commitment]) -> DaySet:
        """Return an area's dispatch LP for one day, with the cost and energy use of each of `commitments`.

        The coordinator uses these to choose commitments under energy budgets that span many days. The costs include no
        charge for using the budgets.
        """
        scuc, periods, hours = self.scuc, self.data.day_periods, self.data.market.period_hours
        budget, asset = np.nonzero(np.hstack([self._units, self._plants]))
        output = np.vstack([scuc.thermal.output, scuc.renewable])[asset, :periods]
        row, period = np.nonzero(output >= 0)
        places = (budget[row], np.searchsorted(scuc.y_columns, output[row, period]))
        mwh = sparse.csr_array((np.full(len(row), hours), places), (len(self._units), len(scuc.y_columns)))
        committed = [
            hours * self._units @ (scuc.fleet.min_mw * each.on[:, :periods]).sum(axis=1) for each in commitments
        ]
        solutions = tuple(scuc.solution(scuc.x_of(each)) for each in commitments)
        return DaySet(scuc.coupling, scuc.problem, solutions, np.array(committed), mwh)

    def propose_moves(self, base: Commitment, known: Sequence[Commitment]) -> tuple[DaySet, MoveKeys]:
        """Propose changes to single units' on/off schedules in the commitment `base`, for the coordinator to combine.

        Return the data to send to the coordinator, and the area's private record of the changes.
        """
        # A move copies part of a unit's schedule from a commitment in `known`, or shifts a start or stop by a period.
        # A unit with an energy budget may also be switched in any one period, or stay off.
        scuc, on, periods = self.scuc, base.on, self.data.day_periods
        switches, budgeted = np.diff(on, prepend=False, append=False), np.count_nonzero(self._units, axis=0) > 0
        flipped, period = np.nonzero(switches[:, :-1] | switches[:, 1:] | budgeted[:, None])
        units, schedules = moves_towards(base, [*known, replace(base, on=on & ~budgeted[:, None])])
        schedules = np.vstack([schedules, on[flipped] ^ np.eye(on.shape[1], dtype=bool)[period]])
        keys = move_keys(scuc, base, (self.data.name,), np.append(units, flipped), schedules)
        moves, keys = as_moves(scuc, base, keys, 0, one_a_unit=False)
        of_unit, own = np.flatnonzero(keys.rows < len(on)), self.describe([base])
        unit, changes = keys.rows[of_unit], np.zeros((1 + len(keys.rows), len(self._units)))
        more_periods = (keys.flips[of_unit] * np.where(on[unit], -1, 1))[:, :periods].sum(axis=1, keepdims=True)
        changes[1 + of_unit] = (
            self.data.market.period_hours * more_periods * scuc.fleet.min_mw[unit] * self._units.T[unit]
        )
        return replace(own, committed_mwh=own.committed_mwh + changes, moves=moves), keys

    def charge_for_water(self, values_per_mwh: Floats) -> AreaDay:
        """Return the area's data for the day, with each energy budget's water value added to its generator's offer."""
        data, periods = self.data, self.data.day_periods
        units, varying = list(data.units), dict(data.varying_offers)
        for n, value in enumerate((values_per_mwh @ self._units).tolist()):
            if value:
                offers = data.offers(units[n])
                offers = (*(_raise_offer(offer, value) for offer in offers[:periods]), *offers[periods:])
                units[n] = replace(units[n], cost_points=offers[0].cost_points)
                varying |= {units[n].name: offers} if len(set(offers)) > 1 else {}
        of_plants = np.outer(values_per_mwh @ self._plants, np.arange(data.periods) < periods)
        charged = replace(data, units=tuple(units), varying_offers=varying)
        return charged.with_values(renewable_cost_per_mwh=data.renewable_cost_per_mwh + of_plants)


def _raise_offer(offer: Offer, per_mwh: float) -> Offer:
    return replace(offer, cost_points=tuple((mw, cost + per_mwh * mw) for mw, cost in offer.cost_points))
