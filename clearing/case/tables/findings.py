"""This module collects the faults and warnings that are found in a case's input, so that all can be listed."""

from dataclasses import dataclass, field

from clearing.market.errors import Fault, InputError

_MOST_FAULTS = 1000


@dataclass
class Findings:
    """This collects all the errors (faults) and warnings that are found while reading a case's input."""

    faults: list[Fault] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, fault: Fault) -> None:
        """Record a fault, and stop the reading with `InputError` once there are too many."""
        self.faults.append(fault)
        if len(self.faults) >= _MOST_FAULTS:
            raise InputError([*self.faults, Fault(f"stopped reading after {_MOST_FAULTS} faults")])

    def warn(self, text: str) -> None:
        if len(self.warnings) < _MOST_FAULTS:
            self.warnings.append(text)
