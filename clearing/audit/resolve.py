"""Solves stored submissions again, in a model of its own: bus angles, where the coordinator uses shift factors."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from clearing.audit.findings import MW_TOLERANCE, Checker
from clearing.audit.flows import incidence, islands, outage_flows
from clearing.audit.schedules import angle_terms, check_cost
from clearing.market.arrays import Floats, Ints
from clearing.market.network import BASE_MVA, Network
from clearing.market.result import CoalitionRecord
from clearing.market.rules import Market, minor_digits
from clearing.market.submission import DispatchProblem, Submission
from clearing.solver import Builder, LazyModel, Limits

_NODES = 50
_ROUNDS_ALLOWANCE = 10
"""After signal rounds, `clear` may weigh only part of a large set. A saving of this many gaps is still a finding."""


class _OutageCases:
    """A copy of an area's network for each outage and period that a solution has failed."""

    has_every_column = True

    def __init__(self, model: Builder, network: Network, injection: Ints) -> None:
        self._model, self._network, self._injection = model, network, injection
        self._cases: set[tuple[int, int]] = set()

    def extend(self, values: Floats, duals: Floats) -> bool:
        failed = set()
        for lost, flows in outage_flows(self._network, values[self._injection]):
            over = np.abs(flows) > self._network.emergency_limit_mw[:, None] + MW_TOLERANCE / 10
            failed |= {(lost, int(period)) for period in np.flatnonzero(over.any(axis=0))} - self._cases
        for lost, period in sorted(failed):
            _network(self._model, self._network, self._injection[:, [period]], lost)
        self._cases |= failed
        return bool(failed)

    def admits(self, values: Floats) -> bool:
        return True


class _Joint(LazyModel):
    """One binary for each solution, or for each confirmed point."""

    def __init__(
        self, market: Market, submissions: Mapping[str, Submission], keys: Mapping[str, Sequence[str]]
    ) -> None:
        super().__init__()
        self._market, self._submissions, self._keys = market, submissions, keys
        self._build()

    def _build(self) -> None:
        model, periods = self, len(self._market.period_starts(next(iter(self._submissions.values())).day))
        self.labels: list[tuple[str, str]] = []
        exchanges, choices = {}, []
        for area, submission in self._submissions.items():
            z = exchanges[area] = model.columns((len(submission.coupling), periods), -np.inf)
            choice = (
                self._points(model, submission, z)
                if submission.dispatch is None
                else self._dispatch(model, submission, submission.dispatch, z)
            )
            model.matrix_rows([(sparse.csr_array(np.ones((1, len(choice)))), choice)], 1, 1)
            choices.append(choice)
        self._ties(model, exchanges, periods)
        self.x = np.concatenate(choices)

    def _points(self, model: Builder, submission: Submission, z: Ints) -> Ints:
        points = [point for point in submission.confirmed if point.solution in self._keys[submission.area]]
        self.labels += [(submission.area, point.solution) for point in points]
        choice = model.columns(len(points), 0, 1, [point.cost for point in points], integer=True)
        model.rows([(-1, z), (np.array([point.exchange for point in points]).round(9), choice[:, None, None])], 0, 0)
        return choice

    def _dispatch(self, model: Builder, submission: Submission, problem: DispatchProblem, z: Ints) -> Ints:
        solutions = [each for each in submission.solutions if each.key in self._keys[submission.area]]
        self.labels += [(submission.area, each.key) for each in solutions]
        choice = model.columns(len(solutions), 0, 1, [each.fixed_cost for each in solutions], integer=True)
        y = model.columns(len(problem.cost), problem.lower, problem.upper, problem.cost)
        rhs, base = (
            np.array([each.rhs for each in solutions]).T,
            np.array([each.base_mw.ravel() for each in solutions]).T,
        )
        model.matrix_rows(
            [(problem.matrix, y), (sparse.csr_array(rhs[:, :1] - rhs), choice)],
            np.where(problem.equality, rhs[:, 0], -np.inf),
            rhs[:, 0],
        )

        network, index = problem.network, problem.network.buses.index
        injection = model.columns(problem.load_mw.shape, -np.inf)
        self.lazy.append(_OutageCases(model, network, injection))
        at_bus, size = np.flatnonzero(problem.bus >= 0), problem.load_mw.size
        own = sparse.csr_array(
            (problem.injection[at_bus], (problem.bus[at_bus] * problem.periods + problem.period[at_bus], at_bus)),
            (size, len(y)),
        )
        ends = np.array([[bus == end for end in submission.coupling.tie_buses] for bus in network.buses], float)
        imports = sparse.csr_array(sparse.kron(ends, np.eye(problem.periods)))
        net_load = problem.load_mw.ravel() - base[:, 0]
        blocks = [
            (own, y),
            (sparse.csr_array(base - base[:, :1]), choice),
            (imports, z[: ends.shape[1]]),
            (-sparse.csr_array(sparse.eye_array(size)), injection),
        ]
        model.matrix_rows(blocks, net_load, net_load)
        angles = _network(model, network, injection, None)
        for angle, row in zip(submission.coupling.angles, z[ends.shape[1] :], strict=True):
            model.rows([(-1, row), (1, angles[index(angle.bus)]), (-1, angles[index(angle.reference)])], 0, 0)
        return choice

    def _ties(self, model: Builder, exchanges: Mapping[str, Ints], periods: int) -> None:
        inside = {tie.name: tie for tie in self._market.ties_within(exchanges)}
        flows = {name: model.columns(periods, -tie.limit_mw, tie.limit_mw) for name, tie in inside.items()}
        drops = {
            name: [(-tie.reactance_pu, flows[name])] for name, tie in inside.items() if tie.reactance_pu is not None
        }
        for area, z in exchanges.items():
            coupling, offsets = self._submissions[area].coupling, dict[str, Ints]()
            for name, imported in zip(coupling.ties, z, strict=False):
                sending = 1.0 if name in inside and inside[name].from_area == area else -1.0
                model.rows([(1, imported), *([(sending, flows[name])] if name in inside else [])], 0, 0)
                if name in drops:
                    reference, row = angle_terms(inside[name], area, coupling)
                    offset = offsets.setdefault(reference, model.columns(periods, -np.inf))
                    drops[name] += [(sending, offset)] + ([] if row is None else [(sending, z[row])])
        for terms in drops.values():
            model.rows(terms, 0, 0)


