"""The kernels and the evaluator, against independent arithmetic."""

import numpy as np
import pytest

import hostcap
from benchmarks.peer import PeerYear
from hostcap import LimitKind, Risk
from hostcap_server.evaluation import evaluator as evaluator_module
from hostcap_server.evaluation.cvar import cvar_of_rows, write_tail_weights
from hostcap_server.kernels.threads import Job, Workers
from hostcap_server.radial.network import RadialNetwork
from hostcap_server.search.problem import Problem
from tests.support.feeders import random_points, random_risk, random_study
from tests.support.oracle import ac_series, sorted_cvar

SEEDS = range(40)


def problem_of(seed, **sizes):
    study = random_study(seed, **sizes)
    return study, Problem("", RadialNetwork(study), random_risk(seed, study))


def values_by_scenario(job, evaluator, point):
    """Limits in force × scenarios, in the study's own order of scenarios."""
    network = evaluator.network
    rows, scan = evaluator.record(job, point, evaluator.limits.all)
    assert not len(scan.unsolved)
    return rows[:, np.argsort(network.scenario_of_column[network.scenarios.columns])]


def excesses(job, evaluator, point):
    evaluation = evaluator.evaluate(job, point)
    evaluation.resolve(evaluator.limits.all)
    assert not len(evaluation.unsolved)
    return evaluation.excess[evaluator.limits.all]


