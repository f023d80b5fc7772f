"""This module holds a PyPSA network as read from its files, which omit any attribute that is always at its default."""

import math
from dataclasses import dataclass, field, replace
from typing import NoReturn

import numpy as np

from clearing.market import limits
from clearing.market.arrays import Floats
from clearing.market.errors import Fault, InputError

_FLAGS = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}


@dataclass(frozen=True, eq=False)
class Component:
    """A component is one bus, generator, line or the like of a PyPSA network.

    `cells` holds its static attributes as text, and `varying` its time series, which override those of the same name.
    """

    kind: str
    """This is the name of the component's table, such as `generators`."""
    name: str
    cells: dict[str, str]
    varying: dict[str, Floats] = field(default_factory=dict)
    periods: int = 1
    file: str | None = None
    row: int | None = None

    def fail(self, attribute: str | None, cause: str) -> NoReturn:
        """Raise `InputError` for an attribute of this component, naming the file and row."""
        name = self.name[:60] if self.file else f"{self.kind} '{self.name[:60]}'"
        raise InputError(Fault(cause, self.file, self.row, name, attribute))

    def text(self, attribute: str, default: str = "") -> str:
        return self.cells.get(attribute) or default

    def flag(self, attribute: str, default: bool = False) -> bool:
        if (text := self.text(attribute, str(default)).lower()) not in _FLAGS:
            self.fail(attribute, f"{text!r:.40} is not True or False")
        return _FLAGS[text]

    def number(self, attribute: str, default: float, unlimited: bool = False) -> float:
        """Return a static attribute as a number, or `default` if it is blank.

        An infinite value raises `InputError`, unless `default` is infinite or `unlimited` is true.
        """
        try:
            value = float(self.text(attribute, "nan"))
        except ValueError:
            self.fail(attribute, f"{self.text(attribute)!r:.40} is not a number")
        if abs(value) > limits.MAGNITUDE:
            if not (unlimited or math.isinf(default)):
                self.fail(attribute, f"{value:g} is not a number within {limits.MAGNITUDE:g}")
            return math.copysign(math.inf, value)
        return default if math.isnan(value) else value

    def series(self, attribute: str, default: float) -> Floats:
        """Return an attribute's value in each snapshot, from its series or else from its cell.

        A blank in a series is NaN, which only an attribute whose default is NaN may have.
        """
        if (values := self.varying.get(attribute)) is None:
            return np.full(self.periods, self.number(attribute, default))
        if (np.abs(values) > limits.MAGNITUDE).any() or (np.isnan(values).any() and not math.isnan(default)):
            self.fail(attribute, f"its series has a blank, or a number past {limits.MAGNITUDE:g}")
        return values

    def select_snapshots(self, chosen: slice, periods: int) -> "Component":
        """Return the component with its series cut to the chosen snapshots, of which there are `periods`."""
        return replace(self, varying={name: values[chosen] for name, values in self.varying.items()}, periods=periods)


@dataclass
class PypsaNetwork:
    """This is a PyPSA network's snapshots and components. `network["buses"]` gives the components of one kind."""

    version: str = ""
    snapshots: dict[str, list[str]] = field(default_factory=dict)
    """This holds PyPSA's table of time steps, by column: `snapshot` has their labels, and the rest their weightings."""
    tables: dict[str, list[Component]] = field(default_factory=dict)
    piecewise: list[str] = field(default_factory=list)
    """This names the attributes that the network's files give as piecewise curves, which the importer refuses."""

    def __getitem__(self, kind: str) -> list[Component]:
        return self.tables.get(kind, [])

    @property
    def periods(self) -> int:
        return len(self.snapshots["snapshot"])

    def add_series(self, kind: str, attribute: str, names: list[str], values: Floats, file: str | None = None) -> None:
        """Store a time series of `attribute` for each of the components `names` in the table `kind`, such as "loads".

        `values` is an array by snapshot and name. `file` is cited in error messages.
        """
        if values.shape != (self.periods, len(names)):
            cause = f"the series {attribute} of {kind} has {len(values)} rows for {self.periods} snapshots"
            raise InputError(Fault(cause, file))
        known = {component.name: component for component in self[kind]}
        for name, column in zip(names, values.T, strict=True):
            if name not in known:
                raise InputError(Fault(f"the series {attribute} names '{name[:60]}', which is not in {kind}", file))
            known[name].varying[attribute] = column
