"""Solving a program on a solver: Gurobi, MOSEK or Clarabel."""

import contextlib
import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from hostcap.conic import Solver
from hostcap_server.conic.errors import SolveFailedError, SolverUnusableError
from hostcap_server.conic.program import licences
from hostcap_server.conic.program.data import Program, Solution
from hostcap_server.conic.program.formulation import ConeProgram
from hostcap_server.conic.settings import Settings

# `accept_unknown` keeps the last iterate of a solver that stalls. It is checked like any other.
_OPTIONS: dict[Solver, dict[str, Any]] = {
    # Gurobi works out a cone's duals afterwards, and they are good only if the solution is.
    Solver.GUROBI: {"QCPDual": 1, "BarQCPConvTol": 1e-10, "NumericFocus": 3},
    Solver.MOSEK: {"accept_unknown": True},
    Solver.CLARABEL: {"accept_unknown": True, "direct_solve_method": "qdldl"},  # on one thread
}
_GUROBI_NEVER_RAN = 1  # the status LOADED


def solve(program: Program, settings: Settings) -> Solution:
    """Solve on the solver that is named, or on the first that reaches its tolerance."""
    cone_program = ConeProgram(program)
    if settings.solver is not Solver.AUTO:
        return _solve_on(cone_program, settings.solver, settings.threads)
    rough = None
    for commercial in (Solver.GUROBI, Solver.MOSEK):
        with contextlib.suppress(SolverUnusableError, SolveFailedError):
            if (rough := _solve_on(cone_program, commercial, settings.threads)).accurate:
                return rough
    try:
        return _solve_on(cone_program, Solver.CLARABEL, settings.threads)
    except SolveFailedError:
        if rough is None:
            raise
        return rough


def _solve_on(cone_program: ConeProgram, solver: Solver, threads: int) -> Solution:
    posed = cone_program.posed
    licences.require(solver, sum(variable.size for variable in posed.variables()))
    try:
        _run(posed, solver, threads)
    except (SolverUnusableError, MemoryError):
        raise
    except Exception as error:
        licences.raise_if_refusal(solver, error)
        raise SolveFailedError(f"{solver} failed: {error}") from error
    # The program always has an optimum, so a claim of infeasibility is a failure too.
    if posed.status not in cp.settings.SOLUTION_PRESENT:
        raise SolveFailedError(f"{solver} found no solution: its status is {posed.status}")
    if any(constraint.dual_value is None for constraint in posed.constraints):
        raise SolveFailedError(f"{solver} returned no duals")
    solution = cone_program.solution(solver, accurate=posed.status == cp.OPTIMAL)
    if not np.isfinite(solution.loss.sum() + solution.step.sum()):
        raise SolveFailedError(f"{solver} returned values that are not numbers")
    return solution


def _run(posed: Any, solver: Solver, threads: int) -> None:
    """Give the variables their values. A licence's token is held only until this returns."""
    options = dict(_OPTIONS[solver])
    with contextlib.ExitStack() as held, warnings.catch_warnings(action="ignore"):
        data, chain, inverse = posed.get_problem_data(
            solver.name, canon_backend=cp.SCIPY_CANON_BACKEND, solver_opts=dict(options)
        )
        if solver is Solver.GUROBI:
            options |= {"env": held.enter_context(licences.gurobi_environment())}
            options |= {"Threads": threads}
        if solver is Solver.MOSEK:
            options["mosek_params"] = {"MSK_IPAR_NUM_THREADS": threads, "MSK_IPAR_CACHE_LICENSE": 0}
        raw = chain.solve_via_data(posed, data, solver_opts=options)
        if solver is Solver.GUROBI:
            # cvxpy adds variables for the cones, and swallows the error if Gurobi refuses to run.
            gurobi = held.enter_context(raw["model"])
            licences.require(solver, gurobi.NumVars)
            if gurobi.Status == _GUROBI_NEVER_RAN:
                gurobi.optimize()  # raises that error
        posed.unpack_results(raw, chain, inverse)
