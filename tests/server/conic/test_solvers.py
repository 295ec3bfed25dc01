"""The same questions on every solver, and what is said of one that cannot be used."""

import numpy as np
import pytest

from hostcap import Model, Status, Verdict
from hostcap.conic import Solver
from hostcap_server.conic.errors import Obstacle, SolverUnusableError
from hostcap_server.conic.settings import Formulation
from hostcap_server.conic.workers.pool import ConicPool
from tests.server.conic.asking import RISK, certify, engine_optimum, excludes, optimize, problem_of
from tests.server.conic.paper import paper_optimum
from tests.support.feeders import small_study


@pytest.fixture(params=[Solver.GUROBI, Solver.MOSEK, Solver.CLARABEL])
def solver(request, listing):
    info = listing[request.param]
    if request.param is Solver.MOSEK and not info.licensed:
        pytest.skip(info.reason)
    return request.param


def tiny_problem():
    """Four scenarios, which the free Gurobi licence covers."""
    study = small_study().every(12)
    return study, problem_of(study)


@pytest.mark.slow
def test_optimize(solvers, job, solver):
    study, problem = tiny_problem()
    best, peer = (
        optimize(solvers, job, problem, 1e-5, solver=s) for s in (solver, Solver.CLARABEL)
    )
    assert (best.status, best.solver) == (Status.OPTIMAL, solver)
    assert best.objective == pytest.approx(paper_optimum(study, RISK), rel=1e-5)
    assert best.objective <= peer.bound and peer.objective <= best.bound


def test_optimize_the_conservative_form(solvers, job, solver):
    study = small_study().every(35)
    problem = problem_of(study)
    best = optimize(
        solvers, job, problem, 1e-5, solver=solver, formulation=Formulation.CONSERVATIVE
    )
    assert (best.status, best.solver) == (Status.OPTIMAL, solver)
    engine = engine_optimum(job, problem, Model.CONSERVATIVE)
    assert best.objective == pytest.approx(engine.total_mw, rel=1e-5)


def test_certify(solvers, job, solver):
    study, problem = tiny_problem()
    edge = optimize(solvers, job, problem).capacity_mw
    inside = certify(solvers, job, problem, 0.99 * edge, solver=solver)
    assert (inside.verdict, inside.solver) == (Verdict.ACCEPTABLE, solver)

    beyond = np.minimum(1.05 * edge, 10)
    outside, peer = (
        certify(solvers, job, problem, beyond, solver=s, learn=True)
        for s in (solver, Solver.CLARABEL)
    )
    assert (outside.verdict, outside.solver) == (Verdict.UNACCEPTABLE, solver)
    assert excludes(outside.cuts[:1], beyond) and outside.violated_limits == peer.violated_limits
    deep = outside.cuts[-1]
    assert deep.coefficients == pytest.approx(peer.cuts[-1].coefficients, abs=1e-3)
    assert deep.bound_mw == pytest.approx(paper_optimum(study, RISK, deep.coefficients), rel=1e-4)


def test_the_listing(listing):
    assert list(listing) == [Solver.GUROBI, Solver.MOSEK, Solver.CLARABEL]
    assert listing[Solver.CLARABEL].licensed and listing[Solver.CLARABEL].version
    for info in listing.values():
        assert bool(info.reason) == (not info.licensed or info.max_variables is not None)


@pytest.mark.parametrize("every", [6, 1], ids=["with the cones' variables", "by far"])
def test_a_program_beyond_the_free_gurobi_licence(solvers, job, listing, every):
    if listing[Solver.GUROBI].max_variables is None:
        pytest.skip("Gurobi has a full licence")
    problem = problem_of(small_study().every(every))
    with pytest.raises(SolverUnusableError, match="covers 200 variables") as refusal:
        optimize(solvers, job, problem, solver=Solver.GUROBI)
    assert refusal.value.obstacle is Obstacle.OVER_SIZE_LIMIT
    fallback = Solver.MOSEK if listing[Solver.MOSEK].licensed else Solver.CLARABEL
    assert optimize(solvers, job, problem, solver=Solver.AUTO).solver is fallback


def test_auto_takes_gurobi_where_its_licence_is_enough(solvers, job):
    assert optimize(solvers, job, tiny_problem()[1], solver=Solver.AUTO).solver is Solver.GUROBI


def test_a_missing_and_an_unlicensed_solver(job, tmp_path, monkeypatch):
    (tmp_path / "mosek.py").write_text("raise ImportError")
    (tmp_path / "gurobi.lic").write_text("not a licence")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("GRB_LICENSE_FILE", str(tmp_path / "gurobi.lic"))
    problem = tiny_problem()[1]
    with ConicPool(threads=1) as solvers:
        for solver, obstacle in (
            (Solver.MOSEK, Obstacle.MISSING),
            (Solver.GUROBI, Obstacle.UNLICENSED),
        ):
            with pytest.raises(SolverUnusableError, match=solver) as refusal:
                certify(solvers, job, problem, [0, 0], solver=solver)
            assert refusal.value.obstacle is obstacle
        assert optimize(solvers, job, problem, solver=Solver.AUTO).solver is Solver.CLARABEL
