"""Logs: one JSON object a line, on standard error."""

import json
import logging
import time
from datetime import UTC, datetime
from typing import Any

logger = logging.getLogger("pacer")

REPEAT_AFTER_S = 10.0
_last_logged_s: dict[str, float] = {}


class JsonFormatter(logging.Formatter):
    """Writes a record, with the fields that `log` gave it, as one line."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            "pid": record.process,
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


LOG_CONFIG: dict[str, Any] = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"json": {"()": JsonFormatter}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "json"}},
    "root": {"handlers": ["stderr"], "level": "WARNING"},
    "loggers": {"pacer": {"level": "INFO"}},
}


def log(level: int, message: str, **fields: object) -> None:
    logger.log(level, message, extra={"fields": fields})


def log_fault(message: str, *, traceback: bool = False, **fields: object) -> None:
    """An error that may strike every request, so the same message is not repeated at once."""
    now_s = time.monotonic()
    if now_s - _last_logged_s.get(message, -REPEAT_AFTER_S) >= REPEAT_AFTER_S:
        _last_logged_s[message] = now_s
        logger.error(message, exc_info=traceback, extra={"fields": fields})
