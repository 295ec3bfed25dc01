"""What the blocking and the asyncio client have in common."""

import os
import threading
from pathlib import Path
from typing import Any

from hostcap.client.calls import Call
from hostcap.client.embedded import ChildService
from hostcap.errors import Fault, InvalidInputError, UnavailableError
from hostcap.results import StudyInfo
from hostcap.v1.certifier_pb2_grpc import CertifierServiceStub
from hostcap.v1.solver_pb2_grpc import SolverServiceStub

DataDir = str | os.PathLike[str] | None
STUBS: dict[str, Any] = {
    "SolverService": SolverServiceStub,
    "CertifierService": CertifierServiceStub,
}


class Endpoints:
    """Where each service is: at the given address, at the environment's, or in a child process."""

    def __init__(self, solver: str | None, certifier: str | None, data_dir: DataDir) -> None:
        if not solver and not certifier:
            solver = os.environ.get("HOSTCAP_SOLVER_ADDRESS")
            certifier = os.environ.get("HOSTCAP_CERTIFIER_ADDRESS")
        if certifier and not solver:
            problem = "is missing: a named certifier needs the solver that keeps its studies"
            raise InvalidInputError.of(Fault("the solver's address", problem))
        self._flags: dict[str, object] = {
            "data-dir": data_dir and Path(data_dir).expanduser().resolve()
        }
        self.children: list[ChildService] = []
        self.solver = solver or self._start("solver")
        self._certifier = certifier or None
        self._closed = False
        self._lock = threading.Lock()

    @property
    def has_certifier(self) -> bool:
        return self._certifier is not None

    @property
    def certifier(self) -> str:
        """A private certifier starts when it is first needed."""
        with self._lock:
            if self._certifier is None:
                self._certifier = self._start("certifier", solver=self.solver)
            return self._certifier

    def address_for(self, call: Call[Any]) -> str:
        if self._closed:
            raise UnavailableError("the client is closed")
        return self.solver if call.service == "SolverService" else self.certifier

    @property
    def starting(self) -> bool:
        return not all(child.started for child in self.children)

    def wait_until_started(self, timeout: float | None) -> bool:
        return all(child.wait_until_started(timeout) for child in self.children)

    def close(self) -> None:
        self._closed = True
        for child in reversed(self.children):
            child.close()

    def _start(self, service: str, **flags: object) -> str:
        self.children.append(ChildService(service, self._flags | flags))
        return self.children[-1].address


class StudyReference:
    """A stored study. It goes by its id, so a label that moves later does not change it."""

    info: StudyInfo

    @property
    def id(self) -> str:
        return self.info.id

    @property
    def sites(self) -> tuple[str, ...]:
        """The sites' names, in the order of every array of capacities."""
        return self.info.sites

    def __repr__(self) -> str:
        return f"<study {self.id[:12]}: {len(self.sites)} sites, {self.info.bus_count} buses>"
