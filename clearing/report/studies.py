"""This module makes a study's report: who gains from trade, where power flows, and how each scenario compares."""

from collections.abc import Sequence

from clearing.report import charts
from clearing.report.flow_diagram import flow_diagram, place_areas
from clearing.report.page import Chart, Fact, Page, ReportTable, Section
from clearing.report.study_wording import (
    Scale,
    describe_days,
    describe_gains,
    describe_gap,
    describe_savings,
    describe_scenario,
    describe_unused_energy,
)
from clearing.roles.study.results import ScenarioResult


def study_page(results: Sequence[ScenarioResult]) -> Page:
    report, (base, *scenarios) = _StudyReport(results), results
    money, energy = report.money, report.energy
    warnings = [*base.warnings]
    warnings += [
        f"{each.scenario}: {text}" for each in scenarios for text in each.warnings if text not in base.warnings
    ]
    return Page(
        f"Study of {base.market}",
        f"{describe_days(base)}. All amounts are sums over that period.",
        [describe_savings(base, money)],
        [
            Fact("total-cost", "Total cost, with trade", _format_signed(base.total_cost, money), "Penalties included"),
            Fact(
                "savings",
                "Savings from trade",
                _format_signed(base.savings, money),
                f"{_format_signed(base.savings - base.penalty_savings, money)} without the penalties",
            ),
            Fact(
                "unserved",
                "Unserved load, with trade",
                energy.spell(base.shed_mwh),
                f"{energy.spell(base.standalone_shed_mwh)} without trade",
            ),
            Fact("gap", "Certified gap", describe_gap(results), "The most that a total can be above its optimum"),
        ],
        [
            Section(
                "In brief",
                notes=[*describe_gains(base, money), *(describe_scenario(each, money) for each in scenarios)],
            ),
            report.show_gains(),
            report.show_flows(),
            *([report.compare_scenarios()] if scenarios else []),
            *map(report.show_scenario, scenarios),
            *([report.show_water()] if any(each.budgets for each in results) else []),
            *([Section("Warnings", notes=warnings)] if warnings else []),
        ],
        footer="Without trade, each area serves its own load, and the ties carry only their base schedules: the flows "
        "that existing contracts fix. Costs are those that the areas state.",
    )


def _format_signed(amount: float, scale: Scale) -> str:
    return "−" * (amount < 0) + scale.spell(amount)


