"""A settled day, as DataFrames."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import asdict, fields
from datetime import date
from decimal import Decimal
from typing import Any

import pandas as pd


class Result:
    """Money is in the market's currency. Periods are indexed by their UTC start."""

    def __init__(self, document: Mapping[str, Any]) -> None:
        self._document = document
        self.market: str = document["market"]
        self.day: date = date.fromisoformat(document["day"])
        self.revision: int = document["revision"]
        self.total_cost: float = document["total_cost"]
        self.lower_bound: float | None = document["lower_bound"]
        self.gap: float | None = document["gap"]
        self.savings: float = document["savings"]
        self.warnings: list[str] = document["warnings"]

    def __repr__(self) -> str:
        return (
            f"<Result of {self.market} on {self.day}, revision {self.revision}: "
            f"cost {self.total_cost:,}, savings {self.savings:,}>"
        )

    def to_dict(self) -> dict[str, Any]:
        """What `clearing show --json` prints."""
        return deepcopy(dict(self._document))

    @property
    def areas(self) -> pd.DataFrame:
        names = ("standalone_cost", "cost", "payoff", "payment", "lmp_payment", "net_import_mwh")
        rows = {
            area: [*(own[name] for name in names), *(own["payment_range"] or (None, None))]
            for area, own in self._document["areas"].items()
        }
        return pd.DataFrame(
            list(rows.values()), pd.Index(list(rows), name="area"), [*names, "payment_low", "payment_high"], float
        )

    @property
    def coalitions(self) -> pd.DataFrame:
        return pd.DataFrame([{**each, "members": tuple(each["members"])} for each in self._document["coalitions"]])

    @property
    def flows(self) -> pd.DataFrame:
        """MW, one column a tie."""
        return pd.DataFrame(
            {tie: own["flow_mw"] for tie, own in self._document["ties"].items()}, period_index(self._document)
        )

    @property
    def prices(self) -> pd.DataFrame:
        """Per MWh, one column for each (area, bus)."""
        columns = {(area, bus): lmp for area, own in self._document["areas"].items() for bus, lmp in own["lmp"].items()}
        return pd.DataFrame(columns, period_index(self._document))


def period_index(document: Mapping[str, Any]) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(document["period_starts"], name="period_start")


def records_frame(kind: type[Any], records: Sequence[Any]) -> pd.DataFrame:
    rows = [
        {name: float(value) if isinstance(value, Decimal) else value for name, value in asdict(record).items()}
        for record in records
    ]
    return pd.DataFrame(rows, columns=[field.name for field in fields(kind)])


def units_frame(schedule: Mapping[str, Any]) -> pd.DataFrame:
    """One row for each unit and period of a schedule's document."""
    units = {unit: pd.DataFrame(columns, period_index(schedule)) for unit, columns in schedule["units"].items()}
    return pd.concat(units, names=["unit"]) if units else pd.DataFrame(columns=["on", "output_mw", "reserve_mw"])
