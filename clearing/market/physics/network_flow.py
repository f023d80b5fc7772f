"""A network's power flow and limits over all the periods, in which lines may be out and limits may change."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from clearing.market.arrays import Floats, Ints
from clearing.market.network import INTACT, Network, group_alike_periods
from clearing.market.physics.power_flow import AREAS_KEPT, PowerFlow, power_flow

_FLOW_TOLERANCE_MW = 1e-5
_TIGHT_MW = 1e-4
_NO_SHARE = 1e-9


@dataclass(frozen=True, eq=False)
class Ratings:
    """These are the lines' limits, as lines by periods. A line that is out carries nothing, and has infinite limits."""

    limit_mw: Floats
    reverse_limit_mw: Floats
    emergency_limit_mw: Floats
    reverse_emergency_limit_mw: Floats
    charge: Floats
    """This is each line's wheeling charge for one MW over one period, either way. It is zero except on AC ties."""

    def rating_of(self, limits: Ints) -> Floats:
        """Return the MW rating of each limit, given as a row of (period, line, outage, direction)."""
        period, line, outage, direction = limits.T
        intact = np.where(direction > 0, self.limit_mw[line, period], self.reverse_limit_mw[line, period])
        forward, reverse = self.emergency_limit_mw[line, period], self.reverse_emergency_limit_mw[line, period]
        return np.asarray(np.where(outage == INTACT, intact, np.where(direction > 0, forward, reverse)))

    def charge_of(self, limits: Ints) -> Floats:
        """Return the wheeling charge of the line in each of `limits`, or zero for a post-contingency limit.

        Each limit is a row of (period, line, lost line, direction).
        """
        return np.asarray(self.charge[limits[:, 1]] * (limits[:, 2] == INTACT))

    @cached_property
    def emergency_middle_mw(self) -> Floats:
        """Return the midpoint of each line's range of flow under its emergency limits, in MW by line and period.

        A line's worst contingency is the one that takes its flow furthest from this midpoint.
        """
        forward, reverse = self.emergency_limit_mw, self.reverse_emergency_limit_mw
        return np.subtract(forward, reverse, out=np.zeros(forward.shape), where=forward != reverse) / 2


