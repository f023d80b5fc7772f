"""This module defines a study's job, which is one day or one season with energy budgets, and the job's outcome."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property

from clearing.case.area_day import AreaDay
from clearing.case.seasons import Budget
from clearing.market.digest import digest
from clearing.market.options import Options
from clearing.market.outcome import CoalitionCost
from clearing.market.private import AreaState, SolutionKeys
from clearing.market.rules import Coalition, Market
from clearing.roles.study.totals import Totals


@dataclass(frozen=True, eq=False)
class StudyOutcome:
    """This holds a planning study's costs, payments and energy flows for one day, or for days solved together.

    Days are solved together if they share an energy budget. The result can be saved, so that an interrupted study
    resumes.
    """

    totals: Totals
    coalitions: dict[str, CoalitionCost]
    """This holds each coalition's least cost, keyed by a hash of its input data so other scenarios can reuse it."""
    ends: dict[str, AreaState] = field(default_factory=dict)
    """This gives each area's end-of-day state for the next day to start from. It is empty if days are independent."""
    keys: dict[str, SolutionKeys] = field(default_factory=dict)
    """This gives each area's commitments, for the next day to try first. It is empty if days are independent."""


@dataclass(frozen=True, eq=False)
class StudyJob:
    """A job holds all that is needed to clear one day or season of a study, so that it can run on any machine."""

    market: Market
    inputs: Mapping[date, Mapping[str, AreaDay]]
    options: Options
    weights: Mapping[date, float] = field(default_factory=dict)
    """This maps each representative day of a season to the number of days that it stands for.

    It is empty if the job is a single day.
    """
    budgets: Mapping[str, tuple[Budget, ...]] = field(default_factory=dict)
    """These are each area's energy budgets (limits on an asset's MWh) for a season. A single day has none."""
    hands_on: bool = False
    """This is true if the outcome must include the day's end state and commitments, for the next day to start from."""
    earlier: Mapping[str, SolutionKeys] = field(default_factory=dict)
    known: Mapping[str, CoalitionCost] = field(default_factory=dict)
    """These are the coalition costs that the base scenario found for these days, keyed by a hash of their inputs."""

    @cached_property
    def input_digest(self) -> str:
        """This hashes the job's market, area data and options, but not its warm starts or precomputed costs."""
        days = [self.market.on(day) for day in self.inputs]
        areas = [(data.input_digest, data.absent_end_state) for own in self.inputs.values() for data in own.values()]
        budgets = [_budget_terms(self.budgets.get(area, ())) for area in self.market.areas]
        return digest(days, areas, [*self.weights.values()], budgets, self.options, self.hands_on)

    def digest_coalitions(self, coalitions: Iterable[Coalition]) -> dict[Coalition, str]:
        """Return, for each coalition, a hash of all the data that its cost depends on.

        Of a tie to an outside area, only the contracted flow counts. So a new tie changes the hash only for coalitions
        that contain both its ends.
        """
        days = [
            (self.weights.get(day, 1.0), _DayTerms(self.market.on(day), day, own)) for day, own in self.inputs.items()
        ]
        budgets = {area: digest(_budget_terms(own)) for area, own in self.budgets.items() if own}
        return {
            members: digest(
                [(weight, terms.digest_coalition(members)) for weight, terms in days], [*map(budgets.get, members)]
            )
            for members in coalitions
        }


def _budget_terms(budgets: Iterable[Budget]) -> list[Budget]:
    """Return the energy budgets without the record of which file and row they came from, ready to be hashed."""
    return [replace(each, place=("", 0)) for each in budgets]


class _DayTerms:
    """This holds hashes of each area's and each tie's input data for one day, to fingerprint any coalition quickly."""

    def __init__(self, market: Market, day: date, inputs: Mapping[str, AreaDay]) -> None:
        untied = replace(market, ties=(), ties_out=(), interfaces=())
        self._areas = {area: replace(data, market=untied).input_digest for area, data in inputs.items()}
        self._ties = []
        bases = market.tie_periods(day, None, market.lookahead_periods).base_mw
        for tie, base in zip(market.ties, bases, strict=True):
            ends = (tie.from_area, tie.from_bus, tie.to_area, tie.to_bus)
            leaving = digest(ends, base, tie.loss_share, tie.cost_per_mwh) if base.any() else ""
            interfaces = market.interfaces_over([tie])
            members = market.ties_named(member.name for each in interfaces for member in each.members)
            self._ties.append((tie.from_area, tie.to_area, ("", leaving, digest(tie, interfaces, members))))

    def digest_coalition(self, members: Coalition) -> str:
        """Return a fingerprint of the day's input data for the areas `members` and the ties that affect them."""
        ties = sorted(by_ends[(one in members) + (other in members)] for one, other, by_ends in self._ties)
        return "".join([*(self._areas.get(area, "") for area in members), *ties])
