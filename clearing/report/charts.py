"""This module makes the few kinds of chart that reports use, in one style. Every axis is named with its unit."""

import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from clearing.report.page import Chart

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness. Dashes help in grey print.
BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#56B4E9",
    "#CC79A7",
    "#666666",
)
_COLOURS = (BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE, GREY, "#000000")
_DASHES = ("solid", "dash", "dot", "dashdot")
MOST_LINES = len(_COLOURS)
MOST_AREA_CHARTS = 4
_HEIGHT = 290
_DAY_MS = 86_400_000
HOURS = "hours from the day's start"
Trace = dict[str, Any]


def period_edges(periods: int, period_hours: float) -> list[float]:
    """Return the start of each period and the end of the last, in hours from the day's start."""
    return [n * period_hours for n in range(periods + 1)]


def label(name: str) -> str:
    """Escape a name for use in a chart, since Plotly reads a few HTML tags in its labels."""
    return escape(name, quote=False)


def _numbers(values: ArrayLike) -> Any:
    """Return an array as plain lists, rounded to four decimals."""
    return (np.round(np.asarray(values, float), 4) + 0.0).tolist()


def _chart(
    title: str, data: list[Trace], x: Mapping[str, Any], y: Mapping[str, Any], height: int = _HEIGHT, **more: Any
) -> Chart:
    """Return a Plotly chart of the traces in `data`, in the reports' style.

    `x` and `y` hold each axis's title and settings, and `more` overrides the layout.
    """
    axis = {
        "automargin": True,
        "gridcolor": "#e8ebee",
        "zerolinecolor": "#9aa4ae",
        "fixedrange": True,
        "separatethousands": True,
        "exponentformat": "none",
    }
    layout = {
        "height": height,
        "margin": {"l": 10, "r": 10, "t": 12, "b": 10},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#1c2530"},
        "showlegend": sum(trace.get("showlegend", True) for trace in data) > 1,
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
        **{
            name: {**axis, **own, "title": {"text": label(own["title"]), "standoff": 8}}
            for name, own in (("xaxis", x), ("yaxis", y))
        },
    }
    return Chart(title, data, layout | more)


def line(
    name: str, x: Sequence[Any], y: ArrayLike, style: int = 0, steps: bool = False, markers: bool = False
) -> Trace:
    """Return a Plotly trace for one line through the points (`x`, `y`), in the colour and dashes numbered `style`.

    With `steps`, `x` holds the edges of the periods, and so one more entry than `y`.
    """
    values = _numbers(y)
    look = {
        "color": _COLOURS[style % len(_COLOURS)],
        "dash": _DASHES[style % len(_DASHES)],
        "shape": "hv" if steps else "linear",
    }
    return {
        "name": label(name),
        "x": list(x),
        "y": values + values[-1:] * steps,
        "mode": "lines+markers" if markers else "lines",
        "line": look,
    }


def limit_lines(edges: Sequence[float], limit: ArrayLike, reverse_limit: ArrayLike) -> Trace:
    """Return a Plotly trace of dotted lines at a flow's limit in each direction, with gaps where there is no limit.

    `edges` holds the boundaries of the periods, in hours.
    """
    upper, lower = (
        [mw if math.isfinite(mw) else None for mw in _numbers(each)] for each in (limit, np.negative(reverse_limit))
    )
    return {
        "name": "limit",
        "x": [*edges, None, *edges],
        "y": [*upper, upper[-1], None, *lower, lower[-1]],
        "mode": "lines",
        "line": {"color": GREY, "dash": "dot", "width": 1.5, "shape": "hv"},
    }


def lines(title: str, traces: Iterable[Trace], x_title: str, y_title: str, **x_axis: Any) -> Chart:
    """Return a line chart of the Plotly `traces`. `x_axis` holds further Plotly settings for the horizontal axis."""
    return _chart(title, list(traces), {"title": x_title, **x_axis}, {"title": y_title})


