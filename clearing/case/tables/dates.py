"""This module reads a date and time in any common spelling, and refuses one that could be read two ways."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
from dateutil import parser

from clearing.market.arrays import Floats

ORDERS = ("dmy", "mdy", "ymd")
END_OF_DAY = re.compile(r"(?<![\d:])24:00(:00)?(?![\d:])")
_NUMERIC = re.compile(r"(?:[^\W\d]+,? +)?(\d{1,4})([/.-]) ?(\d{1,2})\2 ?(\d{1,4})(?!\d)\.?,?")
_SERIAL = re.compile(r"\d{5}([.,]\d+)?")
_OFFSET = re.compile(r"(?:utc|gmt|z) ?(?:([+-])(\d{1,2})(?::?([0-5]\d))?)?")
_SERIAL_EPOCH = datetime(1899, 12, 30)
_EPOCH = datetime(1970, 1, 1)
_LARGEST_OFFSET = timedelta(hours=14)
_LONG = 100
_YEARS = range(1900, 2200)


@dataclass(frozen=True)
class Calendar:
    """A calendar parses the dates and times in a table's column, given a time zone, a date order and a century.

    `order` is "dmy", "mdy" or "ymd", and `century` completes two-digit years. Each is None while it is unknown.
    """

    zone: tzinfo
    order: str | None = None
    century: int | None = None

    def with_note(self, note: str) -> "Calendar":
        """Return a copy with the time zone or date pattern in `note`, such as `UTC+1` or `dd/mm/yyyy`.

        The note is the text in brackets after a column's heading. One that is not understood raises ValueError.
        """
        word = note.lower()
        if pattern := re.match(r"(d+|m+|y+)\W(d+|m+)\W[dmy]", word):
            order = next((order for order in ORDERS if order.startswith(pattern[1][0] + pattern[2][0])), self.order)
            return replace(self, order=order)
        if offset := _OFFSET.fullmatch(word):
            shift = timedelta(hours=int(offset[2] or 0), minutes=int(offset[3] or 0))
            return replace(self, zone=timezone(-shift if offset[1] == "-" else shift))
        own = {str(self.zone.tzname(datetime(2026, month, 1))).lower() for month in (1, 7)}
        if (
            word in ("", "local", "local time", "start", "date", "time", "h", "hh:mm", "1-24")
            or set(word.split("/")) == own
        ):
            return self
        with suppress(KeyError, ValueError, OSError):
            if "/" in note:
                return replace(self, zone=ZoneInfo(note))
        raise ValueError(
            f"'{note[:40]}' does not identify a time zone; write UTC, UTC+1 or a name such as Europe/Paris"
        )

    def infer_date_order(self, texts: Iterable[str], warn: Callable[[str], None] | None = None) -> "Calendar":
        """Work out from `texts` whether dates put the day or the month first, and return a calendar with that order.

        A number above 12 must be the day. Failing that, if `warn` is given, the part that counts up is guessed to be
        the day, with a warning. The calendar is unchanged if its order is already known, or cannot be told.
        """
        if self.order:
            return self
        dates = {text[:24] for text in texts if text[4:5] != "-" or not text[:4].isdigit()}
        found = [match for text in sorted(dates) if (match := _NUMERIC.match(text)) and len(match[4]) == 4]
        first, second = ({int(match[place]) for match in found if match[2] != "."} for place in (1, 3))
        if max(first | second, default=0) > 12:
            return replace(self, order="dmy" if max(first) > 12 else "mdy")
        for days, months, order, lead in ((first, second, "dmy", "day"), (second, first, "mdy", "month")):
            if warn and len(months) == 1 < len(days) == max(days) - min(days) + 1:
                warn(
                    f"dates such as {found[0][0]} are read with the {lead} first, since the days then follow each other"
                )
                return replace(self, order=order)
        return self

    def parse(self, text: str) -> datetime:
        """Return the date and time in a text, or raise ValueError with the cause.

        The result has a UTC offset only if the text has one. 24:00 is the next midnight.
        """
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            moment = self._parse_other(unicodedata.normalize("NFKC", text[:60]))
        if moment.year not in _YEARS:
            raise ValueError(f"the year of '{text[:40]}' is not from {_YEARS[0]} to {_YEARS[-1]}")
        if moment.tzinfo and abs(moment.utcoffset() or timedelta()) > _LARGEST_OFFSET:
            raise ValueError(f"'{text[:40]}' ends in neither a time zone's offset nor the end of one period")
        return moment

    def possible_instants(self, moment: datetime) -> tuple[float, ...]:
        """Return the instants that a time may mean, in minutes since 1970 UTC.

        A local time that the clocks repeat has two, and one that they skip has none.
        """
        if moment.tzinfo is not None:
            return (moment.timestamp() / 60,)
        first, second = (moment.replace(tzinfo=self.zone, fold=fold).timestamp() / 60 for fold in (0, 1))
        return (first,) if first == second else (first, second) if first < second else ()

    def parse_iso_column(self, texts: Sequence[str]) -> Floats:
        """Convert a long column of ISO 8601 times to minutes since 1970 UTC, in one fast step.

        The result is NaN for each time that must be parsed singly by `parse`, as near a daylight saving change.
        """
        unread = np.full(len(texts), np.nan)
        try:
            moments = list(map(datetime.fromisoformat, texts))
            if len(texts) < _LONG or min(moments).year not in _YEARS or max(moments).year not in _YEARS:
                return unread
        except (ValueError, TypeError):  # another spelling, or only some have an offset
            return unread
        if any("24:00" in text for text in texts):
            return unread
        if moments[0].tzinfo:
            offsets = set(map(datetime.utcoffset, moments))
            usual = len(offsets) <= 2 and all(abs(offset or timedelta()) <= _LARGEST_OFFSET for offset in offsets)
            return np.array(list(map(datetime.timestamp, moments))) / 60 if usual else unread
        local = np.array([(moment - _EPOCH).total_seconds() for moment in moments]) / 60
        days, day_of = np.unique(local // 1440, return_inverse=True)
        before, after = (
            np.array(
                [(self.zone.utcoffset(_EPOCH + timedelta(day + n)) or timedelta()).total_seconds() for day in days]
            )
            for n in (-0.5, 1.5)
        )
        return np.asarray(local - np.where(before == after, before / 60, np.nan)[day_of])

    def _parse_other(self, text: str) -> datetime:
        """Parse a time that is not in ISO 8601, such as a spreadsheet's serial number or `5 Jan 2026 13:00`."""
        if _SERIAL.fullmatch(text):  # a spreadsheet's count of days
            return _SERIAL_EPOCH + timedelta(minutes=round(float(text.replace(",", ".")) * 1440))
        spelled, late = END_OF_DAY.subn("00:00", text)
        if match := _NUMERIC.match(spelled):
            spelled = self._iso_date(match, text) + spelled[match.end() :]
        # dateutil reads UTC+1 as POSIX does, with the sign reversed. Two defaults expose a date that it would fill in.
        spelled = re.sub(r"(UTC|GMT)\s*(?=[+-])", "", spelled)
        with suppress(ValueError):
            return datetime.fromisoformat(spelled) + timedelta(days=late)
        year_first = bool(re.match(r"\d{4}", spelled))
        words = _Words(
            self, text, dayfirst=not year_first and self.order in (None, "dmy"), yearfirst=self.order == "ymd"
        )
        with suppress(ValueError, ArithmeticError):
            one, other = (
                parser.parse(spelled, words, default=datetime(2000 + 4 * n, n, n), tzinfos=_utc_offset) for n in (1, 3)
            )
            if one == other:
                return one + timedelta(days=late)
        raise ValueError(
            words.refusal or f"'{text[:40]}' is not a date and time, such as 2026-01-05 13:00 or 2026-01-05 13:00+01:00"
        )

    def _iso_date(self, match: re.Match[str], text: str) -> str:
        """Return a date such as 05/01/2026 as YYYY-MM-DD, or raise ValueError if its order or century is uncertain.

        `match` holds the date's three numbers, and `text` is the whole cell, for error messages.
        """
        parts = (match[1], match[3], match[4])
        order = self.order
        if len(parts[0]) == 4:
            order = "ymd"
        elif len(parts[2]) == 4 and order not in ("dmy", "mdy"):
            if match[2] != "." and int(parts[0]) != int(parts[1]):
                raise ValueError(
                    f"'{text[:40]}' could have the day or the month first; write dates as YYYY-MM-DD, "
                    'or set date_order = "dmy" or "mdy" in market.toml'
                )
            order = "mdy" if int(parts[1]) > 12 else "dmy"
        if order is None or (len(parts[order.index("y")]) < 4 and self.century is None):
            raise ValueError(_two_digit_year(text))
        year, month, day = (int(parts[order.index(letter)]) for letter in "ymd")
        if month > 12:
            raise ValueError(f"'{text[:40]}' has no month where the dates of this column have it ({order})")
        return f"{year + (self.century or 0) * (year < 100):04}-{month:02}-{day:02}"


