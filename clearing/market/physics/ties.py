"""Writes the equations that link a coalition's areas: tie flows (the paper's (1f) and (1g)) and the AC voltage law."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy import sparse
from scipy.linalg import null_space, orth

from clearing.market.arrays import Bools, Floats, Ints
from clearing.market.network import group_alike_periods
from clearing.market.physics.rated_ties import Border, ties_between
from clearing.market.physics.sink import ModelSink
from clearing.market.rules import Market
from clearing.market.submission import Coupling

_SENT_MW = 1e-6
_MOST_LOSSY_MW = 100_000.0
"""This caps the big-M in the constraints that keep a tie with losses to one direction of flow.

A larger value would let the tie send both ways, within the solver's tolerance on its direction binary.
"""


@dataclass(frozen=True, eq=False)
class TieColumns:
    """These are the indices of the ties' variables in a model, as ties by periods, with -1 where none is needed."""

    flows: Ints
    sent: Ints
    """These index the variables for power sent forward and in reverse, on ties with losses or a wheeling charge."""
    reverses: Ints
    """These index the binaries that are 1 if a tie with losses flows in reverse.

    They keep it from burning a surplus by sending both ways at once.
    """

    def sends_both_ways(self, values: Floats) -> bool:
        """Say whether, in the solution `values`, any tie with losses sends power in both directions in one period."""
        return bool(np.any(values[self.sent[:, self.reverses >= 0]].min(axis=0) > _SENT_MW))

    def directions(self, values: Floats) -> tuple[Ints, Floats]:
        """Return the indices of the ties' direction binaries, and the values that match the flows in a solution.

        A value is 1 where the flow is negative. The solution must not send both ways at once.
        """
        present = self.reverses >= 0
        return self.reverses[present], (values[self.flows[present]] < 0).astype(np.float64)


