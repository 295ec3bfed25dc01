"""Two solvers and two certifiers on one PostgreSQL."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import hostcap
from hostcap import Verdict
from hostcap_server.version import ENGINE_VERSION
from tests.support.feeders import random_points, random_study
from tests.support.production import INSIDE, OUTSIDE, RISK, metric, numbered_study
from tests.support.servers import Served, wait_until

OTHER_RISK = hostcap.Risk(nu=0.5, gamma=0.5)


def solves(pair):
    return metric(pair.solver.metrics, "hostcap_rpc_seconds_count", method="Certify")


def test_each_certifier_picks_up_what_the_other_learns(pairs):
    first = pairs[0].client.upload(numbered_study(201), label="shared")
    second = pairs[1].client.study("shared")
    assert second.info == first.info
    assert second.check(INSIDE, RISK, cache_only=True).verdict is Verdict.UNDECIDED
    before = solves(pairs[1])

    assert first.check(INSIDE, RISK).source == "solver"
    wait_until(lambda: second.check(INSIDE, RISK, cache_only=True).acceptable)
    assert first.check(OUTSIDE, OTHER_RISK).source == "solver"
    assert second.check(OUTSIDE, OTHER_RISK).source == "outer_cut"
    assert solves(pairs[1]) == before


def test_they_agree_while_both_learn_and_prune(pairs):
    source = random_study(3, buses=12, scenarios=90, sites=4)
    handles, points = [pair.client.upload(source) for pair in pairs], random_points(3, source, 120)
    with ThreadPoolExecutor(2) as pool:
        forwards = pool.submit(handles[0].check_many, points, RISK)
        backwards = pool.submit(handles[1].check_many, points[::-1], RISK)
    truth = [handles[row % 2].certify(point, RISK).verdict for row, point in enumerate(points)]
    assert set(truth) == {Verdict.ACCEPTABLE, Verdict.UNACCEPTABLE}
    assert [check.verdict for check in forwards.result()] == truth
    assert [check.verdict for check in backwards.result()] == truth[::-1]
    assert handles[0].optimize(RISK).total_mw == pytest.approx(handles[1].optimize(RISK).total_mw)


def test_operations_and_deletions_are_shared(pairs):
    study = pairs[0].client.upload(numbered_study(202))
    operation = pairs[1].client.wait(study.submit_optimize(RISK).id)
    assert operation.result.total_mw == pytest.approx(study.optimize(RISK).total_mw)
    other = pairs[1].client.study(study.id)
    assert other.check(INSIDE, RISK).acceptable
    study.delete()
    wait_until(lambda: other.check(INSIDE, RISK, cache_only=True).verdict is Verdict.UNDECIDED)
    with pytest.raises(hostcap.NotFoundError):
        other.certify(INSIDE, RISK)


def test_hits_and_metrics_outlast_the_database(pair, postgres, monkeypatch):
    study = pair.client.upload(numbered_study(203))
    assert study.check(INSIDE, RISK).source == "solver"
    postgres.crash()
    try:
        assert study.check(INSIDE, RISK).source == "inner_hull"
        assert solves(pair) > 0
        with (
            monkeypatch.context() as impatient,
            pytest.raises(hostcap.DatabaseUnavailableError, match="cannot use the database"),
        ):
            impatient.setattr("hostcap.client.attempts._PAUSES_SECONDS", ())
            study.check(OUTSIDE, OTHER_RISK)
    finally:
        postgres.start()
    assert study.check(OUTSIDE, OTHER_RISK).verdict is Verdict.UNACCEPTABLE


def test_a_retired_engine_is_not_believed(served, tmp_path):
    def connect(certifier):
        return hostcap.connect(solver=served.solver, certifier=certifier.certifier)

    with Served(tmp_path, "certifier", solver=served.solver) as old, connect(old) as client:
        study = client.upload(numbered_study(204), label="")
        assert study.check(INSIDE, RISK).acceptable
        assert [region.engine_version for region in client.regions()] == [ENGINE_VERSION]
    flag = f"--oldest-engine={ENGINE_VERSION + 1}"
    with Served(tmp_path, "certifier", flag, solver=served.solver) as new, connect(new) as client:
        study = client.study(study.id)
        assert client.regions() == []
        assert study.check(INSIDE, RISK, cache_only=True).verdict is Verdict.UNDECIDED
        with pytest.raises(hostcap.ServerError, match="retired"):
            study.check(INSIDE, RISK)
        study.delete()
