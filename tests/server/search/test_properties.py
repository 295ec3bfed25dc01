"""What must hold on any feeder, on seeded random ones and through gRPC."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from hostcap import LimitKind, Model, Status, Verdict
from tests.support.feeders import random_points, random_risk, random_study
from tests.support.oracle import ac_cvars, ac_margins, ac_series, sign_of, weights_of


@pytest.fixture(scope="module", params=range(40))
def case(request, client):
    study = random_study(request.param)
    risk, handle = random_risk(request.param, study), client.upload(study)
    return request.param, study, risk, handle, handle.optimize(risk)


def trial_points(seed, study, best):
    """Spread over the box, and crowded on both sides of the boundary."""
    points = random_points(seed, study, 10)
    if best.capacity_mw is None:
        return points
    nudges = np.random.default_rng(seed).uniform(0.97, 1.01, (8, len(study.sites)))
    largest = [site.max_mw for site in study.sites]
    return np.vstack([points, np.minimum(best.capacity_mw * nudges, largest), best.capacity_mw])


def test_conservative_acceptable_implies_ac_acceptable(case):
    seed, study, risk, handle, best = case
    acceptable = [p for p in trial_points(seed, study, best) if handle.certify(p, risk).acceptable]
    assert bool(acceptable) == (best.status is not Status.INFEASIBLE)
    for point in acceptable:
        assert ac_margins(study, risk, point).min() >= -1e-9
        assert handle.certify(point, risk, model=Model.EXACT).acceptable
        assert point.sum() <= best.upper_bound_mw


def test_no_cut_excludes_an_acceptable_point(case):
    seed, study, risk, handle, best = case
    far = [[site.max_mw * factor for site in study.sites] for factor in (1, 30)]
    points = np.vstack([trial_points(seed, study, best), far])
    answers = [handle.certify(point, risk, learn=not at % 4) for at, point in enumerate(points)]
    vertices = np.vstack([answer.vertices for answer in answers])
    assert all(handle.certify(vertex, risk) for vertex in vertices[1::4])
    acceptable = np.vstack([points[[answer.acceptable for answer in answers]], vertices])
    for point, answer in zip(points, answers, strict=True):
        excluded = any(cut.coefficients @ point > cut.bound_mw for cut in answer.cuts)
        assert excluded == (answer.verdict is Verdict.UNACCEPTABLE)
        for cut in answer.cuts:
            assert (acceptable @ cut.coefficients <= cut.bound_mw).all()


def test_the_optimum_passes_certify_and_a_little_more_does_not(case):
    _, _, risk, handle, best = case
    exact = handle.optimize(risk, model=Model.EXACT)
    if best.status is Status.INFEASIBLE:
        assert best.limits_at_fault
        return
    assert (best.status, exact.status) == (Status.OPTIMAL, Status.LOCALLY_OPTIMAL)
    assert exact.total_mw >= best.total_mw
    for answer in (best, exact):
        assert handle.certify(answer.capacity_mw, risk, model=answer.model).acceptable
        assert not handle.certify(answer.capacity_mw * 1.0001, risk, model=answer.model).acceptable


def test_the_audit_agrees_with_power_grid_model(case):
    seed, study, risk, handle, _ = case
    point, weights = 0.5 * random_points(seed, study, 1)[0], weights_of(study)
    audit = handle.certify(point, risk, audit_all=True).audit
    cvars, series = ac_cvars(study, risk, point), ac_series(study, point)
    assert {entry.limit for entry in audit.limits} == set(cvars)
    assert audit.acceptable == (ac_margins(study, risk, point).min() >= 0)
    for entry in audit.limits:
        (values, bound), sign = series[entry.limit], sign_of(entry.limit)
        assert (entry.cvar, entry.bound) == pytest.approx(cvars[entry.limit], abs=1e-8)
        assert entry.worst == pytest.approx(sign * (sign * values).max(), abs=1e-8)
        assert entry.worst == pytest.approx(values[entry.worst_scenario], abs=1e-8)
        beyond = weights[sign * values > sign * bound].sum() / weights.sum()
        assert entry.violation_share == pytest.approx(beyond)
        assert entry.holds == (sign * entry.cvar <= sign * bound)
        assert entry.unit == ("MVA" if entry.limit.kind is LimitKind.THERMAL else "p.u.")


def test_renumbering_reordering_and_reversing_change_nothing(case, client):
    seed, study, risk, _, best = case
    random, feeder = np.random.default_rng(seed), study.feeder
    numbers = random.permutation(len(feeder.buses))
    new = {bus.name: f"n{number}" for bus, number in zip(feeder.buses, numbers, strict=True)}

    def shuffled(elements):
        return [elements[at] for at in random.permutation(len(elements))]

    def moved(elements):
        return [replace(element, bus=new[element.bus]) for element in elements]

    def rewired(branch):
        ends = [new[branch.from_bus], new[branch.to_bus]][:: -1 if branch.tap_ratio == 1 else 1]
        return replace(branch, from_bus=ends[0], to_bus=ends[1])

    renumbered = replace(
        feeder,
        buses=shuffled([replace(bus, name=new[bus.name]) for bus in feeder.buses]),
        branches=shuffled([rewired(branch) for branch in feeder.branches]),
        sources=shuffled(moved(feeder.sources)),
        loads=shuffled(moved(feeder.loads)),
        generators=shuffled(moved(feeder.generators)),
    )
    twin = client.upload(replace(study, feeder=renumbered, sites=moved(study.sites)))
    levels = {new[bus]: level for bus, level in risk.nu_by_bus.items()}
    again = twin.optimize(replace(risk, nu_by_bus=levels))
    assert again.status is best.status
    assert again.by_site == pytest.approx(best.by_site, abs=1e-7)
    assert [e.cvar for e in again.audit.limits] == pytest.approx(
        [e.cvar for e in best.audit.limits]
    )


@pytest.mark.parametrize("seed", range(100, 110))
def test_slsqp_on_an_independent_power_flow_cannot_improve_the_exact_optimum(client, seed):
    study = random_study(seed, buses=8, scenarios=60, sites=3)
    risk = random_risk(seed, study)
    best = client.upload(study).optimize(risk, model=Model.EXACT)
    assert ac_margins(study, risk, best.capacity_mw).min() >= -1e-9
    polished = minimize(
        lambda point: -point.sum(),
        0.99 * best.capacity_mw,
        method="SLSQP",
        bounds=[(0, site.max_mw) for site in study.sites],
        constraints={"type": "ineq", "fun": lambda point: ac_margins(study, risk, point)},
        options={"ftol": 1e-10, "eps": 1e-6},
    )
    assert -polished.fun == pytest.approx(best.total_mw, rel=1e-4)
