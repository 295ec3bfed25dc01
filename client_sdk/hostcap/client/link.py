"""A caller's channel to one service."""

import asyncio
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import grpc

from hostcap.client.attempts import CHANNEL_OPTIONS
from hostcap.credentials import Credentials, open_channel
from hostcap.errors import InvalidInputError

_SHORTEST_LIFE_SECONDS = 1.0


class Link:
    """A channel of `grpc` or of `grpc.aio`, which is replaced while its service is unavailable.

    When a host's name is missing, as it is while a container restarts, gRPC waits ever longer
    before it looks again, up to two minutes. A new channel looks at once.
    """

    def __init__(
        self,
        grpc_module: Any,
        stub_class: Callable[[Any], Any],
        address: str,
        credentials: Credentials,
    ) -> None:
        self.credentials = credentials
        self._grpc, self._stub_class, self._address = grpc_module, stub_class, address
        self._lock, self._running_calls, self._closed = threading.Lock(), 0, False
        self._open()

    @contextmanager
    def stub(self) -> Iterator[Any]:
        """The stub for one call, which must end inside the block."""
        with self._lock:
            self._running_calls += 1
        unavailable = False
        try:
            yield self._stub
        except grpc.RpcError as failure:
            unavailable = failure.code() is grpc.StatusCode.UNAVAILABLE
            raise
        finally:
            with self._lock:
                self._running_calls -= 1
                # Closing would cancel the calls that a draining service is still answering.
                if unavailable and not self._running_calls and not self._closed:
                    self._replace()

    def close(self) -> Any:
        """With `grpc.aio`, await what this returns."""
        with self._lock:
            self._closed = True
        return self._channel.close()

    def _open(self) -> None:
        self._channel = open_channel(self._grpc, self._address, self.credentials, CHANNEL_OPTIONS)
        self._stub, self._opened = self._stub_class(self._channel), time.monotonic()

    def _replace(self) -> None:
        if time.monotonic() - self._opened < _SHORTEST_LIFE_SECONDS:
            return
        spent = self._channel
        try:
            self._open()
        except InvalidInputError:  # a certificate's file has gone since
            return
        if (closing := spent.close()) is not None:
            self._closing = asyncio.ensure_future(closing)  # kept, since the loop does not keep it
