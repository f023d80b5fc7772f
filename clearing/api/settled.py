"""A settled day, as the API hands it on."""

from dataclasses import dataclass
from typing import Any

from clearing.report.limits import binding_limits
from clearing.report.wording import core_sentence, search_sentence
from clearing.roles.operator.earlier_days import with_line_flows
from clearing.roles.results import result_document
from clearing.store.connection import Server
from clearing.store.revisions import Revision

__all__ = ["Settled", "binding_limits", "core_sentence", "search_sentence"]


@dataclass(frozen=True, eq=False)
class Settled:
    """`new` is False where a command found the day settled as it would have settled it."""

    revision: Revision
    new: bool = True

    @classmethod
    def of(cls, server: Server, revision: Revision, new: bool = True) -> "Settled":
        return cls(with_line_flows(server, revision), new)

    @property
    def document(self) -> dict[str, Any]:
        """What `--json` prints, and `Result` wraps."""
        return result_document(self.revision)
