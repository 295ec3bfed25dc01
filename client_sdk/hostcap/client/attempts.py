"""Channel settings, and when a failed call is made again."""

import random
import time
from typing import Any

import grpc

from hostcap import size_limits
from hostcap.client.calls import Call
from hostcap.errors import DeadlineExceededError, ServerError, UnavailableError
from hostcap.wire import status

CHANNEL_OPTIONS = (
    ("grpc.max_receive_message_length", size_limits.MESSAGE_BYTES),
    ("grpc.max_metadata_size", 2 * status.LARGEST_BUDGET),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 500),
)
_METADATA = ((status.BUDGET_HEADER, str(status.LARGEST_BUDGET)),)
_PAUSES_SECONDS = (0.1, 0.2, 0.4, 0.8, 1.6)


class Attempts:
    """The attempts at one call. They share its time-out, which runs from `since` or from now."""

    def __init__(
        self, call: Call[Any], address: str, timeout: float | None, since: float | None
    ) -> None:
        self._call, self._address, self._timeout = call, address, timeout
        self._deadline = (
            None if timeout is None else (since or time.monotonic()) + min(timeout, 1e8)
        )
        self._pauses = iter(_PAUSES_SECONDS if call.safe_to_repeat else ())

    @property
    def seconds_left(self) -> float | None:
        return None if self._deadline is None else max(self._deadline - time.monotonic(), 0.0)

    def start(self, stub: Any) -> Any:
        method = getattr(stub, self._call.method.name)
        return method(self._call.request(), timeout=self.seconds_left, metadata=_METADATA)

    def pause_after(self, failure: grpc.RpcError) -> float:
        """The seconds to wait before the next attempt; raises the error if there is to be none."""
        error = status.decode_error(failure)
        if isinstance(error, DeadlineExceededError):
            raise self.timed_out() from None
        if not isinstance(error, UnavailableError):
            raise error from None
        pause, left = next(self._pauses, None), self.seconds_left
        if pause is None or (left is not None and left <= pause):
            raise UnavailableError(f"{self._address} is unavailable: {error.message}") from None
        return pause * random.uniform(0.75, 1.0)

    def timed_out(self) -> DeadlineExceededError:
        return DeadlineExceededError(
            f"{self._call.method.name} was stopped at its time-out of {self._timeout:g} s"
            if self._timeout is not None
            else f"{self._call.method.name} ran out of time"
        )

    def unanswered(self) -> ServerError:
        return ServerError(f"{self._call.method.name} ended without an answer")
