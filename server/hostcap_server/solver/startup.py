"""Starting the solver service."""

import threading
from pathlib import Path

import numpy as np

from hostcap.feeder import Branch, Bus, Feeder, Source
from hostcap.risk import Model, Risk
from hostcap.study import Scenarios, Site, Study
from hostcap.v1 import solver_pb2, solver_pb2_grpc
from hostcap_server.grid.system import System
from hostcap_server.grid.workers import Job, Workers
from hostcap_server.models.certify import certify
from hostcap_server.models.problem import Problem
from hostcap_server.rpc.server import Server
from hostcap_server.solver.catalog import Catalog
from hostcap_server.solver.service import SolverService
from hostcap_server.storage.studies import StudyStore


def start_solver(address: str, data_dir: Path, threads: int | None) -> Server:
    """Listen at once, and turn healthy when the kernels are compiled. An earlier call waits."""
    workers = Workers(threads)
    service = SolverService(Catalog(StudyStore(data_dir)), workers)
    server = Server(
        solver_pb2.DESCRIPTOR.services_by_name["SolverService"].full_name,
        lambda grpc_server: solver_pb2_grpc.add_SolverServiceServicer_to_server(
            service, grpc_server
        ),
        address,
    )

    def get_ready() -> None:
        try:
            _run_every_kernel(Job(workers))
            server.mark_ready()
        finally:
            service.compiled.set()  # after a failure, calls meet it and report it

    threading.Thread(target=get_ready, name="compile", daemon=True).start()
    return server


def _run_every_kernel(job: Job) -> None:
    line = Branch("line", "a", "b", resistance_pu=0.01, reactance_pu=0.01, rating_mva=1.0)
    study = Study(
        feeder=Feeder(buses=[Bus("a"), Bus("b")], branches=[line], sources=[Source("a")]),
        sites=[Site("site", "b", max_mw=2.0, profile="sun")],
        scenarios=Scenarios(solar={"sun": [0.0, 0.9, 1.0]}),
    )
    problem = Problem("", System(study), Risk(nu=0.5, gamma=0.5))
    certify(job, problem, Model.CONSERVATIVE, np.array([2.0]))
