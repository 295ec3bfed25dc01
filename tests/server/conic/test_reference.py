"""The reference values of the paper's two studies."""

import json

import numpy as np
import pytest
from scipy.optimize import linprog

import hostcap
from hostcap import Model, Risk, Status, Verdict
from hostcap_server.conic.settings import DEFAULT_GAP, Formulation
from tests.server.conic.asking import certify, engine_optimum, excludes, optimize, problem_of

# The reference values are rounded.
ROUNDING_MW = 5e-5


@pytest.fixture(scope="module")
def expected(reference_data):
    return json.loads((reference_data / "expected.json").read_text())


@pytest.fixture(scope="module")
def studies(reference_data):
    return {name: hostcap.read_study(reference_data / name) for name in ("bus3", "sce56")}


def problem_for(study, entry):
    risk = Risk(nu=entry["nu"], gamma=entry["gamma"])
    return problem_of(study.every(entry.get("every", 1)), risk)


@pytest.mark.parametrize(("name", "index"), [("bus3", 0), ("bus3", 1), ("sce56", 0)])
@pytest.mark.slow
def test_samples(solvers, job, studies, expected, name, index):
    entry = expected[name]["relaxed"][index]
    best = optimize(solvers, job, problem_for(studies[name], entry), DEFAULT_GAP)
    assert best.status is Status.OPTIMAL and best.full_accuracy
    assert [best.objective, best.bound] == pytest.approx([entry["relaxed_mw"]] * 2, abs=1e-4)


def test_the_bus3_year(solvers, job, studies, expected):
    entry = expected["bus3"]["relaxed"][2]
    problem = problem_for(studies["bus3"], entry)
    best = optimize(solvers, job, problem, DEFAULT_GAP)
    assert best.objective - ROUNDING_MW <= entry["relaxed_mw"] <= best.bound + ROUNDING_MW
    assert best.status is Status.OPTIMAL and best.bound - best.objective <= 0.005 * best.bound
    assert certify(solvers, job, problem, best.capacity_mw).verdict is Verdict.ACCEPTABLE
    assert not problem.exact.evaluate(job, best.capacity_mw).acceptable


@pytest.mark.long
def test_the_sce56_year(solvers, job, studies, expected):
    entry = expected["sce56"]["relaxed_full_year_upper_bound"]
    best = optimize(solvers, job, problem_for(studies["sce56"], entry), DEFAULT_GAP)
    assert best.status is Status.OPTIMAL and best.full_accuracy
    assert 0.99 * entry["mw"] <= best.objective <= entry["mw"]


@pytest.mark.long
@pytest.mark.parametrize(("name", "every"), [("bus3", 53), ("sce56", 1051)])
def test_the_conic_form_agrees_with_the_cutting_planes(
    solvers, job, studies, expected, name, every
):
    for entry in expected[name]["optimize"]:
        problem = problem_for(studies[name], entry | {"every": every})
        best = optimize(solvers, job, problem, 8e-6, formulation=Formulation.CONSERVATIVE)
        engine = engine_optimum(job, problem, Model.CONSERVATIVE)
        assert [best.objective, best.bound] == pytest.approx([engine.total_mw] * 2, rel=1e-5)


@pytest.mark.long
def test_the_conic_form_brackets_the_sce56_year(solvers, job, studies, expected):
    entry = expected["sce56"]["optimize"][0]
    problem = problem_for(studies["sce56"], entry)
    best = optimize(solvers, job, problem, DEFAULT_GAP, formulation=Formulation.CONSERVATIVE)
    assert best.status is Status.OPTIMAL
    assert best.objective <= entry["conservative_mw"] <= best.bound


@pytest.mark.long
def test_a_certifier_learns_bus3_in_few_calls(solvers, job, studies, expected, reference_data):
    entry, study = expected["bus3"]["certify"], studies["bus3"]
    problem = problem_for(study, entry)
    sites = [site.name for site in study.sites]
    vertices, cuts, calls, acceptable = np.empty((0, 2)), [], 0, set()

    def in_hull(point):
        rows = np.vstack([vertices.T, np.ones(len(vertices))])
        return len(vertices) and linprog(0 * rows[0], A_eq=rows, b_eq=[*point, 1]).success

    candidates = hostcap.read_candidates(reference_data / "bus3" / entry["file"], sites)
    for row, point in enumerate(candidates):
        if not excludes(cuts, point) and not in_hull(point):
            answer = certify(solvers, job, problem, point, learn=True)
            assert answer.verdict is not Verdict.UNDECIDED
            vertices, calls = np.vstack([vertices, answer.vertices]), calls + 1
            cuts += answer.cuts
        if not excludes(cuts, point):
            assert in_hull(point)
            acceptable.add(row)
    assert calls <= 60
    assert len(acceptable) == pytest.approx(518, rel=0.01)
    assert acceptable >= set(entry["exact_acceptable_rows"])
    assert not any(excludes(cuts, vertex) for vertex in vertices)
