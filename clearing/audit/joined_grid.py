"""This module joins the networks that the areas disclosed, and the AC ties between them, into one network."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate

import numpy as np

from clearing.audit.flows import Circuit
from clearing.market.arrays import Bools, Floats, Ints
from clearing.market.network import Network, group_alike_periods
from clearing.market.rules import Tie


class JoinedGrid:
    """This joins several areas' networks and the AC ties between them into one network, for the audit.

    Buses and lines are numbered area by area, and the ties follow the lines.
    """

    def __init__(self, networks: Mapping[str, Network], ties: Sequence[Tie]) -> None:
        self.networks, own = networks, list(networks.values())
        self.ties = [tie for tie in ties if tie.is_ac and {tie.from_area, tie.to_area} <= networks.keys()]
        self.first_bus = dict(zip(networks, accumulate((len(each.buses) for each in own), initial=0), strict=False))
        self.first_line = dict(zip(networks, accumulate((len(each.lines) for each in own), initial=0), strict=False))
        self.first_tie = sum(len(each.lines) for each in own)
        sending = [each.from_bus + self.first_bus[area] for area, each in networks.items()]
        receiving = [each.to_bus + self.first_bus[area] for area, each in networks.items()]
        sending.append(np.array([self.bus(tie.from_area, tie.from_bus) for tie in self.ties], np.int64))
        receiving.append(np.array([self.bus(tie.to_area, tie.to_bus) for tie in self.ties], np.int64))
        unlimited = np.full(self.first_tie + len(self.ties), np.inf)
        self.network = Network(
            buses=tuple(f"{bus} of {area}" for area, each in networks.items() for bus in each.buses),
            lines=(*(line for each in own for line in each.lines), *(tie.name for tie in self.ties)),
            from_bus=np.concatenate(sending),
            to_bus=np.concatenate(receiving),
            reactance_pu=np.concatenate(
                [*(each.reactance_pu for each in own), np.array([tie.reactance_pu for tie in self.ties], float)]
            ),
            shift_deg=np.concatenate([*(each.shift_deg for each in own), np.zeros(len(self.ties))]),
            limit_mw=unlimited,
            emergency_limit_mw=unlimited,
            outages=np.empty(0, np.int64),
        )
        self.circuit = Circuit(self.network)

    def bus(self, area: str, name: str) -> int:
        """Return the index in the joined network of an area's named bus."""
        return self.first_bus[area] + self.networks[area].buses.index(name)

    @property
    def owners(self) -> list[str]:
        """This lists the area of each line, and then the area from which each tie starts."""
        return [area for area, own in self.networks.items() for _ in own.lines] + [tie.from_area for tie in self.ties]

    def emergency_limits(self, edges: Ints, periods: Ints) -> Floats:
        """Return the post-contingency MW limits of the lines and ties, indexed by [direction, line, period].

        Direction 0 is forward. `edges` are the boundaries of all the day's periods, in minutes.
        """
        of_lines = np.concatenate([network.emergency_limit_mw for network in self.networks.values()])
        of_ties = (tie.emergency_limits(edges)[:, None, periods] for tie in self.ties)
        return np.concatenate([np.broadcast_to(of_lines[:, None], (2, len(of_lines), len(periods))), *of_ties], axis=1)

    def lodf_by_outage(self) -> Iterator[tuple[int, Floats]]:
        """Yield the index of each line or tie whose outage splits no island, with its LODFs on all lines and ties."""
        for lost in np.flatnonzero(np.isfinite(self.network.reactance_pu)).tolist():
            if (shares := self.circuit.lodf(lost)) is not None:
                yield lost, shares


def joined_grids(
    networks: Mapping[str, Network], ties: Sequence[Tie], in_service: Bools
) -> Iterator[tuple[Ints, JoinedGrid]]:
    """Join the areas' networks by their ties, and yield (periods, grid) for each distinct grid of the day.

    `in_service` says whether each tie is in service, by tie and period.
    """
    for periods in group_alike_periods(in_service.shape[1], networks.values(), in_service) if networks else ():
        in_period = {area: network.in_period(periods[0]) for area, network in networks.items()}
        yield (
            periods,
            JoinedGrid(in_period, [tie for tie, on in zip(ties, in_service[:, periods[0]], strict=True) if on]),
        )
