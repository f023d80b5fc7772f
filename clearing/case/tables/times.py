"""This module parses the times in input tables: each row's period in a time series, or its `from` and `to`.

Times are minutes since 1970 UTC.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime, time, timedelta
from functools import cache

import numpy as np

from clearing.case.tables.dates import END_OF_DAY, Calendar
from clearing.case.tables.table import Table
from clearing.market.arrays import Floats, Ints
from clearing.market.dated import EARLIEST, LATEST

_CLOCK = r"(\d{1,2}):(\d\d)(?::00)?"
_INTERVAL = re.compile(
    r"(.*\d:\d\d(?: ?[AP]M|Z)?)(?: +- +| *[–—/] *| +to +|-(?=\d+[-./]))(\d.*?)(?: \([A-Z/]+\))?", re.IGNORECASE
)
_TIGHT_INTERVAL = re.compile(rf"(.*?{_CLOCK})-({_CLOCK})")
"""This matches an interval such as 00:00-01:00, which could also be a time with its UTC offset."""
_HOUR_ENDING = re.compile(r"(?:HE ?)?(\d{1,2})(?:[.,]0|:(\d\d)(?::00)?)? ?(?:[*XAB]|DST)?", re.IGNORECASE)
_SPREADSHEET_24 = "1900-01-01 00:00:00"
_Readings = tuple[float, ...]


def read_periods(table: Table, calendar: Calendar, period_minutes: int) -> Floats:
    """Return the start of each row's period in minutes since 1970 UTC, or NaN where an error was recorded.

    When the clocks go back, a local time occurs twice. The first row with that time gets the earlier instant.
    """
    hours = next((column for column in ("hour_ending", "he", "hour") if column in table.positions), "")
    calendar = _apply_heading_notes(table, calendar, (table.key, "date", hours))
    minutes = np.full(len(table), np.nan)
    if hours and table.key in ("date", hours):
        column, readings = hours, _make_hour_ending_reader(table, hours, calendar, period_minutes)
    else:
        plain = calendar.parse_iso_column(table.cells(table.key))
        if len(np.unique(plain, equal_nan=False)) == len(plain):
            minutes = plain
        column, readings = (
            table.key,
            _make_start_reader(table, calendar, period_minutes, bool(np.isfinite(minutes).any())),
        )
    seen: dict[float, int] = {}
    for at in np.flatnonzero(np.isnan(minutes)).tolist():
        try:
            own = readings(at)
            if not own:
                raise ValueError(f"does not exist in {calendar.zone}: the clocks go forward past it")
            minute = own[0] if own[0] not in seen else own[-1]
            if minute in seen:
                raise ValueError(f"this period already stands in row {table.row(seen[minute]).line}")
        except ValueError as error:
            table.row(at).fault(column, str(error))
        else:
            seen[minute], minutes[at] = at, minute
    return minutes


def read_windows(table: Table, calendar: Calendar) -> tuple[Ints, Ints]:
    """Return each row's start and end time, from the columns `from` and `to`, as two arrays of minutes since 1970 UTC.

    Starts are rounded down and ends up. A blank means no bound, and a row with an error gets a window of zero length.
    """
    if len(table.layers) > 1:
        firsts, lasts = zip(*(read_windows(each, calendar) for each in table.layers), strict=True)
        return np.concatenate(firsts), np.concatenate(lasts)
    table.refuse_lookalikes("from", r"^(start|begin)(_date|_time|s)?$|(^|_)from(_|$)")
    table.refuse_lookalikes("to", r"^(end|to)(_date|_time|s)?$|until|_to$")
    if not {"from", "to"} & table.positions.keys():
        return np.full(len(table), EARLIEST), np.full(len(table), LATEST)
    calendar = calendar.infer_date_order({*table.cells("from"), *table.cells("to")})
    starts, ends = (_window_end(table, calendar, *side) for side in (("from", EARLIEST), ("to", LATEST)))
    for at in np.flatnonzero(ends <= starts):
        row = table.row(at)
        cause = "before it starts" if ends[at] < starts[at] else "as it starts; `to` is the first moment outside it"
        row.fault("to", f"the window from {row.cell('from')[:40]} to {row.cell('to')[:40]} ends {cause}")
    valid = ends > starts
    return np.where(valid, np.floor(starts), LATEST).astype(np.int64), np.where(valid, np.ceil(ends), LATEST).astype(
        np.int64
    )


def _window_end(table: Table, calendar: Calendar, column: str, blank: int) -> Floats:
    """Return the times in the column `from` or `to`, in minutes since 1970 UTC by row.

    A blank cell gives `blank`, and one that cannot be read is recorded as an error and gives NaN.
    """
    calendar = _apply_heading_notes(table, calendar, (column,))
    texts = list(set(table.cells(column)) - {""})
    plain = zip(texts, calendar.parse_iso_column(texts).tolist(), strict=True)
    known = {"": float(blank)} | {text: minute for text, minute in plain if not math.isnan(minute)}
    for at, text in enumerate(table.cells(column)):
        if text not in known:
            try:
                moment = calendar.parse(text)
            except ValueError as error:
                table.row(at).fault(column, str(error))
                continue
            readings = calendar.possible_instants(moment)
            known[text] = readings[0] if readings else moment.replace(tzinfo=calendar.zone).timestamp() / 60
            if len(readings) != 1 and moment.time() != time():
                table.warn(
                    f"row {table.row(at).line}: the clocks change at {text[:40]}, which is read by the clock before "
                    "the change; add an offset such as +01:00 to say otherwise"
                )
    return np.array([known.get(text, math.nan) for text in table.cells(column)], float)


def _apply_heading_notes(table: Table, calendar: Calendar, columns: Sequence[str]) -> Calendar:
    """Return the calendar with any time zone or date pattern that is noted in these columns' headings."""
    for column in dict.fromkeys(columns):
        try:
            calendar = calendar.with_note(table.notes.get(column, ""))
        except ValueError as error:
            table.fault(column, str(error))
    return calendar


