"""Reads a column of period starts, in any common spelling, as UTC."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from dateutil import parser

from clearing.case.tables.table import Row

_DAY_OR_MONTH = re.compile(r"(\d{1,2})([/-])(\d{1,2})\2\d{2,4}\b")
_YEAR_FIRST = re.compile(r"\d{4}")
_SERIAL = re.compile(r"\d{5}([.,]\d+)?")
_SERIAL_EPOCH = datetime(1899, 12, 30)
_YEARS = range(1900, 2200)


def read_times(rows: Sequence[Row], zone: ZoneInfo, warn: Callable[[str], None]) -> list[datetime | None]:
    """None where a row has a fault. A local time that stands twice as the clocks go back is read in order."""
    texts = [row.cell("time") for row in rows]
    day_first = _day_first(texts, warn)
    seen: dict[datetime, int] = {}
    times: list[datetime | None] = []
    for row, text in zip(rows, texts, strict=True):
        try:
            moment = _in_utc(_parse(text, day_first), zone, seen)
        except ValueError as error:
            row.fault("time", str(error))
            times.append(None)
        else:
            seen[moment] = row.line
            times.append(moment)
    return times


def _day_first(texts: Sequence[str], warn: Callable[[str], None]) -> bool | None:
    """Whether 01/02/2026 is in February, if the column tells: by a day above 12, or by days that follow each other."""
    matches = list(filter(None, map(_DAY_OR_MONTH.match, texts)))
    first, second = ({int(match[place]) for match in matches} for place in (1, 3))
    if max(first | second, default=0) > 12:
        return max(first) > 12
    for days, months, order in ((first, second, "day"), (second, first, "month")):
        if len(months) == 1 < len(days) == max(days) - min(days) + 1:
            warn(
                f"dates such as {matches[0][0]} are read with the {order} first, since the days then follow each other"
            )
            return order == "day"
    return None


def _parse(text: str, day_first: bool | None) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        pass
    if _SERIAL.fullmatch(text):  # a spreadsheet's count of days
        return _SERIAL_EPOCH + timedelta(minutes=round(float(text.replace(",", ".")) * 1440))
    match = _DAY_OR_MONTH.match(text)
    if match and day_first is None and int(match[1]) != int(match[3]):
        raise ValueError(f"'{text[:40]}' could have the day or the month first; write dates as YYYY-MM-DD")
    first = bool(day_first) if match else not _YEAR_FIRST.match(text)
    # dateutil reads UTC+1 as POSIX does, with the sign reversed. Two defaults expose a date that it would fill in.
    spelled = re.sub(r"(UTC|GMT)\s*(?=[+-])", "", text[:60])
    try:
        one, other = (
            parser.parse(spelled, default=datetime(2000 + 4 * n, n, n), dayfirst=first, tzinfos=_offset) for n in (1, 3)
        )
        if one == other:
            return one
    except (ValueError, ArithmeticError):
        pass
    raise ValueError(f"'{text[:40]}' is not a date and time, such as 2026-01-05 13:00 or 2026-01-05 13:00+01:00")


def _offset(name: str | None, seconds: int | None) -> int | None:
    if name and seconds is None:
        raise ValueError("an abbreviation does not identify a time zone")
    return seconds


def _in_utc(moment: datetime, zone: ZoneInfo, seen: dict[datetime, int]) -> datetime:
    if moment.year not in _YEARS:
        raise ValueError(f"the year is not from {_YEARS[0]} to {_YEARS[-1]}")
    if moment.tzinfo is not None:
        readings = [moment.astimezone(UTC)]
    else:
        readings = [moment.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1)]
        if readings[0].astimezone(zone).replace(tzinfo=None) != moment:
            raise ValueError(f"does not exist in {zone.key}: the clocks go forward past it")
    for reading in readings:
        if reading not in seen:
            return reading
    raise ValueError(f"this period already stands in row {seen[readings[-1]]}")
