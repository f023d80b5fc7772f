"""Writes a round's requests to the members of one coalition."""

from collections.abc import Mapping, Sequence

import numpy as np

from clearing.coordinator.certificate import commitment_prices, join_member_networks, member_prices
from clearing.coordinator.iteration import Iteration
from clearing.market.arrays import Ints
from clearing.market.physics.lagrangian import bus_prices
from clearing.market.requests import AreaPrices, ColumnRequest, MoveRequest, Request
from clearing.market.search import Certificate


def area_prices(iteration: Iteration, certificate: Certificate, units: Sequence[int] = ()) -> dict[str, AreaPrices]:
    """Convert the master problem's duals, `certificate`, to bus prices and reserve prices for each area.

    `units` is the number of units in each area. If it is given, the duals of branching constraints are included as
    charges for each unit being on.
    """
    joined, found = join_member_networks(iteration.market, iteration.pools), {}
    prices = member_prices(joined, bus_prices(joined.system, certificate.duals), iteration.pools)
    for member, ((area, own), reserve) in enumerate(zip(prices.items(), certificate.reserve_prices, strict=True)):
        paid = commitment_prices(certificate, member, (units[member] if units else 0, own.shape[1]))
        found[area] = AreaPrices(bus_prices=own, reserve_prices=reserve, commitment_prices=paid if paid.any() else None)
    return found


def ask_for_columns(
    iteration: Iteration, certificates: Sequence[Certificate], kept: Mapping[str, Ints] | None = None
) -> list[ColumnRequest]:
    """Return a request to each area for its units' most profitable schedules, for column generation.

    Each of `certificates` is a set of master problem duals at which to price the schedules. `kept` lists, by area, the
    existing columns that the area should send again.
    """
    limited = np.vstack([np.empty((0, 2), np.int64), *(limit.units for each in certificates for limit in each.counts)])
    units = [int(limited[limited[:, 0] == member, 1].max(initial=-1)) + 1 for member in range(len(iteration.pools))]
    prices = [area_prices(iteration, certificate, units) for certificate in certificates]
    return [
        ColumnRequest(
            area,
            iteration.search.coalition,
            tuple(own[area] for own in prices),
            iteration.master_of_moves.blocks[area].keys[0] if kept else key,
            tuple(kept[area].tolist()) if kept else (),
            first=not kept,
        )
        for area, key in iteration.incumbent.items()
    ]


def ask_to_submit_incumbent(iteration: Iteration, area: str) -> MoveRequest:
    """Return a request that an area submit its part of the coalition's cheapest schedule so far as a UC solution."""
    base, picks = iteration.adopted.get(area, (iteration.incumbent[area], ()))
    return MoveRequest(area, iteration.search.coalition, base, picks, iteration.job.batch)


def add_incumbent_requests(iteration: Iteration, requests: Sequence[Request]) -> Sequence[Request]:
    """If a cheaper schedule was just found, add requests for each area to submit its commitment in it."""
    if iteration.search.promised_cost is None:
        return requests
    asked = {request.area for request in requests if isinstance(request, MoveRequest)}  # these need no second one
    return [*requests, *(ask_to_submit_incumbent(iteration, area) for area in iteration.pools if area not in asked)]
