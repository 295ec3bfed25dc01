"""The conic answers against the paper's program written apart, the engine and power-grid-model."""

from dataclasses import replace

import numpy as np
import pytest

from hostcap import Bus, Limit, LimitKind, Load, Model, Risk, Status, Verdict
from hostcap.errors import ModelNotApplicableError
from hostcap_server.conic import questions
from hostcap_server.conic.settings import Formulation, Method
from tests.server.conic.asking import (
    RISK,
    certify,
    engine_optimum,
    excludes,
    goal_of,
    optimize,
    problem_of,
    settings_of,
)
from tests.server.conic.paper import paper_optimum
from tests.support.feeders import random_risk, random_study, small_study
from tests.support.oracle import ac_cvars, ac_margins

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def seeds(quick, total, also_quick=()):
    return [
        pytest.param(seed, marks=() if seed < quick or seed in also_quick else pytest.mark.long)
        for seed in range(total)
    ]


def random_case(seed, **sizes):
    study = random_study(seed, **sizes)
    # Room enough that the relaxed optimum is held by limits.
    study = replace(study, sites=[replace(site, max_mw=4 * site.max_mw) for site in study.sites])
    risk = random_risk(seed, study)
    return study, risk, problem_of(study, risk)


@pytest.mark.parametrize("seed", seeds(4, 40))
@pytest.mark.slow
def test_the_three_models_are_nested_and_each_conic_form_is_right(solvers, job, seed):
    study, risk, problem = random_case(seed, buses=5 + seed % 9, scenarios=12)
    conservative, exact = (
        engine_optimum(job, problem, m) for m in (Model.CONSERVATIVE, Model.EXACT)
    )
    conic = optimize(solvers, job, problem, formulation=Formulation.CONSERVATIVE)
    relaxed = optimize(solvers, job, problem)
    assert (conic.status, relaxed.status) == (Status.OPTIMAL, Status.OPTIMAL)
    assert conic.objective == pytest.approx(conservative.total_mw, rel=1e-5)
    assert conic.bound >= conservative.total_mw
    assert ac_margins(study, risk, conic.capacity_mw).min() >= -1e-9
    assert conservative.total_mw <= exact.total_mw <= relaxed.bound
    assert relaxed.objective == pytest.approx(paper_optimum(study, risk), rel=1e-5)
    held = problem.limits.all
    assert (relaxed.model_cvar[held] <= problem.limits.bound[held]).all()


@pytest.mark.parametrize("seed", seeds(0, 16, also_quick=[6]))
@pytest.mark.parametrize("formulation", Formulation)
@pytest.mark.slow
def test_groups_bracket_the_single_program(solvers, job, seed, formulation):
    _, _, problem = random_case(seed, buses=8, scenarios=520)
    best = optimize(solvers, job, problem, 2e-3, formulation=formulation)
    if formulation is Formulation.RELAXED:
        single = optimize(solvers, job, problem, method=Method.SINGLE)
        low, high = single.objective, single.bound
    else:
        engine = engine_optimum(job, problem, Model.CONSERVATIVE)
        low, high = engine.total_mw, engine.upper_bound_mw
    assert best.status is Status.OPTIMAL
    assert best.objective <= high and low <= best.bound <= best.objective / (1 - 2e-3)


@pytest.mark.parametrize("seed", seeds(1, 12))
def test_verdicts_vertices_and_cuts_agree_with_the_papers_program(solvers, job, seed):
    study, risk, problem = random_case(seed, buses=5, scenarios=100)
    edge = optimize(solvers, job, problem).capacity_mw
    inside = certify(solvers, job, problem, 0.995 * edge, learn=True)
    assert inside.verdict is Verdict.ACCEPTABLE
    assert inside.vertices[0].tolist() == (0.995 * edge).tolist()
    assert paper_optimum(study, risk, fixed_mw=inside.vertices[-1]) > 0
    assert inside.vertices[-1].sum() > 0.99 * edge.sum()

    beyond = np.minimum(1.02 * edge + 0.02, problem.network.max_mw)
    if beyond.sum() > 1.001 * edge.sum():
        outside = certify(solvers, job, problem, beyond, learn=True)
        assert outside.verdict is Verdict.UNACCEPTABLE
        assert excludes(outside.cuts, beyond)
        assert (outside.model_cvar[outside.violated] > problem.limits.bound[outside.violated]).all()
        for cut in outside.cuts:
            assert np.linalg.norm(cut.coefficients) == pytest.approx(1)
            assert paper_optimum(study, risk, cut.coefficients) <= cut.bound_mw + 1e-5
        deepest = outside.cuts[-1]
        reach = paper_optimum(study, risk, deepest.coefficients)
        assert deepest.bound_mw - reach < 0.01 * np.linalg.norm(edge)


@pytest.mark.parametrize("seed", range(4))
def test_the_flow_without_invented_losses_is_that_of_power_grid_model(solvers, job, seed):
    study, risk, problem = random_case(seed, scenarios=30)
    point = 0.5 * engine_optimum(job, problem, Model.EXACT).capacity_mw
    answer = certify(solvers, job, problem, point)
    assert (answer.verdict, answer.solver) == (Verdict.ACCEPTABLE, None)
    found = {
        problem.limits.describe(limit): np.sqrt(abs(answer.model_cvar[limit]))
        for limit in problem.limits.all
    }
    expected = {limit: cvar for limit, (cvar, _) in ac_cvars(study, risk, point).items()}
    assert found == pytest.approx(expected, abs=1e-7)


