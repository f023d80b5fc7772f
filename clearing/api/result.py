"""This module gives a settled day as DataFrames."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import asdict, fields
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from clearing import report
from clearing.api.summary import result_html
from clearing.market.errors import InputError
from clearing.market.rules import minor_digits
from clearing.roles.settled_day import SettledDay


class Result:
    """A result is one settled day, with its tables as DataFrames.

    Money is in the market's currency. Periods are indexed by their UTC start.
    """

    def __init__(self, document: Mapping[str, Any], settled: SettledDay | None = None) -> None:
        self._document, self._settled = document, settled
        self.market: str = document["market"]
        self.day: date = date.fromisoformat(document["day"])
        self.revision: int = document["revision"]
        self.total_cost: float = document["total_cost"]
        self.lower_bound: float | None = document["lower_bound"]
        self.gap: float | None = document["gap"]
        self.savings: float = document["savings"]
        self.penalty_savings: float | None = document.get("penalty_savings")
        """This is the part of `savings` that comes from avoided penalties, such as for load shed without trade."""
        self.warnings: list[str] = document["warnings"]
        self.stale: bool = document.get("stale", False)
        """This is true if the day's initial state has since been replaced by a correction of an earlier day."""
        self.shed_mwh: float = document.get("shed_mwh", 0.0)
        self.spill_mwh: float = document.get("spill_mwh", 0.0)
        self.shortfall_mwh: float = document.get("shortfall_mwh", 0.0)

    def __repr__(self) -> str:
        return (
            f"<Result of {self.market} on {self.day}, revision {self.revision}: "
            f"cost {self.total_cost:,}, savings {self.savings:,}>"
        )

    def _repr_html_(self) -> str:
        gains = self.gains
        return result_html(self._document, self.areas.assign(gain=gains.iloc[:, 0], lmp_gain=gains["lmp"]))

    def to_dict(self) -> dict[str, Any]:
        """Return the day's costs, payments, flows and prices as a JSON-ready dict."""
        return deepcopy(dict(self._document))

    def to_xlsx(self, path: str | Path) -> None:
        """Write the day's costs, payments, flows and prices as an Excel workbook, with one sheet per table."""
        from clearing.exports.results import write_result

        write_result(Path(path), self._document)

    @property
    def areas(self) -> pd.DataFrame:
        """The table has one row per area, with its costs, payments, net import and payoff, which is -(cost + payment).

        `payment_low` and `payment_high` bound what the payment would be if every coalition were solved to optimality.
        """
        names = ("standalone_cost", "cost", "payoff", "payment", "lmp_payment", "net_import_mwh")
        rows = {
            area: [*(own[name] for name in names), *(own["payment_range"] or (None, None))]
            for area, own in self._document["areas"].items()
        }
        return pd.DataFrame(
            list(rows.values()), pd.Index(list(rows), name="area"), [*names, "payment_low", "payment_high"], float
        )

    @property
    def deviations(self) -> pd.DataFrame:
        """The table has each area's imbalance in MWh (metered minus scheduled net import) and imbalance payment."""
        areas = self._document["areas"] | (self._document.get("metering") or {}).get("decoupled", {})
        names = ["deviation_mwh", "deviation_payment"]
        rows = [[own.get(name, 0.0) for name in names] for own in areas.values()]
        return pd.DataFrame(rows, pd.Index(list(areas), name="area"), names, float)

    @property
    def gains(self) -> pd.DataFrame:
        """The table has each area's gain from trade: its stand-alone cost, less its cleared cost and its payment.

        One column uses the billed payment, and is named after the allocation rule, such as "shapley". The column "lmp"
        uses the payment at nodal prices instead.
        """
        areas, digits = self.areas, minor_digits(self._document["currency"])
        payments = areas[["payment", "lmp_payment"]].set_axis([self._document["allocation"], "lmp"], axis=1)
        return payments.rsub(areas["standalone_cost"] - areas["cost"], axis=0).round(digits) + 0.0

    @property
    def coalitions(self) -> pd.DataFrame:
        """The table has one row per coalition of areas: its members, cost, lower bound and why its solve stopped."""
        return pd.DataFrame([{**each, "members": tuple(each["members"])} for each in self._document["coalitions"]])

    @property
    def flows(self) -> pd.DataFrame:
        """The table has the flows in MW, with one row a period and one column a tie."""
        return pd.DataFrame(
            {tie: own["flow_mw"] for tie, own in self._document["ties"].items()}, period_index(self._document)
        )

    @property
    def shared_reserve(self) -> pd.DataFrame:
        """The table has the spinning reserve shared across each tie in MW, with a row per period and a column per tie.

        A positive value is reserve that the tie's `from_area` holds for its `to_area`.
        """
        held = {tie: own.get("reserve_mw", 0.0) for tie, own in self._document["ties"].items()}
        return pd.DataFrame(held, period_index(self._document))

    @property
    def interface_flows(self) -> pd.DataFrame:
        """The table has the MW on each interface (a weighted sum of flows) by period, in columns (area, interface).

        An interface over ties between areas has the empty string as its area.
        """
        owners, periods = {"": self._document, **self._document["areas"]}, period_index(self._document)
        flows = {
            (area, name): each["flow_mw"]
            for area, own in owners.items()
            for name, each in own.get("interfaces", {}).items()
        }
        values = np.reshape(list(flows.values()), (len(flows), len(periods))).T
        return pd.DataFrame(values, periods, pd.MultiIndex.from_tuples(list(flows), names=["area", "interface"]))

    @property
    def prices(self) -> pd.DataFrame:
        """The table has the LMPs per MWh, with one row a period and one column for each (area, bus)."""
        columns = {(area, bus): lmp for area, own in self._document["areas"].items() for bus, lmp in own["lmp"].items()}
        return pd.DataFrame(columns, period_index(self._document))

    @property
    def reserve_prices(self) -> pd.DataFrame:
        """The table has the reserve prices per MW and hour, with a row per period and columns (area, reserve product).

        Spinning reserve is named "reserve_mw".
        """
        return self._frame_by_area("reserve_prices", "reserve")

    @property
    def line_flows(self) -> pd.DataFrame:
        """The table has the MW on each line and DC link inside the areas by period, in columns (area, line).

        An area that did not disclose its network has no columns.
        """
        return self._frame_by_area("line_flow_mw", "line")

    @property
    def congestion(self) -> pd.DataFrame:
        """The table has one row for each binding network limit and period, with its flow and shadow price per MWh.

        `kind` is "line", "link", "tie", "interface", "ramp" or "reserve". For a limit on ties, `area` is the first
        tie's `from_area`. For an N-1 limit, `outage` names the lost line, and `flow_mw` is the flow after the outage.
        """
        return self._limits_frame("congestion", "shadow_price")

    @property
    def overloads(self) -> pd.DataFrame:
        """The table lists the cleared schedule's post-outage (N-1) overloads, with a row per limit and period.

        Such overloads can remain after clearing because an outage also shifts the flows on AC ties between areas.
        """
        return self._limits_frame("overloads", "outage_area")

    def figures(self) -> dict[str, Any]:
        """Return the day's charts of payments, flows, congestion and prices as Plotly figures, by title.

        This needs `clearing[report]`. `Ledger.figures` also has the commitments and the optimisation's progress.
        """
        if self._settled is None:
            raise InputError("this result was made from a document, and has no figures; use Ledger.figures")
        return report.day_figures(self._settled)

    def _frame_by_area(self, field: str, level: str) -> pd.DataFrame:
        """Return a table of one quantity, such as line flows, with a row per period and columns (area, item).

        `field` is the quantity's key in each area's JSON result, and `level` names the kind of item, such as "line".
        """
        areas, periods = self._document["areas"], period_index(self._document)
        series = {(area, name): each for area, own in areas.items() for name, each in (own[field] or {}).items()}
        values = np.reshape(list(series.values()), (len(series), len(periods))).T
        return pd.DataFrame(values, periods, pd.MultiIndex.from_tuples(list(series), names=["area", level]))

    def _limits_frame(self, field: str, last: str) -> pd.DataFrame:
        """Return a table of the binding limits (`field` is "congestion") or violated ones ("overloads"), by time.

        `last` names the one column that only this table has, such as "shadow_price".
        """
        names = ["period_start", "area", "kind", "line", "from_bus", "to_bus", "outage", "flow_mw", "limit_mw", last]
        frame = pd.DataFrame(self._document[field], columns=names)
        frame["period_start"] = pd.to_datetime(frame["period_start"], utc=True)
        frame = frame.astype({name: float for name in ("flow_mw", "limit_mw", "shadow_price") if name in names})
        return frame.sort_values("period_start", kind="stable", ignore_index=True)


def period_index(document: Mapping[str, Any]) -> pd.DatetimeIndex:
    """Return the `period_starts` of a JSON result or schedule as a pandas index."""
    return pd.DatetimeIndex(document["period_starts"], name="period_start")


def records_frame(kind: type[Any], records: Sequence[Any]) -> pd.DataFrame:
    """Return dataclasses of one kind as a DataFrame, with one column a field and decimals as floats."""
    rows = [
        {name: float(value) if isinstance(value, Decimal) else value for name, value in asdict(record).items()}
        for record in records
    ]
    return pd.DataFrame(rows, columns=[field.name for field in fields(kind)])


def units_frame(schedule: Mapping[str, Any]) -> pd.DataFrame:
    """Convert an area's JSON unit schedule to a table of status, output and reserve, indexed by unit and period."""
    units = {unit: pd.DataFrame(columns, period_index(schedule)) for unit, columns in schedule["units"].items()}
    return pd.concat(units, names=["unit"]) if units else pd.DataFrame(columns=["on", "output_mw", "reserve_mw"])
