"""What a call to the solver works with."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from grpc import ServicerContext

from hostcap_server.grid.workers import Job, Workers
from hostcap_server.solver.catalog import Catalog


class Engine:
    def __init__(self, catalog: Catalog, workers: Workers) -> None:
        self.catalog, self.workers = catalog, workers
        self.compiled = threading.Event()

    @contextmanager
    def job(self, context: ServicerContext) -> Iterator[Job]:
        """A job that stops when the call ends for any reason, such as a deadline."""
        job = Job(self.workers)
        if not context.add_callback(job.cancel):
            job.cancel()
        while not self.compiled.wait(0.05):
            job.checkpoint()
        yield job