class Interconnection:
    """This holds the equations by which ties couple a coalition's areas: flow balance, and the voltage law on AC ties.

    They relate the ties' flows to each area's imports and boundary angles in each period. Each island gets a free angle
    offset, since an area knows only differences of its angles. A tie that is out has no voltage law, and losses are
    taken at the receiving end.
    """

    def __init__(self, market: Market, day: date, couplings: Mapping[str, Coupling]) -> None:
        self.market, self.day, self.couplings = market, day, couplings
        self.borders = {area: Border(market, day, area, coupling) for area, coupling in couplings.items()}
        self.rated = ties_between(market, day, couplings)
        self.ties, count = self.rated.ties, len(self.rated.ties)
        ends = np.cumsum([0, *map(len, couplings.values())])
        self._rows_of = {area: slice(ends[n], ends[n + 1]) for n, area in enumerate(couplings)}
        alternating = self.ac_ties = [n for n, tie in enumerate(self.ties) if tie.is_ac]
        self._lossy: Bools = self.rated.kept[:, 0] < 1
        # In each period: on_exchange @ (the areas' stacked exchanges) + on_flow @ flows + on_offset @ offsets = 0.
        self._on_exchange = np.zeros((2 * count + len(alternating), ends[-1]))
        self._on_flow = np.zeros((len(self._on_exchange), count))
        self._on_offset = np.zeros((len(self._on_exchange), 2 * len(alternating)))
        self._ends = np.zeros((2, count), np.int64)
        """These index each tie's import in the areas' stacked exchanges: row 0 at its from-end, row 1 at its to-end."""
        islands: dict[tuple[str, str], int] = {}
        for n, tie in enumerate(self.ties):
            for end, area in enumerate((tie.from_area, tie.to_area)):
                coupling, first, sign = couplings[area], self._rows_of[area].start, tie.import_sign(area)
                self._ends[end, n] = first + coupling.ties.index(tie.name)
                self._on_exchange[2 * n + end, self._ends[end, n]] = 1.0
                self._on_flow[2 * n + end, n] = -sign
                if tie.is_ac:  # reactance * flow = θ_from - θ_to
                    row, reference = 2 * count + alternating.index(n), tie.bus_in(area)
                    self._on_flow[row, n] = tie.reactance_pu
                    for k, angle in enumerate(coupling.angles):
                        if angle.bus == tie.bus_in(area):
                            self._on_exchange[row, first + coupling.first_angle + k] = sign
                            reference = angle.reference
                    self._on_offset[row, islands.setdefault((area, reference), len(islands))] = sign
        in_service = self.rated.periods.in_service
        self._holds = np.vstack([np.ones((2 * count, in_service.shape[1]), bool), in_service[alternating]])
        """This marks, by equation and period, where each tie equation applies. A tie that is out has no voltage law."""

    def limits(self, area: str) -> tuple[Floats, Floats]:
        """Return the lower and upper bounds on an area's tie imports, shared reserve and boundary angles, by period."""
        return self.borders[area].limits(tuple(self.borders))

    def base_mw(self, area: str) -> Floats:
        """Return an area's contracted imports by tie and period, with zero on the ties within the coalition."""
        border = self.borders[area]
        return border.base_mw * ~border.is_traded(tuple(self.borders))[:, None]

    def charges_at_base(self) -> float:
        """Return the coalition's share (half) of the wheeling charges on its ties to outside areas.

        Those ties carry only the flows that are contracted outside the market.
        """
        charged = (area for area, border in self.borders.items() if border.rated.charge.any())
        return sum(self.borders[area].wheeling_cost(self.base_mw(area)) for area in charged)

    def write(self, model: ModelSink, exchanges: Mapping[str, Ints], one_way: bool = True) -> tuple[TieColumns, Ints]:
        """Add the ties' flows, equations and wheeling charges to a model. Return the new variables and rows.

        `exchanges` indexes each area's variables for its imports and angles. A tie with losses could burn a surplus by
        sending both ways at once. With `one_way`, binaries forbid that. They are not needed where spill is free.
        """
        z, rated = np.vstack([exchanges[area] for area in self._rows_of]), self.rated.periods
        periods = z.shape[1]
        flows = model.columns((len(self.ties), periods), -rated.reverse_limit_mw, rated.limit_mw)
        offsets = model.columns(
            (self._on_offset.shape[1], periods), -np.inf, where=np.any(self._on_offset, axis=0, keepdims=True).T
        )
        parts = ((self._on_exchange, z), (self._on_flow, flows), (self._on_offset, offsets))
        each_period, held = sparse.eye_array(periods), slice(None) if self._holds.all() else self._holds.ravel()
        blocks = [
            (sparse.csr_array(sparse.kron(sparse.csr_array(matrix), each_period, "csr"))[held], columns)
            for matrix, columns in parts
        ]
        rows = np.full(self._holds.shape, -1)
        rows[self._holds] = model.matrix_rows(blocks, 0.0, 0.0)
        return self._split_by_direction(model, flows, rows, one_way), rows

    def prices(self, duals: Floats) -> dict[str, Floats]:
        """Return each area's prices on its tie imports and boundary angles, from the duals of the ties' equations.

        The prices at a tie's two ends are moved to meet halfway, so that the areas' payments cancel, as a Lagrangian
        bound needs. On a tie with losses they cancel only for flow in the more profitable direction.
        """
        stacked, (start, end), kept = -self._on_exchange.T @ duals, self._ends, self.rated.kept
        forward, reverse = self.rated.margins(stacked[start], stacked[end])
        rent = -self._on_flow.T @ duals
        at_start = np.where(forward > reverse, np.maximum(forward, 0), -np.maximum(reverse, 0) / kept)
        at_end = np.where(forward > reverse, -np.maximum(forward, 0) / kept, np.maximum(reverse, 0))
        stacked[start] += np.where(self._lossy[:, None], at_start, -rent) / 2
        stacked[end] += np.where(self._lossy[:, None], at_end, rent) / 2
        return self._split_by_member(stacked - self._project_exchanges(stacked))

    def with_charges(
        self,
        prices: Mapping[str, Floats],
        on_flows: Floats,
        on_reserve: Mapping[str, Floats],
        on_angles: Mapping[str, Floats],
    ) -> dict[str, Floats]:
        """Return each area's `prices` for tie imports, shared reserve and boundary angles, with congestion added.

        `on_flows` is each tie's congestion cost per MW, of which each end pays half. `on_reserve` replaces the prices
        of shared reserve. `on_angles` is added to the prices of the angles.
        """
        stacked = np.vstack([prices[area] for area in self._rows_of])
        stacked[self._ends[0]] -= on_flows / 2
        stacked[self._ends[1]] += on_flows / 2
        charged = self._split_by_member(stacked)
        for area, price in on_reserve.items():
            row = len(self.couplings[area].ties)
            charged[area][row] = price * (self.limits(area)[1][row] > 0)
        for area, price in on_angles.items():
            charged[area][self.couplings[area].first_angle :] += price
        return charged

    def duals_from(self, at_ends: Floats, shadow_prices: Floats) -> Floats:
        """Return the duals of the ties' balance and voltage-law equations, rebuilt from LMPs and shadow prices.

        `at_ends` has the LMPs, as ties by their two ends by periods. `shadow_prices` are those of the ties' flow
        limits, and are negative at a reverse limit.
        """
        reactance = np.array([self.ties[n].reactance_pu for n in self.ac_ties]).reshape(-1, 1)
        on_voltage_law = (at_ends[:, 0] - at_ends[:, 1] + shadow_prices)[self.ac_ties] / reactance
        return np.asarray(np.vstack([-at_ends.reshape(-1, at_ends.shape[2]), on_voltage_law]) * self._holds)

    def max_total_payment(self, prices: Mapping[str, Floats]) -> float:
        """Return the most that the areas could pay in total at these prices on their imports, for any feasible flows.

        Subtracting it from the sum of the areas' Lagrangian bounds gives a lower bound on the coalition's cost. It is
        infinite unless the payments at the two ends of each lossless tie cancel.
        """
        stacked = np.vstack([prices[area] for area in self._rows_of])
        if not np.all(np.abs(self._project_exchanges(stacked)) <= 1e-11 * np.abs(stacked).max(initial=1.0)):
            return np.inf
        return float(self.rated.max_earnings(self.rated.margins(*stacked[self._ends]))[self._lossy].sum())

    def nearest_feasible_exchanges(self, exchanges: Mapping[str, Floats]) -> dict[str, Floats]:
        """Project the areas' tie imports and boundary angles onto the ties' equations, so that both ends agree.

        The result is by area. Flow limits are enforced only on ties with losses.
        """
        stacked, kept, rated = (
            np.vstack([exchanges[area] for area in self._rows_of]),
            self.rated.kept,
            self.rated.periods,
        )
        along = self.rated.margins(*stacked[self._ends]) / (1 + kept**2)
        sent = np.clip(along, 0, [rated.limit_mw, rated.reverse_limit_mw])
        nearer = sent * (2 * along - sent)
        forward, reverse = sent * [nearer[0] >= nearer[1], nearer[0] < nearer[1]]
        projection, ends = (
            self._project_exchanges(stacked),
            np.array([kept * reverse - forward, kept * forward - reverse]),
        )
        projection[self._ends[:, self._lossy]] = ends[:, self._lossy]
        return self._split_by_member(projection)

    def _split_by_direction(self, model: ModelSink, flows: Ints, rows: Ints, one_way: bool) -> TieColumns:
        """Split the flow of each tie that has losses or a wheeling charge into a forward and a reverse variable.

        `flows` indexes the net flow variables, and `rows` the ties' equations. With `one_way`, binaries keep a tie with
        losses from sending both ways at once. Return the indices of all the ties' variables.
        """
        rated, lossy = self.rated, self._lossy[:, None]
        if not (split := lossy | (rated.charge > 0)).any():
            return TieColumns(flows, np.full((2, *flows.shape), -1), np.full(flows.shape, -1))
        most = np.array([rated.periods.limit_mw, rated.periods.reverse_limit_mw])
        sent = model.columns(most.shape, 0.0, most, rated.charge, where=split)
        model.rows([(-1, flows), (1, sent[0]), (-1, sent[1])], 0.0, 0.0, where=split)
        arrivals = rows[: 2 * len(flows)].reshape(len(flows), 2, -1).transpose(1, 0, 2)[::-1, self._lossy]
        losses = np.broadcast_to(1 - rated.kept[self._lossy], arrivals.shape)
        model.entries(arrivals.ravel(), sent[:, self._lossy].ravel(), losses.ravel())
        two_way, (forward, reverse) = lossy & (most > 0).all(axis=0) & one_way, np.minimum(most, _MOST_LOSSY_MW)
        reverses = model.columns(flows.shape, 0.0, 1.0, integer=True, where=two_way)
        model.rows([(1, sent[0]), (forward, reverses)], upper=forward, where=two_way)
        model.rows([(1, sent[1]), (-reverse, reverses)], upper=0.0, where=two_way)
        return TieColumns(flows, sent, reverses)

    def _split_by_member(self, stacked: Floats) -> dict[str, Floats]:
        """Split an array of all areas' tie imports, shared reserve and boundary angles into one array for each area."""
        return {area: stacked[rows] for area, rows in self._rows_of.items()}

    def _project_exchanges(self, stacked: Floats) -> Floats:
        """Return the nearest imports and border angles at which the areas agree on the flow of every tie.

        `stacked` has all areas' values, with one column a period. Flow limits are ignored, and ties with losses carry
        nothing.
        """
        bound = np.flatnonzero(self._on_exchange.any(axis=0))
        projection = stacked.copy()
        if len(bound):
            system = np.hstack([self._on_exchange[:, bound], self._on_flow[:, ~self._lossy], self._on_offset])
            for periods in group_alike_periods(stacked.shape[1], (), self._holds):
                basis = orth(null_space(system[self._holds[:, periods[0]]])[: len(bound)], rcond=1e-10)
                projection[np.ix_(bound, periods)] = basis @ (basis.T @ stacked[np.ix_(bound, periods)])
        return projection
