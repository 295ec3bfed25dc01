"""What the blocking and the asyncio client have in common."""

from typing import Any

from hostcap.results import StudyInfo
from hostcap.v1.certifier_pb2_grpc import CertifierServiceStub
from hostcap.v1.solver_pb2_grpc import SolverServiceStub

STUBS: dict[str, Any] = {
    "SolverService": SolverServiceStub,
    "CertifierService": CertifierServiceStub,
}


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
