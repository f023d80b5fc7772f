"""This module makes the sections of a day's report that explain its flows and prices."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from clearing.market.arrays import Floats
from clearing.market.outcome import LoadedLimit
from clearing.market.result import Settlement
from clearing.market.rules import Market, Tie, in_major_units
from clearing.market.submission import SPINNING
from clearing.report import charts
from clearing.report.charts import HOURS
from clearing.report.limits import DailyLimit, binding_limits, overloaded_limits
from clearing.report.page import Chart, ReportTable, Section

_MOST_TIE_CHARTS = 4
_MOST_ROWS = 12
_MOST_BUSES = 40
"""An area's price chart shows every bus up to this number, and beyond it only the most expensive and the cheapest."""
_EXTREME_BUSES = 8
_ON_LIMIT_MW = 1e-3


class NetworkSections:
    """This makes the sections of a day's report that explain the flows and prices of the given areas."""

    def __init__(self, market: Market, day: Settlement, areas: list[str]) -> None:
        self._market, self._day, self._areas = market, day, areas
        self._ties = {tie.name: tie for tie in market.ties if {tie.from_area, tie.to_area} & set(areas)}
        self._interfaces = market.interfaces_over(self._ties.values())
        self._per_mwh = f"{day.currency}/MWh"
        self.edges = charts.period_edges(len(day.period_starts), market.period_hours)

    def overloads(self) -> Section:
        """Return the report section that lists the flow limits which a line outage would break.

        Such overloads can remain because the clearing's N-1 check holds tie flows fixed, while a real outage shifts the
        flows on AC ties.
        """
        rows = []
        for limit in self._visible_limits(overloaded_limits(self._day)):
            peak = limit.peak
            lost = self._name_lost_line(peak) or f"{'line' if peak.outage_area else 'tie'} {peak.outage}"
            rows.append([limit.label, lost, abs(peak.flow_mw), peak.limit_mw, peak.period + 1, len(limit.periods)])
        headings = ["Limit", "After the loss of", "Flow, MW", "Limit, MW", "Worst period", "Periods overloaded"]
        return Section(
            "Limits that an outage would break",
            "The schedule keeps each area N-1 secure with its tie flows held. After a real outage the flows on AC "
            "ties move too, and these limits would then be broken.",
            self._split_tables("overloads", headings, rows, "with smaller overloads"),
        )

    def ties(self) -> Section:
        """Return the section that shows each tie's flow against its limits, and its congestion rent."""
        day, hours = self._day, self._market.period_hours
        ties = sorted(
            self._ties.values(), key=lambda tie: (-abs(day.ties[tie.name].rent), -self._absolute_flow_sum(tie))
        )
        rated = self._market.tie_periods(day.day, ties)
        rows, figures = [], []
        for tie, limit, reverse, base in zip(ties, rated.limit_mw, rated.reverse_limit_mw, rated.base_mw, strict=True):
            flow = day.ties[tie.name].flow_mw
            full = (flow >= limit - _ON_LIMIT_MW) & (limit > 0) | (flow <= _ON_LIMIT_MW - reverse) & (reverse > 0)
            rent = in_major_units(day.ties[tie.name].rent, day.currency)
            route, net_mwh = f"{tie.from_area} to {tie.to_area}", float(flow.sum() * hours)
            rows.append([tie.name, route, net_mwh, float(np.abs(flow).max()), int(full.sum()), rent])
            traces = [charts.line("flow", self.edges, flow, steps=True), charts.limit_lines(self.edges, limit, reverse)]
            traces += [charts.line("base schedule", self.edges, base, 1, steps=True)] if base.any() else []
            if (held := day.tie_reserve_mw.get(tie.name)) is not None:
                traces.append(charts.line("flow if its reserve is called", self.edges, flow + held, 2, steps=True))
            figures.append(charts.lines(f"{tie.name}: {route}", traces, HOURS, "MW"))
        text = "A tie's rent is its flow times the difference of the prices at its ends, less losses and charges."
        if len(ties) > _MOST_TIE_CHARTS:
            text += f" The charts show the net imports, and the {_MOST_TIE_CHARTS - 1} ties with the largest rents."
            figures = [self._net_imports(), *figures[: _MOST_TIE_CHARTS - 1]]
        headings = ["Tie", "Direction", "Net flow, MWh", "Largest flow, MW", "Periods at its limit", "Rent"]
        return Section(
            "Tie flows against their limits",
            text,
            self._split_tables("ties", headings, rows, "with less rent"),
            figures,
        )

    def interfaces(self) -> Section:
        """Return the section that shows the flow on each interface, over ties or inside one of the areas."""
        day, edges = self._day, self._market.period_edges(self._day.day)
        between = day.interface_flows(self._market)
        flows = {each.name: between[each.name] for each in self._interfaces}
        limits = {
            each.name: [charts.limit_lines(self.edges, *each.ratings_by_period(edges).values())]
            for each in self._interfaces
        }
        for area in self._areas:
            flows |= {f"{name} in {area}": mw for name, mw in day.areas[area].dispatch.interface_flow_mw.items()}
        rows = [
            [name, float(mw.min()), float(mw.max()), float(np.abs(np.diff(mw)).max(initial=0))]
            for name, mw in flows.items()
        ]
        figures = [
            charts.lines(
                f"Interface {name}",
                [charts.line("flow", self.edges, mw, steps=True), *limits.get(name, ())],
                HOURS,
                "MW",
            )
            for name, mw in flows.items()
        ]
        headings = ["Interface", "Lowest flow, MW", "Highest flow, MW", "Largest change in a period, MW"]
        text = "An interface's flow is a weighted sum of the flows on its ties, or on its lines and links."
        grids, many = self._split_tables("interfaces", headings, rows, "interfaces"), len(figures) > _MOST_TIE_CHARTS
        return Section("Interfaces", text, grids, figures * (not many), folded_charts=figures * many)

    def congestion(self) -> Section:
        """Return the part of the HTML report that lists the binding limits, with their shadow prices and rents."""
        limits, rows, shadow_prices = self._visible_limits(binding_limits(self._day)), [], {}
        for limit in limits:
            peak, rent = limit.peak, limit.rent(self._market.period_hours)
            ends = self._end_prices(limit)
            lost = self._name_lost_line(peak) or peak.outage
            rows.append([limit.label, lost, len(limit.periods), peak.limit_mw, peak.shadow_price, ends, rent])
        for limit in limits[:_MOST_ROWS]:
            outage = self._name_lost_line(limit.peak) or limit.peak.outage
            own = shadow_prices[limit.label + f", without {outage}" * (outage is not None)] = np.zeros(
                len(self.edges) - 1
            )
            own[[each.period for each in limit.periods]] = [each.shadow_price for each in limit.periods]
        headings = [
            "Limit",
            "After the loss of",
            "Periods",
            "MW at the highest price",
            "Highest shadow price",
            "Prices at its ends then",
            "Rent",
        ]
        if not any(row[1] for row in rows):
            headings, rows = [headings[0], *headings[2:]], [[row[0], *row[2:]] for row in rows]
        slack = np.array(list(shadow_prices.values())) == 0
        return Section(
            "Which limits make prices differ",
            f"A limit's shadow price, in {self._per_mwh}, is what one more MW of it would save. Its rent is that "
            "price times the limit, over the day. Without these limits, connected buses would have one price, "
            "losses and charges aside.",
            self._split_tables("congestion", headings, rows, "with less rent"),
            [charts.heatmap("Shadow prices", self.edges, shadow_prices, HOURS, "limit", self._per_mwh, slack)]
            if limits
            else [],
        )

    def prices(self) -> Section:
        """Return the section that shows the LMPs by bus and period, in summary if the market is large."""
        prices = {name: lmp for name in self._areas if (lmp := self._day.areas[name].dispatch.lmp)}
        shown = {name: _extremes(lmp) for name, lmp in prices.items()}
        figures = []
        for name, lmp in shown.items():
            part = f": {len(lmp)} of {len(prices[name]):,} buses" * (len(lmp) < len(prices[name]))
            figures.append(charts.heatmap(f"Prices in {name}{part}", self.edges, lmp, HOURS, "bus", self._per_mwh))
        every = [price for lmp in shown.values() for price in lmp.values()]
        large, many = any(len(lmp) > _MOST_BUSES for lmp in prices.values()), len(figures) > charts.MOST_AREA_CHARTS
        for figure in figures:  # one colour scale, so that areas can be compared, and not one set by a few spikes
            low, high = np.percentile(every, (2, 98) if large else (0, 100))
            figure.data[0].update(zmin=float(low), zmax=float(high) + 0.01)
        title, text = "Prices by bus and hour", "The cost of one more MWh at each bus, with the commitments fixed."
        if not (large or many):
            return Section(title, text, charts=figures)
        if large:
            text += (
                " A large area's chart has its dearest and cheapest buses. Its colours stop short of the extreme 2%."
            )
        medians = {name: np.median(list(lmp.values()), axis=0) for name, lmp in prices.items()}
        overview = [self._chart_by_period("Median price by area", medians, "area", self._per_mwh)]
        headings = ["Area", "Buses", "Median price", "Lowest", "at bus", "Highest", "at bus"]
        grids = self._split_tables(
            "prices", headings, [[name, *_price_spread(lmp)] for name, lmp in prices.items()], "areas"
        )
        return Section(title, text, grids, overview + figures * (not many), folded_charts=figures * many)

    def reserve_prices(self) -> Section:
        """Return the section that shows the price of each area's reserve products."""
        prices = {
            f"{name}, {'spinning' if product == SPINNING else product}": price
            for name in self._areas
            for product, price in self._day.areas[name].dispatch.reserve_prices.items()
        }
        rows = [
            [name, float(price.mean()), float(price.max()), int((price > 0).sum())] for name, price in prices.items()
        ]
        priced = {name: price for name, price in prices.items() if price.any()}
        return Section(
            "Reserve prices",
            f"The cost in {self._day.currency} of holding one more MW of reserve for an hour.",
            self._split_tables(
                "reserves", ["Area and reserve", "Mean", "Highest", "Periods above zero"], rows, "reserves"
            ),
            [self._chart_by_period("Reserve prices", priced, "area and reserve", self._per_mwh)] if priced else [],
        )

    def _visible_limits(self, limits: list[DailyLimit]) -> list[DailyLimit]:
        """Return the flow limits that lie in the areas which the report covers, or on their tie lines."""
        names = {*self._ties, *(each.name for each in self._interfaces)}
        return [
            each for each in limits if each.area in self._areas or (each.is_on_ties and each.periods[0].name in names)
        ]

    def _name_lost_line(self, limit: LoadedLimit) -> str | None:
        """Return a label such as "line L1 in A" for the outaged line of an N-1 limit.

        Return None unless the outage is inside an area. If the report does not cover that area, say "a line in A".
        """
        if limit.outage_area is None:
            return None
        return f"{f'line {limit.outage}' if limit.outage_area in self._areas else 'a line'} in {limit.outage_area}"

    def _split_tables(self, key: str, headings: list[str], rows: list[list[Any]], others: str) -> list[ReportTable]:
        """Return a visible table of the first few `rows`, and a collapsed table of the rest if there are more.

        `key` is the prefix of the tables' HTML ids. `others` describes the rest in a caption, as in "12 more areas".
        """
        first, rest = rows[:_MOST_ROWS], rows[_MOST_ROWS:]
        grids = (
            ReportTable(f"{key}-{self._day.day}", headings, first),
            ReportTable(f"{key}-rest-{self._day.day}", headings, rest, f"{len(rest):,} more {others}"),
        )
        return [grid for grid in grids if grid.rows]

    def _end_prices(self, limit: DailyLimit) -> str:
        """Return as text the LMPs at a congested line's two ends, sending end first, when its shadow price peaks.

        The text is empty for a limit with no ends, such as an interface.
        """
        if (peak := limit.peak).kind not in ("line", "link", "tie"):
            return ""
        to_area = self._ties[peak.name].to_area if peak.kind == "tie" else limit.area
        ends = [
            f"{self._day.areas[area].dispatch.lmp[bus][peak.period]:,.2f} "
            + (f"in {area}" if peak.kind == "tie" else f"at bus {bus}")
            for area, bus in ((limit.area, peak.from_bus), (to_area, peak.to_bus))
        ]
        return " → ".join(ends if peak.flow_mw >= 0 else reversed(ends))

    def _absolute_flow_sum(self, tie: Tie) -> float:
        """Return the sum of a tie's absolute MW flows over the day's periods, by which ties are ranked."""
        return float(np.abs(self._day.ties[tie.name].flow_mw).sum())

    def _net_imports(self) -> Chart:
        """Chart each area's net import by period."""
        dispatches = {name: self._day.areas[name].dispatch for name in self._areas}
        imports = {
            name: own.exchange[: len(own.coupling.ties), : len(self.edges) - 1].sum(axis=0)
            for name, own in dispatches.items()
        }
        return self._chart_by_period("Net import by area", imports, "area", "MW")

    def _chart_by_period(self, title: str, series: Mapping[str, Floats], kind: str, unit: str) -> Chart:
        """Chart named series by period: as lines while they can be told apart, and else as a heat map."""
        if len(series) > charts.MOST_LINES:
            return charts.heatmap(title, self.edges, series, HOURS, kind, unit)
        traces = [
            charts.line(name, self.edges, values, n, steps=True) for n, (name, values) in enumerate(series.items())
        ]
        chart = charts.lines(title, traces, HOURS, unit)
        chart.layout["showlegend"] = True
        return chart


def _price_spread(lmp: dict[str, Floats]) -> list[object]:
    """Return an area's number of buses, its median price, and its lowest and highest price, each with its bus."""
    lowest, highest = min(lmp, key=lambda bus: lmp[bus].min()), max(lmp, key=lambda bus: lmp[bus].max())
    median = float(np.median(list(lmp.values())))
    return [len(lmp), median, float(lmp[lowest].min()), lowest, float(lmp[highest].max()), highest]


def _extremes(lmp: dict[str, Floats]) -> dict[str, Floats]:
    """Return the prices of every bus or, in a large area, of only the most expensive and the cheapest."""
    if len(lmp) <= _MOST_BUSES:
        return lmp
    dearest_first = sorted(lmp, key=lambda bus: -lmp[bus].mean())
    return {bus: lmp[bus] for bus in (*dearest_first[:_EXTREME_BUSES], *dearest_first[-_EXTREME_BUSES:])}
