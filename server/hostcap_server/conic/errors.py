"""Why a conic question has no answer. None of these is a verdict."""

from enum import StrEnum

from hostcap import errors


class Obstacle(StrEnum):
    """What keeps a solver from being used."""

    MISSING = "missing"
    UNLICENSED = "unlicensed"
    OVER_SIZE_LIMIT = "over_size_limit"


class SolverUnusableError(errors.SolverUnusableError):
    """A solver that cannot be used, and why. Under `auto`, the next one is tried."""

    def __init__(self, message: str, obstacle: Obstacle) -> None:
        super().__init__(message)
        self.obstacle = obstacle

    def __reduce__(self) -> tuple[type["SolverUnusableError"], tuple[str, Obstacle]]:
        return type(self), (self.message, self.obstacle)


class SolveFailedError(errors.ServerError):
    """The solver failed, or its worker crashed or ran out of memory."""
