"""This module turns the EPM planning model's spinning reserve requirements into one reserve product a country."""

from collections.abc import Sequence

import numpy as np

from clearing.case.assets import ReserveOffer
from clearing.case.importers.epm.days import RepresentativeDays
from clearing.case.importers.epm.files import Inputs
from clearing.case.importers.epm.fleet import Asset
from clearing.case.importers.system import ReserveProduct


def add_reserves(inputs: Inputs, days: RepresentativeDays, assets: Sequence[Asset]) -> None:
    """Add a spinning reserve product for each imported country, with offers from its units in `assets`.

    A country must hold its national requirement or its share of the system-wide one, whichever is larger. A margin is
    added for wind and solar forecast error.
    """
    system, year = inputs.system, inputs.year
    by_country, pooled = (inputs.setting(f"fApply{scope}SpinReserveConstraint") for scope in ("Country", "System"))
    if not (by_country or pooled):
        return
    pooled_mw = inputs.read("pSpinningReserveReqSystem", labels=1).value_in_year_row(year) if pooled else 0.0
    if pooled and len(set(system.area_of.values())) > 1:
        system.note("approximated", "the system's spinning reserve is held by each country in proportion to its energy")
    energy = {zone: float(np.abs(load) @ days.weights) for zone, load in system.load_mw.items()}
    error, rivers = inputs.setting("sVREForecastErrorPct"), {asset.name for asset in assets if asset.is_a("ROR")}
    for country in dict.fromkeys(system.area_of.values()):
        zones = [zone for zone, owner in system.area_of.items() if owner == country]
        own_mw = inputs.read("pSpinningReserveReqCountry", labels=1).value_in_year(year, country) if by_country else 0.0
        share = sum(energy.get(zone, 0.0) for zone in zones) / (sum(energy.values()) or 1.0)
        required_mw = system.constant_series(max(own_mw, share * pooled_mw))
        for plant, _, most_mw in system.renewables:
            if error and plant.bus in zones and plant.name not in rivers:
                required_mw += error * most_mw
                system.note(
                    "approximated", "the reserve for wind and sun follows what they could give, not their output"
                )
        if required_mw.any():
            offers = _list_offers(inputs, [asset for asset in assets if asset.zone in zones])
            system.reserves.append(ReserveProduct(f"spinning-{country}", "up", zones, required_mw, (), offers=offers))


def _list_offers(inputs: Inputs, assets: Sequence[Asset]) -> list[ReserveOffer]:
    """Return the spinning reserve offers, each a limit in MW and a cost, of the units among `assets`.

    Storage makes none, since that would take an integer variable for its mode in each hour.
    """
    units, offers = {unit.name for unit in inputs.system.units}, []
    for asset in assets:
        if asset.name not in units or asset.table != "pGenDataInput":
            if asset.find("ResLimShare"):
                text = "the reserve that storage, or a plant with an hourly profile, may hold"
                inputs.system.note("dropped", text, asset.name)
        elif share := asset.estimate("ResLimShare"):
            cost = asset.estimate("ReserveCost") or 0.0
            offers.append(ReserveOffer(asset.name, "unit", share * asset.capacity_mw, cost))
    return offers
