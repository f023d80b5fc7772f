"""This module converts an imported unit's ramp, start-up and shut-down limits to as few case columns as will do."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from clearing.case.assets import Unit
from clearing.case.importers.system import System
from clearing.market.arrays import Floats

_MW_TOLERANCE = 1e-9


class Steps(NamedTuple):
    """These are a unit's ramp, start-up and shut-down limits, in MW for the step into each period.

    `up` and `down` apply between two periods in which the unit is on.
    """

    up: Floats
    down: Floats
    start: Floats
    """This is the unit's start-up limit by period: the most MW that it may give in the period in which it starts."""
    stop: Floats
    """This is the unit's shut-down limit by period: the most MW from which it may stop on entering that period."""


def set_ramp_limits(system: System, steps: Steps, initial_mw: float, most_mw: Floats) -> Unit:
    """Set the ramp, start-up and shut-down limits of the unit last added to `system` from `steps`, and return the unit.

    `most_mw` is the unit's maximum output by period. `initial_mw` is its initial output in the imported file, which may
    lie outside its range. If that is NaN, the first period has no ramp limit.
    """
    unit, per_hour = system.units[-1], 60 / system.period_minutes
    up, down, start, stop = _fit_to_initial_state(system, unit, steps, initial_mw)
    if unit.initial_status_h > 0 and np.any(unit.initial_mw - np.cumsum(down) > most_mw + 1e-6):
        text = (
            "a maximum that the unit cannot ramp down to from its initial output is a derate, which ramps give way to"
        )
        system.note("approximated", text, unit.name)
    beyond_ramps = np.minimum([start, stop], unit.max_mw) > unit.min_mw + np.array([up, down]) + _MW_TOLERANCE

    def column(quantity: str, values: Floats, least: float) -> float:
        usual = float(values[-1]) if values[-1] >= least else math.inf
        system.add_series_where_different(unit.bus, f"{unit.name}.{quantity}", values, usual)
        return usual

    system.units[-1] = replace(
        unit,
        ramp_up_mw_per_h=column("ramp_up_mw_per_h", up * per_hour, 0.0),
        ramp_down_mw_per_h=column("ramp_down_mw_per_h", down * per_hour, 0.0),
        startup_limit_mw=math.inf
        if unit.must_run and unit.initial_status_h > 0
        else column("startup_limit_mw", start, unit.min_mw),
        shutdown_limit_mw=math.inf if unit.must_run else column("shutdown_limit_mw", stop, unit.min_mw),
        ramps_only_while_on=bool(beyond_ramps.any()) and not (unit.must_run and unit.initial_status_h > 0),
    )
    return system.units[-1]


def _fit_to_initial_state(system: System, unit: Unit, steps: Steps, initial_mw: float) -> Steps:
    """Return a unit's ramp, start-up and shut-down limits, with the first period adjusted to its initial state.

    If the imported file's output `initial_mw` differs from `unit.initial_mw`, the first period's limits shift by the
    difference, so as to allow the same outputs. In every period, a limit too wide to bind becomes infinite.
    """
    limits = np.array(steps, float)
    limits[2:] = np.where(np.abs(limits[2:] - unit.min_mw) < _MW_TOLERANCE, unit.min_mw, limits[2:])
    up, down, start, stop = limits
    # A limit that does not apply to the initial state copies the last period's.
    if unit.initial_status_h < 0:
        up[0], down[0], stop[0] = up[-1], down[-1], stop[-1]
    elif math.isnan(initial_mw):
        up[0], down[0], start[0], stop[0] = math.inf, math.inf, start[-1], math.inf
    else:
        moved = initial_mw - unit.initial_mw
        up[0], down[0], start[0], stop[0] = up[0] + moved, down[0] - moved, start[-1], stop[0] - moved
        if min(up[0], down[0]) < -_MW_TOLERANCE:
            text = "an initial output from which the unit cannot ramp into its range was moved into that"
            system.note("approximated", text, unit.name)
        up[0], down[0] = max(up[0], 0.0), max(down[0], 0.0)
    up[up >= unit.max_mw - unit.min_mw] = math.inf
    down[down >= unit.max_mw - unit.min_mw] = math.inf
    start[start >= unit.max_mw] = math.inf
    stop[stop >= unit.max_mw] = math.inf
    return Steps(up, down, start, stop)
