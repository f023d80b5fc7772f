"""This module holds an area's private data for all its days, and cuts one market day out of that data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date

from clearing.case.area_day import AreaDay
from clearing.case.assets import Demand, Line, Link, Renewable, Reserve, Storage, Unit
from clearing.case.day_builder import AreaDayBuilder
from clearing.case.offers import UnitOffers
from clearing.case.outages import Outage, Outages
from clearing.case.seasons import Budget
from clearing.case.series import Series
from clearing.market.errors import InputError
from clearing.market.interfaces import Interface
from clearing.market.private import AreaState
from clearing.market.rules import Market


@dataclass(frozen=True, eq=False)
class Area:
    """An area is one power system in the market. This holds its assets, time series, offers and outages for all days.

    The data is private to the area. The asset records hold only constant values. For values and costs that vary by
    period, including fuel costs, use `build_day`.
    """

    name: str
    load_share: dict[str, float]
    lines: tuple[Line, ...]
    units: tuple[Unit, ...]
    renewables: tuple[Renewable, ...]
    storages: tuple[Storage, ...]
    demands: tuple[Demand, ...]
    series: Series
    links: tuple[Link, ...]
    reserves: tuple[Reserve, ...]
    offers: dict[str, UnitOffers]
    outages: Outages
    one_limit: frozenset[tuple[str, str]]
    """These are the lines and links whose emergency or reverse limit is blank in the input, and so equals `limit_mw`.

    Each item is ("line", name) or ("link", name).
    """
    budgets: tuple[Budget, ...] = ()
    """These cap the MWh that a unit or plant may give in a season. Only multi-day planning studies apply them."""
    interfaces: tuple[Interface, ...] = ()
    initial_flow_mw: Mapping[str, float] = field(default_factory=dict)
    """This is the MW flowing just before the first period, by name, on each tie line for which the input gives it.

    An interface (a limited sum of tie flows) may be listed too.
    """

    def restrict_to_day(self, market: Market, day: date) -> "Area":
        """Return the area with its time series, cost curves and outages cut down to those that one day's SCUC needs.

        That includes the hours planned past the day's end, and the outages of the period before the day. A missing
        period raises `InputError`.
        """
        if gaps := self.series.gap_faults(market, day):
            raise InputError(gaps)
        edges = market.period_edges(day, self.series.lookahead_periods(market, day))
        first, end = int(edges[0]), int(edges[-1])
        return replace(
            self,
            series=self.series.select_periods(edges[:-1]),
            outages=self.outages.select_window(first - market.period_minutes, end),
            offers={name: own.select_window(first, end) for name, own in self.offers.items()},
            budgets=(),
        )

    def with_initial_state(self, state: AreaState) -> "Area":
        """Return a copy of the area whose units and storage begin the first period in `state`.

        A must-run unit that begins off, within its minimum down time, must have had a forced stop. The copy therefore
        lists the hours that the unit was off as an outage.
        """
        units = tuple(
            replace(unit, initial_status_h=state.units[unit.name].status_h, initial_mw=state.units[unit.name].mw)
            for unit in self.units
        )
        first = int(self.series.minutes[0])
        stops = [
            Outage("unit", unit.name, first + math.floor(60 * unit.initial_status_h), first, 0.0)
            for unit in units
            if unit.must_run and 0 < -unit.initial_status_h < unit.min_down_h
        ]
        storages = tuple(replace(each, initial_mwh=state.storage_mwh[each.name]) for each in self.storages)
        interfaces = tuple(replace(each, initial_mw=state.interface_mw.get(each.name)) for each in self.interfaces)
        return replace(
            self, units=units, storages=storages, interfaces=interfaces, outages=self.outages.with_outages(stops)
        )

    def build_day(self, market: Market, day: date) -> AreaDay:
        """Return the input of the area's SCUC for one market day."""
        return AreaDayBuilder(self.restrict_to_day(market, day), market.on(day), day).build()