def _make_start_reader(
    table: Table, calendar: Calendar, period_minutes: int, plain: bool
) -> Callable[[int], _Readings]:
    """Return a function that reads a row's start time, given the row's index.

    It gives a tuple of minutes since 1970 UTC: usually one time, but two if daylight saving repeats it and none if it
    is skipped. `plain` says that all cells are ISO 8601 times, which parse faster.
    """
    texts = table.cells(table.key)
    if plain:
        return lambda at: calendar.possible_instants(calendar.parse(texts[at]))
    if table.key != "date" and "date" in table.positions and all(re.match(_CLOCK, text) for text in texts):
        calendar = calendar.infer_date_order(table.cells("date"), table.warn)
        dates = table.cells("date")
    else:
        calendar, dates = calendar.infer_date_order(texts, table.warn), ()
    tight = _are_tight_intervals(texts, period_minutes)

    def possible_starts(at: int) -> _Readings:
        start, end = texts[at], ""
        if not start:
            raise ValueError("is blank")
        if start.count(":") > 1:
            if tight and (match := _TIGHT_INTERVAL.fullmatch(start)):
                start, end = match[1], match[4]
            elif match := _INTERVAL.fullmatch(start[:120]):
                start, end = match[1], match[2]
        if "24:00" in start and END_OF_DAY.search(start):
            raise ValueError("no period starts at 24:00; for the ends of hours, use the columns date and hour_ending")
        moment = calendar.parse(f"{calendar.parse(dates[at]).date()} {start}" if dates else start)
        if end:
            _check_length(moment, end, calendar, period_minutes)
        return calendar.possible_instants(moment)

    return possible_starts


def _are_tight_intervals(texts: Sequence[str], period_minutes: int) -> bool:
    """Return True if a column's texts such as 00:00-01:00 are intervals, and not times with a UTC offset.

    The test is that an interval's end moves with its start down the column, while an offset hardly changes.
    """
    found = [match for text in texts if text.count(":") > 1 and (match := _TIGHT_INTERVAL.fullmatch(text[:120]))]
    lengths = [(int(match[5]) - int(match[2])) * 60 + int(match[6]) - int(match[3]) for match in found]
    fitting = sum(length % 1440 in (period_minutes, period_minutes - 1) for length in lengths)
    return 2 * fitting > len(found) or len({match[4] for match in found}) > 3


def _check_length(start: datetime, end_text: str, calendar: Calendar, period_minutes: int) -> None:
    """Raise ValueError unless the interval from `start` to the time in `end_text` lasts one market period.

    An end one minute short, as in 00:00-00:59, is accepted. So is an hour's error near a daylight saving change.
    """
    if re.match(_CLOCK, end_text):
        end = calendar.parse(f"{start.date()} {end_text}").replace(tzinfo=None)
        length = (end - start.replace(tzinfo=None)).total_seconds() / 60 % 1440
    else:
        length = (calendar.parse(end_text).replace(tzinfo=None) - start.replace(tzinfo=None)).total_seconds() / 60
    around = {calendar.zone.utcoffset(start.replace(tzinfo=None) + timedelta(hours=hours)) for hours in (-3, 3)}
    shifts = (0, 60, -60, 1380) if len(around) > 1 else (0,)
    if not any(0 <= period_minutes + shift - length <= 1 for shift in shifts):
        raise ValueError(f"the interval lasts {length:g} minutes, but a period lasts {period_minutes}")


