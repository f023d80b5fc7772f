"""These functions make the HTML report of settled days."""

from datetime import date
from pathlib import Path
from typing import Any

from clearing import report as pages
from clearing.api.context import Context, Day
from clearing.market.errors import InputError
from clearing.roles.operator.reporting import gather_material


def report(
    context: Context, out: str | Path, first: Day | None = None, last: Day | None = None, area: str | None = None
) -> list[date]:
    """Write an HTML report of the settled days from `first` to `last` to `out`, and return the days shown in detail.

    With `area`, the page has nothing that is private to the other areas.
    """
    pages.require_extra()
    if (out := Path(out)).is_dir():
        raise InputError(f"{out} is a folder; name a file, such as {out / 'report.html'}")
    data = gather_material(context.server(), context.market, *context.days(first, last), area)
    pages.write_report(data, out)
    return [each.revision.settlement.day for each in data.days]


def figures(
    context: Context, first: Day | None = None, last: Day | None = None, area: str | None = None
) -> dict[str, Any]:
    """Return the charts of payments, flows and prices for the settled days as Plotly figures, by title.

    With `area`, they show nothing that is private to the other areas.
    """
    pages.require_extra()
    return pages.report_figures(gather_material(context.server(), context.market, *context.days(first, last), area))
