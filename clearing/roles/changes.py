"""This module lists what differs between two sets of rules, options or data, whatever fields they have."""

import dataclasses
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from clearing.market.arrays import Floats
from clearing.market.errors import Fault, InputError
from clearing.market.rules import Market

_MOST_IN_A_REFUSAL = 15
_TIME = r"(?:\d{4}-\d\d-\d\d )?\d\d:\d\d"
_OF_PERIODS = re.compile(rf"(?P<series>.*) from (?P<start>{_TIME}) to (?P<end>{_TIME})")


@dataclass(frozen=True)
class Change:
    """A change is one difference between two inputs or results: a label, the old value and the new value.

    A value is None on the side that lacks the item.
    """

    item: str
    old: object
    new: object

    def __str__(self) -> str:
        if self.old is None and self.new is None:
            return self.item
        was, now = ("none" if each is None else _format_value(each) for each in (self.old, self.new))
        return f"{self.item}: was {was}, now {now}"


def record_changes(subject: str, old: Any, new: Any, skip: Sequence[str] = ()) -> Iterator[Change]:
    """Yield a change for each field that differs between two dataclasses of one type, labelled with `subject`.

    Records within them that have a `name` are matched by that name.
    """
    for field in dataclasses.fields(old):
        if field.compare and field.name not in skip:
            yield from value_changes(subject, field.name, getattr(old, field.name), getattr(new, field.name))


def value_changes(subject: str, name: str, old: Any, new: Any) -> Iterator[Change]:
    """Yield the differences between a field's old and new value, looking inside nested dataclasses.

    Each is labelled with `subject`, the field's owner (such as "area north"), and with `name`, the field's name.
    """
    if dataclasses.is_dataclass(old) and dataclasses.is_dataclass(new):
        yield from record_changes(subject, old, new)
    elif isinstance(old, tuple) and isinstance(new, tuple) and (kind := _kind_of((*old, *new))):
        was, now = ({each.name: each for each in side} for side in (old, new))
        for key in was | now:
            if key in was and key in now:
                yield from record_changes(f"{subject}, {kind} {key}", was[key], now[key], skip=("dated",))
            else:
                yield presence_change(f"{subject}, {kind} {key}", key in was)
    elif (before := to_json_value(old)) != (after := to_json_value(new)):
        yield Change(f"{subject}: {name}", before, after)


def presence_change(item: str, was_there: bool) -> Change:
    """Return a `Change` saying that `item` was removed (if `was_there` is true) or added (if it is false)."""
    return Change(item, *(("present", None) if was_there else (None, "present")))


def period_changes(
    item: str, old: Sequence[Any] | Floats, new: Sequence[Any] | Floats, edges: Sequence[str]
) -> Iterator[Change]:
    """Yield the changes between two time series. Consecutive periods with the same change, such as 5 to 7, are merged.

    `item` labels the series. `edges` has a label for the start of each period, and one for the end of the last.
    """
    if isinstance(old, np.ndarray) and np.array_equal(old, new):
        return
    start = 0
    for (was, now), run in groupby((to_json_value(a), to_json_value(b)) for a, b in zip(old, new, strict=False)):
        end = start + len(list(run))
        if was != now:
            yield Change(f"{item} from {edges[start]} to {edges[end]}", was, now)
        start = end


def period_edges(market: Market, day: date, periods: int) -> list[str]:
    """Return the clock times of a day's period boundaries, first start to last end, as HH:MM in the market's zone.

    A time that falls on another day has its date too.
    """
    first, step = market.period_starts(day)[0], timedelta(minutes=market.period_minutes)
    times = [(first + n * step).astimezone(ZoneInfo(market.timezone)) for n in range(periods + 1)]
    return [f"{time:%H:%M}" if time.date() == day else f"{time:%Y-%m-%d %H:%M}" for time in times]


