"""A pool of worker processes. A task that fails or is killed ends only its own worker.

It is built on `multiprocessing`, since no ready-made pool fits. `concurrent.futures` and loky fail
every task when one worker dies, and cannot stop a single task. pebble can, but like them it gives
one result per task, where a solve that is cut short must keep its earlier replies. Nor does it say
which process runs a task, which the limit on memory needs.
"""

import contextlib
import multiprocessing
import os
import threading
from collections.abc import Generator, Iterator
from multiprocessing.process import BaseProcess
from typing import Any, Self

import psutil

from hostcap.errors import HostcapError, ServerError
from hostcap_server.kernels.threads import CancelledError
from hostcap_server.processes.budget import Budget, OutOfTimeError
from hostcap_server.processes.lifetime import adopt
from hostcap_server.processes.worker import serve

_POLL_SECONDS = 0.05
# A worker that has grown beyond this is not kept: its allocator would hold on to the memory.
_MOST_IDLE_BYTES = 2**30
_SPAWN = multiprocessing.get_context("spawn")  # gRPC does not survive a fork
# Starting a process also reaps ended ones, and could steal an exit status from another thread.
_reaping = threading.Lock()


class WorkerLostError(ServerError):
    """The task's process crashed, outgrew its memory or could not start."""


class Worker:
    """One process, started when first needed and again after it was stopped.

    Its tasks are the generator functions of `module`, which only the process imports.
    """

    def __init__(self, module: str, memory_limit: int | None = None) -> None:
        self._module, self._memory_limit = module, memory_limit
        self._process: BaseProcess | None = None
        self._ready = False

    @property
    def pid(self) -> int | None:
        process = self._process
        return None if process is None else process.pid

    def run(self, budget: Budget, task: str, *arguments: object) -> Generator[Any, None, None]:
        """Yield the task's replies as they come. Leaving early ends the process."""
        budget.checkpoint()
        try:
            if not self._is_alive():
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
            raise WorkerLostError(f"the worker process {how}") from error
        except BaseException as error:
            # A process that is still starting is kept, or short tasks would never find one ready.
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
        """End the process from any thread. A task that is under way fails."""
        if process := self._process:
            process.kill()

    def stop(self) -> int | None:
        """End the process and release what it held. Returns its exit status."""
        process, self._process = self._process, None
        if process is None:
            return None
        with _reaping:
            process.kill()
            process.join()
        self._connection.close()
        return process.exitcode

    def _is_alive(self) -> bool:
        with _reaping:
            return self._process is not None and self._process.is_alive()

    def _start(self) -> None:
        try:
            os.getcwd()  # noqa: PTH109
        except FileNotFoundError:  # spawning needs a working folder, and ours was deleted
            os.chdir(os.sep)
        self._ready = False
        self._connection, theirs = _SPAWN.Pipe()
        process = _SPAWN.Process(target=serve, args=(theirs, self._module), daemon=True)
        with theirs, _reaping:
            process.start()
            adopt(process)
        self._process = process

    def _receive(self, budget: Budget) -> Any:
        while True:
            arrived = self._connection.poll(_POLL_SECONDS)
            budget.checkpoint()
            if arrived:
                return self._connection.recv()
            if self._memory_limit is not None and self.resident_bytes() > self._memory_limit:
                limit = self._memory_limit / 1e9
                raise WorkerLostError(f"the worker process ran out of its {limit:.2g} GB of memory")


class ProcessPool:
    """At most `size` workers, shared by all requests. A task has one to itself, or waits.

    `memory_limit` is in bytes, for each worker.
    """

    def __init__(self, module: str, size: int, memory_limit: int | None = None) -> None:
        self.size, self.memory_limit = size, memory_limit
        self._workers = [Worker(module, memory_limit) for _ in range(size)]
        self._idle = list(self._workers)
        self._returned = threading.Condition()
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def pids(self) -> list[int]:
        return [pid for worker in self._workers if (pid := worker.pid) is not None]

    @contextlib.contextmanager
    def lease(self, budget: Budget) -> Iterator[Worker]:
        """Wait for a free worker. One whose process is running is taken first."""
        with self._returned:
            while not self._idle and not self._closed:
                budget.checkpoint()
                self._returned.wait(_POLL_SECONDS)
            if self._closed:
                raise WorkerLostError("the worker processes have been shut down")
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

    def stop_idle(self) -> None:
        """End the processes that have no task, to free their memory. The pool stays usable."""
        with self._returned:
            for worker in self._idle:
                worker.stop()

    def close(self) -> None:
        """End all workers. Tasks under way fail."""
        with self._returned:
            self._closed = True
            for worker in self._workers:
                worker.kill()
            self.stop_idle()
