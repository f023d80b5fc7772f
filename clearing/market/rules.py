"""A market's public rules: its areas, ties, penalties and calendar."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from functools import cached_property
from typing import Literal, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np

from clearing.market.arrays import Bools, Floats, Ints
from clearing.market.dated import Dated, HasDatedValues, minute_of
from clearing.market.digest import digest
from clearing.market.interfaces import Interface
from clearing.market.membership import Membership
from clearing.market.wire.schema import ADDED_LATER, stored

Coalition: TypeAlias = tuple[str, ...]
"""A coalition is the names of its areas, in sorted order."""
Security: TypeAlias = Literal["none", "n-1", "n-1-joint"]

# ISO 4217 currencies whose minor unit is not a hundredth.
_MINOR_DIGITS = {
    **dict.fromkeys(("BIF", "CLP", "DJF", "GNF", "ISK", "JPY", "KMF", "KRW"), 0),
    **dict.fromkeys(("PYG", "RWF", "UGX", "VND", "VUV", "XAF", "XOF", "XPF"), 0),
    **dict.fromkeys(("BHD", "IQD", "JOD", "KWD", "LYD", "OMR", "TND"), 3),
}


def minor_digits(currency: str) -> int:
    """Return the number of decimal places of the currency's minor unit, such as 2 for the cent."""
    return _MINOR_DIGITS.get(currency.upper(), 2)


def in_major_units(minor_units: int, currency: str) -> Decimal:
    return Decimal(minor_units).scaleb(-minor_digits(currency))


@stored("Penalties", "unserved_per_mwh surplus_per_mwh reserve_shortfall_per_mwh")
@dataclass(frozen=True)
class Penalties:
    """These are the penalty prices per MWh for shed load, spilled surplus and reserve shortfall."""

    unserved_per_mwh: float
    surplus_per_mwh: float
    reserve_shortfall_per_mwh: float


@dataclass(frozen=True)
class Tie(HasDatedValues):
    """A tie is a line between two areas. Flow is positive from `from_area`. A tie with no reactance is controllable."""

    name: str
    from_area: str
    from_bus: str
    to_area: str
    to_bus: str
    limit_mw: float
    reactance_pu: float | None = None
    reverse_limit_mw: float | None = field(default=None, metadata=ADDED_LATER)
    """This limits the flow from `to_area` to `from_area`. None makes it equal to the forward limit at all times."""
    base_mw: float = field(default=0.0, metadata=ADDED_LATER)
    """This is the flow that contracts outside this market already put on the tie (its base schedule)."""
    loss_share: float = field(default=0.0, metadata=ADDED_LATER)
    """A controllable tie loses this share of what it sends. Its flow and limits are at the sending end."""
    cost_per_mwh: float = field(default=0.0, metadata=ADDED_LATER)
    """This wheeling charge applies to flow in either direction. The area at each end bears half."""
    dated: tuple[Dated, ...] = field(default=(), metadata=ADDED_LATER)
    """These step functions of time give the tie's changing limits, contracted flow, outages and derates.

    Where they have a value, it overrides the constant one.
    """
    ramp_mw_per_h: float = field(default=math.inf, metadata=ADDED_LATER)
    initial_mw: float | None = field(default=None, metadata=ADDED_LATER)
    """This is the flow before the first period, for ramp limits. A settled previous day's last flow overrides it.

    None stands for the base schedule (the contracted flow).
    """
    emergency_limit_mw: float | None = field(default=None, metadata=ADDED_LATER)
    """This limits an AC tie's flow after an outage elsewhere. With None, its normal limit in each direction applies."""
    shared_reserve_mw: float = field(default=0.0, metadata=ADDED_LATER)
    """This is the most spinning reserve that either of the tie's two areas may hold for the other across it."""

    @property
    def is_ac(self) -> bool:
        """This is true if the tie's flow follows from the angles at its ends. Any other tie is controllable."""
        return self.reactance_pu is not None

    @property
    def has_ramp(self) -> bool:
        return math.isfinite(self.ramp_mw_per_h)

    @property
    def largest_mw(self) -> float:
        """This is the highest of the tie's limits, in either direction and at any time."""
        dated = (mw for each in self.dated if each.quantity.endswith("limit_mw") for mw in each.values)
        return max(mw or 0.0 for mw in (self.limit_mw, self.reverse_limit_mw, *dated))

    def bus_in(self, area: str) -> str:
        """Return the bus at which the tie ends in that area."""
        return self.from_bus if area == self.from_area else self.to_bus

    def import_sign(self, area: str) -> float:
        """Return the sign that turns the tie's flow into an import of `area`: -1 at its from-end, 1 at its to-end."""
        return -1.0 if area == self.from_area else 1.0

    def ratings_by_period(self, edges: Ints) -> dict[str, Floats]:
        """Return the tie's two limits, its contracted flow and its available capacity in each period, by name.

        `edges` are the periods' boundaries in minutes. Outages and derates show only in the available capacity.
        """
        return self._dated_limits(edges, self.limit_mw, self.reverse_limit_mw) | {
            "base_mw": self._dated_values(edges, "base_mw", self.base_mw),
            "available_mw": self._dated_values(edges, "available_mw", np.inf),
        }

    def emergency_limits(self, edges: Ints) -> Floats:
        """Return the tie's post-contingency limits: forward (row 0) and reverse (row 1), one column a period.

        `edges` are the periods' boundaries in minutes. Outages and derates cap these limits. While the normal limit is
        temporarily raised above the emergency limit, the normal limit applies.
        """
        rated = self.ratings_by_period(edges)
        limits = np.array([rated["limit_mw"], rated["reverse_limit_mw"]])
        if self.emergency_limit_mw is not None:
            limits = np.maximum(self.emergency_limit_mw, np.where(limits[0] > self.limit_mw, limits, 0.0))
        return np.asarray(np.minimum(limits, rated["available_mw"]))


