"""This module writes the logs as one JSON object a line. Nothing that is logged holds a key, a header or a body."""

import json
import logging
import sys
from contextlib import suppress
from datetime import UTC, datetime

_LOG = logging.getLogger("clearing.service")


def log(event: str, level: int = logging.INFO, trace: bool = False, **fields: object) -> None:
    """Log an event with its fields. `trace` adds the traceback of the exception that is being handled."""
    _LOG.log(level, event, exc_info=trace, extra={"fields": fields})


def log_warning(message: str) -> None:
    log("warning", logging.WARNING, message=message)


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["trace"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


class _ToStandardError(logging.Handler):
    """This handler prints log records to `sys.stderr`, looked up each time since a caller may replace the stream."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # a full or closed log must not stop the market
            print(self.format(record), file=sys.stderr, flush=True)


def start_logging(quiet: bool = False) -> None:
    """Send the logs of this program and the warnings of its web server to standard error, as JSON lines.

    `quiet` keeps only warnings and errors.
    """
    handler = _ToStandardError()
    handler.setFormatter(_JsonLines())
    for logger, level in (
        (_LOG, logging.WARNING if quiet else logging.INFO),
        (logging.getLogger("uvicorn"), logging.WARNING),
    ):
        logger.handlers, logger.propagate = [handler], False
        logger.setLevel(level)
