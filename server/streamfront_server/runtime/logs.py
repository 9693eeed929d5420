"""One line per event on stderr: JSON for a collector, or plain text for a terminal."""

import json
import logging
import sys
from datetime import UTC, datetime
from typing import Any

from streamfront_server.settings import ServerSettings

_log = logging.getLogger("streamfront.server")


def note(event: str, **fields: Any) -> None:
    _log.info(event, extra={"fields": fields})


class Lines(logging.Formatter):
    """Values are quoted as JSON in both forms, so that a client's text cannot forge a line."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC)
        fields = getattr(record, "fields", {})
        trace = {"trace": self.formatException(record.exc_info)} if record.exc_info else {}
        if self._as_json:
            head = {"time": time.isoformat(timespec="milliseconds"), "level": record.levelname.lower()}
            return json.dumps({**head, "pid": record.process, "event": record.getMessage(), **fields, **trace})
        pairs = "".join(f" {name}={json.dumps(value)}" for name, value in fields.items())
        return "\n".join([f"{time.astimezone():%H:%M:%S} {record.getMessage()}{pairs}", *trace.values()])


def configuration(settings: ServerSettings) -> dict[str, Any]:
    """For `logging.config.dictConfig`. uvicorn's request lines stay off: a URL may hold a misplaced token."""
    as_json = settings.log_format == "json" or (settings.log_format == "auto" and not sys.stderr.isatty())
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {"lines": {"()": Lines, "as_json": as_json}},
        "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "lines"}},
        "root": {"handlers": ["stderr"], "level": "WARNING"},
        "loggers": {"streamfront": {"level": settings.log_level.upper()}, "uvicorn.error": {"level": "WARNING"}},
    }
