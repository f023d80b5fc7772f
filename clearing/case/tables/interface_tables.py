"""This module reads interfaces, which limit weighted sums of flows on tie lines or on lines inside an area.

It also checks that the ties' contracted flows (base schedules) are within those limits.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from clearing.case.series import Series
from clearing.case.tables.layouts import INTERFACE_MEMBERS, INTERFACES
from clearing.case.tables.names import Names
from clearing.case.tables.outage_tables import asset_of
from clearing.case.tables.row import Row
from clearing.case.tables.sources import TableOpener
from clearing.market.arrays import Floats, Ints
from clearing.market.dated import local_text
from clearing.market.errors import Fault
from clearing.market.interfaces import Interface, InterfaceMember
from clearing.market.rules import Market

_MW_TOLERANCE = 1e-6


def read_interfaces(opener: TableOpener, assets: Mapping[str, Names | None]) -> dict[Interface, Row]:
    """Read the interfaces (limits on weighted sums of flows), and map each to its row of `interfaces.csv`.

    `opener` opens the input tables. `assets` maps "tie", "line" or "link" to the names that an interface may sum over.
    """
    table, members = opener.open(INTERFACES), defaultdict[str, list[InterfaceMember]](list)
    names, seen = table.names(), dict[tuple[str, str, str], int]()
    listing = opener.open(INTERFACE_MEMBERS, names.exact if names else (), trust_total_label=True)
    listing.refuse_lookalikes("coefficient", "coef|weight|factor|sign|direction")
    for row in listing.rows:
        interface, asset = row.reference("interface", names), asset_of(row, assets)
        coefficient, own = row.values()["coefficient"], members[interface]
        if asset and (first := seen.setdefault((interface, *asset), row.line)) != row.line:
            row.fault("asset", f"'{asset[1]}' is already a member of this interface in row {first}")
        elif asset:
            own.append(InterfaceMember(asset[1], asset[0], coefficient))  # type: ignore[arg-type]
    interfaces = {}
    for row in table.named_rows():
        if row.name not in members and listing.readable:
            row.fault(
                "interface", f"has no member; name its {' or '.join(f'{kind}s' for kind in assets)} in {listing.file}"
            )
        if (ties := assets.get("tie")) and row.name in ties.exact:
            row.fault("interface", "is also the name of a tie; choose another")
        values = row.values()
        if not row.cell("reverse_limit_mw"):
            values["reverse_limit_mw"] = None
        interfaces[Interface(row.name, tuple(members.get(row.name, ())), **values)] = row
    return interfaces


def check_base_schedules(opener: TableOpener, market: Market, rows: Mapping[str, Row], series: Series) -> None:
    """Record an error wherever the tie lines' contracted flows add up to more than an interface's limit.

    Both the constant values and each period of the ties' time `series` are checked. `rows` has each interface's table
    row by name, and the errors go to `opener.findings`.
    """
    if opener.findings.faults:
        return
    edges = np.union1d(series.minutes, series.minutes + market.period_minutes)
    row_at = {minute: at for at, minute in enumerate(series.minutes.tolist())}
    undated = replace(market, ties=tuple(replace(tie, dated=()) for tie in market.ties))
    for interface in market.interfaces:
        if in_table := next(_breaches(undated, replace(interface, dated=()), np.arange(2)), None):
            (_, quantity, cause), row = in_table, rows[interface.name]
            row.fault(quantity if row.cell(quantity) else "limit_mw", cause)
            continue
        for period, quantity, cause in _breaches(market, interface, edges) if len(edges) else ():
            columns = [f"{interface.name}.{each}" for each in (quantity, "limit_mw")]
            columns += [f"{member.name}.base_mw" for member in interface.members]
            at = row_at.get(int(edges[period]))
            given = [
                name
                for name in columns
                if name in series.columns and at is not None and not np.isnan(series.columns[name][at])
            ]
            if at is not None and given:
                time = local_text(series.minutes[at], ZoneInfo(market.timezone))
                opener.findings.add(Fault(cause, series.file, int(series.rows[at]), time, given[0]))


def interface_base_faults(market: Market, edges: Ints) -> list[Fault]:
    """Return an error for each interface whose limit the ties' contracted flows exceed in some period of a day.

    That can happen while one tie is out. `edges` are the boundaries of the day's periods, in minutes since 1970 UTC.
    """
    faults = []
    for interface in market.interfaces:
        for at, quantity, cause in _breaches(market, interface, edges):
            when = f", at {local_text(edges[at], ZoneInfo(market.timezone))}; change a base_mw in series.csv"
            faults.append(Fault(cause + when, "interfaces.csv", name=interface.name, column=quantity))
            break
    return faults


def _breaches(market: Market, interface: Interface, edges: Ints) -> Iterator[tuple[int, str, str]]:
    """Yield (period index, limit's column, message) wherever the ties' contracted flows exceed an interface's limit.

    `edges` are the boundaries of the periods to check, in minutes since 1970 UTC.
    """
    total: Floats = np.zeros(len(edges) - 1)
    for member, tie in zip(interface.members, market.ties_named(each.name for each in interface.members), strict=True):
        rated = tie.ratings_by_period(edges)
        total += member.coefficient * rated["base_mw"] * (rated["available_mw"] > 0)
    for sign, (quantity, limit) in zip((1, -1), interface.ratings_by_period(edges).items(), strict=True):
        for at in np.flatnonzero(sign * total > limit + _MW_TOLERANCE).tolist():
            way = " in the reverse direction" * (sign < 0)
            cause = f"the base schedules of its ties add up to {total[at]:g} MW, above the limit of interface"
            yield at, quantity, f"{cause} {interface.name}{way}, {limit[at]:g} MW"
