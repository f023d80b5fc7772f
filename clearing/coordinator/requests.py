"""Writes a round's requests to the members of one coalition."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from clearing.coordinator.certificate import member_prices, network_of
from clearing.coordinator.iteration import Iteration, Step
from clearing.coordinator.master.blocks import Block
from clearing.coordinator.master.joined import JoinedMaster
from clearing.coordinator.proximal_terms import proximal_terms
from clearing.market.arrays import Floats
from clearing.market.network import Monitored
from clearing.market.physics.lagrangian import bus_prices
from clearing.market.signal import Certificate, PricedBranch, Request, Stop, Task
from clearing.solver import Solution

_NOTHING = np.empty((0, 0))
_USED = 1e-7


def at_bus_prices(
    iteration: Iteration, task: Task, certificate: Certificate, starts: Mapping[str, str]
) -> list[Request]:
    """Each member gets the prices of its own buses, and of its own reserves."""
    joined = network_of(iteration.market, iteration.pools)
    prices = member_prices(joined, bus_prices(joined.system, certificate.duals), iteration.pools)
    coalition = iteration.search.coalition
    return [
        Request(area, coalition, task, _NOTHING, _NOTHING, start=starts[area], bus_prices=own, reserve_prices=reserve)
        for (area, own), reserve in zip(prices.items(), certificate.reserve_prices, strict=True)
    ]


def more_columns(iteration: Iteration, master: JoinedMaster, solution: Solution, depth: int) -> tuple[Request, ...]:
    """At a solution's prices. The members send again the moves that it uses, and as many that come nearest to it."""
    starts, requests = {area: block.keys[0] for area, block in master.blocks.items()}, []
    for request in at_bus_prices(iteration, Task.PRICE, master.certificate(solution, iteration.number), starts):
        x = master.choices[request.area]
        used, allowed = solution.values[x] > _USED, master.bounds(x)[1] > 0
        order = np.argsort(np.where(used, -np.inf, solution.reduced_costs[x]), kind="stable")
        kept = order[allowed[order]][: iteration.settings.kept_columns + 2 * used.sum()]
        requests.append(replace(request, picks=tuple(np.sort(kept).tolist()), depth=depth))
    return tuple(requests)


def in_branches(iteration: Iteration, master: JoinedMaster, leaves: Sequence[Certificate]) -> Iterator[Request]:
    """Each member gets its prices in every leaf, and its own part of each path. It sends all its moves again."""
    joined, pools, coalition = master.joined, iteration.pools, iteration.search.coalition
    prices = [member_prices(joined, bus_prices(joined.system, leaf.duals), pools) for leaf in leaves]
    for n, (area, block) in enumerate(master.blocks.items()):
        branches = tuple(
            PricedBranch(leaf.states_of(n), own[area], leaf.reserve_prices[n])
            for leaf, own in zip(leaves, prices, strict=True)
        )
        picks = tuple(range(len(master.choices[area])))
        yield Request(
            area, coalition, Task.BRANCH, _NOTHING, _NOTHING, start=block.keys[0], picks=picks, branches=branches
        )


def at_tie_prices(
    iteration: Iteration,
    area: str,
    task: Task,
    exchange: Floats,
    prices: Floats,
    penalty: float = 0.0,
    partners: Mapping[str, Block] | None = None,
) -> Request:
    """With a `penalty` parameter, a proximal term about the exchange stands for the `partners`."""
    terms = proximal_terms(iteration.market, area, partners, prices, penalty) if partners and penalty else ()
    return Request(area, iteration.search.coalition, task, exchange, prices, terms)


def adopt_and_vary(
    iteration: Iteration,
    master: JoinedMaster | None,
    found: Solution | None,
    moving: Collection[str],
    over: Stop | None,
    parents: Mapping[str, tuple[str, ...]] | None = None,
) -> Step:
    """Asks the members to submit whole any moves that beat the incumbent, and asks some of them for new moves.

    The `moving` go by bus prices, and those with `parents` by these.
    """
    search, starts, picks = iteration.search, iteration.incumbent, dict.fromkeys(iteration.pools, tuple[int, ...]())
    if master and found and found.found:  # what one MIP has broken, the next is likely to break
        binding = master.block.grid.binding(found.values)
        if master.row_count <= iteration.settings.whole_rows:
            binding |= Monitored(master.block.grid.limits)
        search = replace(search, monitored=master.joined.own_monitored(binding))
    if master and found and found.objective < search.cost - 1e-4:
        starts, picks = {area: block.keys[0] for area, block in master.blocks.items()}, master.taken(found)
        search = replace(search, promised_cost=found.objective)
    elif not moving and not parents:
        return Step(search, over=over)
    asked = {area: _towards(iteration, area, starts[area], (parents or {}).get(area, ())) for area in iteration.pools}
    if moving:
        assert search.certificate is not None
        guides = (search.certificate, *search.tree)  # the leaves' prices show what other commitments would need
        guide = guides[iteration.random().integers(len(guides)) if search.stalled else 0]
        asked |= {
            request.area: replace(request, batches=iteration.settings.batches, depth=iteration.depth)
            for request in at_bus_prices(iteration, Task.VARY, guide, starts)
            if request.area in moving
        }
    requests = (replace(request, picks=picks[area], picked_from=iteration.batch) for area, request in asked.items())
    return Step(search, tuple(requests), over)


def _towards(iteration: Iteration, area: str, start: str, parents: tuple[str, ...]) -> Request:
    """With no parents, it asks for no moves."""
    nothing = np.zeros((len(iteration.pools[area].coupling), iteration.pools[area].periods))
    request = Request(area, iteration.search.coalition, Task.VARY, nothing, nothing, start=start)
    return replace(request, batches=int(bool(parents)), parents=parents)