class _Words(parser.parserinfo):
    """These settings for dateutil's parser stop it from guessing the century of a two-digit year."""

    def __init__(self, calendar: Calendar, text: str, dayfirst: bool, yearfirst: bool) -> None:
        super().__init__(dayfirst, yearfirst)
        self._calendar, self._text, self.refusal = calendar, text, ""

    def convertyear(self, year: int, century_specified: bool = False) -> int:
        """Return a year in four digits, completing a two-digit one with the calendar's century, such as 2000.

        A two-digit year raises ValueError unless both the century and the order of day, month and year are known.
        """
        if year >= 100 or century_specified:
            return year
        if self._calendar.century is None or self._calendar.order is None:
            self.refusal = _two_digit_year(self._text)
            raise ValueError(self.refusal)
        return self._calendar.century + year


def _two_digit_year(text: str) -> str:
    return (
        f"'{text[:40]}' has a year of two digits, so neither its century nor its order is certain; write dates as "
        'YYYY-MM-DD, or set century = 2000 and date_order = "dmy", "mdy" or "ymd" in market.toml'
    )


def _utc_offset(name: str | None, seconds: int | None) -> int | None:
    """Give dateutil a time's UTC offset in seconds, and refuse a zone that is named only by an abbreviation."""
    if name and seconds is None:
        raise ValueError("an abbreviation does not identify a time zone")
    return seconds
