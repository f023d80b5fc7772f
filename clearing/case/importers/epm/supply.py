"""This module imports the EPM planning model's generators, as units or renewable plants, and its storage."""

import math

import numpy as np

from clearing.case.assets import Renewable, Storage, Unit
from clearing.case.importers.epm.availability import Availability
from clearing.case.importers.epm.days import RepresentativeDays
from clearing.case.importers.epm.files import Inputs
from clearing.case.importers.epm.fleet import Asset, is_in_service, list_assets
from clearing.case.importers.system import LONG_AGO_H, Fuel, SeasonalEnergy

_VARIABLE = ("PV", "PVwSTO", "OnshoreWind", "OffshoreWind", "ROR")
"""These EPM technologies follow an hourly output profile, unless the input table `pTechFuel` says otherwise."""
_STORAGE = ("Storage", "STOPV")


def add_supply(inputs: Inputs, days: RepresentativeDays) -> list[Asset]:
    """Convert the in-service generators and storage of a World Bank EPM planning model, and return them.

    The converted assets are added to `inputs.system`.
    """
    inputs.require("pGenDataInput", labels=4)
    generators, system = list(list_assets(inputs, "pGenDataInput")), inputs.system
    availability, running = Availability(inputs, days, generators), list(filter(is_in_service, generators))
    stores = list(filter(is_in_service, list_assets(inputs, "pStorageDataInput")))
    for asset in running:
        if asset.is_a(*_STORAGE):
            if asset.name not in (store.name for store in stores):
                system.note("dropped", "storage that has no row in pStorageDataInput", asset.name)
        elif _follows_a_profile(asset):
            most_mw = np.round(asset.capacity_mw * availability.hourly_shares(asset), 6)
            plant = Renewable(asset.name, asset.zone, asset.estimate("VOM", signed=True) or 0.0)
            system.renewables.append((plant, system.constant_series(0.0), most_mw))
        else:
            _add_unit(asset, days, availability)
    for asset in stores:
        if inputs.setting("fEnableStorage"):
            _add_storage(asset, availability)
        else:
            system.note("dropped", "storage, since fEnableStorage is off", asset.name)
    return [*running, *stores]


def _follows_a_profile(asset: Asset) -> bool:
    inputs = asset.inputs
    if asset.is_a("CSPPlant") and inputs.setting("fEnableCSP"):
        text = "a solar-thermal plant follows its zone's profile, and has no heat storage"
        inputs.system.note("approximated", text, asset.name)
        return True
    row = inputs.read("pTechFuel", labels=2).get(asset.tech, asset.fuel)
    follows = bool(row.find("HourlyVariation")) if row else asset.is_a(*_VARIABLE)
    if asset.is_a("CSPPlant") and not follows:
        text = "as in EPM with fEnableCSP off, a solar-thermal plant may run at any hour, with no regard to the sun"
        inputs.system.note("defaulted", text, asset.name)
    return follows


def _add_unit(asset: Asset, days: RepresentativeDays, availability: Availability) -> None:
    """Import a generator from the World Bank's EPM model as a must-run unit, with costs, fuel and ramp limits.

    As in EPM, the generator's availability caps its energy over each season of the year, and not its hourly output.
    """
    inputs, system, capacity_mw = asset.inputs, asset.inputs.system, asset.capacity_mw
    most_mw = capacity_mw * (1 + (asset.find("OverLoadFactor") or 0.0))
    least_share = asset.find("MinGenShareAllHours") if inputs.setting("fApplyMinGenShareAllHours") else None
    least_mw, shares = capacity_mw * (least_share or 0.0), availability.seasonal_shares(asset)
    if least_mw > capacity_mw * shares.min():
        system.note("approximated", "a MinGenShareAllHours above the availability was lowered to it", asset.name)
        least_mw = capacity_mw * float(shares.min())
    least_mw = min(least_mw, most_mw)
    heat_rate, fuel_price, carbon_cost = _read_fuel(asset)
    per_mwh, ends = (asset.estimate("VOM", signed=True) or 0.0) + carbon_cost, sorted({least_mw, most_mw})
    up_mw, down_mw = (_add_ramp(asset, days, *names) for names in (("RampUpRate", "up"), ("RampDnRate", "down")))
    costs = tuple((mw, round(mw * per_mwh, 6)) for mw in ends)
    unit = Unit(
        asset.name, asset.zone, least_mw, most_mw, LONG_AGO_H, least_mw, costs, (), up_mw, down_mw, must_run=True
    )
    system.units.append(unit)
    if heat_rate and fuel_price:
        name = f"{asset.fuel}-{system.area_of[asset.zone]}"
        system.add_fuel(
            unit, Fuel(name, system.constant_series(fuel_price), [round(mw * heat_rate, 6) for mw in ends], ())
        )
    for season, share, hours in zip(days.seasons, shares, days.season_hours, strict=True):
        if share * capacity_mw < most_mw:
            system.budgets.append(
                SeasonalEnergy(unit, season, max(float(share) * capacity_mw, least_mw) * float(hours))
            )
            text = "availability became a budget of energy a season, as in EPM; `study` applies it, and `run` does not"
            system.note("defaulted", text)
    if asset.row.find("fuel2"):
        system.note("dropped", "a second fuel", asset.name)


