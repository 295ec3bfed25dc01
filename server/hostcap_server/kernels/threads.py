"""The threads that run kernels, and stopping the work between two of them."""

import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")


class CancelledError(Exception):
    """The caller no longer wants the answer."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """A pool shared by all requests. Each brings one more thread, its own.

    Numba's own threading layer aborts the process when two threads enter parallel code.
    """

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or usable_cores()
        self.pool = ThreadPoolExecutor(max(self.threads - 1, 1), thread_name_prefix="kernel")


class Job:
    """One request's use of the workers."""

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._cancelled = threading.Event()
        self.deadline: float | None = None  # by time.monotonic, for work that can answer early

    def cancel(self) -> None:
        self._cancelled.set()

    def checkpoint(self) -> None:
        if self._cancelled.is_set():
            raise CancelledError

    def map(self, function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
        """Run short tasks in parallel, and return their results in order."""
        results: dict[int, Result] = {}
        waiting = deque(enumerate(tasks))

        def work() -> None:
            try:
                while (taken := _take(waiting)) is not None:
                    self.checkpoint()
                    results[taken[0]] = function(taken[1])
            finally:
                waiting.clear()

        # The caller works too, so a short job never waits for a long one that has the pool.
        count = min(self._workers.threads, len(tasks)) - 1
        helpers = [self._workers.pool.submit(work) for _ in range(count)]
        try:
            work()
        finally:
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
        return [results[position] for position in range(len(tasks))]


def _take(waiting: deque[Task]) -> Task | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None
