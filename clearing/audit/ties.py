"""This module checks the ties' limits, contracted flows, losses, wheeling charges and voltage law."""

from datetime import date

import numpy as np

from clearing.audit.borders import check_borders
from clearing.audit.findings import Checker
from clearing.market.arrays import Floats
from clearing.market.network import group_alike_periods
from clearing.market.result import Settlement
from clearing.market.rules import Market, Tie
from clearing.market.submission import Coupling


def imported_mw(tie: Tie, area: str, flow_mw: Floats) -> Floats:
    """Return the MW that a tie's flow puts into the area at one end. The receiving end bears the losses."""
    inward = flow_mw if area == tie.to_area else -flow_mw
    return np.where(inward > 0, (1 - tie.loss_share) * inward, inward)


def base_imports(market: Market, day: date, area: str, tie: Tie, lookahead_periods: int = 0) -> Floats:
    """Return the MW that a tie's contracted flow (its base schedule) puts into the area at one end, by period."""
    return imported_mw(tie, area, market.tie_periods(day, [tie], lookahead_periods).base_mw[0])


def wheeling_cost(market: Market, tie: Tie, imports_mw: Floats) -> Floats:
    """Return the wheeling charge that an area pays for its net imports on a tie, by period.

    The areas at the two ends each pay half. The charge applies to the power that is sent, before losses.
    """
    sent_mw = np.where(imports_mw > 0, imports_mw / (1 - tie.loss_share), -imports_mw)
    return market.period_hours * tie.cost_per_mwh / 2 * sent_mw


def angle_terms(tie: Tie, area: str, coupling: Coupling) -> tuple[str, int | None]:
    """Locate the voltage angle at an area's end of a tie. Return the angle's reference bus and its row number.

    An area's solution stacks its tie imports and border angles in one array, and `coupling` describes the rows.
    The row is None if the tie ends at the reference bus, where the angle is zero.
    """
    for row, angle in enumerate(coupling.angles, start=coupling.first_angle):
        if angle.bus == tie.bus_in(area):
            return angle.reference, row
    return tie.bus_in(area), None


def check_ties(check: Checker, market: Market, day: Settlement) -> None:
    """Check a settled day's tie flows against their limits, Kirchhoff's voltage law and both areas' own schedules.

    The price at each end of a tie must be the LMP there. A tie that the market did not schedule must carry its
    contracted flow, or nothing if it is out of service.
    """
    for tie in market.ties_out:
        if tie.name in day.ties:
            check.within(f"tie {tie.name}").close("flow, while it is out", 0.0, day.ties[tie.name].flow_mw)
    for tie in market.ties_outside:
        for area in day.areas.keys() & {tie.from_area, tie.to_area}:
            own, what = check.within(f"area {area}"), f"flow on tie {tie.name}, which is disconnected"
            own.close(what, base_imports(market, day.day, area, tie), _import_of(day, area, tie))
    for tie in (*market.ties, *(tie for tie in market.ties_outside if tie.name in day.ties)):
        own, stored, rated = check.within(f"tie {tie.name}"), day.ties[tie.name], market.tie_periods(day.day, [tie])
        own.at_most("flow", rated.limit_mw[0], stored.flow_mw)
        own.at_least("flow", -rated.reverse_limit_mw[0], stored.flow_mw)
        for area, price in ((tie.from_area, stored.from_price), (tie.to_area, stored.to_price)):
            own.close(f"flow as {area} has it", imported_mw(tie, area, stored.flow_mw), _import_of(day, area, tie))
            own.close(f"price in {area}", day.areas[area].dispatch.lmp[tie.bus_in(area)], price, 1e-9)
    _check_voltage_law(check, market, day)
    check_borders(check, market, day)


def _import_of(day: Settlement, area: str, tie: Tie) -> Floats:
    """Return the MW that an area imports on a tie in a day's settlement, by period."""
    dispatch = day.areas[area].dispatch
    return np.asarray(dispatch.exchange[dispatch.coupling.ties.index(tie.name)])


def _check_voltage_law(check: Checker, market: Market, day: Settlement) -> None:
    """Check that the flow on each AC tie in service matches the voltage angle difference across it.

    Each island of an area has its own angle reference, so the offsets between those are fitted by least squares.
    """
    ties, periods = [tie for tie in market.ties if tie.is_ac], len(day.period_starts)
    islands: dict[tuple[str, str], int] = {}
    offsets, drops = np.zeros((len(ties), 2 * len(ties))), np.zeros((len(ties), periods))
    for n, tie in enumerate(ties):
        drops[n] = (tie.reactance_pu or 0.0) * day.ties[tie.name].flow_mw
        for area, sign in ((tie.from_area, -1), (tie.to_area, 1)):
            dispatch = day.areas[area].dispatch
            reference, row = angle_terms(tie, area, dispatch.coupling)
            offsets[n, islands.setdefault((area, reference), len(islands))] = -sign
            drops[n] += 0 if row is None else sign * dispatch.exchange[row]
    in_service, explained = market.tie_periods(day.day, ties).in_service, drops.copy()
    for alike in group_alike_periods(periods, (), in_service):
        if len(closed := np.flatnonzero(in_service[:, alike[0]])):
            ends: Floats = offsets[closed]
            own: Floats = drops[closed[:, None], alike]
            explained[closed[:, None], alike] = ends @ np.linalg.lstsq(ends, own)[0]
    check.close("voltage law, by tie and period", explained, drops)
