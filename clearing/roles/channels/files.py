"""This module lets an area and the market operator exchange submissions, prices and results as files."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from clearing.case.tables.sheets import decode, read_bytes
from clearing.market import limits
from clearing.market.award import Award
from clearing.market.errors import InputError, naming_file
from clearing.market.protocol import pack_signal
from clearing.market.rules import Market
from clearing.market.signal import Signal
from clearing.market.submission import Submission
from clearing.market.wire.documents import parse_json
from clearing.market.wire.files import read_file, write_file, write_packed
from clearing.roles.channel import Channel, Submitted
from clearing.roles.participant.state import file_name
from clearing.roles.results import area_statement

_Part = TypeVar("_Part")
_MALFORMED = (KeyError, TypeError, ValueError, OverflowError, AttributeError)


@dataclass(frozen=True)
class FileChannel:
    """This connects an area to the operator by files: it writes submissions, and reads the replies.

    `signal_file` holds the operator's prices and requests for one iteration, and `result_file` the day's settlement as
    JSON. Where a file is not given, the fallback connection `otherwise` is used.
    """

    market: str
    area: str
    submission_file: Path | None = None
    signal_file: Path | None = None
    result_file: Path | None = None
    otherwise: Channel | None = None

    @property
    def name(self) -> str:
        """This names the source of the operator's prices and requests, for use in error messages.

        It is the path of their file. If no file was named, it is the name of the fallback connection to the operator.
        """
        return self.otherwise.name if self.otherwise and not self.signal_file else str(self.signal_file)

    def rules(self) -> Market | None:
        """Fetch the market's registered rules through the area's fallback connection to the operator.

        Return None if the area has no such connection, and only exchanges files.
        """
        return self.otherwise.rules() if self.otherwise else None

    def send(self, submission: Submission) -> Submitted:
        """Write the area's submission to the file that was named for it.

        If none was named, send it by the alternative route, such as the operator's database. With neither, raise
        `InputError`.
        """
        if self.submission_file:
            write_file(self.submission_file, submission)
            return Submitted.of(submission, None, True)
        if self.otherwise is None:
            raise InputError("name a file for the submission with --out, or a database with --db")
        return self.otherwise.send(submission)

    def signal(self, day: date) -> Signal | None:
        """Read the operator's prices and requests for one iteration from the file that was named for them.

        If no file was named, use the area's fallback connection to the operator. Return None if there is neither.
        """
        if self.signal_file:
            return read_file(self.signal_file, Signal)
        return self.otherwise.signal(day) if self.otherwise else None

    def award(self, day: date) -> Award | None:
        """Read the area's cleared UC solution and tie flows for the day from the settlement's JSON file.

        If no such file was named, use the area's fallback connection to the operator. Return None if there is neither.
        """
        if self.result_file:
            return self._read_from_result(self.result_file, day, _parse_award)
        return self.otherwise.award(day) if self.otherwise else None

    def statement(self, day: date) -> dict[str, Any] | None:
        """Read the area's own costs, payment and prices for a day from the settlement file, `self.result_file`.

        If no file is set, ask the fallback source, `self.otherwise`. If neither is set, return None.
        """
        if self.result_file:
            return self._read_from_result(self.result_file, day, area_statement)
        return self.otherwise.statement(day) if self.otherwise else None

    def _read_from_result(self, path: Path, day: date, take: Callable[[Any, str], _Part]) -> _Part:
        """Read the day's settlement from a JSON file, and return what the function `take` extracts for this area."""
        with naming_file(str(path)):
            text, _ = decode(read_bytes(path, str(path), limits.IMPORT_BYTES), str(path))
            lines = [text] if text.lstrip().startswith(("{\n", "{\r")) else filter(str.strip, text.split("\n"))
            wanted = (self.market, day.isoformat())
            try:
                results = [each for each in map(parse_json, lines) if (each["market"], each["day"]) == wanted]
                if not results or self.area not in results[-1]["areas"]:
                    raise InputError(f"holds no result for area {self.area} of market {self.market} on {day}")
                return take(results[-1], self.area)
            except _MALFORMED as error:
                raise InputError(f"is not what `clearing show --json` prints ({error!r:.80})") from error


def _parse_award(result: Any, area: str) -> Award:
    """Return an area's cleared UC solution and tie flows from the parsed JSON of a day's clearing result."""
    own = result["areas"][area]
    exchange = np.array(own["exchange"], float).reshape(len(own["exchange"]), len(result["period_starts"]))
    if not np.all(np.abs(exchange) <= limits.MAGNITUDE):
        raise ValueError("the exchange is not finite")
    day, revision = date.fromisoformat(result["day"]), int(result.get("revision", 1))
    return Award(day, revision, str(own["solution"]), exchange, str(own["input_digest"]))


def write_signals(signal: Signal, folder: Path, levels: Mapping[str, int]) -> None:
    """Write one file for each area, with its part of the operator's signal (the prices and requests of one round).

    `levels` gives each area's protocol version. Fields that are newer than that version are left out of its file.
    """
    for area in signal.input_digests:
        write_packed(folder / f"{file_name(area)}.signal", Signal, pack_signal(signal, area, levels[area]))