def test_conservative_verdicts_are_those_of_the_engine(solvers, job):
    _, _, problem = random_case(3, buses=6, scenarios=150)
    edge = engine_optimum(job, problem, Model.CONSERVATIVE).capacity_mw
    inside, outside = (
        certify(solvers, job, problem, factor * edge, formulation=Formulation.CONSERVATIVE)
        for factor in (0.9999, 1.0001)
    )
    assert (inside.verdict, outside.verdict) == (Verdict.ACCEPTABLE, Verdict.UNACCEPTABLE)
    assert excludes(outside.cuts, 1.0001 * edge) and not excludes(outside.cuts, edge)
    evaluation = problem.conservative.evaluate(job, 1.0001 * edge)
    worst = evaluation.violated[0]
    assert worst in outside.violated
    assert outside.model_cvar[worst] == pytest.approx(evaluation.outcomes[worst].cvar, rel=1e-8)


def with_branch(study, **changes):
    trunk, spur = study.feeder.branches
    return replace(study, feeder=replace(study.feeder, branches=[trunk, replace(spur, **changes)]))


def with_sites(study, *changes):
    return replace(
        study, sites=[replace(s, **c) for s, c in zip(study.sites, changes, strict=True)]
    )


def sagging():
    """The far bus is too low on average, until there is solar."""
    study = small_study(buses=[Bus("sub"), Bus("mid"), Bus("end", min_voltage_pu=0.998)])
    return study, Risk(nu=0, gamma=0.8)


UNUSUAL = {
    "a switch": (with_branch(small_study(), resistance_pu=0, reactance_pu=0), RISK),
    "a series capacitor": (with_branch(small_study(), reactance_pu=-0.003), RISK),
    "no voltage limits": (
        small_study(
            buses=[Bus(n, min_voltage_pu=0, max_voltage_pu=np.inf) for n in ("sub", "mid", "end")]
        ),
        RISK,
    ),
    "weights and floors": (
        with_sites(small_study(), {"weight": 0, "min_mw": 2}, {"weight": 3}),
        RISK,
    ),
    "a fixed site": (with_sites(small_study(), {"min_mw": 1, "max_mw": 1}, {}), RISK),
    "a site at the source": (with_sites(small_study(), {"bus": "sub"}, {}), RISK),
    "the worst case": (small_study(), Risk(nu=1, gamma=1)),
    "solar that cures": sagging(),
}


@pytest.mark.parametrize("name", UNUSUAL)
def test_unusual_studies(solvers, job, name):
    study, risk = UNUSUAL[name]
    best = optimize(solvers, job, problem_of(study, risk))
    assert best.status is Status.OPTIMAL
    assert best.objective == pytest.approx(paper_optimum(study, risk), rel=1e-5)


def test_the_width_of_the_box_does_not_blur_the_optimum(solvers, job):
    wide, vast = (with_sites(small_study(), *[{"max_mw": mw}] * 2) for mw in (100, 1e6))
    best = optimize(solvers, job, problem_of(vast))
    assert best.status is Status.OPTIMAL
    assert best.objective == pytest.approx(paper_optimum(wide, RISK), rel=1e-5)


def test_it_learns_where_no_solar_is_unacceptable(solvers, job):
    study, risk = sagging()
    answer = certify(solvers, job, problem_of(study, risk), [0, 0], learn=True)
    assert answer.violated_limits == (Limit(LimitKind.UNDERVOLTAGE, "end"),)
    assert excludes(answer.cuts, np.zeros(2))
    assert paper_optimum(study, risk, fixed_mw=answer.vertices[0]) > 0


@pytest.mark.parametrize("formulation", Formulation)
@pytest.mark.parametrize(
    ("load_mw", "at_fault"),
    [(1.5, Limit(LimitKind.THERMAL, "spur")), (60, Limit(LimitKind.UNDERVOLTAGE, "end"))],
    ids=["overload", "collapse"],
)
def test_an_empty_set_names_its_limits(solvers, job, formulation, load_mw, at_fault):
    study = small_study(loads=[Load("end", active_mw=load_mw, reactive_mvar=0)])
    if at_fault.kind is LimitKind.UNDERVOLTAGE:
        buses = [replace(bus, min_voltage_pu=0) for bus in study.feeder.buses]
        branches = [replace(branch, rating_mva=0) for branch in study.feeder.branches]
        study = replace(study, feeder=replace(study.feeder, buses=buses, branches=branches))
    problem = problem_of(study)
    best = optimize(solvers, job, problem, formulation=formulation)
    assert (best.status, best.capacity_mw) == (Status.INFEASIBLE, None)
    assert problem.limits.describe(best.at_fault[0]) == at_fault
    answer = certify(solvers, job, problem, [1, 1], formulation=formulation, learn=True)
    assert (answer.verdict, len(answer.vertices)) == (Verdict.UNACCEPTABLE, 0)


def test_a_site_above_its_maximum_is_unacceptable(solvers, job):
    answer = certify(solvers, job, problem_of(small_study()), [0, 10.5])
    assert answer.violated_limits == (Limit(LimitKind.SITE_CAPACITY, "field"),)
    assert answer.verdict is Verdict.UNACCEPTABLE and excludes(answer.cuts, [0, 10.5])


def test_the_conservative_form_refuses_a_feeder_outside_its_premises(solvers, job):
    problem = problem_of(UNUSUAL["a series capacitor"][0])
    with pytest.raises(ModelNotApplicableError):
        optimize(solvers, job, problem, formulation=Formulation.CONSERVATIVE)


def test_progress_only_closes_in(solvers, job):
    _, _, problem = random_case(3, buses=8, scenarios=520)
    *steps, best = questions.optimize(solvers, job, problem, goal_of(problem, 2e-3), settings_of())
    values, bounds = np.array([(step.objective, step.objective_bound) for step in steps]).T
    assert len(steps) > 2 and (np.diff(values) >= 0).all() and (np.diff(bounds) <= 0).all()
    assert (values[-1], bounds[-1]) == (best.objective, best.bound)
