"""The three solvers: whether each can be used, and running a program on one."""

import contextlib
import importlib
import warnings
from functools import cache
from importlib import metadata
from typing import Any

import cvxpy as cp
import numpy as np

from hostcap.conic import Solver, SolverInfo
from hostcap_server.conic.errors import Obstacle, SolveFailedError, SolverUnusableError
from hostcap_server.conic.program.data import Program, Solution
from hostcap_server.conic.program.formulation import ConeProgram

# In the order in which `auto` tries them.
_PACKAGES = {Solver.GUROBI: "gurobipy", Solver.MOSEK: "mosek", Solver.CLARABEL: "clarabel"}
_OPTIONS: dict[Solver, dict[str, Any]] = {
    # Gurobi works out a cone's duals afterwards, and they are good only if the solution is.
    Solver.GUROBI: {"QCPDual": 1, "BarQCPConvTol": 1e-10, "NumericFocus": 3},
    Solver.MOSEK: {},
    Solver.CLARABEL: {"direct_solve_method": "qdldl"},
}
# Of the licence that comes with gurobipy, for a model with a cone.
_GUROBI_FREE_VARIABLES = 200


def listing() -> list[SolverInfo]:
    return [_inspect(solver) for solver in _PACKAGES]


def solve(program: Program, solver: Solver) -> Solution:
    cone_program = ConeProgram(program)
    if solver is not Solver.AUTO:
        return _solve_on(cone_program, solver)
    for commercial in (Solver.GUROBI, Solver.MOSEK):
        with contextlib.suppress(SolverUnusableError, SolveFailedError):
            if (solution := _solve_on(cone_program, commercial)).accurate:
                return solution
    return _solve_on(cone_program, Solver.CLARABEL)


def require(solver: Solver) -> None:
    """Raise unless the solver is installed and licensed."""
    info = _inspect(Solver.CLARABEL if solver is Solver.AUTO else solver)
    if not info.licensed:
        obstacle = Obstacle.UNLICENSED if info.installed else Obstacle.MISSING
        raise SolverUnusableError(info.reason, obstacle)


def _solve_on(cone_program: ConeProgram, solver: Solver) -> Solution:
    require(solver)
    flaw, options = cone_program.problem, _OPTIONS[solver]
    _check_size(solver, sum(variable.size for variable in flaw.variables()))
    try:
        data, chain, inverse = flaw.get_problem_data(
            solver.name, canon_backend=cp.SCIPY_CANON_BACKEND, solver_opts=dict(options)
        )
        raw = chain.solve_via_data(flaw, data, solver_opts=dict(options))
        if solver is Solver.GUROBI:
            # cvxpy adds variables for the cones, and swallows the licence's refusal of them.
            _check_size(solver, raw["model"].NumVars)
        with warnings.catch_warnings(action="ignore"):
            flaw.unpack_results(raw, chain, inverse)
    except (SolverUnusableError, MemoryError):
        raise
    except Exception as error:
        raise SolveFailedError(f"{solver} failed: {error}") from error
    # The program always has an optimum, so a claim of infeasibility is a failure too.
    if flaw.status not in cp.settings.SOLUTION_PRESENT:
        raise SolveFailedError(f"{solver} found no solution: its status is {flaw.status}")
    if any(constraint.dual_value is None for constraint in flaw.constraints):
        raise SolveFailedError(f"{solver} returned no duals")
    solution = cone_program.solution(solver, accurate=flaw.status == cp.OPTIMAL)
    if not np.isfinite(solution.loss.sum() + solution.step.sum()):
        raise SolveFailedError(f"{solver} returned values that are not numbers")
    return solution


def _check_size(solver: Solver, variables: int) -> None:
    most = _inspect(solver).max_variables
    if most is not None and variables > most:
        raise SolverUnusableError(
            f"the licence of {solver} covers {most} variables, and the program has at least "
            f"{variables}; use the solver clarabel, or a full licence",
            Obstacle.OVER_SIZE_LIMIT,
        )


@cache
def _inspect(solver: Solver) -> SolverInfo:
    package = _PACKAGES[solver]
    try:
        module, version = importlib.import_module(package), metadata.version(package)
    except ImportError:
        reason = f"{solver} is not installed: pip install {package}"
        return SolverInfo(solver=solver, installed=False, licensed=False, reason=reason)
    most = None
    try:
        if solver is Solver.GUROBI:
            most = _gurobi_size_limit(module)
        elif solver is Solver.MOSEK:
            with module.Env() as environment:
                environment.checkoutlicense(module.feature.pts)
    except Exception as error:  # each solver has its own class
        reason = f"{solver} has no usable licence: {error}"
        return SolverInfo(
            solver=solver, installed=True, licensed=False, version=version, reason=reason
        )
    return SolverInfo(
        solver=solver,
        installed=True,
        licensed=True,
        version=version,
        max_variables=most,
        reason=f"the licence of {solver} covers {most} variables" if most else "",
    )


def _gurobi_size_limit(gurobipy: Any) -> int | None:
    """Gurobi tells of the limit only by refusing a model."""
    with gurobipy.Env(params={"OutputFlag": 0}) as environment:
        model = gurobipy.Model(env=environment)
        variables = model.addMVar(_GUROBI_FREE_VARIABLES + 1)
        model.addConstr(variables @ variables <= 1)
        try:
            model.optimize()
        except gurobipy.GurobiError as error:
            if error.errno != gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise
            return _GUROBI_FREE_VARIABLES
        finally:
            model.dispose()
    return None
