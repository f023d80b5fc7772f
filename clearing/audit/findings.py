"""This module defines an audit's findings and report, and the `Checker` through which every check adds to them."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

MW_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Finding:
    """A finding names one stored value that is not what it should be. Money is in minor units."""

    day: str | None
    record: str
    expected: str
    found: str


@dataclass
class AuditReport:
    """An audit's report lists its findings, and counts the ledger entries and settlements that were checked.

    `notes` says what could not be checked. `receipt` is the length and last hash of the ledger's hash chain as read.
    """

    findings: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    entries: int = 0
    revisions: int = 0
    receipt: str = ""

    @property
    def clean(self) -> bool:
        """This is true if the audit has no finding."""
        return not self.findings


@dataclass(frozen=True)
class Checker:
    """A checker compares the values of one record with those expected, and adds each difference to a report."""

    report: AuditReport
    day: str | None
    record: str

    def within(self, part: str) -> "Checker":
        """Return a checker whose findings are labelled with one part of this record, such as one of its areas."""
        return Checker(self.report, self.day, f"{self.record}, {part}")

    def fail(self, what: str, expected: object, found: object) -> None:
        """Add a finding to the report."""
        self.report.findings.append(Finding(self.day, f"{self.record}: {what}", str(expected), str(found)))

    def note(self, text: str) -> None:
        """Add a remark to the report that does not count as a discrepancy, such as what could not be checked."""
        self.report.notes.append(f"{self.day}, {self.record}: {text}")

    def equal(self, what: str, expected: object, found: object) -> bool:
        """Add a finding if the two values differ. Return whether they are equal."""
        if expected != found:
            self.fail(what, expected, found)
        return expected == found

    def close(self, what: str, expected: ArrayLike, found: ArrayLike, tolerance: ArrayLike = MW_TOLERANCE) -> None:
        """Add a finding if any entry of `found` is further from `expected` than the tolerance."""
        self._worst(what, "", expected, found, np.abs(np.subtract(found, expected)) - tolerance)

    def at_most(self, what: str, limit: ArrayLike, found: ArrayLike, tolerance: ArrayLike = MW_TOLERANCE) -> None:
        """Add a finding if any entry of `found` is above the limit by more than the tolerance."""
        self._worst(what, "at most ", limit, found, np.subtract(found, limit, dtype=float) - tolerance)

    def at_least(self, what: str, limit: ArrayLike, found: ArrayLike, tolerance: ArrayLike = MW_TOLERANCE) -> None:
        """Add a finding if any entry of `found` is below the limit by more than the tolerance."""
        self._worst(what, "at least ", limit, found, np.subtract(limit, found, dtype=float) - tolerance)

    def _worst(self, what: str, relation: str, expected: ArrayLike, found: ArrayLike, excess: ArrayLike) -> None:
        """Report the worst violation in an array as a single finding, if there is any.

        An element is a violation if its `excess` is positive or NaN. `relation` words the limit, such as "at most ".
        """
        wanted, got, over = np.broadcast_arrays(expected, found, np.nan_to_num(excess, nan=np.inf))
        if np.any(over > 0):
            at = np.unravel_index(over.argmax(), over.shape)
            place = f" at {[int(index) for index in at]} (worst of {np.count_nonzero(over > 0)})" if at else ""
            self.fail(what + place, f"{relation}{wanted[at]:.12g}", f"{got[at]:.12g}")
