"""This module is the audit's own DC power flow, which also gives the flows after each line outage."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from clearing.audit.findings import Checker
from clearing.market.arrays import Floats, Ints, Matrix
from clearing.market.network import BASE_MVA, Network, group_alike_periods
from clearing.market.submission import Coupling

_NO_OTHER_PATH = 1e-7


def incidence(network: Network) -> Matrix:
    """Return the matrix of lines by buses that has 1 where a line starts and -1 where it ends."""
    lines, shape = np.arange(len(network.lines)), (len(network.lines), len(network.buses))
    leaving, entering = (
        sparse.csr_array((np.ones(len(lines)), (lines, end)), shape) for end in (network.from_bus, network.to_bus)
    )
    return sparse.csr_array(leaving - entering)


def islands(network: Network, lost: int | None = None) -> Ints:
    """Return the number of each bus's island, leaving out the lines that are out and the line `lost`."""
    kept = (np.arange(len(network.lines)) != lost) & np.isfinite(network.reactance_pu)
    links = sparse.csr_array(
        (np.ones(kept.sum()), (network.from_bus[kept], network.to_bus[kept])), (len(network.buses),) * 2
    )
    return connected_components(links, directed=False)[1].astype(np.int64)


class Circuit:
    """This solves DC power flows on one network, which it factorises once, optionally without the line `lost`.

    Each island's first bus is its angle reference. Arrays have one column for each period.
    """

    def __init__(self, network: Network, lost: int | None = None) -> None:
        self.network, self.island, self._ends = network, islands(network, lost), incidence(network)
        self._susceptance = ((np.arange(len(network.lines)) != lost) / network.reactance_pu)[:, None]
        grounded = np.zeros(len(network.buses))
        grounded[np.unique(self.island, return_index=True)[1]] = 1.0
        laplacian = self._ends.T @ sparse.diags_array(self._susceptance[:, 0]) @ self._ends
        self._factors = splu(sparse.csc_array(laplacian + sparse.diags_array(grounded)))

    def solve(self, injection_mw: Floats) -> tuple[Floats, Floats]:
        """Return the bus angles, in radians times BASE_MVA, and the line flows that these injections cause."""
        shift = BASE_MVA * np.radians(self.network.shift_deg)[:, None]
        angles = self.angles(injection_mw + self._ends.T @ (self._susceptance * shift))
        return angles, self._susceptance * (self._ends @ angles - shift)

    def angles(self, injection_mw: Floats) -> Floats:
        """Return the bus angles that these injections cause, ignoring the phase shifters' angles."""
        return np.asarray(self._factors.solve(injection_mw))

    def shift_factors(self, weights: Floats) -> Floats:
        """Return how much one MW injected at each bus (rows) changes each weighted sum of line flows (columns).

        Each column of `weights` defines one sum, with a weight for each line.
        """
        return self.angles(np.asarray(self._ends.T @ (self._susceptance * weights)))

    def lodf(self, lost: int) -> Floats | None:
        """Return the share of a lost line's flow that each line takes (LODF), or None if the loss splits an island."""
        sent = np.zeros(len(self.network.buses))
        sent[self.network.from_bus[lost]] += 1.0
        sent[self.network.to_bus[lost]] -= 1.0
        shares = self._susceptance[:, 0] * np.asarray(self._ends @ self.angles(sent))
        if abs(elsewhere := 1.0 - shares[lost]) < _NO_OTHER_PATH:
            return None
        shares[lost] = -elsewhere
        return np.asarray(shares / elsewhere)


def solve_flows(network: Network, injection_mw: Floats, lost: int | None = None) -> tuple[Floats, Floats]:
    """Return the bus angles and the line flows of a DC power flow, without the line `lost` if one is given."""
    return Circuit(network, lost).solve(injection_mw)


def line_flows(network: Network, injection_mw: Floats) -> Floats:
    """Return the DC power flow on each line in each period, allowing for lines that are out in some periods."""
    flows = np.zeros((len(network.lines), injection_mw.shape[1]))
    for periods in group_alike_periods(injection_mw.shape[1], [network]):
        flows[:, periods] = solve_flows(network.in_period(periods[0]), injection_mw[:, periods])[1]
    return flows


