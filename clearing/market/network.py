"""An area's lossless DC network."""

from dataclasses import dataclass

from clearing.market.arrays import Floats, Ints

BASE_MVA = 100.0


@dataclass(frozen=True, eq=False)
class Network:
    """Buses and lines. A line carries BASE_MVA * (θ_from - θ_to - shift) / reactance_pu, angles in radians.

    Flows stay within `limit_mw`, and within `emergency_limit_mw` after the loss of any one line in `outages`.
    An infinite limit is none. `from_bus` and `to_bus` index `buses`; `outages` indexes `lines`.
    """

    buses: tuple[str, ...]
    lines: tuple[str, ...]
    from_bus: Ints
    to_bus: Ints
    reactance_pu: Floats
    shift_deg: Floats
    limit_mw: Floats
    emergency_limit_mw: Floats
    outages: Ints
