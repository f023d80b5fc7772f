"""Several areas' networks joined into one. The AC ties between the areas become lines like any other."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from clearing.market import limits
from clearing.market.arrays import Bools, Floats, Ints
from clearing.market.errors import InputError
from clearing.market.network import Network, group_alike_periods
from clearing.market.physics.network_flow import NetworkFlow, Ratings, network_flow
from clearing.market.physics.power_flow import PowerFlow
from clearing.market.physics.rated_ties import rated_ties
from clearing.market.rules import Market, Tie


class CoalitionGrid:
    """This joins several areas' networks into one, in which the AC ties between them are lines.

    Buses and lines are numbered area by area. The AC ties come last, sorted by name.

    `periods` gives each area's horizon, by default one day. Past the day's end, the ties are disconnected.
    Past its own horizon, an area has no line limits.
    """

    def __init__(
        self, market: Market, day: date, networks: Mapping[str, Network], periods: Mapping[str, int] | None = None
    ) -> None:
        self.day, self.day_periods = day, len(market.period_starts(day))
        self._periods = periods or dict.fromkeys(networks, self.day_periods)
        self.networks = (
            networks if periods else {area: own.first_periods(self.day_periods) for area, own in networks.items()}
        )
        self.periods = max(self._periods.values())
        self.ac_ties = tuple(sorted((tie for tie in market.ties_within(networks) if tie.is_ac), key=lambda t: t.name))
        self.buses = self._slices([len(each.buses) for each in networks.values()])
        self.lines = self._slices([len(each.lines) for each in networks.values()])
        self.network = self._join()
        self.first_tie = len(self.network.lines) - len(self.ac_ties)
        ends = {area for tie in self.ac_ties for area in (tie.from_area, tie.to_area)}
        self.secured_jointly = ends if market.security == "n-1-joint" else set()
        """These are the areas under joint N-1 security: they withstand the loss of any of their lines or AC ties.

        Any other area withstands only the loss of its own lines.
        """
        self.flow = self._flow(market)

    def bus(self, area: str, name: str) -> int:
        """Return the index in the joined network of an area's named bus."""
        return int(self.buses[area].start) + self.networks[area].buses.index(name)

    def tie_buses(self, ties: Sequence[Tie]) -> Ints:
        """Return the ties' bus indices in the joined network, with from-buses in row 0 and to-buses in row 1."""
        ends = [(self.bus(tie.from_area, tie.from_bus), self.bus(tie.to_area, tie.to_bus)) for tie in ties]
        return np.array(ends, np.int64).reshape(-1, 2).T

    @property
    def joint_lines(self) -> Bools:
        """Return a mask of the lines and AC ties for which N-1 security is enforced across areas, not area by area."""
        marked = np.full(len(self.network.lines), bool(self.secured_jointly))
        for area, lines in self.lines.items():
            marked[lines] = area in self.secured_jointly
        return marked

    def _slices(self, sizes: list[int]) -> dict[str, slice]:
        """Return each area's slice of a joined array, in which the areas' parts have these sizes."""
        ends = np.cumsum([0, *sizes]).tolist()
        return {area: slice(ends[n], ends[n + 1]) for n, area in enumerate(self.networks)}

    def _pad_periods(self, values: Floats, fill: float = 0.0) -> Floats:
        """Pad an array that has one column a period with `fill`, up to the longest horizon among the areas."""
        missing = self.periods - values.shape[1]
        return np.hstack([values, np.full((len(values), missing), fill)]) if missing else values

    def _flow(self, market: Market) -> NetworkFlow:
        """Build the joined network's power flow, with the ratings of its lines and AC ties in each period."""
        own = {area: network_flow(each, self._periods[area]) for area, each in self.networks.items()}
        rated, edges = (
            rated_ties(market, self.day, tuple(tie.name for tie in self.ac_ties)),
            market.period_edges(self.day),
        )
        emergency = np.reshape([tie.emergency_limits(edges) for tie in self.ac_ties], (-1, 2, self.day_periods))

        def stack_line_values(name: str, of_ties: Floats) -> Floats:
            tables = [getattr(flow.ratings, name) for flow in own.values()]
            tables.append(np.where(rated.periods.in_service, of_ties, np.inf))
            return np.vstack([self._pad_periods(table, np.inf) for table in tables])

        ratings = Ratings(
            limit_mw=stack_line_values("limit_mw", rated.periods.limit_mw),
            reverse_limit_mw=stack_line_values("reverse_limit_mw", rated.periods.reverse_limit_mw),
            emergency_limit_mw=stack_line_values("emergency_limit_mw", emergency[:, 0]),
            reverse_emergency_limit_mw=stack_line_values("reverse_emergency_limit_mw", emergency[:, 1]),
            charge=np.concatenate([*(flow.ratings.charge for flow in own.values()), rated.charge[:, 0]]),
        )
        closed = self._pad_periods(rated.periods.in_service.astype(np.float64)) > 0
        return NetworkFlow(self._topologies(own, closed), ratings)

    def _topologies(self, own: Mapping[str, NetworkFlow], closed: Bools) -> list[tuple[Ints, PowerFlow]]:
        """Group the periods by the lines and ties that are in service, and return each group with its power flow.

        `own` has each area's power flow, and `closed` marks the AC ties that are in service, by period.
        """
        if self.secured_jointly and len(self.network.lines) ** 2 > limits.OUTAGE_PAIRS:
            raise InputError(
                f"{'+'.join(self.networks)} have too many lines for joint N-1 security: "
                f"the limit is {math.isqrt(limits.OUTAGE_PAIRS):,} in all"
            )
        every = np.arange(self.periods)
        of_areas = np.array(
            [flow.topology_of[np.minimum(every, self._periods[area] - 1)] for area, flow in own.items()]
        )
        is_joint, topologies = (every < self.day_periods) & bool(self.secured_jointly), []
        for periods in group_alike_periods(self.periods, (), of_areas, closed, is_joint[None]):
            first = periods[0]
            flows = {area: own[area].topologies[n][1] for area, n in zip(own, of_areas[:, first], strict=True)}
            of_ties = np.where(closed[:, first], self.network.reactance_pu[self.first_tie :], np.inf)
            reactance = np.concatenate([*(each.network.reactance_pu for each in flows.values()), of_ties])
            joint = self.secured_jointly if is_joint[first] else set()
            apart = [(self.lines[area].start, flow) for area, flow in flows.items() if area not in joint]
            flow = PowerFlow(replace(self.network, reactance_pu=reactance), apart, self.joint_lines if joint else None)
            topologies.append((periods, flow))
        return topologies

    def _join(self) -> Network:
        """Build one network from the areas' networks and AC ties, with all lines in service at their static limits."""
        own, ties = self.networks, self.ac_ties

        def stack_line_values(name: str, of_ties: Sequence[float | None]) -> Floats:
            return np.concatenate([*(getattr(network, name) for network in own.values()), np.array(of_ties, float)])

        def ends(name: str, of_ties: Ints) -> Ints:
            return np.concatenate(
                [*(getattr(each, name) + self.buses[area].start for area, each in own.items()), of_ties]
            )

        return Network(
            buses=tuple(f"{area}/{bus}" for area, network in own.items() for bus in network.buses),
            lines=(*(line for network in own.values() for line in network.lines), *(tie.name for tie in ties)),
            from_bus=ends("from_bus", self.tie_buses(ties)[0]),
            to_bus=ends("to_bus", self.tie_buses(ties)[1]),
            reactance_pu=stack_line_values("reactance_pu", [tie.reactance_pu for tie in ties]),
            shift_deg=stack_line_values("shift_deg", [0.0] * len(ties)),
            limit_mw=stack_line_values("limit_mw", [tie.limit_mw for tie in ties]),
            emergency_limit_mw=stack_line_values("emergency_limit_mw", [np.inf] * len(ties)),
            outages=np.concatenate([network.outages + self.lines[area].start for area, network in own.items()]),
        )
