"""What binds a coalition's areas together: the paper's (1f) and (1g), and the voltage law of AC ties."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.linalg import null_space, orth

from clearing.market.arrays import Floats, Ints
from clearing.market.physics.sink import ModelSink
from clearing.market.rules import Market
from clearing.market.submission import Coupling


def exchange_limits(market: Market, area: str, coupling: Coupling, partners: tuple[str, ...]) -> Floats:
    """The largest size of each row of an area's z, as a column. A tie to an area outside `partners` carries nothing."""
    inside = {tie.name: tie.limit_mw for tie in market.ties_within({area, *partners})}
    ties = [inside.get(name, 0.0) for name in coupling.ties]
    return np.array([*ties, *[np.inf] * len(coupling.angles)]).reshape(-1, 1)


def bound_combinations(market: Market, area: str, coupling: Coupling, partners: tuple[str, ...]) -> Floats:
    """The combinations of an area's z that a coalition settles: each import, and the angles between its own AC ties."""
    rows = np.eye(len(coupling))
    angle = {angle.bus: (rows[len(coupling.ties) + n], angle.reference) for n, angle in enumerate(coupling.angles)}
    ties = [tie for tie in market.ties_within({area, *partners}) if tie in market.ties_of(area)]
    first_in_island: dict[str, Floats] = {}
    settled = list(rows[: len(coupling.ties)])
    for bus in sorted({tie.bus_in(area) for tie in ties if tie.reactance_pu is not None}):
        row, island = angle.get(bus, (np.zeros(len(coupling)), bus))
        if island in first_in_island:
            settled.append(row - first_in_island[island])
        first_in_island.setdefault(island, row)
    return np.reshape(settled, (len(settled), len(coupling)))


class Interconnection:
    """In each period, on_exchange @ z + on_flow @ flows + on_offset @ offsets = 0, with the members' z stacked.

    Each island that an AC tie ends in has a free angle offset, since an area knows only differences of its angles.
    """

    def __init__(self, market: Market, couplings: Mapping[str, Coupling]) -> None:
        self.ties = tuple(sorted(market.ties_within(couplings), key=lambda tie: tie.name))
        ends = np.cumsum([0, *map(len, couplings.values())])
        self._rows_of = {area: slice(ends[n], ends[n + 1]) for n, area in enumerate(couplings)}
        count = len(self.ties)
        alternating = [n for n, tie in enumerate(self.ties) if tie.reactance_pu is not None]
        self._on_exchange = np.zeros((2 * count + len(alternating), ends[-1]))
        self._on_flow = np.zeros((len(self._on_exchange), count))
        self._on_offset = np.zeros((len(self._on_exchange), 2 * len(alternating)))
        self._import_sign = np.zeros((ends[-1], count))
        islands: dict[tuple[str, str], int] = {}
        for n, tie in enumerate(self.ties):
            for end, area in enumerate((tie.from_area, tie.to_area)):
                coupling, first, sign = couplings[area], self._rows_of[area].start, tie.import_sign(area)
                imported = first + coupling.ties.index(tie.name)
                self._on_exchange[2 * n + end, imported] = 1.0
                self._on_flow[2 * n + end, n] = -sign
                self._import_sign[imported, n] = sign
                if tie.reactance_pu is not None:  # reactance * flow = θ_from - θ_to
                    row, reference = 2 * count + alternating.index(n), tie.bus_in(area)
                    self._on_flow[row, n] = tie.reactance_pu
                    for k, angle in enumerate(coupling.angles):
                        if angle.bus == tie.bus_in(area):
                            self._on_exchange[row, first + len(coupling.ties) + k] = sign
                            reference = angle.reference
                    self._on_offset[row, islands.setdefault((area, reference), len(islands))] = sign

    def write(self, model: ModelSink, exchanges: Mapping[str, Ints]) -> tuple[Ints, Ints]:
        """Joins the members' columns z. Returns the flow columns and the rows, each with one column a period."""
        z = np.vstack([exchanges[area] for area in self._rows_of])
        periods = z.shape[1]
        limit = np.array([tie.limit_mw for tie in self.ties]).reshape(-1, 1)
        flows = model.columns((len(self.ties), periods), -limit, limit)
        offsets = model.columns(
            (self._on_offset.shape[1], periods), -np.inf, where=np.any(self._on_offset, axis=0, keepdims=True).T
        )
        parts = ((self._on_exchange, z), (self._on_flow, flows), (self._on_offset, offsets))
        each_period = sparse.eye_array(periods)
        blocks = [
            (sparse.csr_array(sparse.kron(sparse.csr_array(matrix), each_period, "csr")), columns)
            for matrix, columns in parts
        ]
        return flows, model.matrix_rows(blocks, 0.0, 0.0).reshape(-1, periods)

    def prices(self, duals: Floats) -> dict[str, Floats]:
        """What each member would pay for each entry of its z, from the duals of the rows.

        Each end of a tie takes half of its congestion rent, so that the members' payments cancel, as a bound needs.
        """
        rent = -self._on_flow.T @ duals
        stacked = -self._on_exchange.T @ duals + self._import_sign @ rent / 2
        stacked = stacked - self._projected(stacked)
        return {area: stacked[rows] for area, rows in self._rows_of.items()}

    def duals_from(self, at_ends: Floats, shadow_prices: Floats) -> Floats:
        """The duals of the rows, from the bus prices at each tie's two ends and the shadow price of its limit.

        `at_ends` is ties by ends by periods. A shadow price is negative where the flow is at its reverse limit.
        """
        alternating = [n for n, tie in enumerate(self.ties) if tie.reactance_pu is not None]
        reactance = np.array([self.ties[n].reactance_pu for n in alternating]).reshape(-1, 1)
        on_voltage_law = (at_ends[:, 0] - at_ends[:, 1] + shadow_prices)[alternating] / reactance
        return np.vstack([-at_ends.reshape(-1, at_ends.shape[2]), on_voltage_law])

    def payments_cancel(self, prices: Mapping[str, Floats]) -> bool:
        """Whether Σ prices·z is zero for every exchange that the ties allow. Only then do bounds add up."""
        stacked = np.vstack([prices[area] for area in self._rows_of])
        return bool(np.all(np.abs(self._projected(stacked)) <= 1e-11 * np.abs(stacked).max(initial=1.0)))

    def nearest_allowed(self, exchanges: Mapping[str, Floats]) -> dict[str, Floats]:
        """The orthogonal projection onto the exchanges that the ties allow, limits aside."""
        stacked = self._projected(np.vstack([exchanges[area] for area in self._rows_of]))
        return {area: stacked[rows] for area, rows in self._rows_of.items()}

    def _projected(self, stacked: Floats) -> Floats:
        bound = np.flatnonzero(self._on_exchange.any(axis=0))
        projection = stacked.copy()
        if len(bound):
            allowed = null_space(np.hstack([self._on_exchange[:, bound], self._on_flow, self._on_offset]))
            basis = orth(allowed[: len(bound)], rcond=1e-10)
            projection[bound] = basis @ (basis.T @ stacked[bound])
        return projection
