"""Metered flows, and what the areas pay each other for flows that differ from the cleared ones."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from clearing.market.arrays import Floats
from clearing.market.result import Settlement
from clearing.market.rules import Market, Tie


@dataclass(frozen=True, eq=False)
class MeterReadings:
    """These are one day's metered flows and deviation prices. Each flow is positive from its tie's `from_area`."""

    period_starts: tuple[datetime, ...]
    flow_mw: dict[str, Floats]
    deviation_price: Floats
    """This is the price per MWh of deviating from the cleared flows, by period, or NaN if the meter file has none."""

    def equals(self, other: "MeterReadings") -> bool:
        """Say whether two sets of readings have the same periods, flows and prices."""
        return (
            (self.period_starts, self.flow_mw.keys()) == (other.period_starts, other.flow_mw.keys())
            and all(np.array_equal(flow, other.flow_mw[tie]) for tie, flow in self.flow_mw.items())
            and np.array_equal(self.deviation_price, other.deviation_price, equal_nan=True)
        )

    def flows_for(self, settlement: Settlement) -> dict[str, Floats]:
        """Return the metered flows by tie, or an empty dict if the settlement has other periods than these readings."""
        return self.flow_mw if self.period_starts == settlement.period_starts else {}


@dataclass(frozen=True)
class AreaDeviation:
    """This holds an area's deviation from its schedule for a day, and what it pays for that.

    `mwh` is the metered net import minus the cleared one. `payment` is in minor currency units, such as cents.
    """

    mwh: float = 0.0
    payment: int = 0


def metered_ties(market: Market) -> tuple[Tie, ...]:
    """Return every tie of a day's market, including those that are not traded that day and those out of service."""
    return (*market.ties, *market.ties_outside, *market.ties_out)
