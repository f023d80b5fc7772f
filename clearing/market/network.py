"""An area's lossless DC network."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from clearing.market.arrays import Bools, Floats, Ints
from clearing.market.wire.schema import ADDED_LATER, stored

BASE_MVA = 100.0
INTACT = -1
"""This value, in place of a lost line's index, marks a limit of the intact network (the base case)."""


@stored("LinePeriods", "limit_mw emergency_limit_mw in_service secured")
@dataclass(frozen=True, eq=False)
class LinePeriods:
    """These are the lines' limits and states in each period, look-ahead included, as arrays of lines by periods."""

    limit_mw: Floats
    emergency_limit_mw: Floats
    in_service: Bools
    secured: Bools
    """This is true, by line and period, where the line's loss is an N-1 contingency that the network must withstand."""


@stored("Network", "buses lines from_bus to_bus reactance_pu shift_deg limit_mw emergency_limit_mw outages by_period")
@dataclass(frozen=True, eq=False)
class Network:
    """A network is buses joined by lossless lines, which follow a DC power flow.

    A line carries BASE_MVA * (θ_from - θ_to - shift) / reactance_pu, with angles in radians. Flows stay within
    `limit_mw`, and within `emergency_limit_mw` after the loss of any one line in `outages`. An infinite limit is none.
    `from_bus` and `to_bus` index `buses`; `outages` indexes `lines`.

    Networks with the same content are equal, so that copies can share one cached matrix factorisation.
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
    by_period: LinePeriods | None = field(default=None, metadata=ADDED_LATER)
    """This holds the lines' limits and states by period, which override the constant limits and `outages`.

    It is None if no line is out or has another limit in any period.
    """

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Network) and self._content_hash == other._content_hash

    def __hash__(self) -> int:
        return hash(self._content_hash)

    @cached_property
    def _content_hash(self) -> bytes:
        """This hash of all fields decides whether two networks are equal."""
        tables = [self.from_bus, self.to_bus, self.reactance_pu, self.shift_deg, self.limit_mw, self.emergency_limit_mw]
        tables += [self.outages, *(vars(self.by_period).values() if self.by_period else ())]
        names = repr((self.buses, self.lines, [table.shape for table in tables]))
        return hashlib.sha256(b"".join([names.encode(), *(table.astype("<f8").tobytes() for table in tables)])).digest()

    def in_period(self, period: int) -> "Network":
        """Return the network as it stands in one period.

        A line that is out keeps its place, with an infinite reactance and no limit.
        """
        if (lines := self.by_period) is None:
            return self
        in_service = lines.in_service[:, period]
        return replace(
            self,
            reactance_pu=np.where(in_service, self.reactance_pu, np.inf),
            limit_mw=np.where(in_service, lines.limit_mw[:, period], np.inf),
            emergency_limit_mw=np.where(in_service, lines.emergency_limit_mw[:, period], np.inf),
            outages=np.flatnonzero(lines.secured[:, period]),
            by_period=None,
        )

    def first_periods(self, periods: int) -> "Network":
        """Return the network with its data by period cut to the first `periods` periods."""
        if (lines := self.by_period) is None:
            return self
        return replace(self, by_period=LinePeriods(*(table[:, :periods] for table in vars(lines).values())))

    def with_security_from(self, first: int, periods: int) -> "Network":
        """Return a copy whose N-1 contingencies apply only from period `first` on, in a horizon of `periods`."""
        if first >= periods and self.by_period is None:
            return replace(self, outages=self.outages[:0])
        is_lost = np.isin(np.arange(len(self.lines)), self.outages)
        lines = self.by_period or LinePeriods(
            limit_mw=np.repeat(self.limit_mw[:, None], periods, axis=1),
            emergency_limit_mw=np.repeat(self.emergency_limit_mw[:, None], periods, axis=1),
            in_service=np.ones((len(self.lines), periods), bool),
            secured=np.repeat(is_lost[:, None], periods, axis=1),
        )
        return replace(self, by_period=replace(lines, secured=lines.secured & (np.arange(periods) >= first)))


def group_alike_periods(count: int, networks: Iterable[Network] = (), *tables: Floats | Ints | Bools) -> list[Ints]:
    """Split the first `count` periods into groups with identical data, and return each group's period indices.

    Two periods are alike if each network's lines are the same in them, and each table has equal columns for them.
    """
    tables += tuple(table for each in networks if each.by_period for table in vars(each.by_period).values())
    groups: dict[bytes, list[int]] = {}
    for period in range(count):
        groups.setdefault(b"".join(table[:, period].tobytes() for table in tables), []).append(period)
    return [np.array(periods) for periods in groups.values()]


@stored("Watch", "limits penalty_columns", apart=True, retired="penalty_periods")
@dataclass(frozen=True, eq=False)
class Monitored:
    """This lists the line limits and the shedding and spill variables that a network model includes from the start.

    The model adds others lazily, so the choice changes how fast an optimum is found, never its cost.
    """

    limits: Ints = field(default_factory=lambda: np.empty((0, 4), np.int64))
    """Each row names one monitored line limit as (period, line, lost line or `INTACT`, direction as +1 or -1)."""
    penalty_columns: Ints = field(default_factory=lambda: np.empty(0, np.int64), metadata=ADDED_LATER)
    """These are the indices of the dispatch LP's load-shedding and spill variables to include from the start."""

    def __or__(self, other: "Monitored") -> "Monitored":
        limits = np.unique(np.concatenate([self.limits, other.limits]), axis=0)
        return Monitored(limits, np.union1d(self.penalty_columns, other.penalty_columns))

    def __len__(self) -> int:
        return len(self.limits) + len(self.penalty_columns)


@stored("NetworkDuals", "energy limits shadow_prices linear", apart=True)
@dataclass(frozen=True, eq=False)
class NetworkDuals:
    """These are the duals of a network's power balances and limits. Each is the cost of one MW for one period.

    A bus's price is its island's energy price, less each limit's shadow price times the bus's shift factor on it.
    """

    energy: Floats
    """This is the energy price, which is the price at each island's first bus, as islands by periods.

    Islands are in the order of their first buses, and are numbered anew in each period. A period with fewer islands
    than another is padded with zeros.
    """
    limits: Ints
    """Each row names a binding line limit as (period, line, lost line or `INTACT`, direction as +1 or -1)."""
    shadow_prices: Floats
    """These are the shadow prices (>= 0) of the binding line limits. An AC tie's includes its wheeling charge."""
    linear: dict[str, Floats] = field(default_factory=dict, metadata=ADDED_LATER)
    """These are the shadow prices of binding interface, ramp and reserve limits, by `LinearLimit.key` and period."""
