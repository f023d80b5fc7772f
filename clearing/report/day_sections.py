"""The sections that explain one settled day."""

import math
from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal

import numpy as np

from clearing.market.result import Settlement
from clearing.market.rules import in_major_units
from clearing.report import charts
from clearing.report.page import Chart, Grid, Section
from clearing.report.wording import core_sentence
from clearing.roles.operator.reporting import ReportDay

HOURS = "hours from the day's start"
_MOST_COALITIONS = 15


def period_edges(starts: tuple[datetime, ...], period_hours: float) -> list[float]:
    return [n * period_hours for n in range(len(starts) + 1)]


def payment_bars(day: Settlement, names: list[str]) -> Chart:
    def amounts(field: str) -> list[float]:
        return [float(in_major_units(getattr(day.areas[name], field), day.currency)) for name in names]

    spans = [day.areas[name].payment_range or day.areas[name].payment_interval for name in names]
    ranges = [[float(in_major_units(end, day.currency)) for end in span] for span in spans if span] or None
    series = {day.allocation.capitalize(): amounts("payment"), "LMP": amounts("lmp_payment")}
    return charts.bars("Payment by rule", names, series, f"{day.currency} (positive pays)", "area", ranges)


class DaySections:
    """With `area`, nothing is shown of another area's units or internal prices."""

    def __init__(self, shown: ReportDay, area: str | None) -> None:
        self._shown, self._day, self._market = shown, shown.revision.settlement, shown.revision.basis.market
        self._areas = [name for name in self._day.areas if area in (None, name)]
        self._edges = period_edges(self._day.period_starts, self._market.period_hours)

    def __iter__(self) -> Iterator[Section]:
        others = set(self._day.areas) - set(self._areas)
        if warnings := [
            text
            for text in self._day.warnings
            if not any(f"area {name}" in text or f"areas/{name}" in text for name in others)
        ]:
            yield Section("Warnings", notes=warnings)
        for section in (
            self._build_up(),
            self._beside_lmp(),
            self._flows(),
            self._prices(),
            self._commitments(),
            self._core(),
            self._gap(),
        ):
            if section.grids or section.charts or section.title == "Stability":
                yield section

    def _money(self, minor_units: int) -> Decimal:
        return in_major_units(minor_units, self._day.currency)

    def _build_up(self) -> Section:
        day, rows, figures = self._day, [], []
        for name in self._areas:
            area = day.areas[name]
            share, span = area.standalone_cost + area.payoff, area.payment_range or area.payment_interval
            ends = [None, None] if span is None else [*map(self._money, span)]
            rows.append([name, *map(self._money, (area.standalone_cost, area.cost, share, area.payment)), *ends])
            steps = {
                "cost avoided": float(self._money(area.standalone_cost - area.cost)),
                "its savings": -float(self._money(share)),
            }
            figures.append(charts.waterfall(f"Payment of {name}", steps, "payment", day.currency))
        kind = "95% interval" if day.sampling else "Proven range"
        grids = [
            Grid(
                f"payments-{day.day}",
                ["Area", "Cost alone", "Cost cleared", "Share of savings", "Payment", f"{kind}, from", "to"],
                rows,
            )
        ]
        text = (
            "An area pays what trade took off its own cost, less its share of the joint savings. "
            f"Amounts are in {day.currency}. "
        )
        if day.allocation == "nucleolus":
            text += "The shares are those of the nucleolus."
        elif day.sampling:
            text += f"The shares are a Shapley value sampled from {len(day.sampling.orders)} orders of arrival."
        else:
            text += (
                "Its share is what it saves the areas before it when it joins them, "
                "averaged over every order of arrival. "
                "The range holds whatever the smaller coalitions' exact costs are."
            )
            grids += [self._contributions()] if len(day.areas) > 1 else []
        return Section("Why each area pays what it does", text, grids, figures)

    def _contributions(self) -> Grid:
        """By the partners that the area joins or, where coalitions are many, by their number."""
        day, costs = self._day, {each.members: each.cost for each in self._day.coalitions}
        count, rows = len(day.areas), []
        for name in self._areas:
            groups: dict[str, list[tuple[float, int]]] = {}
            for members, cost in costs.items():
                if name in members:
                    before = tuple(other for other in members if other != name)
                    key = (
                        "no one"
                        if not before
                        else "+".join(before)
                        if len(costs) <= _MOST_COALITIONS
                        else f"any {len(before)}"
                    )
                    groups.setdefault(key, []).append(
                        (1 / (count * math.comb(count - 1, len(before))), costs.get(before, 0) + costs[(name,)] - cost)
                    )
            for key, group in groups.items():
                weight, saved = sum(w for w, _ in group), sum(s for _, s in group) / len(group)
                rows.append([name, key, self._money(round(saved)), 100 * weight, self._money(round(weight * saved))])
        return Grid(f"contributions-{day.day}", ["Area", "joining", "saves", "Weight, %", "Adds to its share"], rows)

    def _beside_lmp(self) -> Section:
        day = self._day
        rows = [
            [
                name,
                self._money(day.areas[name].payment),
                self._money(day.areas[name].lmp_payment),
                day.areas[name].net_import_mwh,
            ]
            for name in self._areas
        ]
        return Section(
            f"{day.allocation.capitalize()} beside LMP",
            "The LMP payment values each tie's flow at the mean of the prices at its ends. "
            "It is for comparison, and is not billed.",
            [Grid(f"lmp-{day.day}", ["Area", "Payment", "LMP payment", "Net import, MWh"], rows)],
            [payment_bars(day, self._areas)],
        )

    def _flows(self) -> Section:
        ties = [tie for tie in self._market.ties if {tie.from_area, tie.to_area} & set(self._areas)]
        figures = [
            charts.lines(
                f"{tie.name}: {tie.from_area} to {tie.to_area}",
                [
                    charts.line("flow", self._edges, self._day.ties[tie.name].flow_mw, steps=True),
                    charts.limit_lines(self._edges, tie.limit_mw),
                ],
                HOURS,
                "MW",
            )
            for tie in ties
        ]
        return Section("Tie flows against their limits", charts=figures)

    def _prices(self) -> Section:
        unit = f"{self._day.currency}/MWh"
        prices = {name: lmp for name in self._areas if (lmp := self._day.areas[name].dispatch.lmp)}
        figures = [charts.heatmap(name, self._edges, lmp, HOURS, "bus", unit) for name, lmp in prices.items()]
        every = [price for lmp in prices.values() for price in lmp.values()]
        for figure in figures:  # one colour scale, so that areas can be compared
            figure.data[0].update(zmin=float(np.min(every)), zmax=float(np.max(every)) + 0.01)
        return Section(
            "Prices by bus and hour",
            "The cost of one more MWh at each bus, with the commitments fixed.",
            charts=figures,
        )

    def _commitments(self) -> Section:
        figures = [
            charts.heatmap(
                name, self._edges, schedule.output_mw, HOURS, "unit", "MW", ~np.array(list(schedule.on.values()))
            )
            for name, schedule in self._shown.schedules.items()
            if schedule.on
        ]
        return Section("Commitments", "Each unit's output. A unit that is off is blank.", charts=figures)

    def _core(self) -> Section:
        day = self._day
        smaller = [
            each
            for each in day.coalitions
            if len(each.members) < len(day.areas) and set(each.members) & set(self._areas)
        ]
        slack = {each.members: each.cost + sum(day.areas[name].payoff for name in each.members) for each in smaller}
        tightest = sorted(smaller, key=lambda each: slack[each.members])[:_MOST_COALITIONS]
        rows = [
            [
                "+".join(each.members),
                self._money(each.cost),
                None if each.lower_bound is None else self._money(each.lower_bound),
                self._money(slack[each.members]),
            ]
            for each in tightest
        ]
        grid = Grid(
            f"core-{day.day}", ["Coalition", "Cost on its own", "Proven lower bound", "Would lose by leaving"], rows
        )
        return Section("Stability", core_sentence(day), [grid] if rows and day.core else [])

    def _gap(self) -> Section:
        rounds = [each for each in self._shown.rounds if math.isfinite(each.cost)]
        bounded = [each for each in rounds if each.lower_bound is not None]
        traces = [
            charts.line(
                "best schedule", [each.version for each in rounds], [each.cost for each in rounds], markers=True
            ),
            charts.line(
                "proven bound",
                [each.version for each in bounded],
                [each.lower_bound or 0.0 for each in bounded],
                1,
                markers=True,
            ),
        ]
        figures = (
            [
                charts.lines(
                    "Total cost",
                    traces,
                    "submission version",
                    self._day.currency,
                    tickformat="d",
                    dtick=len(rounds) // 8 + 1,
                )
            ]
            if rounds
            else []
        )
        return Section("How the gap closed", "The joint optimum lies between the two lines.", charts=figures)
