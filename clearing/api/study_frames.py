"""This module runs a study for a notebook, and gives its results as DataFrames."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from clearing import report
from clearing.api import studies
from clearing.api.context import CaseOrFolder, Context, Day
from clearing.market.options import Options
from clearing.roles.study.results import MONEY, ScenarioResult, TieResult, tabulate
from clearing.roles.study.totals import BudgetUse


class Study:
    """A study holds a market's costs, savings and flows over many days, for the base case and each what-if scenario.

    Each simulated day is weighted by the number of days that it stands for. Money is in the market's currency.
    """

    def __init__(self, results: Sequence[ScenarioResult]) -> None:
        self._results, self._tables = results, tabulate(results)
        self.warnings: dict[str, list[str]] = {each.scenario: list(each.warnings) for each in results}

    def __repr__(self) -> str:
        return f"<Study of {self._results[0].market}: {', '.join(each.scenario for each in self._results)}>"

    def _repr_html_(self) -> str:
        totals = self.scenarios[["total_cost", "savings", "penalty_savings", "benefit", "project_cost", "losers"]]
        areas = self.areas[["gain", "lmp_gain", "benefit", "cost_share"]]
        return "".join(each.to_html(float_format="{:,.2f}".format, na_rep="") for each in (totals, areas))

    @property
    def scenarios(self) -> pd.DataFrame:
        """This table has each scenario's total cost, savings from trade, and benefit (cost saved against the base).

        The base case is the first row.
        """
        return self._frame("scenarios", ["scenario"])

    @property
    def areas(self) -> pd.DataFrame:
        """This table has each area's costs, gain from trade and benefit, with one row for each (scenario, area).

        The benefit is how far the scenario lowers the area's cost plus payment from the base case.
        """
        return self._frame("areas", ["scenario", "area"])

    @property
    def ties(self) -> pd.DataFrame:
        """This table has each tie's total energy, congested hours and rent, with one row for each (scenario, tie)."""
        return self._frame("ties", ["scenario", "tie"], TieResult)

    @property
    def budgets(self) -> pd.DataFrame:
        """This table has each seasonal energy limit, such as a reservoir's, with the MWh used and its shadow price.

        It has one row for each (scenario, area, asset, season).
        """
        return self._frame("budgets", ["scenario", "area", "asset", "season"], BudgetUse)

    def to_dicts(self) -> list[dict[str, Any]]:
        """Return each scenario's costs, savings and flows as a JSON-ready dict, with the base case first."""
        return [each.document() for each in self._results]

    def to_html(self, path: str | Path) -> None:
        """Write the study's HTML report to `path`. This needs the optional dependencies `clearing[report]`."""
        studies.write_report(self._results, path)

    def to_xlsx(self, path: str | Path) -> None:
        studies.write_workbook(self._results, path)

    def figures(self) -> dict[str, Any]:
        """Return the study's charts as Plotly figures, by title. This needs `clearing[report]`."""
        return report.study_figures(self._results)

    def _frame(self, table: str, index: list[str], kind: type[Any] | None = None) -> pd.DataFrame:
        columns = list(dict.fromkeys([*index, *(each.name for each in fields(kind))])) if kind else None
        frame = pd.DataFrame(self._tables[table], columns=columns).set_index(index)
        return frame.astype({name: float for name in frame if name in (*MONEY, "gap")})


def study(
    case: CaseOrFolder,
    first: Day | None = None,
    to: Day | None = None,
    options: Options | None = None,
    *,
    scenarios: studies.Scenarios | None = None,
    state: str | Path | None = None,
    out: str | Path | None = None,
    xlsx: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Study:
    """Clear many days for the base case and each what-if scenario, and return the summed costs, savings and flows.

    `scenarios` names scenarios that `case` defines, or maps names to a `Case` or to (`Case`, investment cost). `state`
    is a folder that keeps finished work. `out` is an HTML report to write, and `xlsx` a workbook.
    """
    context = Context(workers=workers, scheduler=scheduler)
    return Study(studies.study(context, case, first, to, scenarios, options, state, out, xlsx))
