"""A plain DC power flow. An outage is checked by solving the network again without the line."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from clearing.audit.findings import Checker
from clearing.market.arrays import Floats, Ints, Matrix
from clearing.market.network import BASE_MVA, Network
from clearing.market.submission import Coupling


def incidence(network: Network) -> Matrix:
    lines, shape = np.arange(len(network.lines)), (len(network.lines), len(network.buses))
    leaving, entering = (
        sparse.csr_array((np.ones(len(lines)), (lines, end)), shape) for end in (network.from_bus, network.to_bus)
    )
    return sparse.csr_array(leaving - entering)


def islands(network: Network, lost: int | None = None) -> Ints:
    kept = np.arange(len(network.lines)) != lost
    links = sparse.csr_array(
        (np.ones(kept.sum()), (network.from_bus[kept], network.to_bus[kept])), (len(network.buses),) * 2
    )
    return connected_components(links, directed=False)[1].astype(np.int64)


def solve_flows(network: Network, injection_mw: Floats, lost: int | None = None) -> tuple[Floats, Floats]:
    """Angles, in radians times BASE_MVA, and line flows."""
    susceptance = ((np.arange(len(network.lines)) != lost) / network.reactance_pu)[:, None]
    shift, ends = BASE_MVA * np.radians(network.shift_deg)[:, None], incidence(network)
    grounded = np.zeros(len(network.buses))
    grounded[np.unique(islands(network, lost), return_index=True)[1]] = 1.0
    matrix = sparse.csc_array(ends.T @ sparse.diags_array(susceptance[:, 0]) @ ends + sparse.diags_array(grounded))
    angles = np.reshape(spsolve(matrix, injection_mw + ends.T @ (susceptance * shift)), injection_mw.shape)
    return angles, susceptance * (ends @ angles - shift)


def outage_flows(network: Network, injection_mw: Floats) -> Iterator[tuple[int, Floats]]:
    for lost in network.outages.tolist():
        yield lost, solve_flows(network, injection_mw, lost)[1]


def check_network(check: Checker, network: Network, injection_mw: Floats, coupling: Coupling, exchange: Floats) -> None:
    """`injection_mw` is that of the area's own resources and loads, by bus and period, without the ties."""
    index, injection = network.buses.index, injection_mw.copy()
    for bus, imported in zip(coupling.tie_buses, exchange, strict=False):
        injection[index(bus)] += imported
    island = islands(network)
    check.close(
        "MW out of balance, by island and period", 0.0, [injection[island == each].sum(axis=0) for each in set(island)]
    )
    angles, flows = solve_flows(network, injection)
    check.at_most("flow, by line and period", network.limit_mw[:, None], np.abs(flows))
    for angle, stated in zip(coupling.angles, exchange[len(coupling.ties) :], strict=True):
        check.close(f"angle of bus {angle.bus}", angles[index(angle.bus)] - angles[index(angle.reference)], stated)
    for lost, after in outage_flows(network, injection):
        check.at_most(
            f"flow after the loss of {network.lines[lost]}, by line and period",
            network.emergency_limit_mw[:, None],
            np.abs(after),
        )
