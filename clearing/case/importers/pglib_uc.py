"""This module reads PGLib-UC instances, which have one bus, hourly periods, and the same unit model as a case."""

from datetime import date, datetime, time, timedelta

from clearing.case.assets import Renewable, Unit
from clearing.case.importers.curves import is_convex
from clearing.case.importers.penalties import stiff_penalty
from clearing.case.importers.record import Record
from clearing.case.importers.starts import with_coldest_start_as_default
from clearing.case.importers.system import ONLY_AREA, System
from clearing.market import limits
from clearing.market.rules import Penalties

_BUS = "1"
_JUST_NOW_H = 1e-3
"""This replaces 0 as a unit's initial hours on or off, since in a case the sign of those hours gives the status."""


def read_pglib_uc(instance: Record, day: date) -> System:
    """Return the system of a PGLib-UC instance, with its horizon starting on `day`."""
    periods = int(instance.number("time_periods"))
    if not 1 <= periods <= limits.HORIZON_HOURS:
        instance.fail("time_periods", f"must be from 1 to {limits.HORIZON_HOURS}")
    system = System([datetime.combine(day, time()) + timedelta(hours=n) for n in range(periods)], horizon_hours=periods)
    system.area_of[_BUS], system.load_mw[_BUS] = ONLY_AREA, instance.series("demand", periods)
    system.spinning.append(([_BUS], instance.series("reserves", periods, 0.0)))
    for record in instance.children("thermal_generators"):
        if not is_convex(system.add_unit(with_coldest_start_as_default(system, _read_unit(record))).cost_points):
            text = "a cost that is not convex is followed as written, where the source takes its convex hull"
            system.note("approximated", text, record.name)
        if _may_restart_early(system.units[-1]):
            text = "a second start pays by the hours since the last stop, where the source may count from the first"
            system.note("approximated", text, record.name)
        system.note_unread(record)
    for record in instance.children("renewable_generators"):
        record.get("name")
        least, most = (record.series(f"power_output_{end}", periods) for end in ("minimum", "maximum"))
        system.add_plant(Renewable(record.name, _BUS), least, most)
        system.note_unread(record)
    system.note_unread(instance)
    system.note("defaulted", f"the horizon starts on {day}")
    system.penalties = Penalties(*[penalty := stiff_penalty(system)] * 3)
    system.note("approximated", f"load and reserve, which the source never lets fall short, do so at {penalty:g} a MWh")
    return system


def _may_restart_early(unit: Unit) -> bool:
    """Say whether an initially off unit could start twice in less time than it takes to go fully cold.

    PGLib-UC may price the second start as if the first had not happened, so the imported case's cost may differ.
    """
    cycle_h = max(unit.min_up_h, 1) + max(unit.min_down_h, 1)
    return unit.initial_status_h < 0 and len(unit.startups) > 1 and cycle_h + 1 < unit.startups[-1][0]


def _read_unit(record: Record) -> Unit:
    record.get("name")
    hours_on, hours_off = (max(record.number(f"time_{state}_t0"), _JUST_NOW_H) for state in ("up", "down"))
    points = tuple((point.number("mw"), point.number("cost")) for point in record.children("piecewise_production"))
    if not points:
        record.fail("piecewise_production", "has no point")
    if record.number("unit_on_t0") not in (0, 1):
        record.fail("unit_on_t0", "must be 0 or 1")
    return Unit(
        name=record.name,
        bus=_BUS,
        min_mw=record.number("power_output_minimum"),
        max_mw=record.number("power_output_maximum"),
        initial_status_h=hours_on if record.number("unit_on_t0") else -hours_off,
        initial_mw=record.number("power_output_t0"),
        cost_points=points,
        startups=tuple((tier.number("lag"), tier.number("cost")) for tier in record.children("startup")),
        ramp_up_mw_per_h=record.number("ramp_up_limit"),
        ramp_down_mw_per_h=record.number("ramp_down_limit"),
        startup_limit_mw=record.number("ramp_startup_limit"),
        shutdown_limit_mw=record.number("ramp_shutdown_limit"),
        min_up_h=record.number("time_up_minimum"),
        min_down_h=record.number("time_down_minimum"),
        must_run=bool(record.number("must_run", 0.0)),
    )
