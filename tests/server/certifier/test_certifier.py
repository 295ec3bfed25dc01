"""The certifier's verdicts: the solver's own, whatever the order, the load or the setting."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

import hostcap
from hostcap import CheckSource, Limit, LimitKind, Load, Model, Risk, Verdict
from tests.support.feeders import random_points, random_risk, random_study, small_study
from tests.support.oracle import ac_margins

RISK = Risk(nu=0.9, gamma=0.8)


@pytest.fixture
def study(client):
    """With no regions."""
    handle = client.upload(small_study())
    for region in client.regions(handle.id):
        client.delete_region(region.id)
    return handle


def solver_calls(client, study):
    return sum(region.solver_calls for region in client.regions(study.id))


@pytest.mark.slow
def test_the_reference_verdicts_take_few_solver_calls_and_none_after_a_restart(
    reference_data, tmp_path
):
    expected = json.loads((reference_data / "expected.json").read_text())
    for restarted in (False, True):
        with hostcap.connect(data_dir=tmp_path) as client:
            for name, most_calls in (("bus3", 15), ("sce56", 25)):
                entry, folder = expected[name]["certify"], reference_data / name
                study = (
                    client.study(name) if restarted else client.upload(hostcap.read_study(folder))
                )
                candidates = hostcap.read_candidates(folder / entry["file"], study.sites)
                before, risk = (
                    solver_calls(client, study),
                    Risk(nu=entry["nu"], gamma=entry["gamma"]),
                )
                checks = study.check_many(candidates, risk)
                assert (
                    np.flatnonzero(checks.acceptable).tolist()
                    == entry["conservative_acceptable_rows"]
                )
                assert all(check.verdict is not Verdict.UNDECIDED for check in checks)
                asked = sum(check.source is CheckSource.SOLVER for check in checks)
                assert (
                    asked
                    <= solver_calls(client, study) - before
                    <= (0 if restarted else most_calls)
                )
                if restarted and name == "sce56":
                    exact = study.check_many(candidates, risk, model=Model.EXACT)
                    assert (
                        np.flatnonzero(exact.acceptable).tolist() == entry["exact_acceptable_rows"]
                    )


@pytest.mark.parametrize("seed", range(200, 208))
@pytest.mark.slow
def test_cached_verdicts_equal_the_solvers_in_any_order_and_under_concurrency(client, seed):
    """Settings that differ in one thing each are asked about the same points, all mixed up."""
    random, source = (
        np.random.default_rng(seed),
        random_study(seed, scenarios=60, sites=2 + seed % 2),
    )
    risk, feeder = random_risk(seed, source), source.feeder
    weaker = [replace(branch, rating_mva=branch.rating_mva * 0.7) for branch in feeder.branches]
    first = client.upload(source)
    second = client.upload(replace(source, feeder=replace(feeder, branches=weaker)))
    settings = [
        (first, risk, Model.CONSERVATIVE),
        (first, risk, Model.EXACT),
        (second, risk, Model.CONSERVATIVE),
        (first, replace(risk, nu=0.31, gamma=0.31), Model.CONSERVATIVE),
        (first, replace(risk, nu_by_bus={}, gamma_by_branch={}), Model.CONSERVATIVE),
    ]
    near = [each.optimize(level, model=model).capacity_mw for each, level, model in settings]
    near = [at * factor for at in near if at is not None for factor in (0.999, 1, 1.00001)]
    points = np.vstack([random_points(seed, source, 25), *near])
    truth = [
        [each.certify(point, level, model=model).verdict for point in points]
        for each, level, model in settings
    ]
    assert len({tuple(verdicts) for verdicts in truth}) > 1

    def ask(task):
        at, rows = task
        each, level, model = settings[at]
        if len(rows) == 1:
            checks = [each.check(points[rows[0]], level, model=model)]
        else:
            checks = each.check_many(points[rows], level, model=model)
        assert [check.verdict for check in checks] == [truth[at][row] for row in rows]
        return {check.source for check in checks}

    cuts = np.cumsum([1, 1, 1, 1, 1, 1, 4, 4, 10])
    tasks = [
        (at, rows)
        for at in [*range(len(settings))] * 2
        for rows in np.split(random.permutation(len(points)), cuts)
    ]
    with ThreadPoolExecutor(6) as pool:
        sources = set().union(*pool.map(ask, [tasks[at] for at in random.permutation(len(tasks))]))
    assert sources == set(CheckSource)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_a_hull_is_acceptable_even_where_the_limits_are_not_convex(client, seed):
    """Branches with no reactance break the convexity a little; vertices allow for it."""
    source = random_study(seed, scenarios=40, sites=3)
    branches = [
        replace(each, reactance_pu=each.reactance_pu * (at % 2), conductance_pu=0, charging_pu=0)
        for at, each in enumerate(source.feeder.branches)
    ]
    buses = [replace(bus, shunt_mw=0, shunt_mvar=0) for bus in source.feeder.buses]
    study = client.upload(
        replace(source, feeder=replace(source.feeder, branches=branches, buses=buses))
    )
    study.warm(RISK, max_solver_calls=12)
    vertices, random = study.region(RISK).vertices, np.random.default_rng(seed)
    assert len(vertices) > 2
    for ends in random.integers(1, len(vertices), (12, 2)):
        assert study.certify(vertices[ends].mean(axis=0), RISK)


def test_each_answer_gives_its_source_and_evidence(study):
    assert study.check([1, 0.4], RISK).source is CheckSource.SOLVER
    inside = study.check([0.5, 0.2], RISK, include_weights=True)
    assert (inside.verdict, inside.source) == (Verdict.ACCEPTABLE, CheckSource.INNER_HULL)
    assert inside.weights @ inside.vertices == pytest.approx([0.5, 0.2])
    assert all(study.certify(vertex, RISK) for vertex in inside.vertices)
    assert study.check([0.5, 0.2], RISK).weights is None
    (row,) = study.check_many([[0.5, 0.2]], RISK, include_weights=True)
    assert row.weights.tolist() == inside.weights.tolist()

    outside = study.check([0, 5], RISK)
    assert (outside.verdict, outside.source) == (Verdict.UNACCEPTABLE, CheckSource.OUTER_CUT)
    assert outside.limit == outside.cut.limit == Limit(LimitKind.THERMAL, "spur")
    assert outside.cut.coefficients @ [0, 5] > outside.cut.bound_mw
    assert inside and not outside


def test_a_cache_only_check_never_asks_the_solver(client, study):
    for _ in ("with no region", "with one"):
        calls = solver_calls(client, study)
        checks = [
            study.check([0.1, 1], RISK, cache_only=True),
            *study.check_many([[0.1, 1]], RISK, cache_only=True),
        ]
        assert [(check.verdict, check.source) for check in checks] == [
            (Verdict.UNDECIDED, None)
        ] * 2
        assert solver_calls(client, study) == calls
        study.check([1, 0], RISK)
    assert study.check([0.5, 0], RISK, cache_only=True)


def test_the_exact_model_uses_the_conservative_hull_and_no_conservative_cut(client, study):
    study.warm(RISK)
    beyond = study.optimize(RISK, model=Model.EXACT).capacity_mw
    assert study.check(beyond, RISK).source is CheckSource.OUTER_CUT
    for repeated in (False, True):
        check = study.check(beyond, RISK, model=Model.EXACT)
        assert (check.verdict, check.source) == (Verdict.ACCEPTABLE, CheckSource.SOLVER)
        assert check.remembered is repeated
    assert not study.check(beyond, RISK)
    assert study.check(beyond / 2, RISK, model=Model.EXACT).source is CheckSource.INNER_HULL
    solved = {region.model: region.solved_count for region in client.regions(study.id)}
    assert solved == {Model.CONSERVATIVE: 0, Model.EXACT: 1}


def test_a_region_is_seeded_from_no_solar_and_from_the_optimum(study):
    study.check_many(np.outer([1, 2, 3, 4, 5], [0.1, 0]), RISK)
    region = study.region(RISK)
    assert region.check([0, 0])
    assert region.vertices.sum(axis=1).max() == pytest.approx(
        study.optimize(RISK).total_mw, rel=3e-3
    )


def test_no_solar_is_no_vertex_where_it_is_unacceptable(client):
    source = small_study(loads=[Load("mid", active_mw=3.5)])
    source.scenarios.solar["sun"][:] = 0.9
    study = client.upload(source)
    assert study.warm(RISK).hull_share > 0.9
    assert study.check_many([[0, 0], [3, 0]], RISK).acceptable.tolist() == [False, True]
    path = study.check_path([[0.1, 0], [3, 0]], RISK)
    assert (path.first_unacceptable, path.crossing_mw, str(path.limit)) == (
        0,
        None,
        "rating of branch trunk",
    )


@pytest.mark.parametrize("model", [Model.CONSERVATIVE, Model.EXACT])
def test_a_path_gives_its_first_unacceptable_step_and_the_crossing(study, model):
    steps = np.array([[0.5, 0.1], [1, 0.5], [1.2, 2.5], [1, 0.2], [9, 0]])
    path = study.check_path(steps, RISK, model=model)
    assert path.steps.acceptable.tolist() == [True, True, False, True, False]
    assert (path.first_unacceptable, str(path.limit)) == (2, "rating of branch spur")

    def along(share):
        return steps[1] + share * (steps[2] - steps[1])

    assert path.crossing_mw == pytest.approx(along(path.crossing_share))
    assert study.certify(path.crossing_mw, RISK, model=model)
    assert not study.certify(along(path.crossing_share + 1e-4), RISK, model=model)
    in_ac = brentq(lambda share: ac_margins(small_study(), RISK, along(share)).min(), 0, 1)
    assert 0 <= in_ac - path.crossing_share < (1e-4 if model is Model.EXACT else 0.02)
    assert study.check_path(steps[:2], RISK, model=model).first_unacceptable is None
    assert study.check_path(steps[4:], RISK, model=model).crossing_mw[0] > 3


def test_warming_reports_a_coverage_that_checks_then_find(client, study):
    assert study.warm(RISK, max_solver_calls=0).coverage == 0
    warmed = study.warm(RISK, max_solver_calls=20)
    assert warmed.solver_calls == warmed.region.solver_calls <= 20 and warmed.hull_share >= 0.99
    assert client.regions(study.id) == [warmed.region]
    points = np.random.default_rng(0).uniform(0, 10, (3000, 2))
    checks, snapshot = study.check_many(points, RISK, cache_only=True), study.region(RISK)
    decided = np.mean([check.source is not None for check in checks])
    assert decided == pytest.approx(warmed.coverage, abs=0.005) and decided > 0.99
    for local in (snapshot, pickle.loads(pickle.dumps(snapshot))):
        assert [each.verdict for each in local.check_many(points)] == [
            each.verdict for each in checks
        ]


def test_warming_along_a_path_decides_the_path(study):
    path = [[0, 0], [2, 0.1], [2.5, 1], [6, 1]]
    warmed = study.warm(RISK, path=path, target_hull_share=1)
    assert warmed.coverage > 0.998 and warmed.solver_calls < 12
    assert all(check.source for check in study.check_many(path, RISK, cache_only=True))


@pytest.mark.slow
def test_what_is_redundant_is_pruned_from_the_store_too(client, study):
    for share in np.linspace(0, 1, 12):
        study.warm(RISK, path=[[3 * share + 0.1, 1.3 - share]], target_hull_share=1)
    (info,), region = client.regions(study.id), study.region(RISK)
    assert (info.vertex_count, info.cut_count) == (len(region.vertices), len(region.cuts))
    for at in range(1, len(region.vertices)):
        others = hostcap.Region(study.sites, np.delete(region.vertices, at, axis=0), [])
        assert not others.check(region.vertices[at])
