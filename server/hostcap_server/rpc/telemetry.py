"""Metrics, logs and a request id for every call, and the status that a failure becomes."""

import json
import logging
import math
import random
import re
import time
from collections import deque
from collections.abc import Callable
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

import grpc
from prometheus_client import CollectorRegistry, Gauge, Histogram, ProcessCollector

from hostcap.errors import HostcapError, ServerError
from hostcap.wire import status

REQUEST_ID_HEADER = "x-request-id"
request_id: ContextVar[str] = ContextVar("request_id", default="")

_BUCKETS = (1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300)
# These calls come by the thousand, so a quick success is logged only when debugging.
_ROUTINE = frozenset({"Check", "CheckBatch", "Echo", "ListDeletedStudies"})
_PLAIN_ID = re.compile(r"[\w.-]{1,100}", re.ASCII)
log = logging.getLogger("hostcap")


def configure_logs(service: str, level: str) -> None:
    class AsJson(logging.Formatter):
        def format(self, record: logging.LogRecord) -> str:
            entry = {
                "time": datetime.fromtimestamp(record.created, UTC).isoformat(),
                "level": record.levelname.lower(),
                "service": service,
                "message": record.getMessage(),
                "request_id": request_id.get() or None,
                **getattr(record, "fields", {}),
            }
            if record.exc_info:
                entry["traceback"] = self.formatException(record.exc_info)
            return json.dumps(entry)

    handler = logging.StreamHandler()
    handler.setFormatter(AsJson())
    logging.basicConfig(handlers=[handler])
    log.setLevel(level.upper())


def as_hostcap_error(failure: BaseException) -> HostcapError:
    """What the caller is told. A failure of the service itself is also logged."""
    error = failure
    if not isinstance(error, HostcapError):
        error = ServerError(f"the service failed ({type(failure).__name__}); see its log")
    if isinstance(error, ServerError):
        log.error("%s", error, exc_info=None if error is failure else failure)
    return error


class Telemetry:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self._latency = Histogram(
            "hostcap_rpc_seconds",
            "The time that calls took",
            ["method", "code"],
            buckets=_BUCKETS,
            registry=self.registry,
        )
        self._series: dict[tuple[str, str], Histogram] = {}
        self.long_failures: deque[str] = deque(maxlen=1000)  # their request ids

    def gauge(self, name: str, description: str, read: Callable[[], float]) -> None:
        def value() -> float:
            try:
                return read()
            except HostcapError:  # the other metrics matter most when the database is down
                return math.nan

        Gauge(f"hostcap_{name}", description, registry=self.registry).set_function(value)

    def begin(self, method: str, context: Any) -> "CallRecord":
        return CallRecord(self, method, context)

    def observe(self, method: str, code: str, seconds: float) -> None:
        if (series := self._series.get((method, code))) is None:
            series = self._series[method, code] = self._latency.labels(method, code)
        series.observe(seconds)


class CallRecord:
    """One call. Nothing of its request or headers is logged but the request id."""

    def __init__(self, telemetry: Telemetry, method: str, context: Any) -> None:
        self._telemetry, self._method, self._context = telemetry, method, context
        self._started, self._ended = time.perf_counter(), False
        self._headers = dict(context.invocation_metadata() or ())
        given = self._headers.get(REQUEST_ID_HEADER, "")
        self._id = given if _PLAIN_ID.fullmatch(given) else f"{random.getrandbits(64):016x}"
        request_id.set(self._id)

    def end(self, code: str) -> None:
        """Record the call's status code. Later calls of this do nothing."""
        if self._ended:
            return
        self._ended, seconds = True, time.perf_counter() - self._started
        self._telemetry.observe(self._method, code, seconds)
        routine = code == "OK" and self._method in _ROUTINE and seconds < 0.01
        if log.isEnabledFor(level := logging.DEBUG if routine else logging.INFO):
            fields = {
                "request_id": self._id,
                "method": self._method,
                "code": code,
                "seconds": seconds,
            }
            log.log(level, "call ended", extra={"fields": fields})

    def fail(self, failure: Exception) -> tuple[grpc.StatusCode, str]:
        """Attach the failure's details, and return what to abort the call with."""
        code, text, details = status.encode_error(as_hostcap_error(failure), self._error_bytes())
        if len(details) > status.DEFAULT_BUDGET // 2:
            self._telemetry.long_failures.append(self._id)
        self._context.set_trailing_metadata(
            ((status.DETAILS_KEY, details), (REQUEST_ID_HEADER, self._id))
        )
        self.end(code.name)
        return code, text

    def _error_bytes(self) -> int:
        """The room for a failure's details. A repeated call gets little: a gateway lost them."""
        asked = self._headers.get(status.BUDGET_HEADER, "")
        is_number = asked.isascii() and asked.isdigit() and len(asked) < 12
        repeated = self._id in self._telemetry.long_failures
        most = status.DEFAULT_BUDGET if repeated else status.LARGEST_BUDGET
        return min(int(asked), most) if is_number else status.DEFAULT_BUDGET
