"""This module adds the constraints of the ties between a coalition's areas to the audit's own LP or MIP."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np

from clearing.audit.findings import MW_TOLERANCE
from clearing.audit.flow_rules import FlowRule, tie_rules
from clearing.audit.joined_grid import joined_grids
from clearing.audit.ties import angle_terms, base_imports, wheeling_cost
from clearing.market.arrays import Floats, Ints
from clearing.market.network import BASE_MVA
from clearing.market.rules import Market, Tie
from clearing.market.submission import Submission
from clearing.solver import Builder, LazyModel


class BorderModel:
    """This adds the ties between a coalition's areas to an LP or MIP: their limits, shared reserve and N-1 security.

    `exchanges` has each area's variables for its tie imports, reserve and angles. Wheeling charges enter the objective
    only if `charged`. The attribute `directions` has the binaries that keep each lossy tie flowing one way.
    """

    def __init__(
        self,
        model: LazyModel,
        market: Market,
        submissions: Mapping[str, Submission],
        exchanges: Mapping[str, Ints],
        charged: bool,
    ) -> None:
        self._market, self._submissions, self._z, self._charged = market, submissions, exchanges, charged
        self._day, ties = next(iter(submissions.values())).day, market.ties_within(exchanges)
        self._offsets: dict[tuple[str, str], Ints] = {}
        self.directions = np.empty(0, np.int64)
        self._fix_outside_ties(model, ties)
        flows = model.columns((len(ties), len(market.period_starts(self._day))), -np.inf)
        for tie, flow in zip(ties, flows, strict=True):
            self._add_tie(model, tie, flow)
        add_rules(
            model,
            tie_rules(market, self._day, ties),
            np.vstack([flows, *self._add_shared_reserve(model, ties, flows.shape)]),
        )
        if any(each.coupling.every_angle for each in submissions.values()):
            by_tie = {tie.name: flow for tie, flow in zip(ties, flows, strict=True)}
            model.lazy.append(_JointOutages(model, market, self._day, submissions, exchanges, by_tie))

    def _fix_outside_ties(self, model: Builder, inside: Sequence[Tie]) -> None:
        """Fix the flow on each tie to an area outside the coalition at its contracted value.

        Half of its wheeling charge is added as a cost. `inside` are the other ties, with both ends in the coalition.
        """
        market = self._market
        for area, z in self._z.items():
            for tie, imports in zip(market.ties_named(self._submissions[area].coupling.ties), z, strict=False):
                if tie not in inside:
                    base = base_imports(market, self._day, area, tie)
                    model.rows([(1, imports)], base, base)
                    model.columns(1, 1, 1, self._charged * wheeling_cost(market, tie, base).sum())

    def _add_tie(self, model: Builder, tie: Tie, flow: Ints) -> None:
        """Add one tie's limits, losses, wheeling charge and voltage law, linking its `flow` to both areas' imports."""
        rated = self._market.tie_periods(self._day, [tie])
        limits, charge = np.vstack([rated.limit_mw, rated.reverse_limit_mw]), tie.cost_per_mwh * self._charged
        forward, reverse = model.columns(limits.shape, 0, limits, charge * self._market.period_hours)
        model.rows([(-1, flow), (1, forward), (-1, reverse)], 0, 0)
        drop = [(-(tie.reactance_pu or 0.0), flow)]
        for area, sign, sent, received in ((tie.from_area, 1, forward, reverse), (tie.to_area, -1, reverse, forward)):
            z, coupling = self._z[area], self._submissions[area].coupling
            model.rows([(1, z[coupling.ties.index(tie.name)]), (1, sent), (tie.loss_share - 1, received)], 0, 0)
            if tie.is_ac:
                reference, row = angle_terms(tie, area, coupling)
                if (area, reference) not in self._offsets:
                    self._offsets[area, reference] = model.columns(len(forward), -np.inf)
                drop += [(sign, self._offsets[area, reference])] + ([] if row is None else [(sign, z[row])])
        model.rows(drop, 0, 0, where=rated.in_service[0] & tie.is_ac)
        if tie.loss_share:
            is_forward = model.columns(len(forward), 0, 1, integer=True)
            model.rows([(1, forward), (-limits[0], is_forward)], upper=0)
            model.rows([(1, reverse), (limits[1], is_forward)], upper=limits[1])
            self.directions = np.append(self.directions, is_forward)

    def _add_shared_reserve(self, model: Builder, ties: Sequence[Tie], shape: tuple[int, ...]) -> tuple[Ints, Ints]:
        """Add and return the variables for the reserve held across each tie, forward and in reverse.

        Each area's net import of reserve is constrained to equal their signed sum.
        """
        shares = np.reshape([tie.shared_reserve_mw > 0 for tie in ties], (-1, 1))
        forward, reverse = model.columns((2, *shape), where=shares)
        for area, z in self._z.items():
            if (coupling := self._submissions[area].coupling).shares_reserve:
                inward = np.reshape([(tie.to_area == area) - (tie.from_area == area) for tie in ties], (-1, 1))
                model.rows([(-1, z[len(coupling.ties)]), (inward, forward), (-inward, reverse)], 0, 0)
        return forward, reverse


def add_rules(model: Builder, rules: Sequence[FlowRule], quantities: Ints) -> None:
    """Add linear limits on flows, such as interfaces and ramps, to a model as constraints.

    `quantities` holds the model's variables for the flows and reserves that are limited, with one column a period.
    """
    earlier = np.hstack([np.full((len(quantities), 1), -1), quantities[:, :-1]])
    for rule in rules:
        terms = [(rule.direction * rule.now[:, None], quantities), (rule.direction * rule.before[:, None], earlier)]
        room = rule.most_mw - rule.direction * rule.fixed_mw
        model.rows([(0, np.full(len(room), -1)), *terms], upper=room, where=np.isfinite(room))


class _JointOutages:
    """This adds cross-area N-1 line limits to an optimisation model whenever a solution violates them.

    It covers only the areas that take part in cross-area N-1 security. Those areas submit every bus's angle.
    """

    has_every_column = True

    def __init__(
        self,
        model: Builder,
        market: Market,
        day: date,
        submissions: Mapping[str, Submission],
        exchanges: Mapping[str, Ints],
        tie_flows: Mapping[str, Ints],
    ) -> None:
        self._model, self._added, self._states = model, set[tuple[int, int, int]](), []
        networks = {
            area: own for area, each in submissions.items() if each.coupling.every_angle and (own := each.shown_network)
        }
        ties, edges = market.ties_within(networks), market.period_edges(day)
        for periods, grid in joined_grids(networks, ties, market.tie_periods(day, ties).in_service):
            network, lines = grid.network, slice(grid.first_tie)
            angles = np.full((len(network.buses), len(periods)), -1)
            for area in networks:
                coupling = submissions[area].coupling
                angles[[grid.bus(area, each.bus) for each in coupling.angles]] = exchanges[area][
                    coupling.first_angle :, periods
                ]
            reactance, shift = network.reactance_pu[lines, None], BASE_MVA * np.radians(network.shift_deg[lines, None])
            flows = model.columns((grid.first_tie, len(periods)), -np.inf, where=np.isfinite(reactance))
            across = [(-1, angles[network.from_bus[lines]]), (1, angles[network.to_bus[lines]])]
            model.rows([(np.nan_to_num(reactance, posinf=0.0), flows), *across], -shift, -shift, where=flows >= 0)
            flows = np.vstack([flows, *(tie_flows[tie.name][periods] for tie in grid.ties)])
            self._states.append((periods, flows, grid.emergency_limits(edges, periods), dict(grid.lodf_by_outage())))

    def extend(self, values: Floats, duals: Floats) -> bool:
        """Add a constraint for each N-1 limit that the solution `values` violates, and say whether any was added."""
        count = len(self._added)
        for periods, columns, (forward, reverse), reroutings in self._states:
            flows = np.append(values, 0.0)[columns]
            for lost, shares in reroutings.items():
                after = flows + np.outer(shares, flows[lost])
                for line, at in np.argwhere(
                    np.maximum(after - forward, -after - reverse) > MW_TOLERANCE / 100
                ).tolist():
                    if (line, lost, periods[at]) not in self._added:
                        self._added.add((line, lost, periods[at]))
                        terms = [(1.0, columns[line, [at]]), (shares[line], columns[lost, [at]])]
                        self._model.rows(terms, -reverse[line, at], forward[line, at])
        return len(self._added) > count

    def admits(self, values: Floats) -> bool:
        # These rows have no slack variables, so every solution is acceptable.
        return True
