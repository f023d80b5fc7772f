"""These functions analyse one day of a case, and store nothing."""

from pathlib import Path

from clearing import report
from clearing.api.context import CaseOrFolder, Context, Day, calendar_day
from clearing.area.exact.curve import Curve, value_curve
from clearing.market.options import Options
from clearing.roles import comparison
from clearing.roles.comparison import Comparison, comparison_document
from clearing.roles.days_to_run import days_to_run
from clearing.roles.in_memory import play_days
from clearing.roles.settled_day import SettledDay

__all__ = ["Comparison", "Curve", "clear", "compare", "comparison_document", "curve"]


def clear(context: Context, case: CaseOrFolder, day: Day | None = None, options: Options | None = None) -> SettledDay:
    """Clear and settle one day of a case in memory, and return the result. The default is the case's first day.

    `day` cannot be the word "next", since no settlement database is opened.
    """
    read = context.case(case, warn=False)
    own_day = None if day is None else calendar_day(day, read.market.timezone)
    (played,) = play_days(read, days_to_run(read, own_day, None, options or Options()), context.work(options))
    return played.result


def compare(
    context: Context,
    case: CaseOrFolder,
    day: Day | None = None,
    options: Options | None = None,
    out: str | Path | None = None,
) -> Comparison:
    """Solve one day by this market's method and by three baselines (centralized, islanded, ADMM), and return all four.

    `out` is an HTML file for the plots.
    """
    if out:
        report.require_extra()
    read = context.case(case)
    found = comparison.compare(read, context.optional_day(day, read), context.work(options))
    if out:
        report.write_comparison(found, Path(out))
    return found


def curve(
    context: Context,
    case: CaseOrFolder,
    area: str | None = None,
    day: Day | None = None,
    tie: str | None = None,
    period: int = 1,
    out: str | Path | None = None,
) -> Curve:
    """Return an area's exact least cost as a function of its import on one tie in one period.

    `period` counts from 1. `out` is an HTML file for the plot.
    """
    if out:
        report.require_extra()
    read = context.case(case, None if area is None else [area])
    own_day = context.optional_day(day, read) or read.days[0]
    data = read.area_day(area or (read.market.on(own_day).areas or read.market.areas)[0], own_day)
    found = value_curve(data, tie, period)
    if out:
        report.write_curve(found, Path(out))
    return found
