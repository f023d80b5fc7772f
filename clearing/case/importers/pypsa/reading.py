"""This module converts a PyPSA network to a `System`, the importers' common form of a power system."""

from dataclasses import replace
from datetime import date

from clearing.case.importers.penalties import stiff_penalty
from clearing.case.importers.pypsa.caps import RatingCaps
from clearing.case.importers.pypsa.generators import add_generators
from clearing.case.importers.pypsa.grid import BranchReader, bus_of
from clearing.case.importers.pypsa.network import Component, PypsaNetwork
from clearing.case.importers.pypsa.scope import check_scope
from clearing.case.importers.pypsa.snapshots import map_snapshots
from clearing.case.importers.pypsa.storage import add_storage_unit, add_store
from clearing.case.importers.system import ONLY_AREA, System
from clearing.case.tables.market_files import area_name_fault
from clearing.case.tables.names import suggestion
from clearing.market.errors import InputError
from clearing.market.rules import Penalties


def read_pypsa(
    network: PypsaNetwork, first: date | None, last: date | None, undated: date, area_column: str | None = None
) -> System:
    """Return the system of a PyPSA network, for the days from `first` to `last`.

    Snapshots with no dates start on `undated`. `area_column` is the column of the buses that gives their areas.
    """
    inactive = [each for components in network.tables.values() for each in components if not each.flag("active", True)]
    network = _select_active(network, slice(None), network.periods)
    check_scope(network)
    system, chosen = map_snapshots(network, first, last, undated)
    network = _select_active(network, chosen, len(system.times))
    system.check_size(len(network["buses"]) + len(network["generators"]))
    for component in inactive:
        system.note("dropped", "a component that is not active", component.name)
    _add_buses(system, network["buses"], area_column)
    for load in network["loads"]:
        system.add_load(bus_of(system, load), -load.number("sign", -1.0) * load.series("p_set", 0.0))
    caps = RatingCaps(system, network)
    BranchReader(system, network)
    for storage_unit in network["storage_units"]:
        add_storage_unit(system, storage_unit, caps)
    for store in network["stores"]:
        add_store(system, store, caps)
    add_generators(system, network["generators"], caps)
    system.penalties = Penalties(*[stiff_penalty(system)] * 3)
    for shunt in network["shunt_impedances"]:
        system.note("dropped", "a shunt impedance, which PyPSA's optimisation leaves out too", shunt.name)
    system.note("dropped", "reactive power, voltages, losses in lines, capital costs, carriers and coordinates")
    system.note(
        "defaulted", f"shedding and spill, which PyPSA forbids, cost {system.penalties.unserved_per_mwh:g} a MWh"
    )
    return system


def _select_active(network: PypsaNetwork, chosen: slice, periods: int) -> PypsaNetwork:
    """Return the network with only its active components, and with their time series cut to the `chosen` snapshots.

    `periods` is the number of those snapshots. A name that is repeated within a table raises `InputError`.
    """
    tables = {}
    for kind, components in network.tables.items():
        names = set()
        for component in components:
            if component.name in names:
                component.fail(None, "the name stands twice")
            names.add(component.name)
        active = (each.select_snapshots(chosen, periods) for each in components if each.flag("active", True))
        tables[kind] = [_upgrade_to_version_1(each) if network.version.startswith("0.") else each for each in active]
    return replace(network, tables=tables)


def _upgrade_to_version_1(component: Component) -> Component:
    """Return a component of a network from before PyPSA 1, with its constant `p_set` removed unless it is a load.

    In those versions, a constant `p_set` applied only to the power flow, and not to the optimisation.
    """
    return component if component.kind == "loads" else replace(component, cells=component.cells | {"p_set": ""})


def _add_buses(system: System, buses: list[Component], area_column: str | None) -> None:
    """Add each bus to the area that its `area_column` names, or all to one area if there is no such column."""
    if not buses:
        raise InputError("has no buses")
    if area_column and area_column not in (columns := buses[0].cells):
        hint = suggestion(area_column, columns)
        raise InputError(f"--areas {area_column} is neither a file nor a column of the network's buses{hint}")
    for bus in buses:
        area = bus.text(area_column) if area_column else ONLY_AREA
        if cause := area_name_fault(area) if area else "an area's name is not blank":
            bus.fail(area_column, cause)
        system.area_of[bus.name] = area