def _make_hour_ending_reader(
    table: Table, column: str, calendar: Calendar, period_minutes: int
) -> Callable[[int], _Readings]:
    """Return a function that reads a row's start time from its date and hour-ending label, given the row's index.

    It gives a tuple of minutes since 1970 UTC: usually one time, but two if daylight saving repeats it, and maybe none
    if it is skipped. On the day of a clock change, the labels may either count from 1 or follow the clock.
    """
    dates, labels = table.cells("date"), table.cells(column)
    if table.key == column:  # each cell has its date
        parts = [label.replace("T", " ").rpartition(" ") for label in labels]
        dates, labels = [part[0] for part in parts], [part[2] for part in parts]
    calendar, ends = calendar.infer_date_order(dates, table.warn), _end_minutes(table, column, labels, period_minutes)
    by_date: dict[str, list[int | None]] = defaultdict(list)
    for text, end in zip(dates, ends, strict=True):
        by_date[text].append(end)

    @cache
    def day_of(text: str) -> tuple[datetime, float, bool]:
        """Return a date's local midnight, as a datetime and in minutes since 1970 UTC, and how its hours are labelled.

        The last value is true if the rows count the hours from 1 in sequence, and false if they follow the clock.
        """
        midnight = datetime.combine(calendar.parse(text).date(), time())
        first, last = ((midnight + timedelta(days=n)).replace(tzinfo=calendar.zone).timestamp() / 60 for n in (0, 1))
        own = [end for end in by_date[text] if end]
        counted = sorted(own) == list(range(period_minutes, period_minutes * len(own) + 1, period_minutes))
        extra_hour_moved = max(own) > 1440 and max(own) not in (own[0], own[-1])
        if last - first != 1440 and not counted and len(own) * period_minutes != last - first:
            table.warn(f"the clocks change on {midnight.date()}; its hours are read by the clock, not counted from 1")
        return midnight, first, counted and max(own) <= last - first and not extra_hour_moved

    def possible_starts(at: int) -> _Readings:
        if not (end := ends[at]):
            wanted = (
                "an hour from 1 to 24" if period_minutes == 60 else f"the end of a period of {period_minutes} minutes"
            )
            raise ValueError(f"'{labels[at][:40]}' is not {wanted}, or such a time up to 24:00")
        midnight, first, counted = day_of(dates[at])
        if counted:
            return (first + end - period_minutes,)
        if end > 1440:  # hour 25 is the second of the two that have one name
            twice = (
                calendar.possible_instants(midnight + timedelta(minutes=end - period_minutes - 60 * n))
                for n in range(1, 25)
            )
            if repeated := next((each[1:] for each in twice if len(each) > 1), ()):
                return repeated
            raise ValueError(f"'{labels[at][:40]}' is past the end of {midnight.date()}")
        by_end = tuple(each - period_minutes for each in calendar.possible_instants(midnight + timedelta(minutes=end)))
        return calendar.possible_instants(midnight + timedelta(minutes=end - period_minutes)) or by_end

    return possible_starts


def _end_minutes(table: Table, column: str, labels: Sequence[str], period_minutes: int) -> list[int | None]:
    """Convert hour-ending labels, such as `HE 3` or `03:00`, to minutes after midnight, or to None if unreadable.

    If `column` is just `hour` and counts from 0, the labels are taken as starts, and one period is added to each.
    """
    matches = (_HOUR_ENDING.fullmatch(label.replace(_SPREADSHEET_24, "24:00")) for label in labels)
    minutes = [
        60 * int(match[1]) + int(match[2] or 0) if match and (match[2] or period_minutes == 60) else None
        for match in matches
    ]
    if column == "hour" and (0 in minutes) == (1440 in minutes):
        table.fault(column, "could count the starts or the ends of hours; name it hour_ending, or use a column time")
    shift = period_minutes if column == "hour" and 0 in minutes else 0
    return [None if minute is None or minute > 25 * 60 else minute + shift for minute in minutes]