def _read_fuel(asset: Asset) -> tuple[float, float, float]:
    """Return the unit's heat rate (MMBtu/MWh), fuel price (per MMBtu) and carbon cost (per MWh)."""
    inputs, system, country = asset.inputs, asset.inputs.system, asset.inputs.system.area_of[asset.zone]
    prices = inputs.read("pFuelPrice", labels=2)
    price, per_tonne, tonnes = prices.value_in_year(inputs.year, country, asset.fuel, signed=True), 0.0, 0.0
    if inputs.setting("fEnableCarbonPrice") and (
        per_tonne := inputs.read("pCarbonPrice", 1).value_in_year_row(inputs.year)
    ):
        content = inputs.read("pFuelCarbonContent", labels=1).get(asset.fuel)
        tonnes = content.value if content else 0.0
        if content is None and price:
            system.note("defaulted", "a fuel that pFuelCarbonContent lacks pays no carbon price", asset.fuel)
    if not price and not asset.is_a("ReservoirHydro", "CSPPlant"):
        system.note("defaulted", f"a fuel with no price in {prices.file} is free", f"{country}/{asset.fuel}")
    if not price and not tonnes:
        return 0.0, 0.0, 0.0
    if not (heat_rate := asset.estimate("HeatRate") or 0.0):
        system.note("defaulted", "a unit with no heat rate burns no fuel", asset.name)
    elif tonnes:
        text = f"as in EPM, the units' costs include a carbon price of {per_tonne:g} a tonne of CO2"
        system.note("defaulted", f"{text}, which can make up much of the total; fEnableCarbonPrice switches it off")
    return heat_rate, price, heat_rate * tonnes * per_tonne


def _add_ramp(asset: Asset, days: RepresentativeDays, column: str, direction: str) -> float:
    """Return a unit's "up" or "down" ramp limit in MW per hour, from the World Bank's planning model EPM.

    `column` names the rate. Also add a time series that lifts the limit in each day's first hour. As in EPM, the limit
    is infinite if the settings turn ramps off, or if the unit has no ramp-down rate.
    """
    if not asset.inputs.setting("fApplyRampConstraint") or not asset.find("RampDnRate"):
        return math.inf
    mw_per_h = asset.capacity_mw * (asset.find(column) or 0.0)
    by_hour = np.where(days.first_of_day, math.inf, mw_per_h)
    asset.inputs.system.add_series_where_different(
        asset.zone, f"{asset.name}.ramp_{direction}_mw_per_h", by_hour, mw_per_h
    )
    return mw_per_h


def _add_storage(asset: Asset, availability: Availability) -> None:
    """Import a storage asset from the World Bank's EPM planning model.

    As in EPM, it starts each day empty, and loses energy only when charging.
    """
    inputs, system, mw = asset.inputs, asset.inputs.system, asset.capacity_mw
    mwh = asset.find("CapacityMWh") or mw * (asset.find("StorageDuration") or 0.0)
    if mwh < mw:
        system.note("defaulted", "storage holds at least an hour's output, as in EPM", asset.name)
    if not (efficiency := asset.estimate("Efficiency")):
        system.note("dropped", "storage with no efficiency, which holds nothing in EPM", asset.name)
        return
    if efficiency > 1:
        asset.row.cells.fail("Efficiency", f"{efficiency:g} is above 1")
    cost = (asset.estimate("VOM", signed=True) or 0.0) + (asset.find("VOMMWh", signed=True) or 0.0)
    store = Storage(asset.name, asset.zone, mw, mw, max(mwh, mw), 0.0, 0.0, efficiency, discharge_cost_per_mwh=cost)
    system.storages.append(store)
    system.note("defaulted", "storage starts each day empty, as in EPM")
    if availability.seasonal_shares(asset).min() < efficiency / (1 + efficiency):  # it must charge for the other hours
        system.note("dropped", "the availability of storage", asset.name)
    if asset.is_a("STOPV"):
        system.note("approximated", "storage at a solar plant may charge from the grid", asset.name)
    if inputs.setting("fApplyRampConstraint"):
        system.note("dropped", "the ramp limits of storage", asset.name)
