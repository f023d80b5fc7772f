"""This module puts together the report sections that explain one settled day.

For a large market they show only the largest items and the binding limits, and say so.
"""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal

import numpy as np

from clearing.market.private import UnitSchedule
from clearing.market.result import CoalitionRecord, Settlement
from clearing.market.rules import in_major_units
from clearing.report import charts
from clearing.report.day_money import MoneySections
from clearing.report.day_network import NetworkSections
from clearing.report.page import Chart, ReportTable, Section
from clearing.report.wording import coalition_name, search_sentence
from clearing.roles.operator.progression import Round
from clearing.roles.settled_day import SettledDay

_MOST_UNITS = 30
_MOST_COALITIONS = 10


def day_sections(
    settled: SettledDay,
    area: str | None = None,
    rounds: Sequence[Round] = (),
    schedules: Mapping[str, UnitSchedule] | None = None,
) -> list[Section]:
    """Return the sections of the report of one settled day, leaving out those with nothing to show.

    With `area`, nothing is shown of another area's units, lines or internal prices.
    """
    day, market = settled.settlement, settled.market
    areas = [name for name in day.areas if area in (None, name)]
    money, network = MoneySections(day, areas), NetworkSections(market, day, areas)
    sections = (
        _warnings(day, areas),
        network.overloads(),
        money.payment_breakdown(),
        money.penalties(),
        money.lmp_comparison(),
        network.ties(),
        network.interfaces(),
        network.congestion(),
        network.prices(),
        network.reserve_prices(),
        _commitments(schedules or {}, network.edges),
        money.stability(),
        _search_section(day, areas, rounds),
    )
    return [
        each
        for each in sections
        if any((each.grids, each.charts, each.folded_charts, each.notes)) or each.title == "Stability"
    ]


def _warnings(day: Settlement, areas: list[str]) -> Section:
    """Return the report section of the day's warnings. Warnings that name an area outside `areas` are hidden."""
    others = [f"{prefix}{name}" for name in day.areas.keys() - areas for prefix in ("area ", "areas/")]
    return Section("Warnings", notes=[text for text in day.warnings if not any(other in text for other in others)])


def _commitments(schedules: Mapping[str, UnitSchedule], edges: list[float]) -> Section:
    """Return the section that charts the output of each area's units, or of those that produce most."""
    figures = []
    for name, schedule in schedules.items():
        largest = set(sorted(schedule.on, key=lambda unit: -schedule.output_mw[unit].sum())[:_MOST_UNITS])
        if units := [unit for unit in schedule.on if unit in largest]:
            part = f": the {len(units)} of {len(schedule.on):,} that produce most" * (len(units) < len(schedule.on))
            output, off = {unit: schedule.output_mw[unit] for unit in units}, ~np.array([schedule.on[u] for u in units])
            figures.append(charts.heatmap(f"Units of {name}{part}", edges, output, charts.HOURS, "unit", "MW", off))
    text, many = "Each unit's output. A unit that is off is blank.", len(figures) > charts.MOST_AREA_CHARTS
    return Section("Commitments", text, charts=figures * (not many), folded_charts=figures * many)


def _search_section(day: Settlement, areas: list[str], rounds: Sequence[Round]) -> Section:
    """Return the report section with each coalition's cost, lower bound and gap, and why its optimisation stopped."""
    searched = [each for each in day.coalitions if each.stop_reason and set(each.members) & set(areas)]
    searched.sort(key=lambda each: (each.members != tuple(day.areas), -_gap(each)))
    rows = [
        [
            coalition_name(each.members, day),
            in_major_units(each.cost, day.currency),
            None if each.lower_bound is None else in_major_units(each.lower_bound, day.currency),
            None if each.lower_bound is None else Decimal(f"{100 * _gap(each):.3f}"),
            each.stop_reason,
        ]
        for each in searched
    ]
    headings = ["Coalition", "Cost", "Proven lower bound", "Gap, %", "Why the search stopped"]
    first, rest = rows[:_MOST_COALITIONS], rows[_MOST_COALITIONS:]
    grids = [
        ReportTable(f"search-{day.day}", headings, first),
        ReportTable(
            f"search-rest-{day.day}", headings, rest, f"The other {len(rest):,} coalitions, which have smaller gaps"
        ),
    ]
    text = "The joint optimum lies between the best schedule's cost and the proven lower bound. " + search_sentence(day)
    return Section("How the search went", text, [grid for grid in grids if grid.rows], _progress(rounds, day.currency))


def _gap(coalition: CoalitionRecord) -> float:
    """Return a coalition's cost less its lower bound, as a share of the cost. It is infinite without a bound."""
    bound = -math.inf if coalition.lower_bound is None else coalition.lower_bound
    return (coalition.cost - bound) / max(abs(coalition.cost), 1)


def _progress(rounds: Sequence[Round], currency: str) -> list[Chart]:
    """Chart the total cost and its lower bound over the iterations of a day's clearing.

    There is no chart if no iteration found a feasible schedule.
    """
    rounds = [each for each in rounds if math.isfinite(each.cost)]
    costs = {each.version: each.cost for each in rounds}
    bounds = {each.version: each.lower_bound for each in rounds if each.lower_bound is not None}
    traces = [
        charts.line(name, list(values), list(values.values()), style, markers=True)
        for style, (name, values) in enumerate((("best schedule", costs), ("proven lower bound", bounds)))
    ]
    axis = {"tickformat": "d", "dtick": len(rounds) // 8 + 1}
    if not rounds:
        return []
    chart, last = charts.lines("Total cost", traces, "submission version", currency, **axis), rounds[-1].cost
    if bounds:  # early schedules can cost many times the last, and would flatten the end of the search
        room = max(10 * (last - max(bounds.values())), 0.02 * abs(last), 1.0)
        low, high = max(min(bounds.values()), last - room), min(max(costs.values()), last + room)
        chart.layout["yaxis"]["range"] = [low - room / 20, high + room / 20]
    return [chart]
