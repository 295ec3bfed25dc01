"""What the blocking and the asyncio client have in common."""

import os

from hostcap.client.embedded import EmbeddedServices
from hostcap.errors import UnavailableError
from hostcap.study import StudyInfo

DataDir = str | os.PathLike[str] | None


class Endpoints:
    """Where the services are: at the given address, at the environment's, or in a child."""

    def __init__(self, solver: str | None, data_dir: DataDir) -> None:
        solver = solver or os.environ.get("HOSTCAP_SOLVER_ADDRESS")
        self.embedded: EmbeddedServices | None = None
        if not solver:
            self.embedded = EmbeddedServices(data_dir)
            solver = self.embedded.solver
        self.solver = solver
        self._closed = False

    @property
    def starting(self) -> bool:
        return self.embedded is not None and not self.embedded.started

    def wait_until_started(self, timeout: float | None) -> bool:
        return self.embedded is None or self.embedded.wait_until_started(timeout)

    def check_open(self) -> None:
        if self._closed:
            raise UnavailableError("the client is closed")

    def close(self) -> None:
        self._closed = True
        if self.embedded is not None:
            self.embedded.close()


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