class NetworkFlow:
    """This is a network's DC power flow over all periods, with one `PowerFlow` for each set of lines in service.

    `topologies` pairs the periods of each such set with its power flow. Arrays have one column a period. A line limit
    is named by a row of integers: (period, line, lost line, direction).
    """

    def __init__(self, topologies: Sequence[tuple[Ints, PowerFlow]], ratings: Ratings) -> None:
        self.topologies, self.ratings = topologies, ratings
        self.topology_of = np.zeros(ratings.limit_mw.shape[1], np.int64)
        for n, (periods, _) in enumerate(topologies):
            self.topology_of[periods] = n
        self.island: Ints = np.column_stack([flow.island for _, flow in topologies])[:, self.topology_of]
        """This gives the number of each bus's island, as buses by periods."""

    def in_period(self, period: int) -> PowerFlow:
        """Return the power flow of the topology that holds in one period."""
        return self.topologies[int(self.topology_of[period])][1]

    def angles(self, injection_mw: Floats) -> Floats:
        """Return the bus angles that the injections cause in each period, in radians times BASE_MVA."""
        return self._apply_by_period(PowerFlow.angles, injection_mw)

    def flows(self, injection_mw: Floats) -> Floats:
        """Return the line flows in MW that the injections cause in each period."""
        return self._apply_by_period(PowerFlow.flows, injection_mw)

    def weighted_shift_factors(self, weights: Floats) -> Floats:
        """Return the shift factors (PTDF) of a weighted sum of line flows, as buses by periods.

        `weights` is lines by periods.
        """
        return self._apply_by_period(PowerFlow.weighted_shift_factors, weights)

    @cached_property
    def idle_flows(self) -> Floats:
        """Return the loop flows that the phase shifters drive when no bus injects anything, as lines by periods."""
        return self.flows(np.zeros(self.island.shape))

    def limit_lodf(self, limits: Ints) -> Floats:
        """Return the line outage distribution factor of each limit, a row of (period, line, lost line, direction)."""
        shares, topology = np.zeros(len(limits)), self.topology_of[limits[:, 0]]
        for n in np.unique(topology):
            shares[topology == n] = self.topologies[n][1].pairwise_lodf(*limits[topology == n, 1:3].T)
        return shares

    def line_charges(self, limits: Ints, shadow_prices: Floats) -> Floats:
        """Return the congestion cost of one more MW on each line, as lines by periods, from line limits' shadow prices.

        Each of `limits` is a row of (period, line, lost line, direction), and has one entry in `shadow_prices`.
        """
        charges, (period, line, outage, direction) = np.zeros(self.ratings.limit_mw.shape), limits.T
        np.add.at(charges, (line, period), direction * shadow_prices)
        np.add.at(charges, (outage, period), direction * shadow_prices * self.limit_lodf(limits))
        return charges

    def angle_factors(self, buses: Ints, references: Ints, periods: int) -> tuple[Floats, Floats]:
        """Return the factors and constants for which angle differences = factors @ bus injections + constant.

        Each difference is between one of `buses` and its entry in `references`. There is a row for each pair and each
        of the first `periods` periods, ordered by pair.
        """
        factors, constants = zip(*(flow.angle_factors(buses, references) for _, flow in self.topologies), strict=True)
        own = self.topology_of[:periods]
        return np.stack(factors, axis=1)[:, own].reshape(-1, len(self.island)), np.stack(constants, 1)[:, own].ravel()

    def limit_factors(self, limits: Ints) -> tuple[Floats, Floats]:
        """Return the shift factors and constants for which each limit's flow = factors @ bus injections + constant.

        A limit is a row of (period, line, lost line, direction). Its flow is that of its period, in its direction.
        """
        if len(self.topologies) == 1:
            return self.in_period(0).limit_factors(limits)
        factors, constant = np.zeros((len(limits), len(self.island))), np.zeros(len(limits))
        topology = self.topology_of[limits[:, 0]]
        for n in np.unique(topology):
            factors[topology == n], constant[topology == n] = self.topologies[n][1].limit_factors(limits[topology == n])
        return factors, constant

    def charged_limits(self) -> Ints:
        """Return the base-case flow limits of the lines that have a wheeling charge.

        Each row is (period, line, `INTACT`, direction), where `INTACT` means no contingency. Both directions are
        listed, for each period in which the line is in service.
        """
        charged = np.flatnonzero(self.ratings.charge)
        line, period = np.nonzero(np.isfinite(self.ratings.limit_mw[charged]))
        return np.concatenate([_limits(period, charged[line], INTACT, direction) for direction in (1, -1)])

    def loaded_limits(self, flows: Floats, share: float = 1.0) -> Ints:
        """Return the line limits that the flows load past `share` of their rating, the most loaded first.

        Each is a row of (period, line, lost line, direction). Only the worst outage of each line and period is listed.
        """
        ratings = self.ratings
        after, worst = np.zeros_like(flows), np.full(flows.shape, INTACT)
        for period, lines, outages, moved in self._post_outage_flows(flows):
            middle = ratings.emergency_middle_mw[lines, period, None]
            column = np.abs(moved - middle if middle.any() else moved).argmax(axis=1)
            after[lines, period], worst[lines, period] = moved[np.arange(len(moved)), column], outages[column]
        limit = np.where(flows > 0, ratings.limit_mw, ratings.reverse_limit_mw)
        intact, intact_loading = _exceeded_limits(flows, share * limit, np.full(flows.shape, INTACT))
        emergency = np.where(after > 0, ratings.emergency_limit_mw, ratings.reverse_emergency_limit_mw)
        secure, secure_loading = _exceeded_limits(after, share * emergency, worst)
        return np.concatenate([intact, secure])[np.argsort(-np.append(intact_loading, secure_loading), kind="stable")]

    def tight_limits(self, flows: Floats) -> Ints:
        """Return every line limit that binds at these flows, as rows of (period, line, lost line, direction).

        A post-contingency limit is left out if it only repeats a binding normal limit, because its LODF is zero.
        """
        ratings, found = self.ratings, []
        full = {1: flows >= ratings.limit_mw - _TIGHT_MW, -1: -flows >= ratings.reverse_limit_mw - _TIGHT_MW}
        for direction, is_full in full.items():
            line, periods = np.nonzero(is_full)
            found.append(_limits(periods, line, INTACT, direction))
        for period, lines, outages, after in self._post_outage_flows(flows):
            for direction, limit in ((1, ratings.emergency_limit_mw), (-1, ratings.reverse_emergency_limit_mw)):
                line, case = np.nonzero(direction * after >= limit[lines, period, None] - _TIGHT_MW)
                found.append(_limits(period, lines.start + line, outages[case], direction))
        period, line, outage, direction = (limits := np.concatenate(found)).T
        repeats = (outage != INTACT) & np.where(direction > 0, full[1][line, period], full[-1][line, period])
        repeats[repeats] = np.abs(self.limit_lodf(limits[repeats])) < _NO_SHARE
        return np.asarray(limits[~repeats])

    def _post_outage_flows(self, flows: Floats) -> Iterator[tuple[int, slice, Ints, Floats]]:
        """Yield the line flows after each N-1 outage, as (period, monitored lines, lost lines, flows).

        Each flow array has a row per monitored line and a column per lost line. Each area is yielded in turn, but areas
        with joint N-1 security come as one.
        """
        for periods, flow in self.topologies:
            for period in periods.tolist():
                yield from ((period, *each) for each in flow.post_outage_flows(flows[:, period]))

    def _apply_by_period(self, solve: Callable[[PowerFlow, Floats], Floats], injection_mw: Floats) -> Floats:
        """Apply a method of `PowerFlow` to each period's column, under that period's topology."""
        if len(self.topologies) == 1:
            return solve(self.in_period(0), injection_mw)
        solved = np.hstack([solve(flow, injection_mw[:, periods]) for periods, flow in self.topologies])
        return solved[:, np.argsort(np.concatenate([periods for periods, _ in self.topologies]))]


