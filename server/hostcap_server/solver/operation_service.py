"""The methods of SolverService for fleets, and for work that goes on without its caller."""

# ruff: noqa: N802  (gRPC fixes the methods' names)

import threading
import time
from collections.abc import Iterator

from hostcap.errors import Fault, InvalidInputError, OverloadedError, UnavailableError
from hostcap.v1 import operations_pb2 as pb
from hostcap_server.kernels.threads import Job
from hostcap_server.rpc.requests import page_size
from hostcap_server.solver.engine import Engine, heavy
from hostcap_server.solver.fleet import read_fleet, run_fleet
from hostcap_server.solver.fleet_workers import LocalWorkers
from hostcap_server.solver.headroom_request import read_headroom
from hostcap_server.solver.questions import read_optimize, read_risk_curve
from hostcap_server.solver.runner import Runner

MOST_WATCHERS = 64
_UNFINISHED = (pb.OPERATION_STATE_QUEUED, pb.OPERATION_STATE_RUNNING)


class OperationMethods:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._watchers = threading.Semaphore(MOST_WATCHERS)
        self._local_workers = LocalWorkers(engine.workers.threads)
        self.draining = False
        self.runner = Runner(engine, lambda kind, *call: getattr(self, kind.title())(*call))

    @heavy
    def Fleet(self, request: pb.FleetRequest, job: Job) -> Iterator[pb.FleetResponse]:
        return run_fleet(self._engine, self._local_workers, job, request)

    def SubmitOperation(
        self, request: pb.SubmitOperationRequest, job: Job
    ) -> pb.SubmitOperationResponse:
        catalog, work, kind = self._engine.catalog, request.work, request.work.WhichOneof("request")
        if kind is None:
            raise InvalidInputError.of(Fault("work", "is missing"))
        # Faults are reported now. Labels become study ids, since a label may move later.
        if kind == "fleet":
            work.fleet.studies[:] = read_fleet(catalog, work.fleet)
            sites: tuple[str, ...] = ()
            studies = set(work.fleet.studies)
        else:
            with self._engine.turn(job):
                asked = getattr(work, kind)
                asked.study, network = catalog.open(asked.study)
                if kind == "headroom":
                    read_headroom(asked, network, catalog.store.load(asked.study))
                else:
                    (read_optimize if kind == "optimize" else read_risk_curve)(catalog, asked)
            sites, studies = network.site_names, {asked.study}
        operation = self._engine.operations.submit(work, sites, studies)
        self.runner.want(operation.id)
        return pb.SubmitOperationResponse(operation=operation)

    def GetOperation(self, request: pb.GetOperationRequest, job: Job) -> pb.GetOperationResponse:
        return pb.GetOperationResponse(operation=self._engine.operations.get(request.id))

    def WatchOperation(
        self, request: pb.WatchOperationRequest, job: Job
    ) -> Iterator[pb.WatchOperationResponse]:
        if not self._watchers.acquire(blocking=False):
            raise OverloadedError("too many callers are watching operations", retry_seconds=2)
        try:
            last = None
            while last is None or last.state in _UNFINISHED:
                if self.draining:
                    raise UnavailableError("the solver is shutting down")
                job.checkpoint()
                if (operation := self._engine.operations.get(request.id)) != last:
                    self.runner.want(operation.id)
                    yield pb.WatchOperationResponse(operation=(last := operation))
                else:
                    time.sleep(0.1)
        finally:
            self._watchers.release()

    def CancelOperation(
        self, request: pb.CancelOperationRequest, job: Job
    ) -> pb.CancelOperationResponse:
        return pb.CancelOperationResponse(operation=self._engine.operations.cancel(request.id))

    def ListOperations(
        self, request: pb.ListOperationsRequest, job: Job
    ) -> pb.ListOperationsResponse:
        size = page_size(request.page_size, request.page_token)
        found = self._engine.operations.list_after(request.page_token, size + 1)
        return pb.ListOperationsResponse(
            operations=found[:size], next_page_token=found[size - 1].id if len(found) > size else ""
        )
