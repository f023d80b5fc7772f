"""N-1 on the joined network. The schedule holds each area secure with its tie flows fixed, but AC flows move."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from clearing.market.outcome import LoadedLimit
from clearing.market.rules import Market
from clearing.settlement.settled_grid import SettledGrid

_OVERLOAD_MW = 1e-2
_OUTAGES_AT_ONCE = 250


def grid_overloads(grid: SettledGrid) -> Iterator[tuple[str, LoadedLimit]]:
    """For each limit and period, the worst loss of a line or an AC tie, if that breaks it. Each comes with its area.

    A line is held to its emergency limit, and a tie to its own. A loss that would split the network is skipped.
    """
    if not grid.ties:
        return
    network, branches, owners = grid.joined.network, np.arange(len(grid.flow_mw)), grid.owners()
    is_line = branches < grid.first_tie
    limit, reverse_limit = (
        np.where(is_line[:, None], network.emergency_limit_mw[:, None], own)
        for own in (grid.limit_mw, grid.reverse_limit_mw)
    )
    worst: dict[tuple[int, int], tuple[float, int, float]] = {}
    outages = np.setdiff1d(branches, grid.joined.bridges())
    for first in range(0, len(outages), _OUTAGES_AT_ONCE):
        lost = outages[first : first + _OUTAGES_AT_ONCE]
        shares = grid.joined.outage_factors(lost)
        for column, flow in enumerate(grid.flow_mw.T):
            after = flow[:, None] + shares * flow[lost]
            forward, backward = after.max(axis=1) - limit[:, column], -after.min(axis=1) - reverse_limit[:, column]
            excess = np.maximum(forward, backward)
            for branch in np.flatnonzero(excess > _OVERLOAD_MW).tolist():
                if excess[branch] > worst.get((branch, column), (0.0,))[0] + _OVERLOAD_MW / 100:
                    case = (after[branch] if forward[branch] > backward[branch] else -after[branch]).round(6).argmax()
                    worst[branch, column] = excess[branch], int(lost[case]), float(after[branch, case])
    for (branch, column), (_, outage, flow_mw) in sorted(worst.items()):
        broken = grid.loaded(branch, outage, column, flow_mw, (limit if flow_mw > 0 else reverse_limit)[branch, column])
        yield owners[branch], replace(broken, outage_area=owners[outage] if is_line[outage] else None)


def overload_warnings(overloads: Mapping[str, Sequence[LoadedLimit]]) -> Iterator[str]:
    """One for each limit, at its worst."""
    for area, own in overloads.items():
        by_limit: dict[tuple[str, str], list[LoadedLimit]] = {}
        for each in own:
            by_limit.setdefault((each.kind, each.name), []).append(each)
        for (kind, name), cases in by_limit.items():
            worst = max(cases, key=lambda each: abs(each.flow_mw) - each.limit_mw)
            subject = f"tie {name}" if kind == "tie" else f"line {name} of area {area}"
            lost = f"line {worst.outage} of area {worst.outage_area}" if worst.outage_area else f"tie {worst.outage}"
            others = f" and is overloaded in {len(cases)} periods in all" if len(cases) > 1 else ""
            yield (
                f"not N-1 secure once flows on AC ties move: after the loss of {lost}, {subject} would carry "
                f"{abs(worst.flow_mw):,.6g} MW against a limit of {worst.limit_mw:,.6g} MW in period {worst.period + 1}"
                + others
            )


def unchecked_warnings(market: Market, hidden: Sequence[str]) -> Iterator[str]:
    for area in hidden:
        if any(tie.reactance_pu is not None for tie in market.ties_of(area)):
            yield (
                f"area {area} submitted in the direct form, which shows no network, so the N-1 check of the joined "
                "network leaves out its lines and holds the flows on its AC ties"
            )
