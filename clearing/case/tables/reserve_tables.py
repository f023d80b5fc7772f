"""This module reads an area's reserve products, and who offers them."""

from collections import defaultdict
from collections.abc import Mapping

from clearing.case.assets import Reserve, ReserveOffer
from clearing.case.tables.layouts import RESERVE_OFFERS, RESERVES
from clearing.case.tables.names import Names
from clearing.case.tables.outage_tables import asset_of
from clearing.case.tables.row import Row
from clearing.case.tables.sources import TableOpener
from clearing.market.rules import Penalties


def read_reserves(
    opener: TableOpener, holders: Mapping[str, Names | None], penalties: Penalties
) -> tuple[Reserve, ...]:
    """Read an area's reserve products, with the offers to hold them, from the tables that `opener` opens.

    `holders` maps "unit" and "storage" to the area's names of each. `penalties` gives the default shortfall cost.
    """
    table = opener.open(RESERVES)
    offers = _read_offers(opener, table.names(), holders)
    return tuple(_read_reserve(row, tuple(offers[row.name]), penalties) for row in table.named_rows())


def _read_reserve(row: Row, offers: tuple[ReserveOffer, ...], penalties: Penalties) -> Reserve:
    """Read and check one row of `reserves.csv`. A blank shortfall cost takes the market's penalty."""
    values = row.values()
    if values["shortfall_per_mwh"] is None:
        values["shortfall_per_mwh"] = penalties.reserve_shortfall_per_mwh
    reserve = Reserve(row.name, offers=offers, **values)
    if reserve.offline and reserve.direction == "down":
        row.fault("offline", "a unit that is off cannot lower its output, so only upward reserve can be offline")
    if reserve.within_ramps and reserve.direction == "down":
        row.fault("within_ramps", "counts the reserve on top of a unit's output, so only upward reserve can have it")
    if reserve.name == "reserve_mw":
        row.fault("reserve", "is the name of the spinning reserve in series.csv; choose another")
    return reserve


def _read_offers(
    opener: TableOpener, reserves: Names | None, holders: Mapping[str, Names | None]
) -> dict[str, list[ReserveOffer]]:
    """Read `reserve_offers.csv`, and return the offers by reserve product.

    `reserves` has the products' names, and `holders` those of the units and storage that may offer, by kind.
    """
    offers: dict[str, list[ReserveOffer]] = defaultdict(list)
    seen: dict[tuple[str, str, str], int] = {}
    for row in opener.open(RESERVE_OFFERS, reserves.exact if reserves else (), trust_total_label=True).rows:
        reserve, holder = row.reference("reserve", reserves), asset_of(row, holders)
        terms = row.values()
        if holder and (first := seen.setdefault((reserve, *holder), row.line)) != row.line:
            row.fault("asset", f"'{holder[1]}' already offers this reserve in row {first}")
        elif holder:
            offers[reserve].append(ReserveOffer(holder[1], "unit" if holder[0] == "unit" else "storage", **terms))
    return offers
