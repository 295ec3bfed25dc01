"""What is checked must hold even when a solver or the recovery is wrong."""

from dataclasses import fields, replace

import cvxpy as cp
import gurobipy
import numpy as np
import pytest

from hostcap import Solver, Verdict
from hostcap_server.conic.errors import SolveFailedError, SolverUnusableError
from hostcap_server.conic.program import backends
from hostcap_server.conic.program.domain import Domain
from hostcap_server.conic.program.matrices import Matrices
from hostcap_server.conic.proofs.duality import checked_cut
from hostcap_server.conic.proofs.flows import try_flow
from hostcap_server.conic.proofs.groups import singles
from hostcap_server.conic.proofs.projections import CvarProjector, onto_cone
from hostcap_server.conic.proofs.search import Search
from hostcap_server.conic.settings import Formulation
from hostcap_server.conic.workers import tasks
from tests.server.conic.asking import goal_of, problem_of, settings_of, with_currents
from tests.support.feeders import random_risk, random_study, small_study

MEMORY = 10**9


def solved(seed, formulation):
    study = random_study(seed, buses=7, scenarios=9)
    problem = problem_of(study, random_risk(seed, study))
    if seed >= 3:
        problem = with_currents(seed, buses=7, scenarios=9)[2]
    matrices, largest = (
        Matrices(problem.network, problem.limits, formulation),
        5 * problem.network.max_mw,
    )
    box = Domain.box(0 * largest, largest, np.ones(len(largest)))
    search = Search(matrices, settings_of(), MEMORY, box)
    list(search.run())
    return matrices, search


@pytest.mark.parametrize("formulation", Formulation)
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.slow
def test_no_error_in_the_duals_cuts_off_the_optimum(seed, formulation):
    matrices, search = solved(seed, formulation)
    prices, random = search.solution.prices, np.random.default_rng(seed)
    best_mw, slacks = search.best.trial.capacity_mw, []
    for error in np.logspace(-9, 0, 40):
        spoiled = {
            field.name: exact * (1 + error * random.normal(size=exact.shape))
            + error * 1e-2 * random.normal(size=exact.shape)
            for field in fields(prices)
            for exact in [getattr(prices, field.name)]
        }
        if cut := checked_cut(matrices, singles(matrices), replace(prices, **spoiled), best_mw):
            slacks.append(cut.offset - cut.normal @ best_mw)
    assert len(slacks) > 30 and 0 <= min(slacks) < 1e-4


@pytest.mark.parametrize("seed", range(5))
def test_no_losses_get_a_point_beyond_the_bound_accepted(seed):
    matrices, search = solved(seed, Formulation.RELAXED)
    best, random = search.best.trial, np.random.default_rng(seed)
    beyond = best.capacity_mw * (1 + 1e-5)
    assert beyond.sum() > search.bound
    for error in np.logspace(-8, 1, 20):
        loss = best.loss * (1 + error * random.normal(size=best.loss.shape))
        assert not try_flow(matrices, beyond, loss).acceptable
    assert not try_flow(matrices, best.capacity_mw, np.full_like(best.loss, np.nan)).acceptable


def test_a_solver_that_talks_nonsense_gives_no_verdict(monkeypatch):
    solve, problem = backends.solve, problem_of(small_study())

    def nonsense(program, solver):
        solution = solve(program, solver)
        prices = replace(solution.prices, quantity=0 * solution.prices.quantity)
        return replace(solution, loss=0 * solution.loss, prices=prices)

    def verdicts():
        question = problem.network, problem.limits, settings_of(), MEMORY
        return [next(tasks.certify(*question, np.array(p))).verdict for p in ([0, 2.0], [10, 10.0])]

    assert verdicts() == [Verdict.ACCEPTABLE, Verdict.UNACCEPTABLE]
    monkeypatch.setattr(backends, "solve", nonsense)
    assert verdicts() == [Verdict.UNDECIDED] * 2


def test_reduced_accuracy_is_reported_and_a_failure_is_an_error(monkeypatch):
    problem = problem_of(small_study())
    question = problem.network, problem.limits, settings_of(), MEMORY, goal_of(problem)
    full = list(tasks.optimize(*question))[-1]
    options = backends._OPTIONS[settings_of().solver]
    monkeypatch.setitem(options, "max_iter", 8)
    rough = list(tasks.optimize(*question))[-1]
    assert full.full_accuracy and not rough.full_accuracy
    assert rough.status == "feasible" and rough.objective <= full.objective <= rough.bound
    monkeypatch.setitem(options, "no_such_option", 1)
    with pytest.raises(SolveFailedError, match="clarabel failed"):
        list(tasks.optimize(*question))


@pytest.mark.parametrize("tail", [0, 0.13, 1])
@pytest.mark.parametrize("squared", [False, True])
def test_projections_are_those_that_a_solver_finds(tail, squared):
    random = np.random.default_rng(1)
    weights, given = random.dirichlet(np.ones(30)), random.normal(1, 0.5, (1 + squared, 30))
    nearest, threshold = cp.Variable(given.shape), cp.Variable()
    values = cp.sum(cp.square(nearest), axis=0) if squared else nearest[0]
    cvar = threshold + weights @ cp.pos(values - threshold) / tail if tail else cp.max(values)
    distance = cp.sum(cp.square(nearest - given) @ weights)
    cp.Problem(cp.Minimize(1e3 * distance), [cvar <= 0.8]).solve(cp.CLARABEL)
    projector, single = CvarProjector(weights), given.astype(np.float32)
    found = (
        projector.flow(single, 0.8, tail) if squared else projector.voltage(single[0], 0.8, tail)
    )
    assert found.ravel() == pytest.approx(nearest.value.ravel(), abs=1e-3)


def test_the_projection_onto_a_cone_is_that_which_a_solver_finds():
    given, nearest = np.random.default_rng(2).normal(size=(4, 40)), cp.Variable((4, 40))
    x, y = nearest[0], nearest[1]
    cone = cp.SOC(x + y, cp.vstack([x - y, 2**0.5 * nearest[2], 2**0.5 * nearest[3]]))
    cp.Problem(cp.Minimize(1e3 * cp.sum_squares(nearest - given)), [cone]).solve(cp.CLARABEL)
    assert onto_cone(given).ravel() == pytest.approx(nearest.value.ravel(), abs=1e-3)


def test_gurobi_keeps_to_its_threads_and_gives_back_its_token(monkeypatch):
    environments, threads = [], []

    class Watched(gurobipy.Model):
        def __init__(self, *arguments, env=None):
            super().__init__(*arguments, env=env)
            environments.append(env)

        def optimize(self):
            threads.append(self.Params.Threads)
            if len(threads) > allowed:
                raise gurobipy.GurobiError(gurobipy.GRB.Error.NO_LICENSE, "the token has expired")
            super().optimize()

    def solve():
        problem = problem_of(small_study().every(12))
        settings = settings_of(solver=Solver.GUROBI, threads=3)
        question = problem.network, problem.limits, settings, MEMORY, goal_of(problem, 1e-3)
        return list(tasks.optimize(*question))[-1]

    monkeypatch.setattr(gurobipy, "Model", Watched)
    allowed = 100
    assert solve().solver is Solver.GUROBI and threads[-1] == 3
    allowed = 0
    with pytest.raises(SolverUnusableError, match="no usable licence: the token has expired"):
        solve()
    for environment in environments:  # each holds a token until it is closed
        assert environment is not None
        with pytest.raises(gurobipy.GurobiError):
            Watched.__base__(env=environment)
