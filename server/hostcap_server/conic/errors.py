"""Why a conic question has no answer. None of these is a verdict."""

from enum import StrEnum

from hostcap.errors import HostcapError


class Obstacle(StrEnum):
    """What keeps a solver from being used."""

    MISSING = "missing"
    UNLICENSED = "unlicensed"
    OVER_SIZE_LIMIT = "over_size_limit"


class SolverUnusableError(HostcapError):
    """The solver that was named is missing, has no licence, or has one for smaller programs."""

    def __init__(self, message: str, obstacle: Obstacle) -> None:
        super().__init__(message)
        self.obstacle = obstacle

    def __reduce__(self) -> tuple[type["SolverUnusableError"], tuple[str, Obstacle]]:
        return type(self), (self.message, self.obstacle)


class ProgramTooLargeError(HostcapError):
    """The work is estimated not to fit in memory, and was not started."""


class SolveFailedError(HostcapError):
    """The solver failed, or its worker crashed or ran out of memory."""
