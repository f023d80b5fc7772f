"""A market's public rules: its areas, ties, penalties and calendar."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import Literal, TypeAlias
from zoneinfo import ZoneInfo

from clearing.market.digest import digest
from clearing.market.wire.schema import stored

Coalition: TypeAlias = tuple[str, ...]
"""Area names in sorted order."""

# ISO 4217 currencies whose minor unit is not a hundredth.
_MINOR_DIGITS = {
    **dict.fromkeys(("BIF", "CLP", "DJF", "GNF", "ISK", "JPY", "KMF", "KRW"), 0),
    **dict.fromkeys(("PYG", "RWF", "UGX", "VND", "VUV", "XAF", "XOF", "XPF"), 0),
    **dict.fromkeys(("BHD", "IQD", "JOD", "KWD", "LYD", "OMR", "TND"), 3),
}


def minor_digits(currency: str) -> int:
    """Decimal places of the currency's minor unit."""
    return _MINOR_DIGITS.get(currency.upper(), 2)


def in_major_units(minor_units: int, currency: str) -> Decimal:
    return Decimal(minor_units).scaleb(-minor_digits(currency))


@stored("Penalties", "unserved_per_mwh surplus_per_mwh reserve_shortfall_per_mwh")
@dataclass(frozen=True)
class Penalties:
    """The prices of shedding load, spilling a surplus and falling short of reserve."""

    unserved_per_mwh: float
    surplus_per_mwh: float
    reserve_shortfall_per_mwh: float


@dataclass(frozen=True)
class Tie:
    """A line between two areas. Flow is positive from `from_area`. With no reactance it is controllable."""

    name: str
    from_area: str
    from_bus: str
    to_area: str
    to_bus: str
    limit_mw: float
    reactance_pu: float | None = None

    def bus_in(self, area: str) -> str:
        return self.from_bus if area == self.from_area else self.to_bus

    def import_sign(self, area: str) -> float:
        """What one MW of flow injects into the area."""
        return -1.0 if area == self.from_area else 1.0


@dataclass(frozen=True)
class Market:
    """All of `market.toml` and `ties.csv`. `areas` is sorted; `ties` keeps the file's order."""

    name: str
    currency: str
    timezone: str
    period_minutes: int
    penalties: Penalties
    areas: Coalition
    ties: tuple[Tie, ...] = ()
    horizon_hours: float | None = None
    allocation: Literal["shapley", "nucleolus"] = "shapley"
    security: Literal["none", "n-1"] = "none"

    @property
    def period_hours(self) -> float:
        return self.period_minutes / 60

    def period_starts(self, day: date) -> tuple[datetime, ...]:
        """The UTC start of each period of a market day."""
        zone = ZoneInfo(self.timezone)
        start, end = (datetime.combine(day + timedelta(days=n), time(), zone).astimezone(UTC) for n in (0, 1))
        length = end - start if self.horizon_hours is None else timedelta(hours=self.horizon_hours)
        step = timedelta(minutes=self.period_minutes)
        return tuple(start + n * step for n in range(-(-length // step)))

    def ties_of(self, area: str) -> tuple[Tie, ...]:
        """The ties that end in an area, by name: the order of its coupling vector."""
        return tuple(sorted((tie for tie in self.ties if area in (tie.from_area, tie.to_area)), key=lambda t: t.name))

    def ties_within(self, members: Iterable[str]) -> tuple[Tie, ...]:
        inside = set(members)
        return tuple(tie for tie in self.ties if tie.from_area in inside and tie.to_area in inside)

    def parts(self, members: Iterable[str]) -> tuple[Coalition, ...]:
        """Splits a coalition into the groups that its own ties connect."""
        group = {area: {area} for area in members}
        for tie in self.ties_within(group):
            if group[tie.from_area] is not group[tie.to_area]:
                joined = group[tie.from_area] | group[tie.to_area]
                group.update(dict.fromkeys(joined, joined))
        return tuple(sorted({tuple(sorted(part)) for part in group.values()}))

    def without(self, areas: Iterable[str]) -> "Market":
        """The market that is left when some areas are decoupled."""
        left = tuple(sorted(set(self.areas) - set(areas)))
        return replace(self, areas=left, ties=self.ties_within(left))

    def terms_digest(self, area: str) -> str:
        """A digest of the rules that shape one area's submission. Equal digests mean that it still applies."""
        rules = (self.name, self.currency, self.timezone, self.period_minutes, self.horizon_hours, self.security)
        return digest(rules, self.penalties, self.ties_of(area))