@dataclass(frozen=True, eq=False)
class TiePeriods:
    """These are the ties' limits and contracted flows after outages and derates: one row a tie, one column a period."""

    limit_mw: Floats
    reverse_limit_mw: Floats
    """This is the most that each tie may carry against its direction, as ties by periods."""
    base_mw: Floats
    in_service: Bools
    """This is true where a tie is in service, as ties by periods.

    A tie that is out has limits and a contracted flow of zero, and does not couple the angles at its ends.
    """


@dataclass(frozen=True)
class Market:
    """This holds a market's public rules: its areas, ties, interfaces, penalty prices and calendar.

    `areas` is sorted, and `ties` keeps the input's order. `on(day)` gives the rules under which one day is cleared and
    audited. Data dated after that day cannot change them.
    """

    name: str
    currency: str
    timezone: str
    period_minutes: int
    penalties: Penalties
    areas: Coalition
    ties: tuple[Tie, ...] = ()
    horizon_hours: float | None = None
    allocation: Literal["shapley", "nucleolus"] = "shapley"
    security: Security = "none"
    lookahead_hours: float = field(default=0.0, metadata=ADDED_LATER)
    """Each area also plans for this many hours past the day's end. It must be a whole number of periods."""
    ties_out: tuple[Tie, ...] = field(default=(), compare=False, metadata=ADDED_LATER)
    """These ties are out of service for the whole day, so `Market.on` removed them from `ties`.

    They are no part of the day's input, and results show them with zero flow.
    """
    ties_outside: tuple[Tie, ...] = field(default=(), metadata=ADDED_LATER)
    """These ties cannot be traded on, because the area at one end was left out or the market was split between them.

    They carry the flow that is contracted outside the market, as a fixed injection.
    """
    settled_periods: tuple[date, tuple[datetime, ...]] | None = field(default=None, metadata=ADDED_LATER)
    """This pins one settled day's period start times, so that later updates of time-zone data cannot shift them."""
    memberships: tuple[Membership, ...] = field(default=(), metadata=ADDED_LATER)
    """These are the dates of the areas that join or leave, sorted by area. Every other area is always a member."""
    interfaces: tuple[Interface, ...] = field(default=(), metadata=ADDED_LATER)
    """These are the limits on weighted sums of tie flows. Interfaces inside an area are its private data."""

    @property
    def period_hours(self) -> float:
        return self.period_minutes / 60

    def period_starts(self, day: date) -> tuple[datetime, ...]:
        """Return the start of each period of a market day, in UTC."""
        if self.settled_periods and self.settled_periods[0] == day:
            return self.settled_periods[1]
        zone = ZoneInfo(self.timezone)
        start, end = (datetime.combine(day + timedelta(days=n), time(), zone).astimezone(UTC) for n in (0, 1))
        length = end - start if self.horizon_hours is None else timedelta(hours=self.horizon_hours)
        step = timedelta(minutes=self.period_minutes)
        return tuple(start + n * step for n in range(-(-length // step)))

    def span(self, day: date) -> tuple[datetime, int]:
        """Return when a market day begins in UTC, and how many minutes it lasts."""
        starts = self.period_starts(day)
        return starts[0], len(starts) * self.period_minutes

    @property
    def lookahead_periods(self) -> int:
        """Return the number of periods that each area plans past the day's end, if its time series lasts that long."""
        return round(self.lookahead_hours / self.period_hours)

    def period_edges(self, day: date, lookahead_periods: int = 0) -> Ints:
        """Return the start of each period and the end of the last, in minutes since 1970-01-01 00:00 UTC."""
        starts = self.period_starts(day)
        return minute_of(starts[0]) + self.period_minutes * np.arange(len(starts) + lookahead_periods + 1)

    def membership(self, area: str) -> Membership:
        """Return the dates on which an area joins and leaves. Both are None if it is always a member."""
        return next((each for each in self.memberships if each.area == area), Membership(area))

    def with_members_of(self, day: date) -> "Market":
        """Return the market without the areas that are not members on that day, and without their ties."""
        areas = tuple(area for area in self.areas if self.membership(area).covers(day))
        if areas == self.areas:
            return self
        memberships = tuple(each for each in self.memberships if each.area in areas)
        return replace(self, areas=areas, memberships=memberships)._with_only_ties(self.ties_within(areas))

    def with_dated_values_of(self, day: date) -> "Market":
        """Return the market with its time-varying tie and interface ratings trimmed to one day and its look-ahead.

        A tie under a ramp limit also keeps its data for the period before the day, from which the first ramp starts.
        """
        edges = self.period_edges(day, self.lookahead_periods)
        from_the_eve = np.append(edges[0] - self.period_minutes, edges)
        ties = tuple(tie.restrict_to_span(from_the_eve if self.ramp_applies_to(tie) else edges) for tie in self.ties)
        return replace(self, ties=ties, interfaces=tuple(each.restrict_to_span(edges) for each in self.interfaces))

    def _with_only_ties(self, ties: tuple[Tie, ...]) -> "Market":
        """Return a copy of the market that has only these ties. The others are removed from its interfaces too."""
        known = {tie.name for tie in (*ties, *self.ties_outside)}
        return replace(self, ties=ties, interfaces=tuple(each.restrict_to_assets(known) for each in self.interfaces))

    def on(self, day: date) -> "Market":
        """Return the market as it stands on one day.

        It has that day's member areas, the time-varying ratings of the day and its look-ahead, and no tie that is out
        for all of that time. Applying this twice changes nothing more.
        """
        if self.memberships:
            return replace(self.with_members_of(day), memberships=()).on(day)
        if not any(each.dated for each in (*self.ties, *self.interfaces)):
            return self
        edges, market = self.period_edges(day, self.lookahead_periods), self.with_dated_values_of(day)
        out = tuple(tie for tie in market.ties if tie.dated and not tie.ratings_by_period(edges)["available_mw"].any())
        in_service = tuple(tie for tie in market.ties if tie not in out)
        return replace(market, ties_out=self.ties_out + out)._with_only_ties(in_service)

    def tie_periods(self, day: date, ties: Sequence[Tie] | None = None, lookahead_periods: int = 0) -> TiePeriods:
        """Return the limits and contracted flows of the given ties, or of all ties, in each period of a day."""
        edges = self.period_edges(day, lookahead_periods)
        rated = [tie.ratings_by_period(edges) for tie in (self.ties if ties is None else ties)]
        limit, reverse, base, available = (
            np.reshape([each[quantity] for each in rated], (len(rated), len(edges) - 1))
            for quantity in ("limit_mw", "reverse_limit_mw", "base_mw", "available_mw")
        )
        in_service = available > 0
        return TiePeriods(
            np.minimum(limit, available), np.minimum(reverse, available), np.where(in_service, base, 0.0), in_service
        )

    def ties_of(self, area: str) -> tuple[Tie, ...]:
        """Return the ties that end in an area, sorted by name, which is their order in the area's arrays of imports."""
        return tuple(sorted((tie for tie in self.ties if area in (tie.from_area, tie.to_area)), key=lambda t: t.name))

    def ties_within(self, members: Iterable[str]) -> tuple[Tie, ...]:
        """Return the ties that have both ends among these areas."""
        inside = set(members)
        return tuple(tie for tie in self.ties if tie.from_area in inside and tie.to_area in inside)

    def interfaces_over(self, ties: Iterable[Tie]) -> tuple[Interface, ...]:
        """Return the interfaces that have any of these ties as a member."""
        names = {tie.name for tie in ties}
        return tuple(each for each in self.interfaces if any(member.name in names for member in each.members))

    def ramp_applies_to(self, tie: Tie) -> bool:
        """Say whether a ramp limit applies to the tie, either its own or that of an interface that includes the tie."""
        return tie.has_ramp or any(each.has_ramp for each in self.interfaces_over([tie]))

    def is_secured_jointly(self, area: str) -> bool:
        """Say whether the area must also withstand outages in the areas that it trades with (joint N-1 security).

        It must if the market's rules ask for joint security and the area has an AC tie.
        """
        return self.security == "n-1-joint" and any(tie.is_ac for tie in self.ties_of(area))

    def neighbours_of(self, members: Iterable[str]) -> list[str]:
        """Return the sorted names of the areas outside `members` that share a tie or an interface with any of them."""
        inside = set(members)
        return sorted({other for area in inside for other in self._neighbours.get(area, ())} - inside)

    @cached_property
    def _neighbours(self) -> dict[str, set[str]]:
        ends = {tie.name: {tie.from_area, tie.to_area} for tie in self.ties}
        shared = ({area for member in each.members for area in ends.get(member.name, ())} for each in self.interfaces)
        neighbours: dict[str, set[str]] = {}
        for group in (*ends.values(), *shared):
            for area in group:
                neighbours.setdefault(area, set()).update(group)
        return neighbours

    def connected_parts(self, members: Iterable[str]) -> tuple[Coalition, ...]:
        """Split a group of areas into its connected components. Ties and shared interfaces connect areas."""
        left, parts = set(members), []
        while left:
            part = [left.pop()]
            for area in part:
                part += (near := left.intersection(self._neighbours.get(area, ())))
                left -= near
            parts.append(tuple(sorted(part)))
        return tuple(sorted(parts))

    def share_an_interface(self, parts: Iterable[Coalition]) -> bool:
        """Say whether any interface (a limit on a sum of tie flows) covers ties within two of these coalitions.

        If so, scheduling the coalitions separately could overload that interface.
        """
        names = [each.name for part in parts for each in self.interfaces_over(self.ties_within(part))]
        return len(set(names)) < len(names)

    def with_starting_flows(self, flow_mw: Mapping[str, float]) -> "Market":
        """Return the market with new initial flows, from which the first period's ramp limits start.

        `flow_mw` is keyed by tie or interface name. Those left out get no initial flow. An empty map changes nothing.
        """
        if not flow_mw:
            return self
        return replace(
            self,
            ties=tuple(replace(tie, initial_mw=flow_mw.get(tie.name)) for tie in self.ties),
            interfaces=tuple(replace(each, initial_mw=flow_mw.get(each.name)) for each in self.interfaces),
        )

    def without_areas(self, areas: Iterable[str]) -> "Market":
        """Return the market without these areas. Their ties stay at their contracted flows (base schedules)."""
        left = tuple(sorted(set(self.areas) - set(areas)))
        out = tuple(tie for tie in self.ties_out if tie.from_area in left and tie.to_area in left)
        return replace(self.split([left]), areas=left, ties_out=out)

    def split(self, parts: Iterable[Iterable[str]]) -> "Market":
        """Return the market in which each group of areas trades only internally. Other ties keep contracted flows."""
        inside = {tie.name for part in parts for tie in self.ties_within(part)}
        outside = tuple(tie for tie in self.ties if tie.name not in inside)
        kept = tuple(tie for tie in self.ties if tie.name in inside)
        return replace(self, ties=kept, ties_outside=self.ties_outside + outside)

    def ties_named(self, names: Iterable[str]) -> tuple[Tie, ...]:
        """Return the ties with these names, in that order, whether traded or fixed at their contracted flows."""
        known = {tie.name: tie for tie in (*self.ties_outside, *self.ties)}
        return tuple(known[name] for name in names)

    def terms_digest(self, area: str) -> str:
        """Return a hash of the market rules and ties that affect one area. It shows if the area used different ones.

        Call this on the market for one day (`Market.on`), so that other days' data stay out of the hash.
        """
        rules = (self.name, self.currency, self.timezone, self.period_minutes, self.horizon_hours, self.security)
        later: list[object] = [self.lookahead_hours] if self.lookahead_hours else []
        ties = self.ties_of(area)
        for interface in self.interfaces_over(ties):
            members = self.ties_named(member.name for member in interface.members)
            later += [_without_start(interface), *map(_without_start, members)]
        return digest(rules, self.penalties, [*map(_without_start, ties)], *later)


def _without_start(record: Tie | Interface) -> Tie | Interface:
    """Return a copy with no initial flow, so that a hash of the market's rules does not depend on that flow."""
    return replace(record, initial_mw=None)