def market_changes(old: Market, new: Market, day: date, old_day: date | None = None) -> list[Change]:
    """Return the differences between the rules and ties of two versions of a market, as they hold on `day`.

    If `old_day` is given, the old market's values are those of that day instead.
    """
    old_day = old_day or day
    old, new = old.on(old_day), new.on(day)
    if old == new:
        return []
    found = list(record_changes("market", old, new))
    was, now = ({tie.name: tie for tie in each.ties} for each in (old, new))
    for name in (name for name in was if name in now and (was[name].dated or now[name].dated)):
        before = old.tie_periods(old_day, [was[name]], old.lookahead_periods)
        after = new.tie_periods(day, [now[name]], new.lookahead_periods)
        edges = period_edges(new, day, after.limit_mw.shape[1])
        for field in dataclasses.fields(before):
            rows = (getattr(each, field.name)[0] for each in (before, after))
            found += period_changes(f"market, tie {name}: {field.name}", next(rows), next(rows), edges)
    for one, other in (
        (a, b) for a in old.interfaces for b in new.interfaces if a.name == b.name and a.dated + b.dated
    ):
        limits, edges = (
            one.ratings_by_period(old.period_edges(old_day)),
            period_edges(new, day, len(new.period_starts(day))),
        )
        for quantity, mw in other.ratings_by_period(new.period_edges(day)).items():
            found += period_changes(f"market, interface {one.name}: {quantity}", limits[quantity], mw, edges)
    if found or old_day != day:
        return found
    return [Change("market: the order of the ties, or their dated values", None, None)]


def summarise_changes(changes: Sequence[Change]) -> list[str]:
    """Return a line of text for each change, merging several changes to one numeric time series into one line."""

    def series_of(change: Change) -> str:
        numbers = all(type(each) in (int, float) for each in (change.old, change.new))
        return found["series"] if numbers and (found := _OF_PERIODS.fullmatch(change.item)) else change.item

    def format_range(values: list[Any]) -> str:
        return " to ".join(f"{value:.6g}" for value in sorted({min(values), max(values)}))

    lines: list[str] = []
    for series, group in groupby(changes, series_of):
        runs = list(group)
        times = [found for each in runs if (found := _OF_PERIODS.fullmatch(each.item))]
        if len(times) < 2:
            lines += map(str, runs)
        else:
            was, now = format_range([each.old for each in runs]), format_range([each.new for each in runs])
            lines.append(f"{series} between {times[0]['start']} and {times[-1]['end']}: was {was}, now {now}")
    return lines


def with_changes(refusal: InputError, changes: Sequence[Change], hint: str) -> InputError:
    """Return the error with a line added for each of the first few changed inputs.

    If more are left, a last line counts them and ends with the text `hint`, which says where to find them.
    """
    lines = [f"  {change}" for change in changes[:_MOST_IN_A_REFUSAL]]
    if (more := len(changes) - len(lines)) > 0:
        lines.append(f"  and {more} more{hint}")
    return InputError([*refusal.faults, *map(Fault, lines)])


def to_json_value(value: Any) -> Any:
    """Return a value in the types that JSON can hold. An infinite limit becomes the text `no limit`."""
    if dataclasses.is_dataclass(value):
        return {field.name: to_json_value(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {key: to_json_value(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return to_json_value(value.tolist())
    if isinstance(value, tuple | list):
        return [to_json_value(item) for item in value]
    return "no limit" if isinstance(value, float) and math.isinf(value) else value


def _kind_of(records: tuple[Any, ...]) -> str | None:
    """Return the records' lower-case class name, such as `unit`, or None unless each is a dataclass with a `name`."""
    named = records and all(dataclasses.is_dataclass(each) and hasattr(each, "name") for each in records)
    return type(records[0]).__name__.lower().replace("interfacemember", "member") if named else None


def _format_value(value: object) -> str:
    if isinstance(value, list):
        return f"({', '.join(map(_format_value, value))})"
    if isinstance(value, dict):
        return ", ".join(f"{key} {_format_value(item)}" for key, item in value.items())
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.12g}" if isinstance(value, float) else str(value)
