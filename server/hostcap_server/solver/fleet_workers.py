"""Where a fleet's studies are solved: local processes, or a Dask cluster. Only bytes go there."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import Any

from hostcap.errors import Fault, InvalidInputError, ServerError, UnavailableError, raise_faults
from hostcap.results import Optimum
from hostcap.risk import Model
from hostcap.v1.operations_pb2 import FleetEntry
from hostcap.v1.optimize_pb2 import OptimizeRequest
from hostcap.wire.common import decode_model, decode_risk
from hostcap.wire.operations import encode_failure
from hostcap.wire.results import encode_optimum
from hostcap_server.kernels.threads import CancelledError, Job, Workers
from hostcap_server.radial.network import System
from hostcap_server.rpc.telemetry import as_hostcap_error, configure_logs
from hostcap_server.search.optimize import optimize
from hostcap_server.search.problem import Goal, Problem
from hostcap_server.storage.studies import verified_study
from hostcap_server.validation import risk_faults
from hostcap_server.version import ENGINE_VERSION


def solve_study(parts: list[bytes], request_bytes: bytes, engine_version: int) -> bytes:
    """A serialised FleetEntry, with the optimum or the failure."""
    try:
        if engine_version != ENGINE_VERSION:
            raise ServerError("the worker runs another version of hostcap than the solver")
        request = OptimizeRequest.FromString(request_bytes)
        system, risk = System(verified_study(request.study, parts)), decode_risk(request.risk)
        raise_faults(list(risk_faults(risk, system.feeder)))
        problem, model = (
            Problem(request.study, system, risk),
            (decode_model(request.model) or Model.CONSERVATIVE),
        )
        *_, best = optimize(Job(Workers(1)), problem, model, Goal.of(system))
        assert isinstance(best, Optimum)
        return FleetEntry(sites=system.site_names, optimum=encode_optimum(best)).SerializeToString()
    except Exception as failure:
        return _failed(failure)


def _failed(failure: Exception) -> bytes:
    return FleetEntry(failure=encode_failure(as_hostcap_error(failure))).SerializeToString()


def _await(job: Job, future: Any) -> bytes:
    while True:
        # Dask's time-out also covers fetching the result, which starts over each time.
        with suppress(TimeoutError):
            return bytes(future.result(timeout=10 if future.done() else 0.2))
        job.checkpoint()


class LocalWorkers:
    """A process for each slot, so that one that crashes takes only its own study with it.

    All fleets share the slots, which bounds the memory. The processes end with the last fleet.
    """

    def __init__(self, slots: int) -> None:
        self.slots = slots
        self._idle: list[tuple[ProcessPoolExecutor, int]] = []
        self._free, self._lock, self._fleets = threading.Semaphore(slots), threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            self._fleets += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._fleets -= 1
            while self._idle and not self._fleets:
                worker, process_id = self._idle.pop()
                _end(worker, process_id)

    def solve(self, job: Job, parts: list[bytes], request: bytes) -> bytes:
        while not self._free.acquire(timeout=0.2):
            job.checkpoint()
        try:
            return self._solve(job, parts, request)
        finally:
            self._free.release()

    def _solve(self, job: Job, parts: list[bytes], request: bytes) -> bytes:
        for _ in ("first", "second"):
            try:
                worker, process_id = self._idle.pop()
            except IndexError:
                context = multiprocessing.get_context("spawn")  # gRPC does not survive a fork
                worker, process_id = ProcessPoolExecutor(1, context, _start_worker), 0
            try:
                process_id = process_id or worker.submit(os.getpid).result()
                answer = _await(job, worker.submit(solve_study, parts, request, ENGINE_VERSION))
            except BrokenProcessPool:
                worker.shutdown()
                continue
            except CancelledError:
                _end(worker, process_id)
                raise
            self._idle.append((worker, process_id))
            return answer
        return _failed(ServerError("its worker process ended twice; is it out of memory?"))


def _end(worker: ProcessPoolExecutor, process_id: int) -> None:
    # It stores nothing, so there is nothing to wait for.
    for process in multiprocessing.active_children():
        if process.pid == process_id:
            process.kill()
    worker.shutdown()


def _start_worker() -> None:
    def end_with_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    configure_logs("solver", "warning")
    threading.Thread(target=end_with_parent, daemon=True).start()


class DaskWorkers:
    """The scheduler gives a lost worker's studies to another. Its workers need hostcap."""

    def __init__(self, scheduler: str) -> None:
        try:
            import distributed
        except ImportError:
            flaw = "needs hostcap's extra `dask`"
            raise InvalidInputError.of(Fault("the Dask scheduler", flaw)) from None
        self._killed = distributed.KilledWorker
        try:
            connect: Any = distributed.Client
            self._client = connect(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError):
            raise UnavailableError(f"the Dask scheduler at {scheduler} does not answer") from None
        self.slots = min(max(2 * sum(self._client.nthreads().values()), 4), 256)

    def solve(self, job: Job, parts: list[bytes], request: bytes) -> bytes:
        try:
            future = self._client.submit(solve_study, parts, request, ENGINE_VERSION, pure=False)
            return _await(job, future)
        except CancelledError:
            future.cancel()
            raise
        except self._killed:
            return _failed(ServerError("several workers ended while they had it"))
        except Exception as failure:
            cause = f"{type(failure).__name__}: {failure}"
            raise UnavailableError(f"the Dask cluster failed ({cause})") from None

    def __enter__(self) -> None:
        pass

    def __exit__(self, *exception: object) -> None:
        self._client.close()
