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
    """Convert the master problem's duals, `certificate`, to the bus prices and reserve prices to send to each area.

    If `units` gives each area's number of units, the duals of branching constraints are sent too, as charges on each
    unit for being on.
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
    """Return a request to each area for its units' most profitable schedules, as new columns for the master problem.

    Each of `certificates` holds master problem duals, and gives one set of prices. `kept` lists, by area, the indices
    of earlier schedules to send again.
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
    """Extend `requests` so that every area is asked to submit its part of the coalition's new best schedule.

    If this round found no cheaper schedule, nothing is added.
    """
    if iteration.search.promised_cost is None:
        return requests
    asked = {request.area for request in requests if isinstance(request, MoveRequest)}  # these need no second one
    return [*requests, *(ask_to_submit_incumbent(iteration, area) for area in iteration.pools if area not in asked)]
