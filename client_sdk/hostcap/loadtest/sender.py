"""What one of the loading processes does."""

import asyncio
import os
import signal
import threading
import time
from dataclasses import dataclass
from multiprocessing import parent_process
from multiprocessing.synchronize import Barrier
from typing import Any

import grpc
import numpy as np

from hostcap.client.attempts import CHANNEL_OPTIONS, metadata
from hostcap.credentials import open_channel
from hostcap.loadtest.traffic import METHODS, Kind, Request, Traffic, is_right

CALL_SECONDS = 10.0

_start_together: Barrier


@dataclass(frozen=True, slots=True)
class Burst:
    """Up to `calls` calls for `seconds`: `concurrency` at a time, or else `rate` a second."""

    address: str
    traffic: Traffic
    kind: Kind
    seconds: float
    calls: int
    concurrency: int
    rate: float | None
    seed: int


@dataclass(frozen=True, slots=True)
class Tally:
    """`latencies` are of the calls that were answered rightly."""

    seconds: float
    latencies: list[float]
    errors: int


def prepare_process(barrier: Barrier) -> None:
    global _start_together
    _start_together = barrier
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        if (parent := parent_process()) is not None:
            parent.join()
            os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()


def send(burst: Burst) -> Tally:
    """Requests are made beforehand and answers checked afterwards, so neither is timed."""
    requests = burst.traffic.requests(burst.kind, burst.calls, np.random.default_rng(burst.seed))
    seconds, answers = asyncio.run(_send(burst, requests))
    latencies = [
        latency
        for (_, expected), reply, latency in answers
        if reply is not None and is_right(burst.kind, reply, expected)
    ]
    return Tally(seconds, latencies, len(answers) - len(latencies))


async def _send(
    burst: Burst, requests: list[Request]
) -> tuple[float, list[tuple[Request, bytes | None, float]]]:
    answers: list[tuple[Request, bytes | None, float]] = []
    waiting = iter(requests)
    credentials = burst.traffic.credentials
    headers = metadata(credentials, "loadtest")
    async with open_channel(grpc.aio, burst.address, credentials, CHANNEL_OPTIONS) as channel:
        method: Any = channel.unary_unary(f"/hostcap.v1.CertifierService/{METHODS[burst.kind]}")

        async def call(request: Request, since: float) -> None:
            try:
                reply = await method(request[0], timeout=CALL_SECONDS, metadata=headers)
            except grpc.RpcError:
                reply = None
            answers.append((request, reply, time.perf_counter() - since))

        async def one_after_another() -> None:
            while (now := time.perf_counter()) < end and (request := next(waiting, None)):
                await call(request, now)

        channel.get_state(try_to_connect=True)
        await asyncio.to_thread(_start_together.wait, 120)
        start = time.perf_counter()
        end = start + burst.seconds
        async with asyncio.TaskGroup() as calls:
            if burst.rate is None:
                for _ in range(burst.concurrency):
                    calls.create_task(one_after_another())
            else:
                # Latency counts from when a call was due, so that a stall cannot hide itself.
                for number, request in enumerate(requests):
                    due = start + number / burst.rate
                    await asyncio.sleep(due - time.perf_counter())
                    calls.create_task(call(request, due))
        elapsed = time.perf_counter() - start
    return max(elapsed, len(requests) / burst.rate if burst.rate else 0.0), answers
