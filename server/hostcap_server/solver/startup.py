"""Running the solver service."""

import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
from grpc_health.v1 import health_pb2_grpc

from hostcap.feeder import Branch, Bus, Feeder, Source
from hostcap.lessons import Learning
from hostcap.risk import Model, Risk
from hostcap.settings import Settings
from hostcap.study import Scenarios, Site, Study
from hostcap.v1 import solver_pb2, solver_pb2_grpc
from hostcap_server.kernels.threads import Job
from hostcap_server.networks import build_network
from hostcap_server.rpc.access import Access, Gate
from hostcap_server.rpc.server import OPTIONS, Announce, Sidecar, listen
from hostcap_server.rpc.telemetry import Telemetry, log
from hostcap_server.search.certify import certify
from hostcap_server.search.problem import Problem
from hostcap_server.solver.engine import Engine
from hostcap_server.solver.handlers import handlers
from hostcap_server.solver.operation_service import MOST_WATCHERS
from hostcap_server.solver.service import SolverService

_SERVICE = solver_pb2.DESCRIPTOR.services_by_name["SolverService"]
# Threads kept for quick calls, and for refusing heavy ones when the queue is full.
_SPARE_THREADS = 16
_MOST_CALLS = 2000


def run_solver(settings: Settings, announce: Announce) -> None:
    """Serve until SIGINT or SIGTERM. Calls wait until the kernels are compiled."""
    engine, telemetry, access = Engine(settings), Telemetry(), Access(_SERVICE, settings)
    service, sidecar = SolverService(engine), Sidecar(settings, _SERVICE.full_name, telemetry)
    telemetry.gauge("jobs_running", "Solves under way", lambda: engine.running)
    telemetry.gauge("queue_depth", "Solves that wait for their turn", lambda: engine.waiting)
    telemetry.gauge("operations_unfinished", "Of all solvers", engine.operations.count_unfinished)
    server = grpc.server(
        ThreadPoolExecutor(engine.capacity + MOST_WATCHERS + _SPARE_THREADS, "rpc"),
        interceptors=[Gate(access, telemetry)] if access.enforced else [],
        options=OPTIONS,
        maximum_concurrent_rpcs=_MOST_CALLS,
    )
    solver_pb2_grpc.add_SolverServiceServicer_to_server(
        handlers(service, _SERVICE, engine, telemetry), server
    )
    health_pb2_grpc.add_HealthServicer_to_server(sidecar.health, server)
    bound = listen(server, _SERVICE.full_name, settings)

    def get_ready() -> None:
        try:
            _run_every_kernel(Job(engine.workers))
            sidecar.set_ready(not service.draining)
        finally:
            engine.compiled.set()  # even if compiling failed: calls then report that failure

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: setattr(service, "draining", True))
    server.start()
    announce(bound)
    threading.Thread(target=get_ready, name="compile", daemon=True).start()
    service.runner.start()
    # A signal that lands on another thread is handled only when this one next runs.
    while not service.draining:
        time.sleep(0.02)
    log.info("draining")
    sidecar.set_ready(False)
    stopped = server.stop(settings.drain_seconds)
    service.runner.stop()
    stopped.wait()


def _run_every_kernel(job: Job) -> None:
    line = Branch("line", "a", "b", resistance_pu=0.01, reactance_pu=0.01, rating_mva=1.0)
    study = Study(
        feeder=Feeder(buses=[Bus("a"), Bus("b")], branches=[line], sources=[Source("a")]),
        sites=[Site("site", "b", max_mw=2.0, profile="sun")],
        scenarios=Scenarios(solar={"sun": [0.0, 0.9, 1.0]}),
    )
    problem = Problem("", build_network(study), Risk(nu=0.5, gamma=0.5))
    certify(job, problem, Model.CONSERVATIVE, np.array([2.0]), learning=Learning(half_spaces=True))
