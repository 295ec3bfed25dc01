"""What hostcap raises. An error is never a verdict."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True, slots=True)
class Fault:
    """One thing wrong with the input, and the element (or file and line) that has it."""

    element: str
    problem: str

    def __str__(self) -> str:
        return f"{self.element}: {self.problem}"


class HostcapError(Exception):
    """The base of every error. `faults` lists the elements at fault, where there are any."""

    def __init__(self, message: str, faults: Sequence[Fault] = ()) -> None:
        super().__init__(message)
        self.message = message
        self.faults = tuple(faults)

    def __str__(self) -> str:
        return "\n  ".join([self.message, *map(str, self.faults)])


class InvalidInputError(HostcapError, ValueError):
    """The study, a file or an argument has faults."""

    @classmethod
    def of(cls, *faults: Fault) -> Self:
        count = "1 fault" if len(faults) == 1 else f"{len(faults)} faults"
        return cls(f"the input has {count}", faults)


class NotFoundError(HostcapError, LookupError):
    """No study or operation has that id or label."""


class ModelNotApplicableError(HostcapError):
    """The model's premises fail on this feeder."""


class SolverUnusableError(HostcapError):
    """The solver that was named is missing, has no licence, or has one for smaller programs."""


class ProgramTooLargeError(HostcapError):
    """The cone program is estimated not to fit in memory, and was not started."""


class PowerFlowDivergedError(HostcapError):
    """The power flow that was asked for did not converge."""


class UnavailableError(HostcapError):
    """The service could not be started or reached."""


class DatabaseUnavailableError(UnavailableError):
    """The service cannot reach its database."""


class OverloadedError(UnavailableError):
    """The service did not start the call, and asks to be called again after `retry_seconds`."""

    def __init__(
        self, message: str, faults: Sequence[Fault] = (), retry_seconds: float | None = None
    ) -> None:
        super().__init__(message, faults)
        self.retry_seconds = retry_seconds


class UnauthenticatedError(HostcapError):
    """The token is missing or wrong."""


class PermissionDeniedError(HostcapError):
    """The call writes, and the token is read-only."""


class DeadlineExceededError(HostcapError, TimeoutError):
    """The call's time-out passed, and the work was stopped."""


class ServerError(HostcapError):
    """The service failed."""


class StorageError(ServerError):
    """The service could not read or write its database."""


def raise_faults(faults: Sequence[Fault]) -> None:
    if faults:
        raise InvalidInputError.of(*faults)
