"""This module imports the EPM planning model's transmission corridors as controllable lines, and its outside trade.

Buying from a zone outside the model becomes a plant, and selling to one becomes a price-responsive demand.
"""

import math
from itertools import combinations

import numpy as np

from clearing.case.assets import Demand, Renewable
from clearing.case.importers.epm.days import RepresentativeDays
from clearing.case.importers.epm.files import Inputs, Parameter, fold_label
from clearing.case.importers.system import DcLine
from clearing.market.arrays import Floats

_COMMITTED = 2


def add_corridors(inputs: Inputs, days: RepresentativeDays) -> None:
    """Add a controllable line to the imported system for each pair of zones that can trade in the imported year.

    Its name has the two zones in alphabetical order.
    """
    system = inputs.system
    if not inputs.setting("fEnableInternalExchange"):
        system.note("dropped", "all lines between zones, since fEnableInternalExchange is off")
        return
    for one, other in combinations(sorted(system.area_of), 2):
        name, built_mw = f"{one}-{other}", _new_capacity(inputs, one, other)
        forward, backward = (_limit(inputs, days, *ends) + built_mw for ends in ((one, other), (other, one)))
        contracts = [
            inputs.read("pMinImport", 2).value_in_year(inputs.year, *ends) for ends in ((one, other), (other, one))
        ]
        if forward.any() or backward.any():
            system.dc_lines.append(DcLine(name, one, other, -backward, forward, _loss_share(inputs, one, other)))
        if contracted_mw := round(contracts[0] - contracts[1], 6):
            system.base_mw[name] = np.clip(contracted_mw, -backward, forward)
            text = "pMinImport became a tie's base schedule, which trade may undo; within an area it has no effect"
            system.note("approximated", text, name)
            if np.any(system.base_mw[name] != contracted_mw):
                system.note("approximated", "a pMinImport above the transfer limit was cut to it", name)
        if min(contracts) > 1e-6:
            system.note("approximated", "minimum flows in both directions were netted", name)


def _read_seasonal_values(
    inputs: Inputs, days: RepresentativeDays, table: Parameter, *labels: str, last: str = ""
) -> Floats:
    """Return a table's per-season values for the imported year, spread over the representative days' hours.

    The table is an input of EPM, the World Bank's planning model. Its rows are looked up by (*labels, season), with
    `last` appended if given.
    """
    keys = [(*labels, season, *([last] if last else [])) for season in days.seasons]
    return days.expand_to_hours(np.array([table.value_in_year(inputs.year, *key, fills_blanks=True) for key in keys]))


def _limit(inputs: Inputs, days: RepresentativeDays, sender: str, receiver: str) -> Floats:
    """Return the hourly limit in MW on the transfer from one zone to another, not counting planned lines."""
    table = inputs.read("pTransferLimit", labels=3)
    if inputs.setting("fRemoveInternalTransferLimit"):
        rows = [table.get(sender, receiver, season) for season in days.seasons]
        planned = (inputs.read("pNewTransmission", 2).get(*ends) for ends in ((sender, receiver), (receiver, sender)))
        if any(row.find(year) for row in rows if row for year in row.years.values()) or any(planned):
            return inputs.system.constant_series(math.inf)
    return _read_seasonal_values(inputs, days, table, sender, receiver)


def _new_capacity(inputs: Inputs, one: str, other: str) -> float:
    """Return the MW of firmly planned new lines between two zones, if in service by the year being imported.

    The data come from EPM, the World Bank's planning model. Lines that are only options to build are reported as
    dropped.
    """
    if not (inputs.setting("fAllowTransferExpansion") and inputs.setting("fEnableCapacityExpansion", 1)):
        return 0.0
    table = inputs.read("pNewTransmission", labels=2)
    rows = [row for ends in ((one, other), (other, one)) if (row := table.get(*ends)) and row.find("Status")]
    entry, lines, mw = (
        max((row.find_amount(column) or 0.0 for row in rows), default=0.0)
        for column in ("EarliestEntry", "MaximumNumOfLines", "CapacityPerLine")
    )
    if entry > inputs.year or not lines * mw:
        return 0.0
    if any(row.find("Status") == _COMMITTED for row in rows):
        return lines * mw
    inputs.system.note("dropped", f"a candidate line that EPM may build by {inputs.year}", f"{one}-{other}")
    return 0.0