def _network(model: Builder, network: Network, injection: Ints, lost: int | None) -> Ints:
    limit = (network.limit_mw if lost is None else network.emergency_limit_mw)[:, None]
    present = (np.arange(len(network.lines)) != lost)[:, None]
    free = np.ones((len(network.buses), 1), bool)
    free[np.unique(islands(network), return_index=True)[1]] = False
    angles = model.columns(injection.shape, -np.inf, where=free)
    flows = model.columns((len(limit), injection.shape[1]), -limit, limit, where=present)
    shift = -BASE_MVA * np.radians(network.shift_deg)[:, None]
    model.rows(
        [(network.reactance_pu[:, None], flows), (-1, angles[network.from_bus]), (1, angles[network.to_bus])],
        shift,
        shift,
        where=present,
    )
    leaving = sparse.csr_array(sparse.kron(incidence(network).T, sparse.eye_array(injection.shape[1])))
    model.matrix_rows([(leaving, flows), (-sparse.csr_array(sparse.eye_array(injection.size)), injection)], 0, 0)
    return angles


def check_by_solving(
    check: Checker,
    market: Market,
    record: CoalitionRecord,
    submissions: Mapping[str, Submission],
    allowed_gap: float,
    after_rounds: bool,
) -> None:
    """The recorded choice must cost what is recorded, and no other choice may be clearly cheaper."""
    members, chosen = (
        {area: submissions[area] for area in record.members},
        dict(zip(record.members, record.choice, strict=True)),
    )
    recorded = _Joint(market, members, {area: [key] for area, key in chosen.items()})
    direct = any(each.dispatch is None for each in members.values())
    solution = recorded.solve_mip(Limits(), None) if direct else recorded.solve_lp()
    check_cost(check, market, solution.objective, record.cost, "cost of its choice, solved again")
    if not solution.found:
        return
    whole = _Joint(market, members, {area: each.keys for area, each in members.items()})
    start = None if direct else np.array([chosen[area] == key for area, key in whole.labels], float)
    best = whole.solve_mip(
        Limits(gap=allowed_gap / 2, nodes=_NODES, emphasis="branch"), start
    ).objective * 10 ** minor_digits(market.currency)
    allowance = len(members) + (1e-6 + allowed_gap * _ROUNDS_ALLOWANCE * after_rounds) * abs(best)
    check.at_most("cost, against the best choice found among the stored solutions", best, record.cost, allowance)
