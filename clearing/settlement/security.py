"""Checks N-1 security on the network of all areas together, and words the warnings about it.

Under the setting `n-1`, each area is secure only with its tie flows fixed, but an outage shifts the flows on AC ties.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from clearing.market.outcome import LoadedLimit
from clearing.market.rules import Market
from clearing.settlement.settled_grid import SettledGrid

_OVERLOAD_MW = 1e-2
_OUTAGES_AT_ONCE = 250


def grid_overloads(grid: SettledGrid) -> Iterator[tuple[str, LoadedLimit]]:
    """Yield (area, overload) for each line or AC tie and each period in which an N-1 outage would overload it.

    The area is the line's own, or the one that the tie starts from. Each overload is given with its worst outage. An
    outage that would split the network is skipped.
    """
    ratings, branches = grid.flow.ratings, np.arange(len(grid.flow_mw))
    limit, reverse_limit = ratings.emergency_limit_mw, ratings.reverse_emergency_limit_mw
    worst: dict[tuple[int, int], tuple[float, int, float]] = {}
    for periods, joined in grid.flow.topologies:
        if not np.isfinite(joined.network.reactance_pu[grid.first_tie :]).any():
            continue
        outages = np.setdiff1d(branches, joined.bridges())
        for first in range(0, len(outages), _OUTAGES_AT_ONCE):
            lost = outages[first : first + _OUTAGES_AT_ONCE]
            shares = joined.lodf(lost)
            for period in periods.tolist():
                after = grid.flow_mw[:, period, None] + shares * grid.flow_mw[lost, period]
                forward, backward = after.max(axis=1) - limit[:, period], -after.min(axis=1) - reverse_limit[:, period]
                excess = np.maximum(forward, backward)
                for branch in np.flatnonzero(excess > _OVERLOAD_MW).tolist():
                    if excess[branch] > worst.get((branch, period), (0.0,))[0] + _OVERLOAD_MW / 100:
                        case = (after[branch] * np.sign(forward[branch] - backward[branch])).round(6).argmax()
                        worst[branch, period] = excess[branch], int(lost[case]), float(after[branch, case])
    for (branch, period), (_, outage, flow_mw) in sorted(worst.items()):
        broken = grid.describe_loading(
            period, branch, outage, flow_mw, (limit if flow_mw > 0 else reverse_limit)[branch, period]
        )
        yield grid.owners[branch], replace(broken, outage_area=grid.area_of_line(outage))


def skipped_outage_warnings(market: Market, grid: SettledGrid) -> Iterator[str]:
    """Yield a warning for each line or AC tie whose outage the multi-area N-1 check skips due to islanding."""
    in_service, skipped = np.zeros((2, *grid.flow_mw.shape), bool)
    for periods, joined in grid.flow.topologies:
        in_service[:, periods] = np.isfinite(joined.network.reactance_pu)[:, None]
        skipped[np.ix_(joined.bridges(), periods)] = True
    for branch in np.flatnonzero((skipped & in_service).any(axis=1)).tolist():
        if market.is_secured_jointly(grid.owners[branch]):
            name, area = grid.network.lines[branch], grid.area_of_line(branch)
            lost = f"line {name} of area {area}" if area else f"tie {name}"
            when = " while other lines or ties are out" * bool((in_service[branch] & ~skipped[branch]).any())
            yield f"the outage of {lost} would split the joined network, and is skipped{when}"


def overload_warnings(overloads: Mapping[str, Sequence[LoadedLimit]]) -> Iterator[str]:
    """Yield one warning for each line or tie that an N-1 outage would overload, describing its worst period."""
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


def warn_of_unchecked_areas(market: Market, hidden: Sequence[str]) -> Iterator[str]:
    """Warn that the multi-area N-1 check omits the lines of areas that did not disclose their networks.

    `hidden` names those areas. One warning is yielded for each of them that has an AC tie.
    """
    for area in hidden:
        if any(tie.is_ac for tie in market.ties_of(area)):
            yield (
                f"area {area} submitted in the direct form, which shows no network, so the N-1 check of the joined "
                "network leaves out its lines and holds the flows on its AC ties"
            )
