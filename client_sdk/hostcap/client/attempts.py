"""Channel settings, and when a failed call is made again."""

import random
import secrets
import time
from typing import Any

import grpc

from hostcap import size_limits
from hostcap.client.calls import Call
from hostcap.credentials import Credentials
from hostcap.errors import DeadlineExceededError, OverloadedError, ServerError, UnavailableError
from hostcap.wire import status

CHANNEL_OPTIONS = (
    ("grpc.max_receive_message_length", size_limits.MESSAGE_BYTES),
    ("grpc.max_metadata_size", 2 * status.LARGEST_BUDGET),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 500),
    # A service that comes back at another address is found within seconds. The second of these is,
    # despite its name, how long one attempt to connect may take.
    ("grpc.dns_min_time_between_resolutions_ms", 500),
    ("grpc.min_reconnect_backoff_ms", 5000),
    # Without pings, a call to a host that has vanished never ends.
    ("grpc.keepalive_time_ms", 60_000),
    ("grpc.http2.max_pings_without_data", 0),
)
_PAUSES_SECONDS = (0.1, 0.2, 0.4, 0.8, 1.6)
_PATIENT_PAUSES_SECONDS = (0.2, *[1.0] * 300)
# Without a time-out, how long a service that says it is busy is waited for.
_BUSY_SECONDS = 60


def metadata(
    credentials: Credentials, request_id: str, error_bytes: int = status.LARGEST_BUDGET
) -> tuple[tuple[str, str], ...]:
    """The headers of a call. `error_bytes` is the most that the details of a failure may take."""
    bearer = (("authorization", f"Bearer {credentials.token}"),) if credentials.token else ()
    return (status.BUDGET_HEADER, str(error_bytes)), ("x-request-id", request_id), *bearer


class Attempts:
    """The attempts at one call. They share its time-out, which runs from `since` or from now."""

    def __init__(
        self, call: Call[Any], address: str, timeout: float | None, since: float | None
    ) -> None:
        self._call, self._address, self._timeout = call, address, timeout
        self._deadline = (
            None if timeout is None else (since or time.monotonic()) + min(timeout, 1e8)
        )
        pauses = _PATIENT_PAUSES_SECONDS if call.patient else _PAUSES_SECONDS
        self._pauses = iter(pauses if call.safe_to_repeat else ())
        self._busy_until = self._deadline
        self._request_id = secrets.token_hex(8)
        # A gateway such as nginx answers "unavailable" in place of a long list of faults. So the
        # whole list is asked for only while another attempt can ask for a short one.
        self._error_bytes = status.LARGEST_BUDGET if call.safe_to_repeat else status.DEFAULT_BUDGET

    @property
    def seconds_left(self) -> float | None:
        return None if self._deadline is None else max(self._deadline - time.monotonic(), 0.0)

    def start(self, stub: Any, credentials: Credentials) -> Any:
        headers = metadata(credentials, self._request_id, self._error_bytes)
        method = getattr(stub, self._call.method.name)
        return method(self._call.request(), timeout=self.seconds_left, metadata=headers)

    def pause_after(self, failure: grpc.RpcError) -> float:
        """The seconds to wait before the next attempt; raises the error if there is to be none."""
        error = status.decode_error(failure)
        if isinstance(error, DeadlineExceededError):
            raise self.timed_out() from None
        if isinstance(error, OverloadedError):
            # The service did not start the call, so even an unsafe one may be repeated.
            hinted = (error.retry_seconds or 1.0) * random.uniform(1.0, 1.5)
            self._busy_until = self._busy_until or time.monotonic() + _BUSY_SECONDS
            if time.monotonic() + hinted < self._busy_until:
                return hinted
            raise error from None
        if not isinstance(error, UnavailableError):
            raise error from None
        pause, left = next(self._pauses, None), self.seconds_left
        if pause is None or (left is not None and left <= pause):
            raise type(error)(f"{self._address} is unavailable: {error.message}") from None
        self._error_bytes = status.DEFAULT_BUDGET
        return pause * random.uniform(0.75, 1.0)

    def timed_out(self) -> DeadlineExceededError:
        return DeadlineExceededError(
            f"{self._call.method.name} was stopped at its time-out of {self._timeout:g} s"
            if self._timeout is not None
            else f"{self._call.method.name} ran out of time"
        )

    def unanswered(self) -> ServerError:
        return ServerError(f"{self._call.method.name} ended without an answer")
