"""DC power flow: angles and flows as affine functions of the bus injections."""

import threading
import weakref
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from clearing.market.arrays import Bools, Floats, Ints
from clearing.market.errors import InputError
from clearing.market.network import BASE_MVA, INTACT, Network

AREAS_KEPT = 64
"""A process caches the models and network factorisations of at most this many areas."""
_BRIDGE_TOLERANCE = 1e-7
_OUTAGES_AT_ONCE = 500
_this_thread = threading.local()


class PowerFlow:
    """This is the factorised DC power flow of one network topology.

    Angles are in radians times BASE_MVA, and zero at each island's first bus. Arrays have one column a period.

    Two optional arguments set up N-1 checks for a network of several areas. `areas` lists the areas to check separately
    with their tie flows fixed, each as (index of its first line, its own power flow). `joint` is a mask of the lines to
    check on the whole network.
    """

    def __init__(
        self, network: Network, areas: Sequence[tuple[int, "PowerFlow"]] | None = None, joint: Bools | None = None
    ) -> None:
        self.network, self._areas, self._joint = network, areas, joint
        lines, buses = len(network.lines), len(network.buses)
        ends = (np.tile(np.arange(lines), 2), np.concatenate([network.from_bus, network.to_bus]))
        self._incidence = sparse.csr_array((np.repeat([1.0, -1.0], lines), ends), shape=(lines, buses))
        self._flow_per_angle = sparse.csr_array(sparse.diags_array(1 / network.reactance_pu) @ self._incidence)
        self._shift_mw = (BASE_MVA * np.radians(network.shift_deg) / network.reactance_pu)[:, None]
        closed = np.isfinite(network.reactance_pu)
        paths = (np.ones(closed.sum()), (network.from_bus[closed], network.to_bus[closed]))
        self.islands, labels = connected_components(sparse.csr_array(paths, (buses, buses)), directed=False)
        self.island: Ints = labels.astype(np.int64)
        self._free = np.delete(np.arange(buses), np.unique(self.island, return_index=True)[1])
        susceptance = sparse.csr_array(self._incidence.T @ self._flow_per_angle)[self._free][:, self._free]
        try:
            self._factors = _factorise(sparse.csc_array(susceptance), self) if len(self._free) else None
        except RuntimeError as error:
            raise InputError("the lines' positive and negative reactances cancel, so flows are undefined") from error

    def angles(self, injection_mw: Floats) -> Floats:
        """Return the bus angles that the injections and the phase shifters cause."""
        return self._solve(injection_mw + self._incidence.T @ self._shift_mw)

    def flows(self, injection_mw: Floats) -> Floats:
        """Return the line flows in MW that the injections and the phase shifters cause."""
        return np.asarray(self._flow_per_angle @ self.angles(injection_mw) - self._shift_mw)

    def angle_factors(self, buses: Ints, references: Ints) -> tuple[Floats, Floats]:
        """Return the factors and constants for which θ_bus - θ_reference = factors @ injection + constant."""
        pick = np.zeros((len(self.network.buses), len(buses)))
        pick[buses, np.arange(len(buses))] += 1.0
        pick[references, np.arange(len(buses))] -= 1.0
        return self._solve(pick).T, pick.T @ self.angles(np.zeros((len(pick), 1)))[:, 0]

    def shift_factors(self, lines: Ints) -> Floats:
        """Return these lines' shift factors (PTDF), as lines by buses, with each island's first bus as reference."""
        return self._solve(self._flow_per_angle[lines].T.toarray()).T

    def weighted_shift_factors(self, weights: Floats) -> Floats:
        """Return the shift factors of weighted sums of line flows, as buses by sums. `weights` is lines by sums."""
        return self._solve(np.asarray(self._flow_per_angle.T @ weights))

    def lodf(self, outages: Ints) -> Floats:
        """Return the line outage distribution factors (LODF): the share of a lost line's flow that each line takes.

        The result is lines by outages. No outage may split an island.
        """
        factors = self._transfers(outages)
        factors /= 1 - factors[outages, np.arange(len(outages))]
        factors[outages, np.arange(len(outages))] = -1.0
        return factors

    def limit_factors(self, limits: Ints) -> tuple[Floats, Floats]:
        """Return the shift factors and constants for which each limit's flow = factors @ bus injections + constant.

        A limit is a row of (period, line, lost line, direction), and its flow is counted in its direction. After an
        outage, that includes the line's share of the lost line's flow.
        """
        _, line, outage, direction = limits.T
        lost = np.where(outage == INTACT, line, outage)
        used, position = np.unique(np.concatenate([line, lost]), return_inverse=True)
        factors = self.shift_factors(used)
        own, other = factors[position[: len(line)]], factors[position[len(line) :]]
        share = self.pairwise_lodf(line, outage)
        idle = self.flows(np.zeros((len(self.network.buses), 1)))[:, 0]
        return direction[:, None] * (own + share[:, None] * other), direction * (idle[line] + share * idle[lost])

    def pairwise_lodf(self, lines: Ints, outages: Ints) -> Floats:
        """Return, for each i, the share of the flow of the lost line `outages[i]` that moves to `lines[i]` (the LODF).

        It is zero where the outage is `INTACT` (no outage), or is not one of the N-1 contingencies.
        """
        shares = np.zeros(len(lines))
        for first, flow in self._secured_parts():
            within = np.isin(outages - first, flow.outages)
            used, position = np.unique(outages[within] - first, return_inverse=True)
            transfers = flow._transfers(used)
            shares[within] = transfers[lines[within] - first, position] / (1 - transfers[used[position], position])
        return shares

    def post_outage_flows(self, flow_mw: Floats) -> Iterator[tuple[slice, Ints, Floats]]:
        """Yield one period's line flows after each N-1 outage, as (monitored lines, lost lines, flows).

        The flows have a row for each monitored line and a column for each lost line. There is one tuple for each area,
        or for each group of areas whose N-1 security is enforced together.
        """
        for first, flow in self._secured_parts():
            lines, outages = slice(first, first + len(flow.network.lines)), first + flow.outages
            before = flow_mw[lines] if flow._joint is None else flow_mw * flow._joint
            yield lines, outages, before[:, None] + flow._secured_lodf * flow_mw[outages]

    @cached_property
    def outages(self) -> Ints:
        """Return the indices of the lines whose loss is an N-1 contingency of this whole network.

        In a network of several areas, contingencies that one area withstands on its own are left out.
        """
        if self._areas is None:
            return self.network.outages
        return (
            np.empty(0, np.int64) if self._joint is None else np.setdiff1d(np.flatnonzero(self._joint), self.bridges())
        )

    def bridges(self) -> Ints:
        """Return the indices of the lines whose loss would split an island, and of those that are out of service."""
        lines = np.arange(len(self.network.lines))
        parts = np.array_split(lines, len(lines) // _OUTAGES_AT_ONCE + 1)
        own = np.concatenate([self._transfers(part)[part, np.arange(len(part))] for part in parts])
        return lines[(np.abs(1 - own) < _BRIDGE_TOLERANCE) | np.isinf(self.network.reactance_pu)]

    def _secured_parts(self) -> Iterator[tuple[int, "PowerFlow"]]:
        """Yield each part of the network that has its own N-1 check, as (index of its first line, its power flow).

        A part is the whole network or one of its areas.
        """
        return ((first, flow) for first, flow in ((0, self), *(self._areas or ())) if len(flow.outages))

    @cached_property
    def _secured_lodf(self) -> Floats:
        """These are the line outage distribution factors of this network's N-1 contingencies, as lines by outages."""
        return self.lodf(self.outages)

    def _transfers(self, lines: Ints) -> Floats:
        """Return the flow on every line when one MW is sent between the two ends of each of these lines."""
        return np.asarray(self._flow_per_angle @ self._solve(self._incidence[lines].T.toarray()))

    def _solve(self, right: Floats) -> Floats:
        """Return the bus angles for each column of bus injections in `right`, with each island's first bus at zero."""
        angles = np.zeros(right.shape)
        if self._factors is not None and right.size:
            angles[self._free] = self._factors.solve(right[self._free])
        return angles


def _factorise(matrix: sparse.csc_array, owner: PowerFlow) -> SuperLU:
    """Return the matrix's LU factors, and keep a reference to them in this thread for as long as `owner` lives.

    SciPy frees factors only in the thread that made them, but any thread may drop `owner` from a cache. So this thread
    releases them itself, in its first call after `owner` has gone.
    """
    _this_thread.factors = [kept for kept in getattr(_this_thread, "factors", ()) if kept[0]() is not None]
    _this_thread.factors.append((weakref.ref(owner), factors := splu(matrix)))
    return factors


@lru_cache(maxsize=AREAS_KEPT)
def power_flow(network: Network) -> PowerFlow:
    """Return a network's factorised power flow. The result is cached."""
    return PowerFlow(network)
