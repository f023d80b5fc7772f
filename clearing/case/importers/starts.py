"""This module restates start-up costs as the models of PGLib-UC and UnitCommitment.jl charge them."""

from dataclasses import replace

from clearing.case.assets import Unit
from clearing.case.importers.system import System


def with_coldest_start_as_default(system: System, unit: Unit) -> Unit:
    """Return the unit with its start-up costs changed to those that PGLib-UC and UnitCommitment.jl would charge.

    In those models, any start may be charged as a cold one, so no start costs more than that. The cold cost also
    applies if the unit was off too briefly for any start-up category.
    """
    if len(unit.startups) < 2:
        return unit
    period_h, (first_h, _), (last_h, coldest) = system.period_minutes / 60, unit.startups[0], unit.startups[-1]
    tiers = tuple((after_h, min(cost, coldest)) for after_h, cost in unit.startups)
    up_h, down_h = max(unit.min_up_h, period_h), max(unit.min_down_h, period_h)
    if first_h <= down_h:
        return replace(unit, startups=tiers)
    if 2 * down_h + up_h < last_h:
        text = "a start pays by the hours since the last stop, where the source may count them from an earlier stop"
        system.note("approximated", text, unit.name)
    return replace(unit, startups=((0.0, coldest), *tiers))
