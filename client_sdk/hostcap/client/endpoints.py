"""Finding or starting the services."""

import os
import threading
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hostcap.client.embedded import ANY_PORT, ChildService
from hostcap.credentials import Credentials
from hostcap.errors import Fault, InvalidInputError, UnavailableError
from hostcap.settings import Settings

if TYPE_CHECKING:
    from hostcap.client.calls import Call

DataDir = str | os.PathLike[str] | None


class Endpoints:
    """Where each service is: at the given address, at the environment's, or in a child process."""

    def __init__(
        self,
        solver: str | None,
        certifier: str | None,
        data_dir: DataDir,
        credentials: Credentials | None,
    ) -> None:
        if not solver and not certifier:
            solver = os.environ.get("HOSTCAP_SOLVER_ADDRESS")
            certifier = os.environ.get("HOSTCAP_CERTIFIER_ADDRESS")
        if certifier and not solver:
            flaw = "is missing: a named certifier needs the solver that keeps its studies"
            raise InvalidInputError.of(Fault("the solver's address", flaw))
        self._credentials = credentials or (
            Credentials.from_environment() if solver else Credentials()
        )
        self._settings = Settings(
            data_dir=str(Path(data_dir).expanduser().resolve()) if data_dir else None,
            dask_scheduler=os.environ.get("HOSTCAP_DASK_SCHEDULER") or None,
            max_queue=256,
        )
        self.children: list[ChildService] = []
        self._solver = solver or self._start("solver")
        self._certifier: str | ChildService | None = certifier or None
        self.has_certifier = bool(certifier)  # a private one starts when it is first needed
        self._closed = False
        self._lock = threading.Lock()

    @property
    def solver(self) -> str:
        return _address(self._solver)

    def addresses(self) -> dict[str, str]:
        """The addresses of both services, once they have started."""
        self.has_certifier = True
        self.wait_until_started(None)
        return {"solver": self.solver, "certifier": _address(self._certifier)}

    def credentials_for(self, address: str) -> Credentials:
        private = (child.credentials for child in self.children if child.address == address)
        return next(private, self._credentials)

    def address_for(self, call: "Call[Any]") -> str:
        """Where a call goes. A private service's address holds once `starting` is over."""
        if self._closed:
            raise UnavailableError("the client is closed")
        if call.service == "SolverService":
            return self.solver
        self.has_certifier = True
        self._start_certifier()
        return _address(self._certifier)

    @property
    def starting(self) -> bool:
        awaited = self.has_certifier and self._certifier is None
        return awaited or not all(child.started for child in self.children)

    def wait_until_started(self, timeout: float | None) -> bool:
        """Wait for the private services. Returns False if the time-out passed first."""
        end = None if timeout is None else time.monotonic() + timeout
        while self.starting:
            self._start_certifier()
            for child in self.children:
                if not child.wait_until_started(end and max(end - time.monotonic(), 0)):
                    return False
        return True

    def close(self) -> None:
        self._closed = True
        for child in reversed(self.children):
            child.close()

    def _start_certifier(self) -> None:
        """Start a private certifier, if one is needed and the solver service has its address."""
        with self._lock:
            if self._closed:
                raise UnavailableError("the client is closed")
            awaiting_port = any(child.address == ANY_PORT for child in self.children)
            if not self.has_certifier or self._certifier is not None or awaiting_port:
                return
            try:
                self._certifier = self._start(
                    "certifier",
                    solver_address=self.solver,
                    solver_credentials=self.credentials_for(self.solver),
                )
            except BaseException:
                self.has_certifier = False  # calls to the solver must go on working
                raise

    def _start(self, service: str, **more: Any) -> ChildService:
        self.children.append(ChildService(service, replace(self._settings, **more)))
        return self.children[-1]


def _address(service: str | ChildService | None) -> str:
    return service.address if isinstance(service, ChildService) else service or ANY_PORT
