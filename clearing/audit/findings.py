"""What an audit reports."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

MW_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Finding:
    """One stored value that is not what it should be. Money is in minor units."""

    day: str | None
    record: str
    expected: str
    found: str


@dataclass
class AuditReport:
    """`notes` says what could not be checked. `receipt` is that of the chain as it was read."""

    findings: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    entries: int = 0
    revisions: int = 0
    receipt: str = ""

    @property
    def clean(self) -> bool:
        return not self.findings


@dataclass(frozen=True)
class Checker:
    """Records findings about one thing."""

    report: AuditReport
    day: str | None
    record: str

    def within(self, part: str) -> "Checker":
        return Checker(self.report, self.day, f"{self.record}, {part}")

    def fail(self, what: str, expected: object, found: object) -> None:
        self.report.findings.append(Finding(self.day, f"{self.record}: {what}", str(expected), str(found)))

    def note(self, text: str) -> None:
        self.report.notes.append(f"{self.day}, {self.record}: {text}")

    def equal(self, what: str, expected: object, found: object) -> bool:
        if expected != found:
            self.fail(what, expected, found)
        return expected == found

    def close(self, what: str, expected: ArrayLike, found: ArrayLike, tolerance: ArrayLike = MW_TOLERANCE) -> None:
        self._worst(what, "", expected, found, np.abs(np.subtract(found, expected)) - tolerance)

    def at_most(self, what: str, limit: ArrayLike, found: ArrayLike, tolerance: ArrayLike = MW_TOLERANCE) -> None:
        self._worst(what, "at most ", limit, found, np.subtract(found, limit, dtype=float) - tolerance)

    def at_least(self, what: str, limit: ArrayLike, found: ArrayLike, tolerance: ArrayLike = MW_TOLERANCE) -> None:
        self._worst(what, "at least ", limit, found, np.subtract(limit, found, dtype=float) - tolerance)

    def _worst(self, what: str, relation: str, expected: ArrayLike, found: ArrayLike, excess: ArrayLike) -> None:
        """One finding for a whole array, at its worst entry. NaN is never right."""
        wanted, got, over = np.broadcast_arrays(expected, found, np.nan_to_num(excess, nan=np.inf))
        if np.any(over > 0):
            at = np.unravel_index(over.argmax(), over.shape)
            place = f" at {[int(index) for index in at]} (worst of {np.count_nonzero(over > 0)})" if at else ""
            self.fail(what + place, f"{relation}{wanted[at]:.12g}", f"{got[at]:.12g}")
