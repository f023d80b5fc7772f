"""This module checks the days of a study's scenario, and groups them into single days or seasons to solve together."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

from clearing.case.reading import Case
from clearing.case.scenarios import study_faults
from clearing.case.seasons import Budget
from clearing.market.errors import InputError
from clearing.market.options import Options
from clearing.market.rules import Market
from clearing.roles.days_to_run import days_to_run


@dataclass(frozen=True, eq=False)
class Block:
    """A block is the days that a study solves together: one day, or all the days of a season with energy budgets."""

    weights: Mapping[date, float]
    budgets: Mapping[str, tuple[Budget, ...]] = field(default_factory=dict)
    in_sequence: bool = False
    """This is true if the study's days are chained, so that each gives its end state and UC solutions to the next."""

    @property
    def days(self) -> tuple[date, ...]:
        return tuple(self.weights)

    def narrow(self, market: Market) -> Market:
        """Return the market with only the areas that take part on some day in `self.days`, and their ties."""
        if len(self.days) == 1:
            return market.on(self.days[0])
        areas = tuple(area for area in market.areas if any(map(market.membership(area).covers, self.days)))
        ties = {tie.name: tie for tie in market.ties_within(areas)}
        interfaces = tuple(each.restrict_to_assets(ties) for each in market.interfaces)
        return replace(market, areas=areas, ties=tuple(ties.values()), interfaces=interfaces)

    def follows(self, other: "Block") -> bool:
        """Say whether this study day takes its initial state from the end of `other`, which must be the day before."""
        return self.in_sequence and other.days == (self.days[0] - timedelta(days=1),)


def plan_blocks(
    case: Case, first: date | None, last: date | None, options: Options, warn: Callable[[str], None]
) -> list[Block]:
    """Group a study's days from `first` to `last` into blocks to solve together, in the order of their first days.

    A block is a single day, or all the days of a season with energy budgets.
    """
    if faults := list(study_faults(case)):
        raise InputError(faults)
    every = {each.day: each.weight for each in case.weighted_days} or dict.fromkeys(case.days, 1.0)
    weights = {day: weight for day, weight in every.items() if weight and (first or day) <= day <= (last or day)}
    if not weights:
        span = "".join(f" {word} {day}" for word, day in (("from", first), ("to", last)) if day)
        kind = "days.csv has no day with a weight above zero" if case.weighted_days else "the case has no day"
        raise InputError(f"{kind}{span}; its days run from {min(every)} to {max(every)}")
    for day in weights:
        _check_day(case, day, options)
    if not case.weighted_days:
        if lacking := [day for day in (first, last) if day and day not in every]:
            warn(f"the case has no day {lacking[0]}, so the study runs from {min(weights)} to {max(weights)}")
        return [Block({day: 1.0}, in_sequence=_links_days(case)) for day in weights]
    seasons: dict[str, dict[date, float]] = defaultdict(dict)
    for each in (each for each in case.weighted_days if each.day in weights):
        seasons[each.season][each.day] = each.weight
    blocks = []
    for season, own in seasons.items():
        budgets = _budgets_of(case, season, own, warn)
        blocks += [Block(own, budgets)] if budgets else [Block({day: weight}) for day, weight in own.items()]
    if options.direct and any(each.budgets for each in blocks):
        raise InputError("a season with budgets needs every area's dispatch problem, so no area can be direct")
    return sorted(blocks, key=lambda each: each.days)


def _check_day(case: Case, day: date, options: Options) -> None:
    days_to_run(case, day, None, options)
    if lacking := [area for area in case.market.with_members_of(day).areas if area not in case.areas]:
        raise InputError(f"the case holds no data of area '{lacking[0]}', which is a member on {day}")


def _links_days(case: Case) -> bool:
    """Say whether a study must solve its days in order, as each needs the previous day's end state or warm start."""
    units = (unit for area in case.areas.values() for unit in area.units)
    return case.market.horizon_hours is None or any(unit.min_mw or unit.startups for unit in units)


def _budgets_of(
    case: Case, season: str, weights: Mapping[date, float], warn: Callable[[str], None]
) -> dict[str, tuple[Budget, ...]]:
    """Return each area's energy budgets (MWh limits) for a season, prorated if the study covers only part of it.

    `weights` maps each studied day to the number of days that it stands for.
    """
    budgets = {}
    for name, area in case.areas.items():
        member = case.market.membership(name).covers
        whole = sum(each.weight for each in case.weighted_days if each.season == season and member(each.day))
        part = sum(weight for day, weight in weights.items() if member(day))
        if part and (own := [each for each in area.budgets if each.season == season]):
            budgets[name] = tuple(replace(each, energy_mwh=each.energy_mwh * (part / whole)) for each in own)
            if part < whole:
                warn(f"the study covers {part / whole:.1%} of season {season}, and takes that share of its budgets")
    return budgets
