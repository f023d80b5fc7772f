"""This module holds the areas' UC models for each day of a season, and builds the season's master problem from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import TypeAlias

import numpy as np

from clearing.area.budgets import BudgetedDay
from clearing.coordinator.season import SeasonMaster
from clearing.market.private import Commitment
from clearing.market.rules import Coalition
from clearing.market.season import DaySet, SeasonSet
from clearing.roles.study.jobs import StudyJob
from clearing.solver import SolveLimits

Commitments: TypeAlias = dict[tuple[str, date], list[Commitment]]
"""This maps (area, day) to a list of candidate unit commitments, the most promising first."""
_NODES = 200


@dataclass(frozen=True, eq=False)
class Schedule:
    """This is a coalition's multi-day schedule: its cost, and a unit commitment for each area on each day."""

    cost: float
    commitments: Commitments
    lower_bound: float | None = None


class SeasonAreas:
    """This holds each area's UC model for each day of a season, and the MWh limits that link the days, as for hydro."""

    def __init__(self, job: StudyJob) -> None:
        self.job = job
        self.days = {
            (area, day): BudgetedDay(data.with_undelivered_base_shed(), job.budgets.get(area, ()))
            for day, inputs in job.inputs.items()
            for area, data in inputs.items()
        }
        self.budgets_mwh = {
            area: np.array([each.energy_mwh for each in job.budgets.get(area, ())]) for area in job.market.areas
        }
        self.limits = SolveLimits(job.options.gap / 20, nodes=_NODES, backend=job.options.backend)

    def unique_commitments(self, members: Coalition) -> Commitments | None:
        """Return each area's only possible commitment on each day, or None if any area has an on/off choice.

        Only the areas in `members` are considered.
        """
        own = {key: each.only_commitment for key, each in self.days.items() if key[0] in members}
        return {key: [each] for key, each in own.items() if each} if all(own.values()) else None

    def build_sets(self, commitments: Commitments) -> dict[str, SeasonSet]:
        """Return each area's UC solutions for the days in `commitments`, with its multi-day energy budgets in MWh."""
        return self.attach_budgets({key: self.days[key].describe(own) for key, own in commitments.items()})

    def attach_budgets(self, sets: Mapping[tuple[str, date], DaySet]) -> dict[str, SeasonSet]:
        """Group the daily sets of UC solutions by area, and attach each area's multi-day energy budgets in MWh.

        `sets` is keyed by (area, day).
        """
        return {
            area: SeasonSet({day: own for (owner, day), own in sets.items() if owner == area}, self.budgets_mwh[area])
            for area in sorted({area for area, _ in sets})
        }

    def build_master(self, commitments: Commitments) -> SeasonMaster:
        """Build the master problem that picks among `commitments`, subject to multi-day energy budgets."""
        return SeasonMaster(self.job.market, self.job.weights, self.build_sets(commitments))