class _StudyReport:
    """This makes the sections of a study's report, all with the same units, map of the areas and scale of flows."""

    def __init__(self, results: Sequence[ScenarioResult]) -> None:
        self._results, self._base = results, results[0]
        self.money, self.energy = Scale.of_money(results), Scale.of_energy(results)
        self._rule = "Shapley value" if self._base.allocation == "shapley" else "nucleolus"
        ties = [tie for each in results for tie in each.ties.values()]
        areas = sorted({area for each in results for area in each.areas})
        self._places = place_areas(areas, ((tie.from_area, tie.to_area) for tie in ties))
        self._widest_mwh = max((tie.forward_mwh + tie.reverse_mwh for tie in ties), default=0.0)

    def show_gains(self) -> Section:
        money, energy = self.money, self.energy
        areas = dict(sorted(self._base.areas.items(), key=lambda each: -each[1].gain))
        rows = [
            [
                area,
                *map(money.convert, (own.gain, own.lmp_gain, own.payment, own.penalty_savings)),
                *map(energy.convert, (own.standalone_shed_mwh, own.shed_mwh, own.net_import_mwh)),
            ]
            for area, own in areas.items()
        ]
        headings = ["Area", "Gain", "Gain at LMP", "Pays", "Penalties avoided"]
        headings += [f"{name}, {energy.name}" for name in ("Unserved alone", "Unserved with trade", "Net import")]
        text = (
            f"An area's gain is its cost alone, less its cost with trade and what it pays the others. The {self._rule} "
            "shares the savings by what each area adds to each group of areas. The other split pays for each tie's "
            f"flow at the locational marginal prices (LMP) at its ends. Money is in {money.name}, and a negative "
            "payment is money received."
        )
        gains = {area: (own.gain, own.lmp_gain) for area, own in areas.items()}
        return Section(
            "Who gains from trade", text, [ReportTable("gains", headings, rows)], [self._bars("Gain", gains)]
        )

    def show_flows(self) -> Section:
        text = (
            f"An arrow and its number show a tie's net energy, in {self.energy.name}. Its width shows the energy "
            "that it carries both ways, and its colour how often it is full."
        )
        return Section("Flows and congestion", text, [self._tie_table(self._base)], [self._diagram(self._base)])

    def compare_scenarios(self) -> Section:
        rows = [
            [
                each.scenario,
                *map(self.money.convert, (each.total_cost, each.savings, each.benefit, each.project_cost)),
                self.energy.convert(each.shed_mwh),
                ", ".join(each.losers) or ("" if each is self._base else "none"),
            ]
            for each in self._results
        ]
        headings = ["Scenario", "Total cost", "Savings from trade", "Benefit", "Project cost"]
        headings += [f"Unserved, {self.energy.name}", "Worse off"]
        text = (
            "A scenario's benefit to an area is how far the area's cost plus its payment is below the base's. "
            f"A project's cost is shared in proportion to the benefits above zero. Money is in {self.money.name}."
        )
        return Section("Scenarios beside the base", text, [ReportTable("scenarios", headings, rows)])

    def show_scenario(self, result: ScenarioResult) -> Section:
        areas = dict(sorted(result.areas.items(), key=lambda each: -(each[1].benefit or 0)))
        headings, rows = ["Area", "Benefit", "Benefit at LMP", "Gain from trade", "Gain in the base"], []
        for area, own in areas.items():
            before = self._base.areas[area].gain if area in self._base.areas else None
            shares = [own.cost_share, (own.benefit or 0) - (own.cost_share or 0)] if result.project_cost else []
            rows.append([area, *map(self.money.convert, (own.benefit, own.lmp_benefit, own.gain, before, *shares))])
        headings += ["Share of the cost", "Benefit after that"] if result.project_cost else []
        text = describe_scenario(result, self.money)
        benefits = {area: (own.benefit or 0, own.lmp_benefit or 0) for area, own in areas.items()}
        grid = ReportTable(f"benefits-{result.scenario}", headings, rows, f"Each area's figures, in {self.money.name}")
        figures = [self._bars(f"Benefit from {result.scenario}", benefits), self._diagram(result)]
        return Section(f"Scenario {result.scenario}", text, [grid, self._tie_table(result)], figures)

    def show_water(self) -> Section:
        uses = [(each.scenario, use) for each in self._results for use in each.budgets]
        rows = [
            [
                use.asset,
                use.area,
                use.season,
                name,
                *map(self.energy.convert, (use.energy_mwh, use.used_mwh)),
                use.value_per_mwh,
            ]
            for name, use in uses
        ]
        headings = ["Asset", "Area", "Season", "Scenario", f"Budget, {self.energy.name}", f"Used, {self.energy.name}"]
        grid = ReportTable("budgets", [*headings, f"Value, {self._base.currency}/MWh"], rows, "Each budget")
        notes = [note for each in self._results for note in describe_unused_energy(each, self.energy)]
        text = "A budget's value is what one more MWh in it would save the market."
        return Section("Energy budgets", text, [grid], notes=notes)

    def _bars(self, title: str, amounts: dict[str, tuple[float, float]]) -> Chart:
        ours, at_prices = ([value / self.money.size for value in each] for each in zip(*amounts.values(), strict=True))
        series = {self._rule[0].upper() + self._rule[1:]: ours, "LMP": at_prices}
        return charts.bars(f"{title}, by area", list(amounts), series, self.money.name, "area")

    def _diagram(self, result: ScenarioResult) -> Chart:
        labels = {
            name: f"{abs(tie.flow_mwh) / self.energy.size:,.0f}" + "<br>new" * (name not in self._base.ties)
            for name, tie in result.ties.items()
        }
        return flow_diagram(f"Flows, {result.scenario}", result, self._places, self._widest_mwh, labels)

    def _tie_table(self, result: ScenarioResult) -> ReportTable:
        rows = [
            [
                name,
                *((tie.from_area, tie.to_area) if tie.flow_mwh >= 0 else (tie.to_area, tie.from_area)),
                self.energy.convert(abs(tie.flow_mwh)),
                tie.congested_hours,
                self.money.convert(tie.rent),
            ]
            for name, tie in result.ties.items()
        ]
        headings = ["Tie", "From", "To", f"Net, {self.energy.name}", "Hours at a limit", f"Rent, {self.money.name}"]
        return ReportTable(f"ties-{result.scenario}", headings, rows, "Each tie's energy, congestion and rent")
