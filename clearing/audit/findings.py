"""This module defines an audit's findings and report, and the `Checker` through which every check adds to them."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

MW_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Finding:
    """A finding is an error that the audit found: a stored value that differs from the expected one.

    Money is in minor currency units, such as cents.
    """

    day: str | None
    record: str
    expected: str
    found: str


@dataclass
class AuditReport:
    """This is the result of auditing the settlement database: the discrepancies, and how much was checked.

    `notes` says what could not be checked. The database's writes form a hash chain, and `receipt` is that chain's
    length and last hash at the time of the audit.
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
        """Return a checker that appends `part`, such as "area north", to the label of each audit finding."""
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
        """Record one audit finding for the element with the largest `excess` over its limit, if any exceeds it.

        An `excess` of NaN counts as infinite. `relation` is the text printed before the expected value, such as "at
        most ".
        """
        wanted, got, over = np.broadcast_arrays(expected, found, np.nan_to_num(excess, nan=np.inf))
        if np.any(over > 0):
            at = np.unravel_index(over.argmax(), over.shape)
            place = f" at {[int(index) for index in at]} (worst of {np.count_nonzero(over > 0)})" if at else ""
            self.fail(what + place, f"{relation}{wanted[at]:.12g}", f"{got[at]:.12g}")
