"""Ratings that are currents, tolerated violations and the optional limits in the cone programs."""

from dataclasses import replace

import numpy as np
import pytest

import hostcap
from hostcap import Conic, Model, Status, Verdict
from hostcap_server.conic.settings import Formulation, Method
from tests.server.conic.asking import (
    RISK,
    certify,
    engine_optimum,
    excludes,
    optimize,
    problem_of,
    with_currents,
)
from tests.server.conic.paper import paper_optimum
from tests.server.conic.test_answers import seeds
from tests.support.feeders import small_study
from tests.support.oracle import ac_cvars, ac_margins, tolerated_bounds

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def with_tolerated_bounds(study, risk):
    """The study with those bounds as its own, for a program that knows nothing of tolerating."""
    moved = {(str(k.kind), k.element): bound for k, bound in tolerated_bounds(study, risk).items()}
    buses = [
        replace(
            bus,
            min_voltage_pu=moved.get(("undervoltage", bus.name), bus.min_voltage_pu),
            max_voltage_pu=moved.get(("overvoltage", bus.name), bus.max_voltage_pu),
        )
        for bus in study.feeder.buses
    ]
    branches = [
        replace(branch, rating_mva=moved.get(("thermal", branch.name), branch.rating_mva))
        for branch in study.feeder.branches
    ]
    return replace(study, feeder=replace(study.feeder, buses=buses, branches=branches))


@pytest.mark.parametrize("seed", seeds(2, 12))
def test_each_conic_form_is_right(solvers, job, seed):
    study, risk, problem = with_currents(seed, buses=5 + seed % 9, scenarios=12)
    conservative, exact = (
        engine_optimum(job, problem, model) for model in (Model.CONSERVATIVE, Model.EXACT)
    )
    conic = optimize(solvers, job, problem, formulation=Formulation.CONSERVATIVE)
    relaxed = optimize(solvers, job, problem)
    assert (conic.status, relaxed.status) == (Status.OPTIMAL, Status.OPTIMAL)
    assert conic.objective == pytest.approx(conservative.total_mw, rel=1e-5)
    assert conic.bound >= conservative.total_mw and relaxed.bound >= exact.total_mw
    assert ac_margins(study, risk, conic.capacity_mw).min() >= -1e-9
    expected = paper_optimum(with_tolerated_bounds(study, risk), risk)
    assert relaxed.objective == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("seed", [3, 5])
@pytest.mark.long
@pytest.mark.parametrize("formulation", Formulation)
def test_groups_bracket_the_single_program(solvers, job, seed, formulation):
    problem = with_currents(seed, buses=8, scenarios=520)[2]
    best = optimize(solvers, job, problem, 2e-3, formulation=formulation)
    if formulation is Formulation.RELAXED:
        single = optimize(solvers, job, problem, method=Method.SINGLE)
        low, high = single.objective, single.bound
    else:
        engine = engine_optimum(job, problem, Model.CONSERVATIVE)
        low, high = engine.total_mw, engine.upper_bound_mw
    assert best.status is Status.OPTIMAL
    assert best.objective <= high and low <= best.bound <= best.objective / (1 - 2e-3)


@pytest.mark.parametrize("seed", seeds(0, 3))
def test_cuts_exclude_nothing_that_the_papers_program_accepts(solvers, job, seed):
    study, risk, problem = with_currents(seed, buses=5, scenarios=80)
    study, edge = with_tolerated_bounds(study, risk), optimize(solvers, job, problem).capacity_mw
    beyond = np.minimum(1.02 * edge + 0.02, problem.network.max_mw)
    answer = certify(solvers, job, problem, beyond, learn=True)
    assert answer.verdict is Verdict.UNACCEPTABLE and excludes(answer.cuts, beyond)
    for cut in answer.cuts:
        assert paper_optimum(study, risk, cut.coefficients) <= cut.bound_mw + 1e-5
    assert paper_optimum(study, risk, fixed_mw=0.9999 * answer.vertices[-1]) > 0


@pytest.mark.parametrize("seed", range(3))
def test_the_currents_are_those_of_power_grid_model(solvers, job, seed):
    study, risk, problem = with_currents(seed, scenarios=30)
    point = 0.5 * engine_optimum(job, problem, Model.CONSERVATIVE).capacity_mw
    answer, limits = certify(solvers, job, problem, point), problem.limits
    assert (answer.verdict, answer.solver) == (Verdict.ACCEPTABLE, None)
    found = {limits.describe(at): limits.figure(at, answer.model_cvar[at]) for at in limits.all}
    expected = {limit: cvar for limit, (cvar, _) in ac_cvars(study, risk, point).items()}
    assert found == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("formulation", Formulation)
def test_a_switch_may_be_rated_in_amperes(solvers, job, formulation):
    trunk, spur = small_study().feeder.branches
    switch = replace(spur, resistance_pu=0, reactance_pu=0, rated_from_pu=1.02, rated_to_pu=0.97)
    study = small_study(branches=[trunk, switch])
    problem = problem_of(study)
    best = optimize(solvers, job, problem, formulation=formulation)
    if formulation is Formulation.RELAXED:
        assert best.objective == pytest.approx(paper_optimum(study, RISK), rel=1e-5)
    else:
        engine = engine_optimum(job, problem, Model.CONSERVATIVE)
        assert best.objective == pytest.approx(engine.total_mw, rel=1e-5)


OPTIONAL = {
    "emergency_undervoltage": {"emergency_min_voltage_pu": 0.9},
    "emergency_overvoltage": {"emergency_max_voltage_pu": 1.1},
    "emergency_thermal": {"emergency_loading": 1.5},
    "voltage_step": {"voltage_step_pu": 0.03},
    "source_reverse_flow": {"reverse_flow_mw": 1},
    "reverse_flow": {"reverse_flow_by_branch": {"spur": 1}},
}


@pytest.mark.parametrize("kind", OPTIONAL)
def test_an_optional_limit_is_refused_by_name(client, kind):
    study, risk = client.upload(small_study()), replace(RISK, **OPTIONAL[kind])
    for ask in (
        lambda: study.optimize(risk, model="relaxed"),
        lambda: study.optimize(risk, model="conservative", conic=Conic(solver="clarabel")),
        lambda: study.certify([0, 0], risk, model="relaxed"),
        lambda: study.check([0, 0], risk, model="relaxed"),
    ):
        with pytest.raises(hostcap.InvalidInputError, match="cone programs") as caught:
            ask()
        assert [fault.element for fault in caught.value.faults] == [kind]
