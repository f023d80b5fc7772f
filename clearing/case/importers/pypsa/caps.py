"""This module cuts PyPSA ratings that mean "no limit", such as a `p_nom` of 1e9, to numbers that a case allows."""

import math

import numpy as np

from clearing.case.importers.pypsa.network import Component, PypsaNetwork
from clearing.case.importers.system import System
from clearing.market.arrays import Floats

_NO_LIMIT_MW = 100_000.0
"""A rating means "no limit" if it is above both this many MW and ten times the total load."""


class RatingCaps:
    """This replaces the huge ratings by which a PyPSA network means "no limit" with smaller ones that still never bind.

    The new rating, `ample_mw`, exceeds what the loads and all the other assets could give, take or carry in one period.
    """

    def __init__(self, system: System, network: PypsaNetwork) -> None:
        self._system, hours = system, system.period_minutes / 60
        load = sum(float(np.abs(mw).max()) for mw in system.load_mw.values())
        self._threshold = max(_NO_LIMIT_MW, 10 * load)
        stores = [_rating(each, "e_nom") / hours for each in network["stores"]]
        stores += [_rating(each, "p_nom") for each in network["storage_units"]]
        others = [_rating(each, "p_nom") for kind in ("generators", "links") for each in network[kind]]
        others += [_rating(each, "s_nom") for kind in ("lines", "transformers") for each in network[kind]]
        losses = [each.series("efficiency", 1.0)[0] for each in network["links"]]
        self._step_mw = (2 * load + sum(mw for mw in stores + others if mw <= self._threshold)) / min([1.0, *losses])
        fills_at_once = any(mw > self._threshold for mw in stores)
        self.ample_mw = math.ceil(self._step_mw * (len(system.times) if fills_at_once else 1))

    def cap_power(self, source: Component, mw: Floats) -> Floats:
        """Return a component's MW limits, with huge "no limit" values moved toward zero, but not enough to bind."""
        return self._cap(source, mw, max(self._threshold, self.ample_mw), self.ample_mw, "MW")

    def cap_energy(self, source: Component, mwh: Floats) -> Floats:
        """Return a storage's energy limits `mwh`, with each huge value that means "no limit" replaced by a smaller one.

        The new value keeps its sign, and is still more energy than the system could move in all its periods.
        """
        hours = len(self._system.times) * self._system.period_minutes / 60
        ample = math.ceil(self._step_mw * hours)
        return self._cap(source, mwh, max(self._threshold * hours, ample), ample, "MWh")

    def _cap(self, source: Component, values: Floats, threshold: float, ample: int, unit: str) -> Floats:
        """Return `values`, with each one beyond ±`threshold` replaced by ±`ample`.

        The import's report notes the change for the component `source`, in the `unit` "MW" or "MWh".
        """
        if (huge := np.abs(values) > threshold).any():
            text = f"a size that stands for no limit became {ample} {unit}, more than the system can use"
            self._system.note("defaulted", text, source.name)
        return np.where(huge, np.sign(values) * ample, values)


def _rating(component: Component, attribute: str) -> float:
    """Return a PyPSA component's rating, such as `p_nom`, scaled by the magnitude of its `sign` attribute."""
    return abs(component.number(attribute, 0.0, unlimited=True) * component.number("sign", 1.0))
