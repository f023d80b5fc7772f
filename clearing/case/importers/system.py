"""A whole power system as an importer reads it, before it is cut into areas, with notes on what was lost."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Literal

import numpy as np

from clearing.case.assets import Demand, Line, Renewable, Storage, Unit
from clearing.case.importers.record import Record
from clearing.market import limits
from clearing.market.arrays import Floats
from clearing.market.errors import InputError
from clearing.market.rules import Penalties

Kind = Literal["dropped", "defaulted", "approximated"]
ONLY_AREA = "system"
STIFF_PENALTY = 10_000.0
"""Stands for a constraint that the source never lets be broken."""
LONG_AGO_H = 168.0
_NAMED = 5


@dataclass(frozen=True)
class Note:
    kind: Kind
    text: str


@dataclass
class System:
    """Series have one value for each of `times`. `dc_lines` use only a line's ends and limit."""

    times: list[datetime]
    period_minutes: int = 60
    horizon_hours: float | None = None
    security: str = "none"
    penalties: Penalties = field(default_factory=lambda: Penalties(STIFF_PENALTY, STIFF_PENALTY, STIFF_PENALTY))
    area_of: dict[str, str] = field(default_factory=dict)
    load_mw: dict[str, Floats] = field(default_factory=dict)
    reserves: list[tuple[list[str], Floats]] = field(default_factory=list)
    """Each requirement, with the buses whose load it covers."""
    lines: list[Line] = field(default_factory=list)
    dc_lines: list[Line] = field(default_factory=list)
    units: list[Unit] = field(default_factory=list)
    renewables: list[tuple[Renewable, Floats, Floats]] = field(default_factory=list)
    storages: list[Storage] = field(default_factory=list)
    demands: list[tuple[Demand, Floats]] = field(default_factory=list)
    _notes: dict[tuple[Kind, str], list[str]] = field(default_factory=lambda: defaultdict(list))

    def note(self, kind: Kind, text: str, subject: str | None = None) -> None:
        """Notes with the same text are joined, and name their subjects."""
        self._notes[kind, text] += [] if subject is None else [subject]

    def note_unread(self, record: Record) -> None:
        for name in record.unread():
            self.note("dropped", f"the field '{name[:60]}'", record.name or None)

    def notes(self) -> tuple[Note, ...]:
        def listed(subjects: list[str]) -> str:
            more = f" and {len(subjects) - _NAMED} more" if len(subjects) > _NAMED else ""
            return f" ({', '.join(subjects[:_NAMED])}{more})" if subjects else ""

        return tuple(Note(kind, text + listed(subjects)) for (kind, text), subjects in sorted(self._notes.items()))

    def check_size(self, series: int) -> None:
        if series * len(self.times) > limits.TABLE_CELLS:
            raise InputError(f"its series would hold more than the limit of {limits.TABLE_CELLS:,} values")

    def bus(self, record: Record, column: str) -> str:
        if (bus := record.text(column)) not in self.area_of:
            record.fail(column, f"there is no bus '{bus[:60]}'")
        return bus

    def add_unit(self, unit: Unit) -> None:
        """Brings within the case format's rules what other tools let pass, and says so."""
        for limit in ("startup_limit_mw", "shutdown_limit_mw"):
            if getattr(unit, limit) < unit.min_mw:
                self.note("approximated", f"a {limit} below the minimum output was raised to it", unit.name)
                unit = replace(unit, **{limit: unit.min_mw})  # type: ignore[arg-type]
        initial_mw = min(max(unit.initial_mw, unit.min_mw), unit.max_mw) if unit.initial_status_h > 0 else 0.0
        if abs(initial_mw - unit.initial_mw) > 1e-6:
            self.note(
                "approximated",
                "an initial output that the initial status rules out was moved to the nearest that it allows",
                unit.name,
            )
        points = _fitted(unit.cost_points, unit.min_mw, unit.max_mw)
        if max(abs(points[end][0] - sorted(unit.cost_points)[end][0]) for end in (0, -1)) > 1e-6:
            self.note("approximated", "a cost curve was cut or extended to the unit's range", unit.name)
        self.units.append(replace(unit, initial_mw=initial_mw, cost_points=points))


def _fitted(points: Sequence[tuple[float, float]], least: float, most: float) -> tuple[tuple[float, float], ...]:
    """The curve over exactly that range, its end pieces carried on where it falls short."""
    distinct = dict(sorted(points, reverse=True))
    mw, cost = np.array(sorted(distinct.items())).T

    def at(x: float) -> float:
        n = int(np.clip(np.searchsorted(mw, x), 1, len(mw) - 1))
        return (
            distinct[x]
            if x in distinct
            else float(
                cost[0] if len(mw) == 1 else cost[n] + (cost[n] - cost[n - 1]) / (mw[n] - mw[n - 1]) * (x - mw[n])
            )
        )

    inner = (float(x) for x in mw if least + 1e-5 < x < most - 1e-5)
    return tuple((x, at(x)) for x in ([least, *inner, most] if most - least > 1e-6 else [least]))
