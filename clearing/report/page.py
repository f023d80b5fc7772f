"""This module defines the parts of a report, and renders them to one self-contained HTML file."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from html import escape
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.graph_objects import Figure
from plotly.offline import get_plotlyjs

from clearing.market.replacing import replace_atomically


@dataclass(frozen=True)
class Fact:
    """A fact is a headline figure of a report. `key` is its id in the page."""

    key: str
    label: str
    value: str
    detail: str = ""
    alarming: bool = False


@dataclass(frozen=True)
class ReportTable:
    """This is a table in an HTML report, whose first column names each row. `key` is its id in the page.

    If `fold` is given, the table starts collapsed, with that text as its caption.
    """

    key: str
    headings: Sequence[str]
    rows: Sequence[Sequence[object]]
    fold: str = ""


@dataclass(frozen=True)
class Chart:
    """A chart is a Plotly figure, as its JSON, with a title."""

    title: str
    data: list[dict[str, Any]]
    layout: dict[str, Any]


@dataclass(frozen=True)
class Section:
    """A section of a report has a title, a paragraph, tables, charts and a list of notes."""

    title: str
    text: str = ""
    grids: Sequence[ReportTable] = ()
    charts: Sequence[Chart] = ()
    notes: Sequence[str] = ()
    folded_charts: Sequence[Chart] = ()
    """These charts start collapsed in the HTML page, as the charts for single areas do when there are many."""


@dataclass(frozen=True)
class Page:
    """A page is a whole HTML report. Its `chapters` are groups of sections that start collapsed under their titles."""

    title: str
    subtitle: str
    lead: Sequence[str] = ()
    facts: Sequence[Fact] = ()
    sections: Sequence[Section] = ()
    chapters: dict[str, Sequence[Section]] = field(default_factory=dict)
    footer: str = ""

    def figures(self) -> dict[str, Any]:
        """Return every chart as a Plotly figure, by title. A chart in a chapter is keyed as "chapter: title"."""
        found = figures_of(self.sections)
        for chapter, sections in self.chapters.items():
            found |= {f"{chapter}: {title}": each for title, each in figures_of(sections).items()}
        return found

    def write(self, path: Path) -> None:
        """Write the report as one HTML file, which needs nothing from the network."""
        environment = Environment(
            loader=PackageLoader("clearing.report", ""), autoescape=True, undefined=StrictUndefined, trim_blocks=True
        )
        environment.filters["figure"] = format_figure
        environment.tests["numeric"] = lambda value: isinstance(value, int | float | Decimal)
        html = environment.get_template("page.html").render(page=self, plotly=get_plotlyjs())
        with replace_atomically(path) as scratch:
            scratch.write_text(html, encoding="utf-8")


def figures_of(sections: Iterable[Section]) -> dict[str, Any]:
    """Return the report sections' charts as Plotly figures, by title.

    The title is drawn inside each figure, so that the figure can be shown outside the HTML page.
    """
    figures = {}
    for chart in (chart for section in sections for chart in (*section.charts, *section.folded_charts)):
        figure = figures[chart.title] = Figure(chart.data, chart.layout)
        title = {"text": escape(chart.title, quote=False), "x": 0.01, "y": 1, "yanchor": "top", "pad": {"t": 8}}
        figure.update_layout(title=title, margin_t=70, height=chart.layout["height"] + 60, template="none")
    return figures


def format_figure(value: object) -> str:
    """Write a table's cell as text: amounts with thousands separators, and None as a dash."""
    if isinstance(value, float):
        return f"{round(value, 2) + 0.0:,.2f}"
    return f"{value:,}" if isinstance(value, Decimal) else "–" if value is None else str(value)