@pytest.mark.parametrize("level", [0, 0.1, 0.5, 0.8, 0.83, 0.999, 1])
@pytest.mark.parametrize("count", [1, 2, 10, 997])
def test_cvar_by_selection_equals_cvar_by_sorting(level, count):
    random = np.random.default_rng(count)
    rows = np.array(
        [
            random.normal(size=count),
            random.integers(0, 3, count),
            np.arange(count),
            -np.arange(count),
            np.full(count, 1.1025),
        ],
        dtype=float,
    )
    for weights in (np.ones(count), random.exponential(size=count)):
        weights /= weights.sum()
        var, cvar = cvar_of_rows(rows, weights, np.full(len(rows), 1.0 - level))
        assert cvar == pytest.approx([sorted_cvar(row, weights, level) for row in rows], abs=1e-9)
        assert cvar[-1] == 1.1025, "a constant must not be rounded past its limit"
        for row, threshold, value in zip(rows, var, cvar, strict=True):
            shares, first = np.empty(count), np.empty(count // 2)
            for out in (shares, first):
                write_tail_weights(row, weights, 1.0 - level, threshold, out)
            assert np.array_equal(first, shares[: count // 2])
            assert (shares.sum(), shares @ row) == pytest.approx((1, value), abs=1e-9)


def test_a_fractional_tail_weights_its_boundary_scenario():
    _, cvar = cvar_of_rows(np.array([[1.0, 4, 2, 3]]), np.full(4, 0.25), np.array([0.3]))
    assert cvar[0] == pytest.approx((4 * 0.25 + 3 * 0.05) / 0.3)


@pytest.mark.parametrize("seed", SEEDS)
def test_sweep_agrees_with_power_grid_model(job, seed):
    study, problem = problem_of(seed)
    point = 0.4 * random_points(seed, study, 1)[0]
    peer = ac_series(study, point)
    rows = values_by_scenario(job, problem.exact, point)
    assert len(rows) == len(peer)
    for limit, row in zip(problem.limits.all, rows, strict=True):
        assert np.abs(np.sqrt(np.abs(row)) - peer[problem.limits.describe(limit)][0]).max() < 1e-8


@pytest.mark.slow
def test_sweep_agrees_with_power_grid_model_on_the_sce56_year(job, reference_data):
    study, point = hostcap.read_study(reference_data / "sce56"), np.array([1, 0.5, 0.2, 7.2, 0.9])
    problem = Problem("", RadialNetwork(study), Risk(nu=0.9, gamma=0.8))
    rows = values_by_scenario(job, problem.exact, point)[
        problem.limits.by_kind[LimitKind.OVERVOLTAGE]
    ]
    order = [int(bus.name) - 1 for bus in problem.network.tree.buses[1:]]
    assert np.abs(np.sqrt(rows) - PeerYear(study, point).solve()["u_pu"].T[order]).max() < 1e-8


@pytest.mark.parametrize("seed", SEEDS)
def test_bounds_hold_in_every_scenario(job, seed):
    study, problem = problem_of(seed)
    for point in 0.6 * random_points(seed, study, 3):
        lossless, conservative, exact, envelope = (
            values_by_scenario(job, evaluator, point)
            for evaluator in (
                problem.lossless,
                problem.conservative,
                problem.exact,
                problem.envelope,
            )
        )
        assert (conservative >= exact - 1e-9).all()
        assert (conservative >= lossless - 1e-9).all()
        assert (envelope >= conservative - 1e-9).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_conservative_limits_are_convex(job, seed):
    study, problem = problem_of(seed)
    points = 0.5 * random_points(seed, study, 10)
    for one, other in zip(points[::2], points[1::2], strict=True):
        ends = excesses(job, problem.conservative, one), excesses(job, problem.conservative, other)
        for share in (0.2, 0.5):
            inner = excesses(job, problem.conservative, (1 - share) * one + share * other)
            assert (inner <= (1 - share) * ends[0] + share * ends[1] + 1e-9).all()


@pytest.mark.parametrize("physics", ["lossless", "conservative", "exact"])
@pytest.mark.parametrize("seed", SEEDS[:20])
def test_cuts_agree_with_finite_differences(job, seed, physics):
    study, problem = problem_of(seed, scenarios=40)
    evaluator, step = getattr(problem, physics), 1e-6
    point = 0.01 + 0.4 * random_points(seed, study, 1)[0]
    tangents = evaluator.evaluate(job, point).tangents(problem.limits.all)
    differences = [
        (excesses(job, evaluator, point + move) - excesses(job, evaluator, point - move)) / 2 / step
        for move in step * np.eye(len(point))
    ]
    assert np.abs(tangents.gradient).max() > 0
    np.testing.assert_allclose(tangents.gradient, np.transpose(differences), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("physics", ["conservative", "exact"])
@pytest.mark.parametrize("seed", SEEDS[:20])
def test_a_proven_tangent_lies_below_its_limit_everywhere(job, seed, physics):
    study, problem = problem_of(seed)
    evaluator, (at, *others) = getattr(problem, physics), 0.6 * random_points(seed, study, 8)
    tangents = evaluator.evaluate(job, at).tangents(problem.limits.all)
    assert tangents.proven.any()
    for point in others:
        overshoot = tangents.predict(point) - excesses(job, evaluator, point)
        assert (overshoot[tangents.proven] <= 1e-8).all()


@pytest.mark.parametrize("seed", SEEDS[:20])
def test_screened_limits_are_bounded_from_above_even_by_a_useless_sample(job, seed, monkeypatch):
    monkeypatch.setattr(evaluator_module, "SAMPLE_SIZE", 2)
    monkeypatch.setattr(evaluator_module, "ROW_BYTES", 3 * 8 * 700)
    study, problem = problem_of(seed, scenarios=700)
    limits = problem.limits.all
    for point in 0.6 * random_points(seed, study, 5):
        screened = problem.conservative.evaluate(job, point, most_recorded=1)
        rows, _ = problem.conservative.record(job, point, limits)
        weights, levels = problem.network.scenarios.weights, problem.limits.level[limits]
        cvar = [sorted_cvar(row, weights, level) for row, level in zip(rows, levels, strict=True)]
        true = problem.limits.excess(limits, np.array(cvar))
        assert (screened.excess[limits] >= true - 1e-10).all()
        assert screened.acceptable == (true <= 0).all()
        assert screened.excess[screened.tightest()] == pytest.approx(true.max(), abs=1e-10)
        assert set(screened.above(0.0)) == set(limits[true > 0])


def test_the_number_of_threads_changes_no_digit():
    study = random_study(3, buses=40, scenarios=30_000)
    point, results = random_points(3, study, 1)[0], []
    for threads in (1, 3):
        problem = Problem("", RadialNetwork(study), Risk(nu=0.9, gamma=0.8))
        evaluation = problem.conservative.evaluate(Job(Workers(threads)), point)
        thermal = problem.limits.by_kind[LimitKind.THERMAL]
        results.append((evaluation.tangents(thermal).gradient.tolist(), evaluation.excess.tolist()))
    assert results[0] == results[1]
