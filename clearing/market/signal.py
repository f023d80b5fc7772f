"""What the coordinator publishes before gate closure: indicative flows and prices for each coalition."""

from dataclasses import dataclass, replace
from datetime import date

from clearing.market.arrays import Floats
from clearing.market.rules import Coalition


@dataclass(frozen=True, eq=False)
class Request:
    """Asks one area for solutions that suit one coalition."""

    area: str
    coalition: Coalition
    exchange: Floats
    prices: Floats


@dataclass(frozen=True, eq=False)
class Standing:
    """Where the rounds have brought one coalition."""

    coalition: Coalition
    choice: tuple[str, ...]
    """The key of each member's solution in the best schedule so far."""
    cost: float
    lower_bound: float | None


@dataclass(frozen=True, eq=False)
class Signal:
    """One round. Numbers rise through a day, from 1. With no requests, more rounds would not help."""

    market: str
    day: date
    number: int
    input_digests: dict[str, str]
    """By area, of the submissions that it was worked out from."""
    requests: tuple[Request, ...]
    standings: tuple[Standing, ...]

    def addressed_to(self, area: str) -> "Signal":
        """The part that one area may see."""
        own = tuple(request for request in self.requests if request.area == area)
        digests = {name: value for name, value in self.input_digests.items() if name == area}
        return replace(self, input_digests=digests, requests=own, standings=())
