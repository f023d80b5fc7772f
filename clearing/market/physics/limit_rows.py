"""Writes linear limits into a model, whatever their terms are on."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from clearing.market.arrays import Floats, Ints
from clearing.market.linear_limits import LinearLimit, Quantity
from clearing.market.physics.grid import GridRows
from clearing.market.physics.sink import ModelSink, take

_PRICED = 1e-9


class LimitRows:
    """This adds limits on weighted sums of flows, such as interfaces and ramps, to an optimisation model.

    The constructor takes the model's variables for line flows from `grid`. It takes those for other flows and reserves
    from `columns`, as (sign, variable indices) pairs.

    Each limit is a bound on an extra variable, so it can be lifted by changing that bound.
    """

    def __init__(
        self,
        model: ModelSink,
        limits: Sequence[LinearLimit],
        columns: Mapping[Quantity, Sequence[tuple[float, Ints]]],
        grid: GridRows | None = None,
    ) -> None:
        self._grid = grid
        self._sums: dict[bytes, Ints] = {}
        """This caches the variables, by period, that equal each weighted sum of line flows, keyed by the weights.

        An interface and its ramp limit share them.
        """
        self._rows: dict[str, Ints] = {}
        self._on_sums: list[tuple[str, float, Ints]] = []
        self.left_sides: dict[str, Ints] = {}
        for limit in limits:
            if (present := np.isfinite(limit.limit_mw)).any():
                own = self.left_sides[limit.key] = model.columns(len(present), -np.inf, limit.room_mw, where=present)
                terms = [
                    (limit.direction * sign * term.coefficient, _lag_columns(each[term.asset], term.lag, len(present)))
                    for term in limit.terms
                    if term.quantity != "line"
                    for sign, each in columns[term.quantity]
                ]
                self._rows[limit.key] = model.rows([(-1, own), *terms, *self._line_terms(limit)], 0, 0, where=present)

    def shadow_prices(self, duals: Floats) -> dict[str, Floats]:
        """Return the shadow prices by period of each limit that binds in some period, keyed by `LinearLimit.key`."""
        prices = {key: -take(duals, rows) for key, rows in self._rows.items()}
        return {key: np.where(own > _PRICED, own, 0.0) for key, own in prices.items() if own.max() > _PRICED}

    def row_duals(self, shadow_prices: Mapping[str, Floats]) -> tuple[Ints, Floats]:
        """Convert the shadow prices of interface, ramp and reserve limits into the LP's row indices and duals.

        A limit may apply to a weighted sum of line flows. The row that defines that sum then gets a dual too.
        """
        duals: dict[int, float] = {}
        prices = {key: shadow_prices.get(key, np.zeros(len(rows))) for key, rows in self._rows.items()}
        for key, rows in self._rows.items():
            duals.update(zip(rows.tolist(), -prices[key], strict=True))
        for key, coefficient, sums in self._on_sums:
            assert self._grid is not None
            for column, price in zip(sums[sums >= 0].tolist(), prices[key][sums >= 0], strict=True):
                row = self._grid.defining_rows[column]
                duals[row] = duals.get(row, 0.0) - coefficient * price
        duals.pop(-1, None)
        return np.array(list(duals), np.int64), np.array(list(duals.values()))

    def add_slacks(self, model: ModelSink, keys: Iterable[str], price: float) -> None:
        """Add slack variables to the limits named by `keys`, so they can be exceeded at `price` per MW and period."""
        for rows in (self._rows[key][self._rows[key] >= 0] for key in keys if key in self._rows):
            model.entries(rows, model.columns(len(rows), cost=price), np.full(len(rows), -1.0))

    def _line_terms(self, limit: LinearLimit) -> list[tuple[float, Ints]]:
        """Return an interface or ramp limit's line-flow terms, as (coefficient, variable index by period) pairs.

        One pair covers the flows in the same period. A ramp limit has a second pair for the period before. Each
        variable equals a weighted sum of line flows, and is added to the model if missing.
        """
        found, on_lines = [], [term for term in limit.terms if term.quantity == "line" and term.coefficient]
        for lag in sorted({term.lag for term in on_lines}):
            assert self._grid is not None
            lines, coefficients = np.array([(each.asset, each.coefficient) for each in on_lines if each.lag == lag]).T
            sign, periods = float(np.sign(coefficients[0])), len(limit.limit_mw)
            weights = np.bincount(lines.astype(np.int64), sign * coefficients, self._grid.line_count).astype(np.float64)
            if (key := weights.tobytes()) not in self._sums:
                self._sums[key] = self._grid.sum_of_flows(weights, periods)
            found.append((limit.direction * sign, _lag_columns(self._sums[key], lag, periods)))
        self._on_sums += ((limit.key, *each) for each in found)
        return found


def _lag_columns(columns: Ints, lag: int, periods: int) -> Ints:
    """Shift variable indices, one per period, `lag` periods later. The first periods get -1, for no variable."""
    return np.append(np.full(lag, -1), columns)[:periods]
