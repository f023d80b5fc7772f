"""This module reads one year of the Electricity Planning Model (EPM) as a power system, and notes what it drops."""

from pathlib import Path

from clearing.case.importers.epm.days import RepresentativeDays
from clearing.case.importers.epm.files import Inputs, fold_label
from clearing.case.importers.epm.load import add_loads
from clearing.case.importers.epm.reserves import add_reserves
from clearing.case.importers.epm.supply import add_supply
from clearing.case.importers.epm.trade import add_corridors, add_external_trade
from clearing.case.importers.system import System
from clearing.market.errors import InputError
from clearing.market.rules import Penalties

_YEARS = range(1970, 2199)
_DROPPED_SETTINGS = {
    "CostCurtail": "the cost of curtailment",
    "fApplyCountryCo2Constraint": "the countries' limits on CO2",
    "fApplyFuelConstraint": "the limits on fuel",
    "fApplyGenerationPhaseout": "the limits on output by fuel",
    "fApplyPlanningReserveConstraint": "the planning reserve",
    "fApplySystemCo2Constraint": "the system's limit on CO2",
    "fEnableEconomicRetirement": "the retirement of plants for their cost",
    "fEnableH2Production": "the production of hydrogen",
    "sMinRenewableSharePct": "the least share of renewables",
}


def read_epm(folder: Path, year: int | None) -> System:
    if year is None:
        raise InputError("is a folder of the Electricity Planning Model, which covers many years; name one with --year")
    if year not in _YEARS:
        raise InputError(f"--year must be from {_YEARS[0]} to {_YEARS[-1]}, not {year}")
    system = System([])
    inputs = Inputs(folder, year, system)
    if inputs.setting("fDispatchMode"):
        raise inputs.setting_error("fDispatchMode is on, but only representative days can be read")
    if inputs.setting("VoLL") <= 0:
        raise inputs.setting_error("needs a VoLL, the cost of unserved load, above zero")
    system.penalties = Penalties(*(inputs.setting(name) for name in ("VoLL", "CostSurplus", "SpinReserveVoLL")))
    _add_zones(inputs)
    days = RepresentativeDays(inputs)
    system.check_size(len(system.area_of) + len(inputs.require("pGenDataInput", labels=4)))
    add_loads(inputs, days)
    add_reserves(inputs, days, add_supply(inputs, days))
    add_corridors(inputs, days)
    add_external_trade(inputs, days)
    _note_what_is_left_out(inputs)
    return system


def _add_zones(inputs: Inputs) -> None:
    """Import each zone of the World Bank's planning model (EPM) as a bus, and each country as an area."""
    zones, countries = set(), dict[str, str]()
    for row in inputs.require("zcmap", labels=2):
        zone, country = row.labels
        if not (zone and country):
            row.cells.fail(None, "needs both a zone and its country")
        if fold_label(zone) in zones:
            row.cells.fail(None, f"the zone {zone} is in two countries")
        zones.add(fold_label(zone))
        inputs.system.area_of[zone] = countries.setdefault(fold_label(country), country)


def _note_what_is_left_out(inputs: Inputs) -> None:
    system = inputs.system
    system.note("dropped", "investment and fixed costs, which no dispatch changes")
    for setting, what in _DROPPED_SETTINGS.items():
        if inputs.setting(setting):
            system.note("dropped", f"{what}, which {setting} asks for")
    for name in inputs.unread_parameters():
        system.note("dropped", f"the table {name}, which is switched off or has no counterpart in a case")
