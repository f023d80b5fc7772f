"""This module connects an area to the market operator by reading and writing the operator's database directly."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from clearing.market.award import Award
from clearing.market.errors import InputError
from clearing.market.rules import Market
from clearing.market.signal import Signal
from clearing.market.submission import Submission
from clearing.roles.channel import Submitted
from clearing.roles.operator.intake import accept
from clearing.roles.results import area_statement, result_document
from clearing.store.awards import latest_award
from clearing.store.connection import Server
from clearing.store.markets import latest_market
from clearing.store.revisions import latest_revision
from clearing.store.signals import latest_signal


@dataclass(frozen=True)
class LedgerChannel:
    """This connects one area to the market operator by reading and writing the operator's database directly."""

    server: Server
    market: str
    area: str

    @property
    def name(self) -> str:
        return self.server.name

    def rules(self) -> Market:
        """Return the market's latest registered rules, or raise `InputError` if it is not registered."""
        with self.server.reading() as connection:
            registered = latest_market(connection, self.market)
        if registered is None:
            raise InputError(
                f"market {self.market} is not in {self.name}; the operator must run `clearing register` first"
            )
        return registered.market

    def send(self, submission: Submission) -> Submitted:
        """Validate a submission, and store it in the operator's database as the area's latest for the day."""
        # A submission just built here cannot be a delayed old copy, so it may go back to earlier input data.
        return accept(self.server, self.market, submission, area=self.area, revert=True, built_here=True)

    def signal(self, day: date) -> Signal | None:
        """Return the operator's latest prices and requests to this area for the day, or None if there are none."""
        with self.server.reading() as connection:
            signal = latest_signal(connection, self.market, day).signal
        return signal.addressed_to(self.area) if signal and self.area in signal.input_digests else None

    def award(self, day: date) -> Award | None:
        """Return the area's cleared UC solution and tie flows in the day's latest settlement, or None if unsettled."""
        with self.server.reading() as connection:
            return latest_award(connection, self.market, day, self.area)

    def statement(self, day: date) -> dict[str, Any] | None:
        """Return the area's own costs, payment and prices in the day's latest settlement, or None if it has none."""
        with self.server.reading() as connection:
            revision = latest_revision(connection, self.market, day)
        return area_statement(result_document(revision), self.area) if revision else None
