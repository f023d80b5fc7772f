"""An area's network, and the coupling quantities z on its boundary."""

import math
from dataclasses import replace

import numpy as np

from clearing.case.area_day import AreaDay
from clearing.market import limits
from clearing.market.errors import Fault, InputError
from clearing.market.network import Network
from clearing.market.physics.power_flow import power_flow
from clearing.market.submission import BoundaryAngle, Coupling


def network_of(data: AreaDay) -> tuple[Network, tuple[str, ...]]:
    """The network, and a warning for each outage that is skipped."""
    index = {bus: n for n, bus in enumerate(data.buses)}
    network = Network(
        buses=data.buses,
        lines=tuple(line.name for line in data.lines),
        from_bus=np.array([index[line.from_bus] for line in data.lines], np.int64),
        to_bus=np.array([index[line.to_bus] for line in data.lines], np.int64),
        reactance_pu=np.array([line.reactance_pu for line in data.lines], float),
        shift_deg=np.array([line.shift_deg for line in data.lines], float),
        limit_mw=np.array([line.limit_mw for line in data.lines], float),
        emergency_limit_mw=np.array([line.emergency_limit_mw for line in data.lines], float),
        outages=np.empty(0, np.int64),
    )
    try:
        flow = power_flow(network)
    except InputError as error:
        raise InputError(Fault(str(error), f"areas/{data.name}/lines.csv", column="reactance_pu")) from error
    if data.market.security == "none":
        return network, ()
    if len(data.lines) ** 2 > limits.OUTAGE_PAIRS:
        cause = f"has too many lines for N-1 security: the limit is {math.isqrt(limits.OUTAGE_PAIRS):,} an area"
        raise InputError(Fault(cause, f"areas/{data.name}/lines.csv"))
    bridges = flow.bridges()
    warnings = tuple(
        f"area {data.name}: the outage of line {network.lines[line]} would split the network, and is skipped"
        for line in bridges
    )
    return replace(network, outages=np.delete(np.arange(len(data.lines)), bridges)), warnings


def coupling_of(data: AreaDay, network: Network) -> Coupling:
    """Within each island, the first end of an AC tie is the reference of the others' angles."""
    ties, island = data.market.ties_of(data.name), power_flow(network).island
    references: dict[int, str] = {}
    angles = []
    for bus in dict.fromkeys(tie.bus_in(data.name) for tie in ties if tie.reactance_pu is not None):
        reference = references.setdefault(island[data.buses.index(bus)], bus)
        if reference != bus:
            angles.append(BoundaryAngle(bus, reference))
    return Coupling(tuple(tie.name for tie in ties), tuple(tie.bus_in(data.name) for tie in ties), tuple(angles))
