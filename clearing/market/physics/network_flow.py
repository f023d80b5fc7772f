"""A network's power flow and limits over all the periods, in which lines may be out and limits may change."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from clearing.market.arrays import Floats, Ints
from clearing.market.network import INTACT, Network, alike_periods
from clearing.market.physics.power_flow import AREAS_KEPT, PowerFlow, power_flow

_FLOW_TOLERANCE_MW = 1e-5
_TIGHT_MW = 1e-4


@dataclass(frozen=True, eq=False)
class Ratings:
    """Lines by periods. A line that is out has infinite limits, since it carries nothing anyway."""

    limit_mw: Floats
    reverse_limit_mw: Floats
    emergency_limit_mw: Floats
    charge: Floats
    """By line: what a MW in either direction costs for one period. Only an AC tie has one."""

    def of(self, limits: Ints) -> Floats:
        period, line, outage, direction = limits.T
        intact = np.where(direction > 0, self.limit_mw[line, period], self.reverse_limit_mw[line, period])
        return np.asarray(np.where(outage == INTACT, intact, self.emergency_limit_mw[line, period]))


class NetworkFlow:
    """A topology is a set of lines in service. Each comes with its periods and its power flow.

    Arrays have one column a period. A limit is a row (period, line, outage, direction) of integers, as in `Monitored`.
    """

    def __init__(self, topologies: Sequence[tuple[Ints, PowerFlow]], ratings: Ratings) -> None:
        self.topologies, self.ratings = topologies, ratings
        self.topology_of = np.zeros(ratings.limit_mw.shape[1], np.int64)
        for n, (periods, _) in enumerate(topologies):
            self.topology_of[periods] = n
        self.island: Ints = np.column_stack([flow.island for _, flow in topologies])[:, self.topology_of]
        """Buses by periods."""

    def at(self, period: int) -> PowerFlow:
        return self.topologies[int(self.topology_of[period])][1]

    def angles(self, injection_mw: Floats) -> Floats:
        return self._by_period(PowerFlow.angles, injection_mw)

    def flows(self, injection_mw: Floats) -> Floats:
        return self._by_period(PowerFlow.flows, injection_mw)

    def angle_factors(self, buses: Ints, references: Ints, periods: int) -> tuple[Floats, Floats]:
        """As `PowerFlow.angle_factors`, with a row for each angle in each of the first `periods`, angle by angle."""
        factors, constants = zip(*(flow.angle_factors(buses, references) for _, flow in self.topologies), strict=True)
        own = self.topology_of[:periods]
        return np.stack(factors, axis=1)[:, own].reshape(-1, len(self.island)), np.stack(constants, 1)[:, own].ravel()

    def limit_factors(self, limits: Ints) -> tuple[Floats, Floats]:
        """The flow that each limit bounds, in its direction, as factors @ injection + constant."""
        if len(self.topologies) == 1:
            return self.at(0).limit_factors(limits)
        factors, constant = np.zeros((len(limits), len(self.island))), np.zeros(len(limits))
        topology = self.topology_of[limits[:, 0]]
        for n in np.unique(topology):
            factors[topology == n], constant[topology == n] = self.topologies[n][1].limit_factors(limits[topology == n])
        return factors, constant

    def charged_limits(self) -> Ints:
        """Both directions of each line that has a charge, in each period in which it is in service."""
        charged = np.flatnonzero(self.ratings.charge)
        line, period = np.nonzero(np.isfinite(self.ratings.limit_mw[charged]))
        return np.concatenate([_limits(period, charged[line], INTACT, direction) for direction in (1, -1)])

    def loaded(self, injection_mw: Floats, share: float = 1.0) -> Ints:
        """The limits that are loaded past `share` of their rating, the most loaded first.

        Of the outages, each line and period has its worst only.
        """
        flows, ratings = self.flows(injection_mw), self.ratings
        after, worst = np.zeros_like(flows), np.full(flows.shape, INTACT)
        for period, lines, outages, moved in self._after_outages(flows):
            column = np.abs(moved).argmax(axis=1)
            after[lines, period], worst[lines, period] = moved[np.arange(len(moved)), column], outages[column]
        limit = np.where(flows > 0, ratings.limit_mw, ratings.reverse_limit_mw)
        intact, intact_loading = _past(flows, share * limit, np.full(flows.shape, INTACT))
        secure, secure_loading = _past(after, share * ratings.emergency_limit_mw, worst)
        return np.concatenate([intact, secure])[np.argsort(-np.append(intact_loading, secure_loading), kind="stable")]

    def tight(self, injection_mw: Floats) -> Ints:
        """Every limit that is met, with every outage after which it is. A charge counts as a limit that always is."""
        flows, ratings, found = self.flows(injection_mw), self.ratings, [self.charged_limits()]
        for direction, limit in ((1, ratings.limit_mw), (-1, ratings.reverse_limit_mw)):
            line, periods = np.nonzero((direction * flows >= limit - _TIGHT_MW) & (ratings.charge == 0)[:, None])
            found.append(_limits(periods, line, INTACT, direction))
        for period, lines, outages, after in self._after_outages(flows):
            for direction in (1, -1):
                line, case = np.nonzero(
                    direction * after >= ratings.emergency_limit_mw[lines, period, None] - _TIGHT_MW
                )
                found.append(_limits(period, lines.start + line, outages[case], direction))
        return np.concatenate(found)

    def _after_outages(self, flows: Floats) -> Iterator[tuple[int, slice, Ints, Floats]]:
        for periods, flow in self.topologies:
            for period in periods.tolist():
                yield from ((period, *each) for each in flow.after_outages(flows[:, period]))

    def _by_period(self, solve: Callable[[PowerFlow, Floats], Floats], injection_mw: Floats) -> Floats:
        if len(self.topologies) == 1:
            return solve(self.at(0), injection_mw)
        solved = np.hstack([solve(flow, injection_mw[:, periods]) for periods, flow in self.topologies])
        return solved[:, np.argsort(np.concatenate([periods for periods, _ in self.topologies]))]


@lru_cache(maxsize=AREAS_KEPT)
def network_flow(network: Network, periods: int) -> NetworkFlow:
    """Of one area."""
    no_charge, shape = np.zeros(len(network.lines)), (len(network.lines), periods)
    if (lines := network.by_period) is None:
        limit, emergency = (
            np.broadcast_to(mw[:, None], shape) for mw in (network.limit_mw, network.emergency_limit_mw)
        )
        return NetworkFlow([(np.arange(periods), power_flow(network))], Ratings(limit, limit, emergency, no_charge))
    limit, emergency = (np.where(lines.in_service, mw, np.inf) for mw in (lines.limit_mw, lines.emergency_limit_mw))
    alike = alike_periods(periods, (), lines.in_service, lines.secured)
    topologies = [(own, PowerFlow(network.at(own[0]))) for own in alike]
    return NetworkFlow(topologies, Ratings(limit, limit, emergency, no_charge))


def _limits(period: int | Ints, line: Ints, outage: int | Ints, direction: int | Floats) -> Ints:
    return np.column_stack(np.broadcast_arrays(period, line, outage, direction)).astype(np.int64)


def _past(flows: Floats, rating: Floats, outage: Ints) -> tuple[Ints, Floats]:
    line, period = np.nonzero(np.abs(flows) > rating + _FLOW_TOLERANCE_MW)
    flow = flows[line, period]
    return _limits(period, line, outage[line, period], np.sign(flow)), np.abs(flow) / (rating[line, period] + 1.0)
