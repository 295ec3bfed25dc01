"""Studies that are not convex, and requests that leave the model to the solver."""

from dataclasses import replace

import numpy as np
import pytest

import hostcap
from hostcap import Branch, Bus, CheckSource, Feeder, Generator, Model, Risk, Site, Source, Verdict
from hostcap.loadtest.run import Plan, load_test
from hostcap.loadtest.traffic import Traffic, is_thin
from tests.support.feeders import random_study, small_study
from tests.support.production import inapplicable_study
from tests.support.servers import Served

RISK = Risk(nu=0.9, gamma=0.8)


def failing_only_its_bound():
    """With no new solar the conservative model fails at A, though the AC power flow holds."""
    feeder = Feeder(
        buses=[Bus("S"), Bus("A"), Bus("B")],
        branches=[
            Branch("SA", "S", "A", resistance_pu=0.02, reactance_pu=0.04),
            Branch("SB", "S", "B", resistance_pu=0.004, reactance_pu=0.004),
        ],
        sources=[Source("S", voltage_pu=1.03)],
        generators=[Generator("A", active_mw=1.06, profile="sun")],
    )
    return hostcap.Study(
        feeder=feeder,
        sites=[Site("new", "B", max_mw=10, profile="sun")],
        scenarios=hostcap.Scenarios(solar={"sun": [0, 1]}),
    )


@pytest.fixture
def study(client):
    handle = client.upload(inapplicable_study())
    for region in client.regions(handle.id):
        client.delete_region(region.id)
    return handle


def test_a_repeated_configuration_is_answered_from_memory(client, study):
    points = [[1, 0.5], [0, 5], [11, 0], [1, 0.5]]
    first = study.check_many(points, RISK, model=Model.EXACT)
    assert first.acceptable.tolist() == [True, False, False, True]
    again = [study.check(point, RISK, model=Model.EXACT, cache_only=True) for point in points]
    for old, new in zip(first, again, strict=True):
        assert (new.verdict, new.limit, new.source) == (old.verdict, old.limit, CheckSource.SOLVER)
        assert new.remembered and new.estimate is None
    (region,) = client.regions(study.id)
    assert (region.model, region.solver_calls, region.solved_count) == (Model.EXACT, 3, 3)
    # Nothing follows for a configuration between two acceptable ones, or in another setting.
    study.check([0, 0], RISK, model=Model.EXACT)
    for point, risk in (([0.5, 0.25], RISK), ([1, 0.5], replace(RISK, gamma=0.81))):
        check = study.check(point, risk, model=Model.EXACT, cache_only=True)
        assert check.verdict is Verdict.UNDECIDED


def test_an_estimate_is_close_and_never_a_verdict(study):
    assert study.check([1, 1], RISK, cache_only=True).estimate is None
    assert study.warm(RISK, max_solver_calls=15).region.solved_count == 15
    points = np.random.default_rng(0).uniform(0, [4, 2], (40, 2))
    checks = study.check_many(points, RISK, cache_only=True)
    assert not checks.acceptable.any() and not any(checks)
    assert {(check.verdict, check.source) for check in checks} == {(Verdict.UNDECIDED, None)}
    for check, point in zip(checks, points, strict=True):
        truth = study.certify(point, RISK)
        tightest = truth.audit.limits[0]
        if (
            tightest.limit.kind == "thermal"
            and abs(room := 1 - tightest.cvar / tightest.bound) < 0.3
        ):
            assert check.estimate.margin == pytest.approx(room, abs=0.02)
        assert check.estimate.likely_acceptable is truth.acceptable or abs(room) < 0.02
    assert {check.estimate.likely_acceptable for check in checks} == {True, False}
    for other in (
        study.check(points[0], RISK, cache_only=True),
        study.region(RISK).check(points[0]),
    ):
        assert not other and other.estimate.margin == pytest.approx(checks[0].estimate.margin)
    with pytest.raises(TypeError, match="not a verdict"):
        bool(checks[0].estimate)
    assert study.check(points[0], RISK).estimate is None


@pytest.mark.parametrize("source", [inapplicable_study(), failing_only_its_bound(), small_study()])
@pytest.mark.parametrize("rows", [1, 12])
def test_with_no_model_named_the_solvers_choice_answers(client, source, rows):
    study, risk = client.upload(source), Risk(nu=1, gamma=1 - rows / 100)
    points = np.outer(np.linspace(0.1, 7, rows), np.ones(len(study.sites)))
    truth = [study.certify(point, risk) for point in points]
    if truth[0].model is Model.EXACT and len(study.sites) == 1:
        # Its cuts reject everything, and must not be taken for the answer.
        assert not study.check(points[0], risk, model=Model.CONSERVATIVE)
    checks = study.check_many(points, risk)
    assert [check.verdict for check in checks] == [each.verdict for each in truth]
    assert checks[0] and (checks.model, checks.notes) == (truth[0].model, truth[0].notes)
    single = study.check(points[0], risk, cache_only=True)
    assert single and (single.model, single.notes) == (checks.model, checks.notes)
    assert not study.check(points[0], risk, model=checks.model).notes
    assert study.check_path(points, risk).steps.model is study.region(risk).model is checks.model


@pytest.mark.slow
def test_the_choice_and_the_memory_outlast_both_services(tmp_path):
    address, points = f"unix:{tmp_path}/s", [[1], [9]]
    with (
        Served(tmp_path, "solver", solver=address) as solver,
        Served(tmp_path, "certifier", solver=address) as first,
        hostcap.connect(solver=address, certifier=first.certifier) as client,
    ):
        study, risk = client.upload(failing_only_its_bound()), Risk(nu=1, gamma=1)
        assert study.check_many(points, risk).acceptable.tolist() == [True, False]
        first.kill()
        solver.kill()
        with Served(tmp_path, "certifier", solver=address, certifier=first.certifier):
            checks = study.check_many(points, risk)
            assert checks.acceptable.tolist() == [True, False] and checks.model is Model.EXACT
            assert study.check([2], risk, cache_only=True).estimate.likely_acceptable


@pytest.mark.parametrize(
    "source",
    [inapplicable_study(), pytest.param(random_study(1, sites=12), marks=pytest.mark.long)],
)
def test_a_load_test_needs_no_hull(client, source):
    study, risk = client.upload(source), Risk(nu=0.8, gamma=0.8)
    assert is_thin(study.region(risk))
    study.warm(risk, max_solver_calls=8)
    region = study.region(risk)
    assert not is_thin(region)
    traffic = Traffic(study.id, risk, region.model, region, 0.5, 20)
    plan = Plan(seconds=0.3, max_calls=90, processes=1, concurrency=2)
    outcomes = load_test(client.addresses["certifier"], traffic, plan).values()
    assert all(each.calls and not each.errors for each in outcomes)
