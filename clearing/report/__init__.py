"""This package writes HTML reports, and gives their charts as Plotly figures.

Start with `page.py`, which has the parts of a report, and then `settlements.py` and `day_sections.py`, which fill them.
Reports need the optional dependencies `clearing[report]`, which are imported only when one is made.
"""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from clearing.market.errors import missing_extra

if TYPE_CHECKING:
    from clearing.area.exact.curve import Curve
    from clearing.roles.comparison import Comparison
    from clearing.roles.operator.reporting import ReportData
    from clearing.roles.settled_day import SettledDay
    from clearing.roles.study.results import ScenarioResult


def require_extra() -> None:
    """Raise an error that says to install `clearing[report]`, unless Jinja2 and Plotly are installed."""
    if not all(map(find_spec, ("jinja2", "plotly"))):
        raise missing_extra("report", "an HTML report")


def write_report(data: "ReportData", path: Path) -> None:
    """Write the HTML report of one settled market day, or of a range of days, to `path`."""
    require_extra()
    from clearing.report.settlements import settlement_page

    settlement_page(data).write(path)


def report_figures(data: "ReportData") -> dict[str, Any]:
    """Return the charts of a settlement report as Plotly figures, by title."""
    require_extra()
    from clearing.report.settlements import settlement_page

    return settlement_page(data).figures()


def day_figures(settled: "SettledDay") -> dict[str, Any]:
    """Return the charts of one settled day as Plotly figures, by title."""
    require_extra()
    from clearing.report.day_sections import day_sections
    from clearing.report.page import figures_of

    return figures_of(day_sections(settled))


def write_comparison(comparison: "Comparison", path: Path) -> None:
    """Write the HTML report that compares this market's method with the baselines on one day."""
    require_extra()
    from clearing.report.research import comparison_page

    comparison_page(comparison).write(path)


def write_curve(curve: "Curve", path: Path) -> None:
    """Write the HTML report of an area's cost as a function of its import on one tie."""
    require_extra()
    from clearing.report.research import curve_page

    curve_page(curve).write(path)


def write_study(results: Sequence["ScenarioResult"], path: Path) -> None:
    require_extra()
    from clearing.report.studies import study_page

    study_page(results).write(path)


def study_figures(results: Sequence["ScenarioResult"]) -> dict[str, Any]:
    require_extra()
    from clearing.report.studies import study_page

    return study_page(results).figures()
