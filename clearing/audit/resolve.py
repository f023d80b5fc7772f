"""This module solves stored submissions again, in a model with bus angles where the coordinator's has shift factors."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from clearing.audit.border_model import BorderModel, add_rules
from clearing.audit.findings import MW_TOLERANCE, Checker
from clearing.audit.flow_rules import submitted_rules
from clearing.audit.flows import incidence, islands, outage_flows
from clearing.audit.schedules import check_cost
from clearing.market.arrays import Floats, Ints
from clearing.market.network import BASE_MVA, Network, group_alike_periods
from clearing.market.result import CoalitionRecord
from clearing.market.rules import Market, minor_digits
from clearing.market.search import Stop
from clearing.market.submission import SPINNING, DispatchProblem, Submission
from clearing.solver import Builder, LazyModel, SolveLimits

_NODES = 50
_ROUNDS_ALLOWANCE = 10
"""The audit's re-solve may undercut a coalition's recorded cost by this many optimality gaps without a finding.

It applies to days cleared by iterating with the areas, where the clearing may skip some submitted UC solutions.
"""


class _OutageCases:
    """This enforces an area's N-1 security lazily in an optimisation model.

    For each outage and period in which a solution overloads a line, it adds a power flow of the network without the
    outaged line.
    """

    has_every_column = True

    def __init__(self, model: Builder, network: Network, injection: Ints) -> None:
        self._model, self._network, self._injection = model, network, injection
        self._cases: set[tuple[int, int]] = set()

    def extend(self, values: Floats, duals: Floats) -> bool:
        failed = set()
        for periods in group_alike_periods(self._injection.shape[1], [self._network]):
            state = self._network.in_period(periods[0])
            for lost, flows in outage_flows(state, values[self._injection[:, periods]]):
                over = np.abs(flows) > state.emergency_limit_mw[:, None] + MW_TOLERANCE / 10
                failed |= {(lost, int(period)) for period in periods[over.any(axis=0)]} - self._cases
        for lost, period in sorted(failed):
            _add_network(self._model, self._network, self._injection, [period], lost)
        self._cases |= failed
        return bool(failed)

    def admits(self, values: Floats) -> bool:
        return True


class _SelectionModel(LazyModel):
    """This is the audit's own MIP that picks one submitted UC solution for each area, and dispatches them jointly.

    `keys` names the UC solutions that each area may use.
    """

    def __init__(
        self, market: Market, submissions: Mapping[str, Submission], keys: Mapping[str, Sequence[str]]
    ) -> None:
        super().__init__()
        self._market, self._submissions, self._keys = market, submissions, keys
        self._day = next(iter(submissions.values())).day
        self._build()

    def _build(self) -> None:
        model, periods = self, len(self._market.period_starts(self._day))
        self.labels: list[tuple[str, str]] = []
        exchanges, choices = {}, []
        for area, submission in self._submissions.items():
            z = exchanges[area] = model.columns((len(submission.coupling), periods), -np.inf)
            choice = (
                self._add_confirmed_points(model, submission, z)
                if submission.dispatch is None
                else self._add_dispatch(model, submission, submission.dispatch, z)
            )
            model.matrix_rows([(sparse.csr_array(np.ones((1, len(choice)))), choice)], 1, 1)
            choices.append(choice)
        borders = BorderModel(model, self._market, self._submissions, exchanges, charged=True)
        # The binaries are those of the areas' choices, and then one for the direction of each lossy flow.
        self.x = np.concatenate([*choices, borders.directions])

    def _add_confirmed_points(self, model: Builder, submission: Submission, z: Ints) -> Ints:
        """Model an area that submitted no dispatch LP as a choice among the tie schedules whose exact cost it stated.

        Return one binary for each. The choice fixes `z`, the area's variables for tie imports, reserve and angles.
        """
        points = [point for point in submission.confirmed if point.solution in self._keys[submission.area]]
        self.labels += [(submission.area, point.solution) for point in points]
        choice = model.columns(len(points), 0, 1, [point.cost for point in points], integer=True)
        model.rows([(-1, z), (np.array([point.exchange for point in points]).round(9), choice[:, None, None])], 0, 0)
        return choice

    def _add_dispatch(self, model: Builder, submission: Submission, problem: DispatchProblem, z: Ints) -> Ints:
        """Add an area's dispatch LP and network, with a binary for each of its UC solutions, and return the binaries.

        `z` holds the area's variables for its tie imports, shared reserve and angles.
        """
        solutions = [each for each in submission.solutions if each.key in self._keys[submission.area]]
        self.labels += [(submission.area, each.key) for each in solutions]
        choice = model.columns(len(solutions), 0, 1, [each.fixed_cost for each in solutions], integer=True)
        y = model.columns(len(problem.cost), problem.lower, problem.upper, problem.cost)
        rhs, base = (
            np.array([each.rhs for each in solutions]).T,
            np.array([each.base_mw.ravel() for each in solutions]).T,
        )
        rows = model.matrix_rows(
            [(problem.matrix, y), (sparse.csr_array(rhs[:, :1] - rhs), choice)],
            np.where(problem.equality, rhs[:, 0], -np.inf),
            rhs[:, 0],
        )
        coupling, periods = submission.coupling, z.shape[1]
        if coupling.shares_reserve:
            model.entries(rows[problem.reserve_rows[SPINNING][:periods]], z[len(coupling.ties)], np.full(periods, -1.0))

        index = problem.network.buses.index
        network = (
            problem.network.with_security_from(periods, problem.periods) if coupling.every_angle else problem.network
        )
        injection = model.columns(problem.load_mw.shape, -np.inf)
        at_bus, size = np.flatnonzero(problem.bus >= 0), problem.load_mw.size
        own = sparse.csr_array(
            (problem.injection[at_bus], (problem.bus[at_bus] * problem.periods + problem.period[at_bus], at_bus)),
            (size, len(y)),
        )
        ends = np.array([[bus == end for end in submission.coupling.tie_buses] for bus in network.buses], float)
        imports = sparse.csr_array(sparse.kron(ends, sparse.eye_array(problem.periods, z.shape[1])))
        net_load = problem.load_mw.ravel() - base[:, 0]
        blocks = [
            (own, y),
            (sparse.csr_array(base - base[:, :1]), choice),
            (imports, z[: ends.shape[1]]),
            (-sparse.csr_array(sparse.eye_array(size)), injection),
        ]
        model.matrix_rows(blocks, net_load, net_load)
        angles, flows = add_secure_network(self, network, injection)
        for angle, row in zip(coupling.angles, z[coupling.first_angle :], strict=True):
            at_bus, at_reference = (angles[index(bus), :periods] for bus in (angle.bus, angle.reference))
            model.rows([(-1, row), (1, at_bus), (-1, at_reference)], 0, 0)
        on_links = model.columns((len(problem.links), problem.periods), -np.inf)
        for flow, (forward, reverse) in zip(on_links, problem.links.values(), strict=True):
            model.rows([(-1, flow), (1, y[forward]), (-1, y[reverse])], 0, 0)
        add_rules(model, submitted_rules(problem), np.vstack([flows, on_links]))
        return choice


def add_secure_network(model: LazyModel, network: Network, injection: Ints) -> tuple[Ints, Ints]:
    """Add a DC power flow with line limits and lazy N-1 limits to a model. Return its angle and flow variables.

    `injection` holds the model's variables for the net injections, by bus and period.
    """
    model.lazy.append(_OutageCases(model, network, injection))
    return _add_network(model, network, injection, range(injection.shape[1]), None)


def _add_network(
    model: Builder, network: Network, injections: Ints, periods: Sequence[int], lost: int | None
) -> tuple[Ints, Ints]:
    """Add a DC power flow for some periods, without the line `lost`. Return the columns of its angles and flows.

    Only the intact network's islands have a reference bus, so one that an outage cuts off has a free angle.
    """
    injection, states = injections[:, periods], [network.in_period(period) for period in periods]
    limit = np.column_stack([state.limit_mw if lost is None else state.emergency_limit_mw for state in states])
    present = np.column_stack([np.isfinite(state.reactance_pu) for state in states])
    present &= (np.arange(len(network.lines)) != lost)[:, None]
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
    return angles, flows


def check_by_solving(
    check: Checker,
    market: Market,
    record: CoalitionRecord,
    submissions: Mapping[str, Submission],
    allowed_gap: float,
    after_rounds: bool,
    records: Sequence[CoalitionRecord],
) -> None:
    """Solve a coalition's clearing again, to check that its recorded cost is right and close to optimal.

    `records` has the results of all the day's coalitions. `after_rounds` is true if the day was cleared iteratively.
    That may skip some submitted UC solutions, so the cost may then exceed the optimum by a multiple of `allowed_gap`.
    """
    if record.stop_reason == Stop.NO_SCHEDULE:
        _check_fall_back(check, market, record, records)
        return
    members, chosen = (
        {area: submissions[area] for area in record.members},
        dict(zip(record.members, record.choice, strict=True)),
    )
    recorded = _SelectionModel(market, members, {area: [key] for area, key in chosen.items()})
    direct = any(each.dispatch is None for each in members.values())
    solution = (
        recorded.solve_mip(SolveLimits(), None) if len(recorded.x) > len(members) or direct else recorded.solve_lp()
    )
    check_cost(check, market, solution.objective, record.cost, "cost of its choice, solved again")
    if not solution.found:
        return
    whole = _SelectionModel(market, members, {area: each.keys for area, each in members.items()})
    taken = [chosen[area] == key for area, key in whole.labels]
    start = None if direct else np.append(taken, solution.values[recorded.x[len(members) :]].round())
    best = whole.solve_mip(
        SolveLimits(gap=allowed_gap / 2, nodes=_NODES, emphasis="branch"), start
    ).objective * 10 ** minor_digits(market.currency)
    allowance = len(members) + (1e-6 + allowed_gap * _ROUNDS_ALLOWANCE * after_rounds) * abs(best)
    check.at_most("cost, against the best choice found among the stored solutions", best, record.cost, allowance)


def _check_fall_back(
    check: Checker, market: Market, record: CoalitionRecord, records: Sequence[CoalitionRecord]
) -> None:
    """Check the cost of a coalition for which no feasible joint schedule was found.

    Such a coalition is split in two, or into single areas. Its cost must be the sum of those parts' costs in `records`.
    """
    members, chosen = set(record.members), set(zip(record.members, record.choice, strict=True))
    cost = {each.members: each.cost for each in records if chosen >= set(zip(each.members, each.choice, strict=True))}
    splits = [
        market.connected_parts(part) + market.connected_parts(members - set(part))
        for part in cost
        if part != record.members
    ]
    splits.append(tuple((area,) for area in members))
    totals = [sum(cost[part] for part in split) for split in splits if all(part in cost for part in split)]
    nearest = min(totals, key=lambda total: abs(total - record.cost), default=np.nan)
    check.close("cost, against that of the parts whose schedules it takes", nearest, record.cost, len(members))
