"""Running the operations that are waiting in the store."""

import threading
import uuid
from collections.abc import Callable, Iterator
from typing import Any

from hostcap.errors import DatabaseUnavailableError, HostcapError
from hostcap.v1 import operations_pb2 as pb
from hostcap.wire.operations import encode_failure
from hostcap_server.kernels.threads import CancelledError, Job
from hostcap_server.rpc.telemetry import as_hostcap_error, log, request_id
from hostcap_server.solver.engine import Engine

_POLL_SECONDS = 0.5
_AT_ONCE = 2

# Runs a request of the named kind, as its RPC would.
Perform = Callable[[str, Any, Job], Iterator[Any]]


class Runner:
    """Takes operations from the store. A private service takes only its own caller's."""

    def __init__(self, engine: Engine, perform: Perform) -> None:
        self._engine, self._store, self._perform = engine, engine.operations, perform
        self._wanted: set[str] | None = set() if engine.settings.embedded else None
        self._wake, self._stopping = threading.Event(), False
        self._jobs: set[Job] = set()
        self._threads = [threading.Thread(target=self._serve, daemon=True) for _ in range(_AT_ONCE)]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def want(self, key: str) -> None:
        if self._wanted is not None:
            self._wanted.add(key)
        self._wake.set()

    def stop(self) -> None:
        """Hand what is running back to the queue, for another service or the next start."""
        self._stopping = True
        self._wake.set()
        for job in list(self._jobs):
            job.cancel()
        for thread in self._threads:
            thread.join(2)

    def _serve(self) -> None:
        while not self._stopping:
            owner, claimed = uuid.uuid4().hex, None
            try:
                if self._wanted is None or self._wanted:
                    claimed = self._store.claim(owner, self._wanted)
                if claimed is not None:
                    self._run(*claimed, owner)
                    continue
            except Exception as failure:  # its lease runs out, and it is tried again
                log.warning("could not run operations: %s", as_hostcap_error(failure))
            finally:
                request_id.set("")
            if self._wake.wait(_POLL_SECONDS) and not self._stopping:
                self._wake.clear()

    def _run(self, key: str, work: pb.Work, owner: str) -> None:
        job, ended, progress = Job(self._engine.workers), threading.Event(), [0, 0]
        kind = work.WhichOneof("request") or ""
        request_id.set(key)

        def keep_lease() -> None:
            while not ended.wait(_POLL_SECONDS):
                try:
                    if self._stopping or not self._store.renew(key, owner, *progress):
                        job.cancel()
                except HostcapError as error:
                    log.warning("could not renew an operation: %s", error)

        self._jobs.add(job)
        threading.Thread(target=keep_lease, daemon=True).start()
        outcome: pb.Operation | None = None
        try:
            self._engine.wait_until_compiled(job)
            for event in self._perform(kind, getattr(work, kind), job):
                if event.HasField("result"):
                    outcome = pb.Operation(**{kind: event.result})
                    progress[0] = max(progress)
                elif kind == "optimize":
                    progress[0] = event.progress.round
                else:
                    progress[:] = event.progress.done, event.progress.total
        except CancelledError:
            pass
        except DatabaseUnavailableError as error:  # its lease runs out, and it is tried again
            log.warning("an operation must wait: %s", error)
            return
        except Exception as failure:
            outcome = pb.Operation(failure=encode_failure(as_hostcap_error(failure)))
        finally:
            ended.set()
            self._jobs.discard(job)
        if outcome is None:
            self._store.release(key, owner)
        else:
            self._store.finish(key, owner, outcome, *progress)
            log.info("operation ended", extra={"fields": {"failed": outcome.HasField("failure")}})
