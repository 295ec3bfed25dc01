"""Running the solver service."""

import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import numpy as np
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from hostcap.feeder import Branch, Bus, Feeder, Source
from hostcap.risk import Model, Risk
from hostcap.study import Scenarios, Site, Study
from hostcap.v1 import solver_pb2, solver_pb2_grpc
from hostcap_server.grid.system import System
from hostcap_server.grid.workers import Job, Workers
from hostcap_server.models.certify import certify
from hostcap_server.models.problem import Problem
from hostcap_server.rpc.server import OPTIONS, listen
from hostcap_server.solver.catalog import Catalog
from hostcap_server.solver.engine import Engine
from hostcap_server.solver.service import SolverService
from hostcap_server.storage.studies import StudyStore

_RPC_THREADS = 64


def run_solver(
    address: str,
    data_dir: Path,
    threads: int | None,
    grace_seconds: float,
    announce: Callable[[str], None],
) -> None:
    """Serve until SIGINT or SIGTERM. It is healthy once compiled; an earlier call waits."""
    engine = Engine(Catalog(StudyStore(data_dir)), Workers(threads))
    server = grpc.server(ThreadPoolExecutor(_RPC_THREADS, "rpc"), options=OPTIONS)
    name = solver_pb2.DESCRIPTOR.services_by_name["SolverService"].full_name
    status = health.HealthServicer()
    solver_pb2_grpc.add_SolverServiceServicer_to_server(SolverService(engine), server)
    health_pb2_grpc.add_HealthServicer_to_server(status, server)

    def set_health(serving: bool) -> None:
        states = health_pb2.HealthCheckResponse
        for each in (health.OVERALL_HEALTH, name):
            status.set(each, states.SERVING if serving else states.NOT_SERVING)

    def get_ready() -> None:
        try:
            _run_every_kernel(Job(engine.workers))
            set_health(True)
        finally:
            engine.compiled.set()  # after a failure, calls meet it and report it

    set_health(False)
    bound = listen(server, name, address)
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    server.start()
    announce(bound)
    threading.Thread(target=get_ready, name="compile", daemon=True).start()
    # A signal that lands on another thread is handled only when this one next runs.
    while not stop.is_set():
        time.sleep(0.05)
    status.enter_graceful_shutdown()
    server.stop(grace_seconds).wait()


def _run_every_kernel(job: Job) -> None:
    line = Branch("line", "a", "b", resistance_pu=0.01, reactance_pu=0.01, rating_mva=1.0)
    study = Study(
        feeder=Feeder(buses=[Bus("a"), Bus("b")], branches=[line], sources=[Source("a")]),
        sites=[Site("site", "b", max_mw=2.0, profile="sun")],
        scenarios=Scenarios(solar={"sun": [0.0, 0.9, 1.0]}),
    )
    problem = Problem("", System(study), Risk(nu=0.5, gamma=0.5))
    certify(job, problem, Model.CONSERVATIVE, np.array([2.0]))
