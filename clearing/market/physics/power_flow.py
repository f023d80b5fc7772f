"""DC power flow inside one area: angles and flows as affine functions of the bus injections."""

from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from clearing.market.arrays import Floats, Ints
from clearing.market.errors import InputError
from clearing.market.network import BASE_MVA, INTACT, Network

_FLOW_TOLERANCE_MW = 1e-5
_BRIDGE_TOLERANCE = 1e-7
_OUTAGES_AT_ONCE = 500


class PowerFlow:
    """Angles are in radians times BASE_MVA, and zero at each island's first bus. Arrays have one column a period.

    A limit is a row (period, line, outage, direction) of integers, as in `Watch`.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        lines, buses = len(network.lines), len(network.buses)
        ends = (np.tile(np.arange(lines), 2), np.concatenate([network.from_bus, network.to_bus]))
        self._incidence = sparse.csr_array((np.repeat([1.0, -1.0], lines), ends), shape=(lines, buses))
        self._flow_per_angle = sparse.csr_array(sparse.diags_array(1 / network.reactance_pu) @ self._incidence)
        self._shift_mw = (BASE_MVA * np.radians(network.shift_deg) / network.reactance_pu)[:, None]
        self.islands, labels = connected_components(self._incidence.T @ self._incidence, directed=False)
        self.island: Ints = labels.astype(np.int64)
        self._free = np.delete(np.arange(buses), np.unique(self.island, return_index=True)[1])
        susceptance = sparse.csr_array(self._incidence.T @ self._flow_per_angle)[self._free][:, self._free]
        try:
            self._factors = splu(sparse.csc_array(susceptance)) if len(self._free) else None
        except RuntimeError as error:
            raise InputError("the lines' positive and negative reactances cancel, so flows are undefined") from error

    def angles(self, injection_mw: Floats) -> Floats:
        return self._solve(injection_mw + self._incidence.T @ self._shift_mw)

    def flows(self, injection_mw: Floats) -> Floats:
        return np.asarray(self._flow_per_angle @ self.angles(injection_mw) - self._shift_mw)

    def angle_factors(self, buses: Ints, references: Ints) -> tuple[Floats, Floats]:
        """θ_bus - θ_reference = factors @ injection + constant."""
        pick = np.zeros((len(self.network.buses), len(buses)))
        pick[buses, np.arange(len(buses))] += 1.0
        pick[references, np.arange(len(buses))] -= 1.0
        return self._solve(pick).T, pick.T @ self.angles(np.zeros((len(pick), 1)))[:, 0]

    def shift_factors(self, lines: Ints) -> Floats:
        """Lines by buses: the share that each line carries of a MW sent from a bus to its island's first bus."""
        return self._solve(self._flow_per_angle[lines].T.toarray()).T

    def outage_factors(self, outages: Ints) -> Floats:
        """Lines by outages: the share of a lost line's flow that each line takes. No outage may split an island."""
        factors = self._transfers(outages)
        factors /= 1 - factors[outages, np.arange(len(outages))]
        factors[outages, np.arange(len(outages))] = -1.0
        return factors

    def limit_factors(self, limits: Ints) -> tuple[Floats, Floats]:
        """Each limit as factors @ injection <= room: shift factors, with outage distribution factors after a loss."""
        _, line, outage, direction = limits.T
        lost = np.where(outage == INTACT, line, outage)
        used, position = np.unique(np.concatenate([line, lost]), return_inverse=True)
        factors = self.shift_factors(used)
        own, other = factors[position[: len(line)]], factors[position[len(line) :]]
        rows, sending, receiving = np.arange(len(line)), self.network.from_bus[lost], self.network.to_bus[lost]
        rerouted = np.where(outage == INTACT, np.inf, 1 - other[rows, sending] + other[rows, receiving])
        share = (own[rows, sending] - own[rows, receiving]) / rerouted
        idle = self.flows(np.zeros((len(self.network.buses), 1)))[:, 0]
        rating = np.where(outage == INTACT, self.network.limit_mw[line], self.network.emergency_limit_mw[line])
        return direction[:, None] * (own + share[:, None] * other), rating - direction * (
            idle[line] + share * idle[lost]
        )

    def loaded(self, injection_mw: Floats, share: float = 1.0) -> Ints:
        """The limits that are loaded past `share` of their rating: for each line and period, the worst outage only."""
        flows = self.flows(injection_mw)
        found = [_past(flows, share * self.network.limit_mw, np.full(flows.shape, INTACT))]
        if len(self.network.outages):
            after, worst = np.empty_like(flows), np.empty(flows.shape, np.int64)
            for period, flow in enumerate(flows.T):
                moved = flow[:, None] + self._outage_factors * flow[self.network.outages]
                column = np.abs(moved).argmax(axis=1)
                after[:, period], worst[:, period] = moved[np.arange(len(flow)), column], self.network.outages[column]
            found.append(_past(after, share * self.network.emergency_limit_mw, worst))
        return np.concatenate(found)

    def bridges(self) -> Ints:
        """The lines whose loss splits an island: all of a transfer between their ends flows over them."""
        lines = np.arange(len(self.network.lines))
        parts = np.array_split(lines, len(lines) // _OUTAGES_AT_ONCE + 1)
        own = np.concatenate([self._transfers(part)[part, np.arange(len(part))] for part in parts])
        return lines[np.abs(1 - own) < _BRIDGE_TOLERANCE]

    @cached_property
    def _outage_factors(self) -> Floats:
        return self.outage_factors(self.network.outages)

    def _transfers(self, lines: Ints) -> Floats:
        return np.asarray(self._flow_per_angle @ self._solve(self._incidence[lines].T.toarray()))

    def _solve(self, right: Floats) -> Floats:
        angles = np.zeros(right.shape)
        if self._factors is not None and right.size:
            angles[self._free] = self._factors.solve(right[self._free])
        return angles


def _past(flows: Floats, rating: Floats, outage: Ints) -> Ints:
    line, period = np.nonzero(np.abs(flows) > rating[:, None] + _FLOW_TOLERANCE_MW)
    return np.column_stack([period, line, outage[line, period], np.sign(flows[line, period])]).astype(np.int64)


@lru_cache(maxsize=8)
def power_flow(network: Network) -> PowerFlow:
    return PowerFlow(network)
