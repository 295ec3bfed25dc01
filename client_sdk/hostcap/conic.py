"""Answering by cone programs."""

from dataclasses import dataclass

from hostcap.open_enum import OpenEnum


class Solver(OpenEnum):
    """`AUTO` takes the first of the others whose licence covers the program."""

    AUTO = "auto"
    GUROBI = "gurobi"
    MOSEK = "mosek"
    CLARABEL = "clarabel"


@dataclass(frozen=True, slots=True, kw_only=True)
class Conic:
    """How the relaxed model is solved. With the conservative one, it selects the conic form.

    `single_program` solves one program over all scenarios, not smaller ones over refined groups.
    After `time_limit` seconds the answer is what has been proven by then.
    """

    solver: Solver | str = Solver.AUTO
    single_program: bool = False
    time_limit: float | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class SolverInfo:
    """Whether a solver can be used. `reason` says why not, or what limits it."""

    solver: Solver
    installed: bool
    licensed: bool
    version: str = ""
    max_variables: int | None = None
    reason: str = ""
