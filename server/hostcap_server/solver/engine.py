"""What the solver service's calls share, and how many calls may work at once."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from hostcap.errors import OverloadedError
from hostcap.settings import Settings
from hostcap_server.conic.workers.pool import ConicPool
from hostcap_server.kernels.threads import Job, Workers
from hostcap_server.solver.catalog import Catalog
from hostcap_server.storage.operations import OperationStore
from hostcap_server.storage.studies import StudyStore

Method = TypeVar("Method", bound=Callable[..., Any])


def heavy(method: Method) -> Method:
    """Mark a method as one that takes memory and time, and so waits for its turn."""
    method.__dict__["heavy"] = True
    return method


class Engine:
    def __init__(self, settings: Settings) -> None:
        store = StudyStore(settings.data_dir, settings.database_url)
        self.settings, self.catalog = settings, Catalog(store)
        self.operations, self.workers = OperationStore(store.database), Workers(settings.threads)
        self.conic_pool = ConicPool(self.workers.threads)
        self.compiled = threading.Event()
        self.running = self.waiting = 0
        self._most_running = settings.max_jobs or 2 * self.workers.threads
        self.capacity = self._most_running + settings.max_queue
        self._turns = threading.Condition()
        self._usual_seconds = 0.1

    def wait_until_compiled(self, job: Job) -> None:
        while not self.compiled.wait(0.05):
            job.checkpoint()

    @contextmanager
    def turn(self, job: Job) -> Iterator[None]:
        """Wait in a bounded queue. A call that finds it full is told when to come back."""
        with self._turns:
            if self.running + self.waiting >= self.capacity:
                pause = self._usual_seconds * (1 + self.waiting / self._most_running) / 2
                raise OverloadedError("the solver is busy", retry_seconds=min(max(pause, 0.05), 10))
            self.waiting += 1
            try:
                while self.running >= self._most_running:
                    self._turns.wait(0.1)
                    job.checkpoint()
            finally:
                self.waiting -= 1
            self.running += 1
        started = time.monotonic()
        try:
            yield
        finally:
            with self._turns:
                self.running -= 1
                self._usual_seconds += 0.1 * (time.monotonic() - started - self._usual_seconds)
                self._turns.notify()
