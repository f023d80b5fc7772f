"""All that one area knows about one market day: the input of its SCUC."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

from clearing.case.assets import Demand, Line, Renewable, Storage, Unit
from clearing.market.arrays import Floats
from clearing.market.digest import digest
from clearing.market.private import AreaState, UnitState
from clearing.market.rules import Market


@dataclass(frozen=True, eq=False)
class AreaDay:
    """Each series has one column a period, and one row for each bus, plant or demand, in their order here."""

    market: Market
    name: str
    day: date
    buses: tuple[str, ...]
    lines: tuple[Line, ...]
    units: tuple[Unit, ...]
    renewables: tuple[Renewable, ...]
    storages: tuple[Storage, ...]
    demands: tuple[Demand, ...]
    load_mw: Floats
    reserve_mw: Floats
    renewable_min_mw: Floats
    renewable_max_mw: Floats
    demand_mw: Floats

    @property
    def periods(self) -> int:
        return len(self.reserve_mw)

    @property
    def state(self) -> AreaState:
        """The state that the day starts from."""
        return AreaState(
            units={unit.name: UnitState(unit.initial_status_h, unit.initial_mw) for unit in self.units},
            storage_mwh={storage.name: storage.initial_mwh for storage in self.storages},
        )

    @cached_property
    def input_digest(self) -> str:
        """Changes whenever the SCUC does."""
        assets = (self.buses, self.lines, self.units, self.renewables, self.storages, self.demands)
        series = (self.load_mw, self.reserve_mw, self.renewable_min_mw, self.renewable_max_mw, self.demand_mw)
        return digest(self.market.terms_digest(self.name), self.name, self.day, assets, series)

    def starting_from(self, state: AreaState) -> "AreaDay":
        """The same day after the given end of the day before. What `state` does not name keeps its own start."""
        units = tuple(
            replace(unit, initial_status_h=end.status_h, initial_mw=end.mw)
            if (end := state.units.get(unit.name))
            else unit
            for unit in self.units
        )
        storages = tuple(
            replace(storage, initial_mwh=state.storage_mwh.get(storage.name, storage.initial_mwh))
            for storage in self.storages
        )
        return replace(self, units=units, storages=storages)
