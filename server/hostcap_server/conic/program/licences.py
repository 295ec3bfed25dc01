"""Whether each solver is installed and licensed.

A floating licence may have all its tokens in use one minute and not the next. So a refusal is
remembered for one question, which then does not wait on the licence server for each program.
"""

import importlib
from dataclasses import replace
from functools import cache
from importlib import metadata
from typing import Any

from hostcap.conic import Solver, SolverInfo
from hostcap_server.conic.errors import Obstacle, SolverUnusableError

# In the order in which `auto` tries them.
_PACKAGES = {Solver.GUROBI: "gurobipy", Solver.MOSEK: "mosek", Solver.CLARABEL: "clarabel"}
# What the licence that comes with gurobipy allows a program that has a cone.
_GUROBI_FREE_VARIABLES = 200
# The error codes that concern the licence or its server. Gurobi's are NO_LICENSE, NETWORK,
# JOB_REJECTED, CLOUD and CSWORKER; MOSEK's run from err_license to err_license_no_server_line.
_LICENCE_CODES = {
    Solver.GUROBI: (10009, 10022, 10023, 10028, 10030),
    Solver.MOSEK: range(1000, 1029),
}

_refusals: dict[Solver, str] = {}


def listing() -> list[SolverInfo]:
    return [_inspect(solver) for solver in _PACKAGES]


def begin_question(solver: Solver) -> None:
    """Forget earlier refusals, and raise if the question names a solver that cannot be used."""
    _refusals.clear()
    require(Solver.CLARABEL if solver is Solver.AUTO else solver)


def require(solver: Solver, variables: int = 0) -> None:
    """Raise unless the solver is installed, and licensed for so many variables."""
    info = _inspect(solver)
    if not info.licensed:
        obstacle = Obstacle.UNLICENSED if info.installed else Obstacle.MISSING
        raise SolverUnusableError(info.reason, obstacle)
    if info.max_variables is not None and variables > info.max_variables:
        raise SolverUnusableError(
            f"the licence of {solver} covers {info.max_variables} variables, and the program has "
            f"at least {variables}; use the solver clarabel, or a full licence",
            Obstacle.OVER_SIZE_LIMIT,
        )


def raise_if_refusal(solver: Solver, error: Exception) -> None:
    """Raise SolverUnusableError if the error that ended a solve came from the licence."""
    code = getattr(error, "errno", None)
    if code is not None and int(code) in _LICENCE_CODES.get(solver, ()):
        _refusals[solver] = str(error)
        require(solver)


def gurobi_environment() -> Any:
    """A context manager that holds a token while it is open. The default one would keep it."""
    return importlib.import_module("gurobipy").Env(params={"OutputFlag": 0})


def _inspect(solver: Solver) -> SolverInfo:
    info = _installation(solver)
    if not info.installed:
        return info
    if solver not in _refusals:
        try:
            most = _size_limit(solver)
        except Exception as error:  # each solver has its own class
            _refusals[solver] = str(error)
        else:
            reason = f"the licence of {solver} covers {most} variables" if most else ""
            return replace(info, licensed=True, max_variables=most, reason=reason)
    return replace(info, reason=f"{solver} has no usable licence: {_refusals[solver]}")


@cache
def _installation(solver: Solver) -> SolverInfo:
    package = _PACKAGES[solver]
    try:
        importlib.import_module(package)
        version = metadata.version(package)
    except ImportError:
        reason = f"{solver} is not installed: pip install {package}"
        return SolverInfo(solver=solver, installed=False, licensed=False, reason=reason)
    return SolverInfo(solver=solver, installed=True, licensed=False, version=version)


@cache
def _size_limit(solver: Solver) -> int | None:
    """The most variables that the licence covers. It raises if refused, which is not cached."""
    module = importlib.import_module(_PACKAGES[solver])
    if solver is Solver.MOSEK:
        with module.Env() as environment:
            environment.checkoutlicense(module.feature.pts)
    if solver is Solver.GUROBI:
        # Gurobi tells of the limit only by refusing a program.
        with gurobi_environment() as environment, module.Model(env=environment) as probe:
            variables = probe.addMVar(_GUROBI_FREE_VARIABLES + 1)
            probe.addConstr(variables @ variables <= 1)
            try:
                probe.optimize()
            except module.GurobiError as error:
                if error.errno != module.GRB.Error.SIZE_LIMIT_EXCEEDED:
                    raise
                return _GUROBI_FREE_VARIABLES
    return None
