"""This module writes a day's result as a workbook, with a sheet for each table and the JSON keys as headings."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

from clearing.exports.workbooks import Sheet, write_workbook
from clearing.market.rules import minor_digits

_AREA_MONEY = (
    "standalone_cost",
    "cost",
    "lookahead_cost",
    "payoff",
    "payment",
    "lmp_payment",
    "penalty_cost",
    "standalone_penalty_cost",
)


def write_result(path: Path, document: Mapping[str, Any]) -> None:
    """Write a day's result, given as its JSON document, as a workbook. A table with no rows gets no sheet."""
    day = _DaySheets(document)
    sheets = [
        day.summary(),
        day.areas(),
        day.deviations(),
        day.coalitions(),
        day.ties(),
        day.tie_flows(),
        day.shared_reserve(),
        day.interfaces(),
        day.prices(),
        day.area_series("Reserve prices", "reserve_prices", "reserve", "price"),
        day.area_series("Line flows", "line_flow_mw", "line", "flow_mw"),
        day.limits("Congestion", "congestion"),
        day.limits("Overloads", "overloads"),
        Sheet("Warnings", ["warning"], [[text] for text in document["warnings"]]),
    ]
    write_workbook(path, [sheet for sheet in sheets if sheet.rows])


class _DaySheets:
    """This makes each sheet of a day's workbook from the result's JSON document."""

    def __init__(self, document: Mapping[str, Any]) -> None:
        self._document = document
        self._starts = [datetime.fromisoformat(start) for start in document["period_starts"]]

    def _money(self, *amounts: float | None) -> list[Decimal | None]:
        """Return the amounts as exact decimals of the currency."""
        digits = minor_digits(self._document["currency"])
        return [None if amount is None else Decimal(f"{amount:.{digits}f}") for amount in amounts]

    def summary(self) -> Sheet:
        """Return the spreadsheet tab that shows the day's totals, such as cost and savings.

        A result from the database also shows its version number, when it was stored, and a hash for verifying it.
        """
        held = self._document
        money = ("total_cost", "lower_bound", "savings", "penalty_savings")
        items = {
            "market": held["market"],
            "day": date.fromisoformat(held["day"]),
            **{name: held.get(name) for name in ("revision", "reason", "final", "stale", "currency", "allocation")},
            **dict(zip(money, self._money(*map(held.get, money)), strict=True)),
            "gap": held["gap"],
            "core": held["core"] and held["core"]["status"],
            "decoupled": ", ".join(held.get("decoupled", ())) or None,
            "recorded_at": held.get("recorded_at") and datetime.fromisoformat(held["recorded_at"]),
            "receipt": held.get("receipt"),
        }
        return Sheet(
            "Summary", ["item", "value"], [[name, value] for name, value in items.items() if value is not None]
        )

    def areas(self) -> Sheet:
        """Return the sheet of each area's costs, payment and net import."""
        billed, areas = self._document.get("billed") or {}, self._document["areas"]
        rows = []
        for name in sorted(areas.keys() | billed.keys()):  # an area that a revision leaves out is still billed
            own = areas.get(name, {})
            amounts = (*map(own.get, _AREA_MONEY), *(own.get("payment_range") or (None, None)), billed.get(name))
            rows.append([name, *self._money(*amounts), own.get("net_import_mwh")])
        return Sheet("Areas", ["area", *_AREA_MONEY, "payment_low", "payment_high", "billed", "net_import_mwh"], rows)

    def deviations(self) -> Sheet:
        """Return the sheet of each area's deviation from its cleared net import, and the payment for that deviation.

        It is empty if the day has no meter readings.
        """
        metering = self._document.get("metering")
        rows = (
            [
                [name, own["deviation_mwh"], *self._money(own["deviation_payment"], metering["billed"][name])]
                for name, own in sorted((self._document["areas"] | metering["decoupled"]).items())
            ]
            if metering
            else []
        )
        return Sheet("Deviations", ["area", "deviation_mwh", "deviation_payment", "billed"], rows)

    def coalitions(self) -> Sheet:
        """Return the sheet of each coalition's cost and lower bound, and why its optimisation stopped."""
        rows = [
            [" + ".join(each["members"]), *self._money(each["cost"], each["lower_bound"]), each["stop_reason"]]
            for each in self._document["coalitions"]
        ]
        return Sheet("Coalitions", ["members", "cost", "lower_bound", "stop_reason"], rows)

    def ties(self) -> Sheet:
        """Return the sheet of each tie's congestion rent."""
        rows = [[name, *self._money(tie["rent"])] for name, tie in self._document["ties"].items()]
        return Sheet("Ties", ["tie", "rent"], rows)

    def tie_flows(self) -> Sheet:
        """Return the sheet of each tie's flow and end prices, by period."""
        names = ("flow_mw", "from_price", "to_price")
        rows = [
            row
            for name, tie in self._document["ties"].items()
            for row in self._period_rows([name], *(tie[each] for each in names))
        ]
        return Sheet("Tie flows", ["tie", "period_start", *names], rows)

    def shared_reserve(self) -> Sheet:
        """Return the sheet of the MW of reserve that areas hold for each other across ties, by tie and period."""
        held = {
            name: tie["reserve_mw"] for name, tie in self._document["ties"].items() if any(tie.get("reserve_mw", ()))
        }
        rows = [row for name, mw in held.items() for row in self._period_rows([name], mw)]
        return Sheet("Shared reserve", ["tie", "period_start", "reserve_mw"], rows)

    def interfaces(self) -> Sheet:
        """Return the sheet of each interface's flow by period. An interface between areas has a blank `area` cell."""
        rows = [
            row
            for area, own in {"": self._document, **self._document["areas"]}.items()
            for name, each in own.get("interfaces", {}).items()
            for row in self._period_rows([area, name], each["flow_mw"])
        ]
        return Sheet("Interfaces", ["area", "interface", "period_start", "flow_mw"], rows)

    def prices(self) -> Sheet:
        """Return the sheet of each bus's LMP and its energy and congestion components, by period."""
        rows = [
            row
            for area, own in self._document["areas"].items()
            for bus, lmp in own["lmp"].items()
            for row in self._period_rows([area, bus], lmp, own["lmp_energy"], own["lmp_congestion"][bus])
        ]
        return Sheet("Prices", ["area", "bus", "period_start", "lmp", "lmp_energy", "lmp_congestion"], rows)

    def area_series(self, title: str, field: str, item: str, quantity: str) -> Sheet:
        """Return a sheet of one quantity, such as line flows, with a row for each area, item and period.

        `field` is the quantity's key in each area's JSON result. `item` and `quantity` are the headings of the columns
        of names and of values.
        """
        rows = [
            row
            for area, own in self._document["areas"].items()
            for name, values in (own.get(field) or {}).items()
            for row in self._period_rows([area, name], values)
        ]
        return Sheet(title, ["area", item, "period_start", quantity], rows)

    def limits(self, title: str, field: str) -> Sheet:
        """Return a sheet of the binding network limits (`field` is "congestion") or the violated ones ("overloads")."""
        limits = [
            each | {"period_start": datetime.fromisoformat(each["period_start"])}
            for each in self._document[field] or ()
        ]
        return Sheet(title, list(limits[0]) if limits else [], [list(each.values()) for each in limits])

    def _period_rows(self, key: Sequence[str], *series: Sequence[float]) -> list[list[object]]:
        """Return one row a period, with the leading cells in `key`, the period's start, and each series' value."""
        return [[*key, *values] for values in zip(self._starts, *series, strict=True)]
