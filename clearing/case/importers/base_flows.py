"""This module derives the ties' contracted flows (base schedules) from a DC power flow of the imported dispatch."""

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from clearing.case.importers.system import System
from clearing.market.arrays import Floats, Ints
from clearing.market.errors import InputError
from clearing.market.network import BASE_MVA

_TOLERANCE_MW = 1e-6


def schedule_base_flows(system: System) -> None:
    """Set `system.base_mw` to each line's flow, by a DC power flow of the generator dispatch in the imported file.

    On tie lines these become the contracted flows, meant to let each area serve its load without further trade.
    The import's report warns if they overload a line inside an area.
    """
    if len(set(system.area_of.values())) == 1:
        system.note("dropped", "--base-flows, since one area has no ties")
        return
    if not any(each.mw.any() for each in system.dispatch):
        raise InputError("holds no dispatch of its generators, which --base-flows needs")
    place, island = {bus: n for n, bus in enumerate(system.area_of)}, system.islands()
    injected = -np.array([system.load_mw.get(bus, system.constant_series(0.0)) for bus in place])
    for line in system.dc_lines:
        flow = np.clip(0.0 if line.scheduled_mw is None else line.scheduled_mw, line.least_mw, line.most_mw)
        injected[place[line.from_bus]] -= np.where(flow > 0, flow, flow * (1 - line.loss_share))
        injected[place[line.to_bus]] += np.where(flow > 0, flow * (1 - line.loss_share), flow)
        system.base_mw[line.name] = flow
    at = np.array([place[each.bus] for each in system.dispatch])
    np.add.at(injected, at, _balance_dispatch(system, island[at], _sum_by_island(island, injected)))
    for ac_line, flow in zip(system.lines, _solve_dc_flows(system, island, injected), strict=True):
        system.base_mw[ac_line.name] = flow
        limit = system.line_limits.get(ac_line.name, ac_line.limit_mw)
        least, most = system.flow_ranges.get(ac_line.name, (-limit, limit))
        inside = system.area_of[ac_line.from_bus] == system.area_of[ac_line.to_bus]
        if inside and np.any(np.maximum(flow - most, least - flow) > _TOLERANCE_MW):
            text = "the source's dispatch overloads a line, so its area may not manage its base schedules"
            system.note("approximated", text, ac_line.name)


def _sum_by_island(island: Ints, mw: Floats, count: int | None = None) -> Floats:
    """Add up the rows of `mw` by the AC island that each is in, and return the totals by island and period.

    `island` has each row's island number. `count` is the number of islands, by default the highest of those plus one.
    """
    total = np.zeros((count or island.max() + 1, mw.shape[1]))
    np.add.at(total, island, mw)
    return total


def _balance_dispatch(system: System, island: Ints, fixed_mw: Floats) -> Floats:
    """Return the imported dispatch, in MW by generator and period, adjusted so that each AC island balances.

    `island` has each generator's island number, and `fixed_mw` the other net injections by island and period. A surplus
    (such as former AC losses) or a shortfall is shared among the units in proportion to their room to move that way.
    """
    given, least, most = (
        np.array([getattr(each, name) for each in system.dispatch]) for name in ("mw", "least_mw", "most_mw")
    )
    mw = np.clip(given, least, most)
    excess = fixed_mw + _sum_by_island(island, mw, len(fixed_mw))
    room = np.where(excess[island] > 0, mw - least, most - mw)
    total_room = _sum_by_island(island, room, len(fixed_mw))
    if (short := np.abs(excess) - total_room).max() > _TOLERANCE_MW:
        part, period = np.unravel_index(short.argmax(), short.shape)
        bus = list(system.area_of)[int(np.argmax(system.islands() == part))]
        amount = f"{short.max():g} MW too {'much' if excess[part, period] > 0 else 'little'}"
        raise InputError(
            "--base-flows cannot balance the dispatch within the units' limits: "
            f"at {system.times[period]:%Y-%m-%d %H:%M}, the network around bus {bus} has {amount}"
        )
    balanced = mw - room * (excess / np.maximum(total_room, _TOLERANCE_MW))[island]
    moved = np.abs(balanced - given).sum(axis=0).max()
    system.note(
        "defaulted", f"base schedules are the flows of the source's dispatch, moved by {moved:,.1f} MW to balance"
    )
    return np.asarray(balanced)


def _solve_dc_flows(system: System, island: Ints, injected: Floats) -> Floats:
    """Return the DC power flow in MW by line and period, for the net MW `injected` by bus and period.

    `island` has each bus's AC island number. The first bus of each island is its reference.
    """
    (start, end), lines = system.line_ends(), np.arange(len(system.lines))
    if not len(lines):
        return np.zeros((0, injected.shape[1]))
    cells = np.repeat([1.0, -1.0], len(lines)), (np.tile(lines, 2), np.concatenate([start, end]))
    incidence = coo_array(cells, shape=(len(lines), len(island))).tocsc()
    free = np.setdiff1d(np.arange(len(island)), np.unique(island, return_index=True)[1])
    with np.errstate(divide="ignore"):
        susceptance = BASE_MVA / np.array([line.reactance_pu for line in system.lines])
    shifted = (-susceptance * np.radians([line.shift_deg for line in system.lines]))[:, None]
    weighted = diags_array(susceptance) @ incidence[:, free]
    try:
        angles = splu((incidence[:, free].T @ weighted).tocsc()).solve((injected - incidence.T @ shifted)[free])
    except RuntimeError as error:
        raise InputError("--base-flows needs a power flow, which the reactances leave undefined") from error
    return np.asarray(weighted @ angles + shifted)