def bars(
    title: str,
    names: Sequence[str],
    series: Mapping[str, ArrayLike],
    unit: str,
    name_title: str,
    ranges: ArrayLike | None = None,
) -> Chart:
    """Make a chart with one horizontal bar for each name in each series, which suits long names and narrow screens.

    `ranges` puts (low, high) whiskers on the first series.
    """
    data: list[Trace] = [
        {
            "type": "bar",
            "orientation": "h",
            "name": label(name),
            "y": [*map(label, names)],
            "x": _numbers(values),
            "marker": {"color": colour, "pattern": {"shape": "/" * n}},
        }
        for n, ((name, values), colour) in enumerate(zip(series.items(), _COLOURS, strict=False))
    ]
    if ranges is not None:
        below, above = np.abs(np.asarray(ranges, float).T - data[0]["x"])
        data[0]["error_x"] = {"array": _numbers(above), "arrayminus": _numbers(below), "color": "#1c2530"}
    return _chart(
        title,
        data,
        {"title": unit},
        {"title": name_title, "type": "category", "autorange": "reversed", "ticklabelstandoff": 4},
        120 + (26 if len(names) <= MOST_AREA_CHARTS else 16) * len(names) * len(series),
    )


def daily_bars(title: str, series: Mapping[str, Mapping[date, float]], unit: str) -> Chart:
    """Return a bar chart of daily amounts, with some days highlighted.

    `series` must have exactly two entries: first the ordinary days' amounts, then the highlighted days'.
    No day may be in both, since its bars would overlap.
    """
    data: list[Trace] = [
        {
            "type": "bar",
            "name": label(name),
            "x": [*map(str, amounts)],
            "y": _numbers([*amounts.values()]),
            "width": 0.8 * _DAY_MS,
            "marker": {"color": colour, "pattern": {"shape": "/" * n}},
        }
        for n, ((name, amounts), colour) in enumerate(zip(series.items(), (BLUE, VERMILION), strict=True))
        if amounts
    ]
    x_axis = {"title": "market day", **day_axis(sum(map(len, series.values())))}
    return _chart(title, data, x_axis, {"title": unit}, barmode="overlay")


def day_axis(days: int) -> dict[str, Any]:
    """Return the Plotly settings for a date axis that spans `days` days, with ticks on whole days."""
    return {"type": "date", "tickformat": "%d %b", **({"dtick": _DAY_MS * (days // 5 + 1)} if days < 30 else {})}


def waterfall(title: str, steps: Mapping[str, float], total: str, unit: str) -> Chart:
    """Make a waterfall chart, in which the named steps add up to a last bar that is named `total`."""
    amounts = [*steps.values(), sum(steps.values())]
    trace = {
        "type": "waterfall",
        "x": [*map(label, [*steps, total])],
        "y": _numbers([*steps.values(), 0]),
        "measure": ["relative"] * len(steps) + ["total"],
        "text": [f"{amount:+,.2f}" for amount in amounts],
        "textposition": "outside",
        "cliponaxis": False,
        "hoverinfo": "x+text",
        **{
            kind: {"marker": {"color": colour}}
            for kind, colour in (("increasing", ORANGE), ("decreasing", SKY), ("totals", BLUE))
        },
    }
    ends = np.cumsum([0, *steps.values()])
    room = 0.15 * max(np.ptp(ends), 1)
    return _chart(
        title,
        [trace],
        {"title": "step", "type": "category", "tickangle": 0},
        {"title": unit, "range": [ends.min() - room, ends.max() + room]},
    )


def heatmap(
    title: str,
    x: Sequence[float],
    rows: Mapping[str, ArrayLike],
    x_title: str,
    y_title: str,
    unit: str | None,
    blank: ArrayLike = False,
) -> Chart:
    """Return a heat map with one named row for each series in `rows`, and the period boundaries `x` along the bottom.

    Cells where the mask `blank` is true stay empty. With no `unit` there is no colour scale.
    """
    values = np.ma.masked_array(_numbers(np.array(list(rows.values()))), np.asarray(blank, bool))
    trace = {
        "type": "heatmap",
        "x": list(x),
        "y": [*map(label, rows)],
        "z": values.tolist(),
        "hoverongaps": False,
        "ygap": int(len(rows) <= 80),
    }
    scale = (
        {"colorscale": "Cividis", "colorbar": {"title": {"text": label(unit), "side": "right"}, "thickness": 12}}
        if unit
        else {"colorscale": [[0, BLUE], [1, BLUE]], "showscale": False}
    )
    y_axis = {
        "title": y_title,
        "type": "category",
        "autorange": "reversed",
        "showgrid": False,
        "tickfont": {"size": 10},
    }
    return _chart(
        title,
        [trace | scale],
        {"title": x_title, "showgrid": False, "zeroline": False},
        y_axis,
        min(max(170, 70 + 13 * len(rows)), 620),
    )
