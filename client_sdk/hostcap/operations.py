"""Fleets, and work that goes on without its caller."""

from dataclasses import dataclass
from datetime import datetime

from hostcap.analyses import Headroom
from hostcap.errors import HostcapError
from hostcap.open_enum import OpenEnum
from hostcap.results import Optimum


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class FleetEntry:
    """One study's optimum or headroom, or else its error. `reused` is from an earlier run."""

    study: str
    optimum: Optimum | None
    error: HostcapError | None
    reused: bool
    headroom: Headroom | None = None


class OperationState(OpenEnum):
    """Where submitted work stands."""

    QUEUED = "queued"
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"
    CANCELLED = "cancelled"

    @property
    def ended(self) -> bool:
        return self in (OperationState.DONE, OperationState.FAILED, OperationState.CANCELLED)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Operation:
    """Submitted work as it stood. `total` is 0 if unknown.

    Once it is done, `result` is what the call of that `kind` would have returned.
    """

    id: str
    kind: str
    state: OperationState
    done: int
    total: int
    create_time: datetime
    result: Optimum | list[Optimum] | list[FleetEntry] | Headroom | None
    error: HostcapError | None
