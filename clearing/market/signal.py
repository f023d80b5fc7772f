"""What the coordinator publishes in each round, and the stored form of its requests."""

from dataclasses import dataclass, field, replace
from datetime import date
from enum import IntEnum

import numpy as np

from clearing.market.arrays import Floats
from clearing.market.options import Options
from clearing.market.requests import (
    AreaPrices,
    BoundRequest,
    ColumnRequest,
    ConfirmationRequest,
    ExchangeRequest,
    MoveRequest,
    ProximalTerm,
    RelaxationRequest,
    Request,
    SolutionRequest,
)
from clearing.market.rules import Coalition
from clearing.market.search import CoalitionSearch
from clearing.market.submission import BranchingConstraint
from clearing.market.wire.schema import ADDED_LATER, stored, stored_as


class Task(IntEnum):
    """Each value is the stored code for one kind of request that the coordinator sends to an area."""

    RELAX = 0
    COMMIT = 1
    BOUND = 2
    PROVE = 3
    VARY = 4
    CONFIRM = 5
    PRICE = 6
    BRANCH = 7


_AT_TIE_PRICES: dict[Task, type[ExchangeRequest]] = {
    Task.RELAX: RelaxationRequest,
    Task.BOUND: RelaxationRequest,
    Task.COMMIT: SolutionRequest,
    Task.PROVE: BoundRequest,
    Task.CONFIRM: ConfirmationRequest,
}
_NOTHING = np.empty((0, 0))


@stored(
    "Request",
    "area coalition task exchange prices pulls start depth picks picked_from batches conditions bus_prices "
    "reserve_prices branches parents",
    retired="held",
)
@dataclass(frozen=True, eq=False)
class StoredRequest:
    """This is a request from the coordinator to an area, flattened into one record type for sending and storing.

    `task` says which kind of request it is, and that decides what the other fields mean.
    """

    area: str
    coalition: Coalition
    task: Task
    exchange: Floats
    prices: Floats
    pulls: tuple[ProximalTerm, ...] = ()
    start: str | None = None
    depth: int = 0
    picks: tuple[int, ...] = ()
    picked_from: int = field(default=0, metadata=ADDED_LATER)
    batches: int = field(default=1, metadata=ADDED_LATER)
    conditions: tuple[BranchingConstraint, ...] = field(default=(), metadata=ADDED_LATER)
    """This obsolete field is ignored, which leaves lower bounds valid. It held the request's branching constraints."""
    bus_prices: Floats | None = field(default=None, metadata=ADDED_LATER)
    reserve_prices: Floats | None = field(default=None, metadata=ADDED_LATER)
    branches: tuple[AreaPrices, ...] = field(default=(), metadata=ADDED_LATER)
    parents: tuple[str, ...] = field(default=(), metadata=ADDED_LATER)

    @classmethod
    def write(cls, request: Request, exchange_shape: tuple[int, int]) -> "StoredRequest":
        """Flatten a request of any kind into the one record type in which requests are sent to areas and stored.

        A request with no prices gets zeros for its tie flows and prices, in arrays of shape `exchange_shape`.
        """
        if isinstance(request, ExchangeRequest):
            task = next(task for task, kind in _AT_TIE_PRICES.items() if isinstance(request, kind))
            terms = (request.exchange, request.prices, request.proximal_terms, request.start, request.effort)
            return cls(request.area, request.coalition, task, *terms)
        blank = cls(request.area, request.coalition, Task.VARY, _NOTHING, _NOTHING, start=request.base)
        if isinstance(request, ColumnRequest):
            if len(request.prices) > 1 or request.prices[0].commitment_prices is not None:
                return replace(blank, task=Task.BRANCH, picks=request.kept, branches=request.prices)
            priced = blank._with_prices(request.prices[0])
            return replace(priced, task=Task.PRICE, picks=request.kept, depth=int(not request.first))
        blank = replace(blank, picks=request.picks, picked_from=request.picked_batch)
        if request.prices:
            return replace(blank._with_prices(request.prices), depth=request.windows[0], batches=len(request.windows))
        zeros = np.zeros(exchange_shape)
        return replace(blank, exchange=zeros, prices=zeros, parents=request.parents, batches=int(bool(request.parents)))

    def read(self) -> Request:
        """Convert this serialised record back into the request that the coordinator sent to an area.

        The field `task` decides which class of request is returned.
        """
        to, prices = (self.area, self.coalition), None
        if self.task in _AT_TIE_PRICES:
            return _AT_TIE_PRICES[self.task](*to, self.exchange, self.prices, self.pulls, self.start, self.depth)
        if self.bus_prices is not None and self.reserve_prices is not None:
            prices = AreaPrices(bus_prices=self.bus_prices, reserve_prices=self.reserve_prices)
        if self.task == Task.VARY:
            windows = range(self.depth, self.depth + self.batches) if prices else range(0)
            return MoveRequest(*to, self.start or "", self.picks, self.picked_from, prices, windows, self.parents)
        first = self.task == Task.PRICE and self.depth == 0
        return ColumnRequest(*to, (prices,) if prices else self.branches, self.start or "", self.picks, first)

    def _with_prices(self, prices: AreaPrices) -> "StoredRequest":
        return replace(self, bus_prices=prices.bus_prices, reserve_prices=prices.reserve_prices)


@stored("Signal", "market day number input_digests requests standings options")
@dataclass(frozen=True, eq=False)
class Signal:
    """A signal is the coordinator's message for one round: its requests to the areas, and each coalition's progress.

    Signals are numbered from 1 within a day. One with no requests says that more rounds would not help.
    """

    market: str
    day: date
    number: int
    input_digests: dict[str, str]
    """These are the hashes of each area's input data, from the submissions that these requests are based on."""
    requests: tuple[StoredRequest, ...]
    searches: tuple[CoalitionSearch, ...] = field(metadata=stored_as("standings"))
    options: Options = Options()

    @property
    def is_last(self) -> bool:
        """Say whether the coordinator has finished optimising every coalition, so that this is the day's last round.

        Use it only on the coordinator's full message: the copies that the areas get lack the coalitions' progress.
        """
        return all(search.stopped for search in self.searches)

    def addressed_to(self, area: str) -> "Signal":
        """Return a copy of the coordinator's message for one area, with all that concerns other areas removed."""
        own = tuple(request for request in self.requests if request.area == area)
        digests = {name: value for name, value in self.input_digests.items() if name == area}
        return replace(self, input_digests=digests, requests=own, searches=())
