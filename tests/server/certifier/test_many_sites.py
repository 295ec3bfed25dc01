"""Regions of studies with many sites: half-spaces and boxes, over real services."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import hostcap
from benchmarks.feeders import with_own_profiles
from hostcap import CheckSource, Model, Risk, Verdict
from tests.support.feeders import random_study, utility_case
from tests.support.oracle import ac_margins

RISK = Risk(nu=0.9, gamma=0.8)
SITES = 30


def rooftops(seed=1):
    return random_study(seed, buses=20, sites=SITES, scenarios=60)


def paths(count, seed=0):
    return list(hostcap.adoption_paths(np.full(SITES, 0.5), count, seed=seed, spread=0.6))


@pytest.fixture
def fresh(client):
    """Uploads a study, with no regions."""

    def upload(source):
        handle = client.upload(source)
        for region in client.regions(handle.id):
            client.delete_region(region.id)
        return handle

    return upload


def solver_calls(client, study):
    return sum(region.solver_calls for region in client.regions(study.id))


@pytest.mark.parametrize("source", [rooftops(), with_own_profiles(rooftops())])
def test_paths_take_few_solves_and_get_the_solvers_verdicts(client, fresh, source):
    study, points = fresh(source), np.vstack(paths(10))
    checks = [check for path in paths(10) for check in study.check_many(path, RISK)]
    assert 0.2 < np.mean([check.acceptable for check in checks]) < 0.9
    assert solver_calls(client, study) < len(points) / 10
    turning = [row for row in range(1, len(points)) if bool(checks[row]) != bool(checks[row - 1])]
    for row in {*turning, *(row - 1 for row in turning)}:
        assert study.certify(points[row], RISK).verdict is checks[row].verdict


def test_a_script_that_checks_step_by_step_soon_needs_no_solver(fresh):
    study = fresh(rooftops())
    sources = [study.check(step, RISK).source for path in paths(3) for step in path]
    assert sources.count(CheckSource.SOLVER) < len(sources) / 5


def test_a_crossing_takes_few_solves(client, fresh):
    study, (first, second) = fresh(rooftops()), paths(2)
    study.check_many([*first, *second], RISK)
    before, found = solver_calls(client, study), study.check_path(second, RISK)
    assert solver_calls(client, study) - before <= 6  # bisection takes 14
    step = second[found.first_unacceptable] - second[found.first_unacceptable - 1]
    assert study.certify(found.crossing_mw, RISK)
    assert not study.certify(found.crossing_mw + 1e-4 * step, RISK)


def test_a_miss_leaves_a_box_where_the_half_spaces_were_thin(fresh):
    source = with_own_profiles(rooftops())
    study = fresh(replace(source, sites=[replace(site, power_factor=1) for site in source.sites]))
    study.warm(RISK, max_solver_calls=2, target_hull_share=0)
    edge = study.optimize(RISK, objective="equal_share").capacity_mw * 0.998
    assert study.check(edge, RISK).source is CheckSource.SOLVER
    near = edge * np.random.default_rng(0).uniform(0.998, 1, SITES)
    check = study.check(near, RISK, include_weights=True)
    assert (check.source, check.half_space) == (CheckSource.INNER_HULL, None)
    assert (check.box_mw[0] <= near).all() and (near <= check.box_mw[1]).all()


def test_evidence_and_snapshots(client, fresh):
    study, points = fresh(rooftops()), np.vstack(paths(4))
    verdicts = [check.verdict for check in study.check_many(points, RISK)]
    check = study.check(points[3], RISK, include_weights=True)
    assert check.source is CheckSource.INNER_HULL and check.model is Model.CONSERVATIVE
    assert check.weights @ check.vertices == pytest.approx(points[3])
    assert check.half_space.coefficients @ points[3] <= check.half_space.bound_mw
    assert study.check(points[3], RISK).half_space is None

    region, (info,) = study.region(RISK), client.regions(study.id)
    assert info.polytope_count == len(region.polytopes) > 0
    # As a released SDK reads it, which knows only vertices and cuts.
    older = hostcap.Region(region.sites, region.vertices, region.cuts)
    for snapshot, least in ((pickle.loads(pickle.dumps(region)), 0.95), (older, 0.05)):
        answers = [each.verdict for each in snapshot.check_many(points)]
        assert answers == [snapshot.check(point).verdict for point in points]
        pairs = [pair for pair in zip(answers, verdicts, strict=True) if pair[0] != "undecided"]
        assert all(ours is theirs for ours, theirs in pairs) and len(pairs) > least * len(points)


def test_the_exact_model_uses_the_half_spaces_too(fresh):
    study, (path,) = fresh(rooftops()), paths(1)
    checks = study.check_many(path, RISK, model=Model.EXACT)
    assert checks[0].source is CheckSource.INNER_HULL and checks[-1].source is CheckSource.SOLVER
    truth = [study.certify(step, RISK, model=Model.EXACT).verdict for step in path]
    assert [check.verdict for check in checks] == truth


def test_nothing_above_a_sites_maximum_is_accepted(fresh):
    source = rooftops()
    study = fresh(replace(source, sites=[replace(site, max_mw=0.01) for site in source.sites]))
    points = 0.01 + 1e-9 * np.vstack([np.zeros((4, SITES)), np.eye(SITES)[:3]])
    assert study.check_many(points, RISK).acceptable.tolist() == [True] * 4 + [False] * 3


@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(s, marks=pytest.mark.long) for s in range(2, 9))]
)
def test_cached_verdicts_equal_the_solvers_with_every_limit_on(fresh, seed):
    source, risk = utility_case(seed, sites=10, scenarios=40)
    study, sizes = fresh(source), np.full(10, 1.0)
    points = np.vstack(list(hostcap.adoption_paths(sizes, 3, spread=0.9, steps_per_site=2)))
    checks = study.check_many(points, risk)
    assert [c.verdict for c in checks] == [study.certify(at, risk).verdict for at in points]
    largest = max(points[checks.acceptable], key=sum)
    assert ac_margins(source, risk, largest).min() > -1e-8
    assert Verdict.UNDECIDED not in {check.verdict for check in checks}
