"""Conic options and solvers on the wire."""

from typing import Any

from hostcap.conic import Conic, Solver, SolverInfo
from hostcap.v1 import conic_pb2 as pb
from hostcap.wire.common import decode_choice, decode_enum, encode_choice, optional, typed

_PLAIN = ("installed", "licensed", "version", "reason")


def encode_solver(solver: Solver | str | None) -> Any:
    if solver in (None, Solver.AUTO):
        return pb.CONIC_SOLVER_UNSPECIFIED
    return encode_choice(pb.ConicSolver, str(solver), Solver)


def decode_solver_used(number: int) -> Solver | None:
    return decode_enum(pb.ConicSolver, number, Solver) if number else None


def encode_conic(conic: Conic | None) -> pb.ConicOptions | None:
    if conic is None:
        return None
    with typed("conic"):
        return pb.ConicOptions(
            solver=encode_solver(conic.solver),
            single_program=conic.single_program,
            time_limit_seconds=conic.time_limit,
        )


def decode_conic(request: Any) -> Conic | None:
    """The options of the cone program that a request asks for, if it asks for one."""
    if (message := optional(request, "conic")) is None:
        return None
    return Conic(
        solver=decode_choice(pb.ConicSolver, message.solver, Solver),
        single_program=message.single_program,
        time_limit=optional(message, "time_limit_seconds"),
    )


def encode_solver_info(info: SolverInfo) -> pb.ConicSolverInfo:
    plain = {name: getattr(info, name) for name in _PLAIN}
    return pb.ConicSolverInfo(
        solver=encode_solver(info.solver), max_variables=info.max_variables, **plain
    )


def decode_solver_info(message: pb.ConicSolverInfo) -> SolverInfo:
    return SolverInfo(
        solver=decode_solver_used(message.solver) or Solver.AUTO,
        max_variables=optional(message, "max_variables"),
        **{name: getattr(message, name) for name in _PLAIN},
    )