def outage_flows(network: Network, injection_mw: Floats) -> Iterator[tuple[int, Floats]]:
    """Yield each line whose loss the network must withstand, with the flows on all lines after that loss."""
    circuit = Circuit(network)
    flows = circuit.solve(injection_mw)[1]
    for lost in network.outages.tolist():
        if (shares := circuit.lodf(lost)) is None:
            yield lost, solve_flows(network, injection_mw, lost)[1]
        else:
            yield lost, flows + np.outer(shares, flows[lost])


def with_imports(network: Network, injection_mw: Floats, coupling: Coupling, exchange: Floats) -> Floats:
    """Return the bus injections with each tie's import added at its bus."""
    injection = injection_mw.copy()
    for bus, imported in zip(coupling.tie_buses, exchange, strict=False):
        injection[network.buses.index(bus), : len(imported)] += imported
    return injection


def check_network(
    check: Checker, network: Network, injection_mw: Floats, coupling: Coupling, exchange: Floats
) -> Floats:
    """Check an area's power balance, line limits, boundary angles and N-1 security, and return its line flows.

    `injection_mw` leaves out the ties. `exchange` has the tie imports and boundary angles, in the order of `coupling`.
    If N-1 security spans several areas, this checks N-1 only in the look-ahead periods after the day's end.
    """
    injection = with_imports(network, injection_mw, coupling, exchange)
    network = network.with_security_from(exchange.shape[1], injection.shape[1]) if coupling.every_angle else network
    groups, flows = (
        group_alike_periods(injection.shape[1], [network]),
        np.zeros((len(network.lines), injection.shape[1])),
    )
    for periods in groups:
        own = check.within(f"periods {periods.tolist()}") if len(groups) > 1 else check
        stated = exchange[coupling.first_angle :, periods[periods < exchange.shape[1]]]
        flows[:, periods] = _check_state(own, network.in_period(periods[0]), injection[:, periods], coupling, stated)
    return flows


def flows_at_angles(network: Network, coupling: Coupling, exchange: Floats) -> Floats:
    """Return an area's line flows, by period, computed from its bus angles under one network topology.

    `exchange` is the area's array of tie imports and angles, laid out as `coupling` says. It must cover every bus.
    """
    angles = np.zeros((len(network.buses), exchange.shape[1]))
    angles[[network.buses.index(each.bus) for each in coupling.angles]] = exchange[coupling.first_angle :]
    across = incidence(network) @ angles - BASE_MVA * np.radians(network.shift_deg)[:, None]
    return np.asarray(across / network.reactance_pu[:, None])


def _check_state(
    check: Checker, network: Network, injection: Floats, coupling: Coupling, stated_angles: Floats
) -> Floats:
    """Check an area's DC power flow over periods that share one topology, and return the line flows.

    The checks are of power balance, line limits, N-1 security and the `stated_angles` of the boundary buses.
    """
    index, island = network.buses.index, islands(network)
    check.close(
        "MW out of balance, by island and period", 0.0, [injection[island == each].sum(axis=0) for each in set(island)]
    )
    angles, flows = solve_flows(network, injection)
    check.at_most("flow, by line and period", network.limit_mw[:, None], np.abs(flows))
    offsets: dict[int, Floats] = {}
    for angle, stated in zip(coupling.angles, stated_angles, strict=True):
        bus, reference = index(angle.bus), index(angle.reference)
        expected = (angles[bus] - angles[reference])[: len(stated)]
        # An island that an outage has parted from the reference bus may take any offset.
        if island[bus] != island[reference]:
            expected = expected + offsets.setdefault(island[bus], stated - expected)
        check.close(f"angle of bus {angle.bus}", expected, stated)
    emergency = network.emergency_limit_mw[:, None]
    for lost, after in outage_flows(network, injection):
        if not np.all(np.abs(after) <= emergency):
            check.at_most(f"flow after the loss of {network.lines[lost]}, by line and period", emergency, np.abs(after))
    return flows
