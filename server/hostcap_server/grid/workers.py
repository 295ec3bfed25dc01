"""The threads that run kernels, and stopping the work between two of them."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")


class CancelledError(Exception):
    """The caller no longer wants the answer."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """A pool shared by all requests.

    Numba's own threading layer aborts the process when two threads enter parallel code.
    """

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or usable_cores()
        self.pool = ThreadPoolExecutor(self.threads, thread_name_prefix="kernel")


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

        def run(task: Task) -> Result:
            self.checkpoint()
            return function(task)

        if len(tasks) <= 1 or self._workers.threads == 1:
            return [run(task) for task in tasks]
        # Queue a wave at a time, so that a long job does not hold up the short ones behind it.
        wave = 8 * self._workers.threads
        results: list[Result] = []
        for start in range(0, len(tasks), wave):
            futures = [self._workers.pool.submit(run, task) for task in tasks[start : start + wave]]
            wait(futures)
            results += [future.result() for future in futures]
        return results
