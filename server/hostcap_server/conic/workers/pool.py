"""The worker processes. Whatever befalls one solve ends its worker and nothing else."""

import contextlib
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from multiprocessing import Pipe
from typing import Any, Self

import psutil

from hostcap.conic import SolverInfo
from hostcap.errors import HostcapError
from hostcap_server.conic.errors import SolveFailedError
from hostcap_server.conic.workers.budget import Budget, OutOfTimeError
from hostcap_server.kernels.threads import CancelledError, Job, usable_cores

_POLL_SECONDS = 0.05
_THREAD_COUNTS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# A worker that has grown beyond this is not kept: its allocator would hold on to the memory.
_MOST_IDLE_BYTES = 2**30


class Worker:
    """One process, started when first needed and again after it was stopped."""

    def __init__(self, memory_limit: int | None) -> None:
        self.memory_limit = memory_limit
        self._process: subprocess.Popen[bytes] | None = None
        self._ready = False

    @property
    def pid(self) -> int | None:
        return None if self._process is None else self._process.pid

    def run(self, budget: Budget, task: str, *arguments: object) -> Iterator[Any]:
        """Yield what a function of tasks.py yields. Leaving early ends the process."""
        budget.checkpoint()
        try:
            if self._process is None or self._process.poll() is not None:
                self.stop()
                self._start()
            if not self._ready:
                self._receive(budget)
                self._ready = True
            self._connection.send((task, arguments))
            while not isinstance(reply := self._receive(budget), HostcapError | None):
                yield reply
        except (EOFError, OSError) as error:
            status = self.stop()
            how = f"could not start: {error}" if status is None else f"ended with status {status}"
            raise SolveFailedError(f"the solver's process {how}") from error
        except BaseException as error:
            # One that is still starting is spared, or short budgets would never get a warm one.
            if self._ready or not isinstance(error, OutOfTimeError | CancelledError):
                self.stop()
            raise
        if reply is not None:
            raise reply

    def resident_bytes(self) -> int:
        with contextlib.suppress(psutil.Error):
            if (pid := self.pid) is not None:
                return int(psutil.Process(pid).memory_info().rss)
        return 0

    def kill(self) -> None:
        """End the process from any thread. A call that is waiting for it fails."""
        if process := self._process:
            process.kill()

    def stop(self) -> int | None:
        """End the process and release what it held. Returns its exit status."""
        process, self._process = self._process, None
        if process is None:
            return None
        process.kill()
        process.communicate()
        self._connection.close()
        return process.returncode

    def _start(self) -> None:
        self._ready = False
        self._connection, theirs = Pipe()
        with theirs:
            # Not multiprocessing's spawn, which would import the server's main module again.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.worker", str(theirs.fileno())],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                # The matrices are small, and on a busy machine BLAS threads slow them tenfold.
                env=os.environ | dict.fromkeys(_THREAD_COUNTS, "1"),
                start_new_session=True,  # an interrupt at the terminal is the server's to handle
            )

    def _receive(self, budget: Budget) -> Any:
        while not self._connection.poll(_POLL_SECONDS):
            budget.checkpoint()
            if self.memory_limit is not None and self.resident_bytes() > self.memory_limit:
                limit = self.memory_limit / 1e9
                raise SolveFailedError(f"the solver ran out of its {limit:.2g} GB of memory")
        return self._connection.recv()


class Solvers:
    """At most `size` workers, shared by all requests. A question has one to itself, or waits.

    `memory_limit` is in bytes, for each question. Without it the machine's free memory counts.
    """

    def __init__(self, size: int | None = None, memory_limit: int | None = None) -> None:
        self.memory_limit = memory_limit
        self._workers = [Worker(memory_limit) for _ in range(size or min(usable_cores(), 4))]
        self._idle = list(self._workers)
        self._returned = threading.Condition()
        self._closed = False
        self._listing: list[SolverInfo] = []
        self._listing_lock = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def pids(self) -> list[int]:
        return [pid for worker in self._workers if (pid := worker.pid) is not None]

    def listing(self, job: Job) -> list[SolverInfo]:
        """Gurobi, MOSEK and Clarabel, as they were found at the first call."""
        with self._listing_lock:
            if not self._listing:
                worker = Worker(None)  # its own, so that it never waits behind a long solve
                try:
                    self._listing = list(worker.run(Budget(job), "listing"))
                finally:
                    worker.stop()
            return list(self._listing)

    @contextlib.contextmanager
    def lease(self, budget: Budget) -> Iterator[Worker]:
        with self._returned:
            while not self._idle and not self._closed:
                budget.checkpoint()
                self._returned.wait(_POLL_SECONDS)
            if self._closed:
                raise SolveFailedError("the solvers have been shut down")
            self._idle.sort(key=lambda worker: worker.pid is not None)
            worker = self._idle.pop()
        try:
            yield worker
        finally:
            if self._closed or worker.resident_bytes() > _MOST_IDLE_BYTES:
                worker.stop()
            with self._returned:
                self._idle.append(worker)
                self._returned.notify()

    def close(self) -> None:
        """End all workers. Solves under way fail."""
        with self._returned:
            self._closed = True
            for worker in self._workers:
                worker.kill()
            for worker in self._idle:
                worker.stop()