def _loss_share(inputs: Inputs, one: str, other: str) -> float:
    table = inputs.read("pLossFactorInternal", labels=2)
    shares = {table.value_in_year(inputs.year, *ends) for ends in ((one, other), (other, one))} - {0.0}
    if len(shares) > 1:
        inputs.system.note("approximated", "a line whose losses differ by direction has their mean", f"{one}-{other}")
    return sum(shares) / max(len(shares), 1)


def add_external_trade(inputs: Inputs, days: RepresentativeDays) -> None:
    """Add trade with zones outside the system, at hourly prices: imports as plants, exports as demands."""
    if not inputs.setting("fEnableExternalExchange"):
        return
    system, limits = inputs.system, inputs.read("pExtTransferLimit", labels=4)
    zones = {fold_label(zone): zone for zone in system.area_of}
    borders = {
        (zones[fold_label(row.labels[0])], row.labels[1]): None for row in limits if fold_label(row.labels[0]) in zones
    }
    for zone, outside in borders:
        if (price := _trade_price(inputs, days, outside)) is None:
            system.note("dropped", "trade with an outside zone that has no price", outside)
            continue
        for direction in ("Import", "Export"):
            most_mw = _read_seasonal_values(inputs, days, limits, zone, outside, last=direction) * (price != 0)
            if not (most_mw := _cap_by_load(inputs, zone, direction, most_mw)).any():
                continue
            name = f"{zone}-{outside}-{direction.lower()}"
            if direction == "Import":
                plant = Renewable(name, zone, system.add_series_if_varying(zone, f"{name}.cost_per_mwh", price))
                system.renewables.append((plant, system.constant_series(0.0), most_mw))
            else:
                system.demands.append(
                    Demand(name, zone, system.add_series_if_varying(zone, f"{name}.value_per_mwh", price))
                )
                system.add_series(zone, f"{name}.demand_mw", most_mw)
            system.note("dropped", "the annual limit on trade with outside zones, pMaxAnnualExternalTradeShare")


def _trade_price(inputs: Inputs, days: RepresentativeDays, outside: str) -> Floats | None:
    """Return the hourly price of trade with the external zone `outside`, or None if it has no prices.

    If the data lack the year being imported, prices are interpolated between the nearest years.
    """
    table = inputs.read("pTradePrice", labels=4)
    years = sorted(
        {
            int(row.labels[3])
            for row in table
            if fold_label(row.labels[0]) == fold_label(outside) and row.labels[3].isdecimal()
        }
    )
    near = {*[year for year in years if year <= inputs.year][-1:], *[year for year in years if year >= inputs.year][:1]}
    known = {
        year: prices
        for year in sorted(near)
        if (prices := days.profile(table, outside, year=year, signed=True)) is not None
    }
    if not known:
        return None
    return np.array([np.interp(inputs.year, list(known), hour) for hour in zip(*known.values(), strict=True)])


def _cap_by_load(inputs: Inputs, zone: str, direction: str, most_mw: Floats) -> Floats:
    """Cap a zone's hourly limit on trade with unmodelled zones (`most_mw`) at a share of its country's load.

    The imported data's settings give the share for each `direction`, "Import" or "Export".
    """
    system, share = inputs.system, inputs.setting(f"sMaxHourly{direction}ExternalShare")
    if share >= 1:
        return most_mw
    own = (load for bus, load in system.load_mw.items() if system.area_of[bus] == system.area_of[zone])
    if share and most_mw.any():
        text = "the hourly limit on a country's outside trade, as a share of its load, holds for each border alone"
        system.note("approximated", text, zone)
    return np.clip(share * sum(own, system.constant_series(0.0)), 0, most_mw)
