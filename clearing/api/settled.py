"""This module defines `Settled`, the record in which the API returns a day's stored settlement."""

from dataclasses import dataclass
from typing import Any

from clearing.market.submission import Role
from clearing.report.limits import binding_limits
from clearing.report.wording import core_sentence, search_sentence
from clearing.roles.operator.earlier_days import with_line_flows
from clearing.roles.operator.succession import how_to_refresh
from clearing.roles.results import result_document, settled_day
from clearing.roles.settled_day import SettledDay
from clearing.roles.staleness import stale_areas
from clearing.store.connection import Server
from clearing.store.revisions import Revision

__all__ = ["Settled", "binding_limits", "core_sentence", "search_sentence"]

_SHORTAGES = {
    Role.SHED: "sheds {:,.6g} MWh of load",
    Role.SPILL: "spills {:,.6g} MWh",
    Role.SHORTFALL: "is short of {:,.6g} MWh of reserve",
}


@dataclass(frozen=True, eq=False)
class Settled:
    """This is a day's stored settlement, as the API returns it.

    `new` is False if the API call that returned it found it already stored.
    """

    revision: Revision
    new: bool = True
    stale: tuple[str, ...] = ()
    """These areas' initial unit states for the day are out of date, because an earlier day was corrected later."""

    @classmethod
    def of(cls, server: Server, revision: Revision, new: bool = True) -> "Settled":
        """Wrap a stored settlement (`revision`), adding its line flows and the areas whose initial state is stale.

        An initial state goes stale when an earlier day is corrected. `new` is False if the settlement was stored before
        the current API call.
        """
        with server.reading() as connection:
            stale = stale_areas(connection, revision.entry)
        return cls(with_line_flows(server, revision), new, stale)

    @property
    def result(self) -> SettledDay:
        """This is the day's settlement, market rules and solver options, in an object that needs no database."""
        return settled_day(self.revision)

    @property
    def document(self) -> dict[str, Any]:
        """This is the day's costs, payments, flows and prices as a JSON-ready dict."""
        return result_document(self.revision) | {"stale": bool(self.stale)}

    @property
    def warnings(self) -> list[str]:
        """These are the settlement's stored warnings, plus one if the day's initial unit states are out of date."""
        day, stored = self.revision.settlement.day, list(self.revision.settlement.warnings)
        if not self.stale:
            return stored
        way_out = "it is final, and so keeps its settlement" if self.revision.final else how_to_refresh(day)
        cause = f"{', '.join(self.stale)} began it from a state that has since been replaced"
        return [*stored, f"revision {self.revision.number} of {day} is stale: {cause}; {way_out}"]

    @property
    def shortages(self) -> list[str]:
        """These sentences report any shed load, spilled energy and missing reserve in the cleared schedule."""
        amounts = ((self.result.penalised_mwh(role), words) for role, words in _SHORTAGES.items())
        return [f"the schedule of {self.revision.settlement.day} {words.format(mwh)}" for mwh, words in amounts if mwh]
