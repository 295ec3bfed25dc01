"""Finding or starting the services."""

import os
import threading
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hostcap.client.embedded import ChildService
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
                self._certifier = self._start(
                    "certifier",
                    solver_address=self.solver,
                    solver_credentials=self.credentials_for(self.solver),
                )
            return self._certifier

    def credentials_for(self, address: str) -> Credentials:
        private = any(address == child.address for child in self.children)
        return Credentials() if private else self._credentials

    def address_for(self, call: "Call[Any]") -> str:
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

    def _start(self, service: str, **more: Any) -> str:
        self.children.append(ChildService(service, replace(self._settings, **more)))
        return self.children[-1].address
