"""The cleared schedule on the network: the areas that show their lines, joined by the AC ties between them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate, compress

import numpy as np

from clearing.market.arrays import Floats, Ints
from clearing.market.network import Network, alike_periods
from clearing.market.outcome import AreaDispatch, Clearing, LoadedLimit
from clearing.market.physics.power_flow import PowerFlow
from clearing.market.rules import Market, Tie
from clearing.market.submission import DispatchProblem, Submission


@dataclass(frozen=True, eq=False)
class SettledGrid:
    """The periods in which the network is the same. Branches are each area's lines, then the ties."""

    periods: Ints
    networks: dict[str, Network]
    ties: tuple[Tie, ...]
    joined: PowerFlow
    flow_mw: Floats
    """Branches by `periods`, like the two limits. These hold in the intact network."""
    limit_mw: Floats
    reverse_limit_mw: Floats

    def lines_of(self, area: str) -> slice:
        first = _firsts({name: len(each.lines) for name, each in self.networks.items()})[area]
        return slice(first, first + len(self.networks[area].lines))

    @property
    def first_tie(self) -> int:
        return len(self.flow_mw) - len(self.ties)

    def bus(self, area: str, name: str) -> int:
        first = _firsts({name: len(each.buses) for name, each in self.networks.items()})[area]
        return first + self.networks[area].buses.index(name)

    def loaded(self, branch: int, lost: int | None, column: int, flow_mw: float, limit_mw: float) -> LoadedLimit:
        network = self.joined.network
        return LoadedLimit(
            kind="line" if branch < self.first_tie else "tie",
            name=network.lines[branch],
            from_bus=network.buses[network.from_bus[branch]],
            to_bus=network.buses[network.to_bus[branch]],
            outage=None if lost is None else network.lines[lost],
            period=int(self.periods[column]),
            flow_mw=float(flow_mw),
            limit_mw=float(limit_mw),
        )

    def owners(self) -> list[str]:
        """The area of each branch. That of a tie is the area that it starts from."""
        lines = [area for area, network in self.networks.items() for _ in network.lines]
        return lines + [tie.from_area for tie in self.ties]


def settled_grids(market: Market, clearing: Clearing, submissions: Mapping[str, Submission]) -> Iterator[SettledGrid]:
    problems = {area: problem for area in market.areas if (problem := submissions[area].dispatch) is not None}
    if not problems:
        return
    ac_ties = [tie for tie in market.ties_within(problems) if tie.reactance_pu is not None]
    rated = market.tie_periods(clearing.day, ac_ties)
    injections = {area: _injections(each, submissions[area], clearing.areas[area]) for area, each in problems.items()}
    tie_flows = np.reshape([clearing.tie_flow_mw[tie.name] for tie in ac_ties], rated.limit_mw.shape)
    changing = [problem.network for problem in problems.values()]
    for periods in alike_periods(rated.in_service.shape[1], changing, rated.in_service):
        networks = {area: problem.network.at(periods[0]) for area, problem in problems.items()}
        kept = rated.in_service[:, periods[0]]
        line_flows = np.vstack([PowerFlow(each).flows(injections[area][:, periods]) for area, each in networks.items()])
        line_limits = np.concatenate([each.limit_mw for each in networks.values()])[:, None].repeat(
            len(periods), axis=1
        )
        flows, limits, reverse_limits = (
            np.vstack([of_lines, of_ties[kept][:, periods]])
            for of_lines, of_ties in (
                (line_flows, tie_flows),
                (line_limits, rated.limit_mw),
                (line_limits, rated.reverse_limit_mw),
            )
        )
        ties = tuple(compress(ac_ties, kept))
        yield SettledGrid(periods, networks, ties, PowerFlow(_joined(networks, ties)), flows, limits, reverse_limits)


def _injections(problem: DispatchProblem, submission: Submission, dispatch: AreaDispatch) -> Floats:
    solution = next(each for each in submission.solutions if each.key == dispatch.solution)
    injection, at_bus = solution.base_mw - problem.load_mw, problem.bus >= 0
    output = problem.injection * np.asarray(dispatch.columns)
    np.add.at(injection, (problem.bus[at_bus], problem.period[at_bus]), output[at_bus])
    for bus, imported in zip(dispatch.coupling.tie_buses, dispatch.exchange, strict=False):
        injection[problem.network.buses.index(bus), : len(imported)] += imported
    return injection


def _firsts(sizes: Mapping[str, int]) -> dict[str, int]:
    return dict(zip(sizes, accumulate(sizes.values(), initial=0), strict=False))


def _joined(networks: Mapping[str, Network], ties: tuple[Tie, ...]) -> Network:
    first = _firsts({area: len(network.buses) for area, network in networks.items()})

    def ends(side: str) -> Ints:
        of_lines = [first[area] + getattr(network, f"{side}_bus") for area, network in networks.items()]
        places = [(getattr(tie, f"{side}_area"), getattr(tie, f"{side}_bus")) for tie in ties]
        of_ties = np.array([first[area] + networks[area].buses.index(bus) for area, bus in places], np.int64)
        return np.concatenate([*of_lines, of_ties])

    def column(field: str, of_ties: list[float | None]) -> Floats:
        return np.concatenate([*(getattr(network, field) for network in networks.values()), np.array(of_ties, float)])

    return Network(
        buses=tuple(bus for network in networks.values() for bus in network.buses),
        lines=(*(line for network in networks.values() for line in network.lines), *(tie.name for tie in ties)),
        from_bus=ends("from"),
        to_bus=ends("to"),
        reactance_pu=column("reactance_pu", [tie.reactance_pu for tie in ties]),
        shift_deg=column("shift_deg", [0.0] * len(ties)),
        limit_mw=column("limit_mw", [tie.limit_mw for tie in ties]),
        emergency_limit_mw=column("emergency_limit_mw", [tie.limit_mw for tie in ties]),
        outages=np.empty(0, np.int64),
    )