@lru_cache(maxsize=AREAS_KEPT)
def network_flow(network: Network, periods: int) -> NetworkFlow:
    """Return one area's power flow and ratings over so many periods. The result is cached."""
    no_charge, shape = np.zeros(len(network.lines)), (len(network.lines), periods)
    if (lines := network.by_period) is None:
        limit, emergency = (
            np.broadcast_to(mw[:, None], shape) for mw in (network.limit_mw, network.emergency_limit_mw)
        )
        ratings = Ratings(limit, limit, emergency, emergency, no_charge)
        return NetworkFlow([(np.arange(periods), power_flow(network))], ratings)
    limit, emergency = (np.where(lines.in_service, mw, np.inf) for mw in (lines.limit_mw, lines.emergency_limit_mw))
    alike = group_alike_periods(periods, (), lines.in_service, lines.secured)
    topologies = [(own, PowerFlow(network.in_period(own[0]))) for own in alike]
    return NetworkFlow(topologies, Ratings(limit, limit, emergency, emergency, no_charge))


def _limits(period: int | Ints, line: Ints, outage: int | Ints, direction: int | Floats) -> Ints:
    """Stack periods, lines, outages and directions into rows that each name one limit."""
    return np.column_stack(np.broadcast_arrays(period, line, outage, direction)).astype(np.int64)


def _exceeded_limits(flows: Floats, rating: Floats, outage: Ints) -> tuple[Ints, Floats]:
    """Return the limits that the flows exceed, as rows of (period, line, outage, direction), and each one's loading."""
    line, period = np.nonzero(np.abs(flows) > rating + _FLOW_TOLERANCE_MW)
    flow = flows[line, period]
    return _limits(period, line, outage[line, period], np.sign(flow)), np.abs(flow) / (rating[line, period] + 1.0)
