"""This module solves the audit's own LP to find whether an area could have met its targets for stored energy."""

import numpy as np

from clearing.audit.border_model import add_rules
from clearing.audit.flow_rules import case_rules
from clearing.audit.resolve import add_secure_network
from clearing.audit.ties import base_imports
from clearing.case.area_day import AreaDay
from clearing.market.arrays import Floats, Ints
from clearing.market.network import Network
from clearing.market.private import UnitSchedule
from clearing.solver import LazyModel


def least_shortfall(data: AreaDay, schedule: UnitSchedule, network: Network, target_mwh: Floats) -> float:
    """Return the smallest shortfall from its storage energy targets that an area can achieve without trade, in MWh.

    The MWh are summed over storage assets and periods. Units keep their on/off states from `schedule`, so another
    commitment might do better.
    """
    model, hours, place = LazyModel(), data.market.period_hours, np.eye(len(data.buses))
    terms: list[tuple[Floats, Ints]] = []

    def inject(bus: str, share: float, columns: Ints) -> None:
        terms.append((-share * place[:, [data.buses.index(bus)]], columns))

    for n, store in enumerate(data.storages):
        charge = model.columns(data.periods, 0, data.storage_charge_mw[n])
        discharge = model.columns(data.periods, 0, data.storage_discharge_mw[n])
        energy = model.columns(data.periods, 0, data.storage_capacity_mwh[n])
        before = np.append(model.columns(1, store.initial_mwh, store.initial_mwh), energy[:-1])
        kept = (1 - data.storage_loss_per_h[n]) ** hours
        moved = [(-hours * store.charge_efficiency, charge), (hours / store.discharge_efficiency, discharge)]
        model.rows([(1, energy), (-kept, before), *moved], upper=hours * data.storage_inflow_mw[n])
        model.rows([(1, energy), (1, model.columns(data.periods, cost=1.0))], lower=target_mwh[n])
        inject(store.bus, 1.0, discharge)
        inject(store.bus, -1.0, charge)
    on_links = model.columns((len(data.links), data.periods), -np.inf)
    limits = zip(data.links, data.link_limit_mw, data.link_reverse_limit_mw, strict=True)
    for (link, forward, reverse), flow in zip(limits, on_links, strict=True):
        ways = []
        for sender, receiver, limit in ((link.from_bus, link.to_bus, forward), (link.to_bus, link.from_bus, reverse)):
            inject(sender, -1.0, sent := model.columns(data.periods, 0, limit))
            inject(receiver, 1 - link.loss_share, sent)
            ways.append(sent)
        model.rows([(-1, flow), (1, ways[0]), (-1, ways[1])], 0, 0)
    injection = model.columns(data.load_mw.shape, -np.inf)
    model.rows([(1, injection), *terms], upper=_supply_mw(data, schedule))  # a bus may spill any amount
    add_rules(model, case_rules(data), np.vstack([add_secure_network(model, network, injection)[1], on_links]))
    return model.solve_lp().objective


def _supply_mw(data: AreaDay, schedule: UnitSchedule) -> Floats:
    """Return the most MW that units, renewables and contracted imports can supply, by bus and period."""
    supply, index, hours = np.maximum(-data.load_mw, 0), data.buses.index, data.market.period_hours
    for plant, most in zip(data.renewables, data.renewable_max_mw, strict=True):
        supply[index(plant.bus)] += most
    for tie in data.market.ties_of(data.name):
        supply[index(tie.bus_in(data.name))] += base_imports(
            data.market, data.day, data.name, tie, data.lookahead_periods
        )
    for n, unit in enumerate(data.units):
        on, slowest = (
            schedule.on[unit.name],
            min(data.unit_ramp_up_mw_per_h[n].min(), data.unit_ramp_down_mw_per_h[n].min()),
        )
        in_mid_run = on & np.append(unit.initial_status_h > 0, on[:-1]) & np.append(on[1:], True)
        is_free = in_mid_run & (slowest * hours >= unit.max_mw - unit.min_mw)
        supply[index(unit.bus)] += np.where(is_free, data.unit_max_mw[n], schedule.output_mw[unit.name])
    return supply
