"""This module sums up a day's binding limits and overloads by limit, for the terminal and the report."""

from dataclasses import dataclass

from clearing.market.outcome import LoadedLimit
from clearing.market.result import Settlement


@dataclass(frozen=True)
class DailyLimit:
    """This describes one network limit, such as a line's rating, over a day.

    `periods` has the flow and shadow price of each period in which the limit binds, or an outage would violate it.
    """

    area: str
    periods: tuple[LoadedLimit, ...]

    @property
    def peak(self) -> LoadedLimit:
        """This is the limit's worst period, ranked by shadow price and then by overload."""
        return max(self.periods, key=lambda each: (round(each.shadow_price, 6), round(_excess_mw(each), 4)))

    @property
    def label(self) -> str:
        """This names the limit for a reader, such as `line L1 in A`."""
        first = self.periods[0]
        subject = {"ramp": "ramp of", "reserve": "reserve across"}.get(first.kind, first.kind)
        return f"{subject} {first.name}" + ("" if self.is_on_ties else f" in {self.area}")

    @property
    def is_on_ties(self) -> bool:
        """This is true if the limit is on a tie or on an interface over ties, and not inside an area."""
        first = self.periods[0]
        return first.kind not in ("line", "link") and not first.inside

    def rent(self, period_hours: float) -> float:
        """Return the day's congestion rent: the shadow price times the limit, over all periods."""
        return period_hours * sum(each.shadow_price * each.limit_mw for each in self.periods)


def binding_limits(day: Settlement) -> list[DailyLimit]:
    """Return the limits that have a shadow price in some period, the largest congestion rent first.

    A line that binds after two different outages counts as two limits.
    """
    found: dict[tuple[str, object], list[LoadedLimit]] = {}
    for name, area in day.areas.items():
        for each in area.dispatch.congestion:
            found.setdefault((name, (each.kind, each.name, each.outage, each.outage_area, each.inside)), []).append(
                each
            )
    return sorted((DailyLimit(key[0], tuple(own)) for key, own in found.items()), key=lambda each: -each.rent(1.0))


def overloaded_limits(day: Settlement) -> list[DailyLimit]:
    """Return the limits that an outage would break, the largest overload first."""
    found: dict[tuple[str, str, str], list[LoadedLimit]] = {}
    for name, area in day.areas.items():
        for each in area.dispatch.overloads:
            found.setdefault((name, each.kind, each.name), []).append(each)
    return sorted(
        (DailyLimit(key[0], tuple(own)) for key, own in found.items()), key=lambda each: -_excess_mw(each.peak)
    )


def _excess_mw(limit: LoadedLimit) -> float:
    """Return how far the flow is beyond its limit."""
    return abs(limit.flow_mw) - limit.limit_mw
