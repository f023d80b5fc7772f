"""This module reads from the ledger how a day's best cost and lower bound converged, round by round."""

from dataclasses import dataclass

from clearing.roles.day import running_cost
from clearing.store.connection import Connection
from clearing.store.revisions import Revision
from clearing.store.signals import signal_at, signal_entries
from clearing.store.submissions import list_versions


@dataclass(frozen=True)
class Round:
    """This is the whole market's best cost and lower bound at one iteration of a day's clearing.

    The field `version` is the most submissions that any one area has made so far. The field `solutions` is the mean
    number of UC solutions submitted per area.
    """

    number: int
    version: int
    solutions: float
    cost: float
    lower_bound: float | None


def rounds_of(connection: Connection, revision: Revision) -> list[Round]:
    """Return the market's best cost and lower bound at each iteration of the clearing behind a settlement.

    Until the areas have a joint schedule, the cost is the sum of their stand-alone costs.
    """
    market, day, rounds = revision.basis.market, revision.settlement.day, []
    digests = {area: version.input_digest for area, version in revision.basis.submissions.items()}
    versions = [each for each in list_versions(connection, market.name, day) if each.area in digests]
    for entry in signal_entries(connection, market.name, day):
        if entry < revision.entry and (signal := signal_at(connection, entry)).input_digests == digests:
            if (running := running_cost(market, signal)) is None:
                continue
            latest = {each.area: each for each in versions if each.entry < entry}.values()
            size = sum(each.solutions for each in latest) / len(latest)
            version = max(each.version for each in latest)
            rounds.append(Round(signal.number, version, size, running.cost, running.lower_bound))
    return rounds
