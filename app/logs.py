"""One JSON object a line on standard error, with request and job ids and no data."""

import json
import logging
import re
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)
job_id: ContextVar[str | None] = ContextVar("job_id", default=None)

_CREDENTIALS = re.compile(r"(?<=://)[^/\s]*@")
_log = logging.getLogger("smallarea")


class DescribedError(Exception):
    """Stands for an exception in another process. Its argument is what `described` made of that."""


def described(error: BaseException) -> dict[str, Any]:
    """An exception's own message can quote the data it choked on, so only its type and place are kept."""
    if isinstance(error, DescribedError):
        return dict(error.args[0])
    trace = [f"{frame.filename}:{frame.lineno} {frame.name}" for frame in traceback.extract_tb(error.__traceback__)]
    return {"exception": type(error).__name__, "trace": trace}


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname,
            "logger": record.name,
            "process": record.process,
            "message": _CREDENTIALS.sub("***@", record.getMessage()),
            "request_id": request_id.get(),
            "job_id": job_id.get(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info and record.exc_info[1]:
            entry |= described(record.exc_info[1])
        return json.dumps({key: value for key, value in entry.items() if value is not None})


def configure(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter())
    # Libraries stay at WARNING whatever the level: their debug output includes payloads.
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    _log.setLevel(level)


def event(message: str, level: int = logging.INFO, **fields: Any) -> None:
    _log.log(level, message, extra={"fields": fields})


def failure(message: str, error: BaseException, **fields: Any) -> None:
    _log.error(message, exc_info=error, extra={"fields": fields})
