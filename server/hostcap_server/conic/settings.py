"""How a conic question is to be answered, and by which solver."""

from dataclasses import dataclass
from enum import StrEnum

from hostcap.conic import Solver

# Each digit more takes far finer groups on a large study. A small one closes its gap regardless.
DEFAULT_GAP = 5e-3


class Formulation(StrEnum):
    """The set that the program describes."""

    RELAXED = "relaxed"
    CONSERVATIVE = "conservative"


class Method(StrEnum):
    """Groups of scenarios that are refined as needed, or one program over all scenarios."""

    ADAPTIVE = "adaptive"
    SINGLE = "single"


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    """`budget_seconds` includes waiting for a worker. `learn` concerns Certify alone."""

    formulation: Formulation = Formulation.RELAXED
    method: Method = Method.ADAPTIVE
    solver: Solver = Solver.AUTO
    budget_seconds: float | None = None
    learn: bool = False
    threads: int = 1  # that a solver may use
