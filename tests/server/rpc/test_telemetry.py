"""Health, metrics and logs."""

import grpc
import pytest

import hostcap
from hostcap.client import certifier_calls
from hostcap.client.attempts import metadata
from hostcap.credentials import open_channel
from hostcap.v1.certifier_pb2_grpc import CertifierServiceStub
from tests.support.production import INSIDE, OUTSIDE, RISK, health, metric, numbered_study
from tests.support.servers import Served, free_address, wait_until


@pytest.mark.slow
def test_metrics_count_answers_calls_and_regions(pair):
    sources = ("solver", "inner_hull", "outer_cut", "undecided")

    def read():
        certifier = pair.certifier.metrics
        return [
            *(metric(certifier, "hostcap_answers_total", source=source) for source in sources),
            metric(certifier, "hostcap_rpc_seconds_count", method="Check", code="OK"),
            metric(pair.solver.metrics, "hostcap_rpc_seconds_count", method="Certify"),
        ]

    study, before = pair.client.upload(numbered_study(301)), read()
    study.check(INSIDE, RISK, cache_only=True)
    study.check(OUTSIDE, RISK)
    study.check(INSIDE, RISK)
    study.check_many([INSIDE, OUTSIDE, OUTSIDE], RISK)
    assert [now - then for now, then in zip(read(), before, strict=True)] == [1, 2, 2, 1, 3, 1]
    (region,) = pair.client.regions(study.id)
    assert metric(pair.certifier.metrics, "hostcap_region_vertices") >= region.vertex_count > 0
    assert metric(pair.certifier.metrics, "hostcap_region_cuts") >= region.cut_count > 0


def test_a_request_id_crosses_both_services(pair, keys):
    info, credentials = pair.client.upload(numbered_study(302)).info, keys.credentials(keys.reader)
    request = certifier_calls.check(
        info, INSIDE, RISK, "conservative", None, False, False
    ).request()
    with open_channel(grpc, pair.addresses["certifier"], credentials, ()) as channel:
        CertifierServiceStub(channel).Check(request, metadata=metadata(credentials, "order-17"))

    def logged(served):
        entries = [entry for entry in served.entries() if entry["request_id"] == "order-17"]
        return [(entry["service"], entry["method"], entry["code"]) for entry in entries]

    assert logged(pair.certifier) == [("certifier", "Check", "OK")]
    assert logged(pair.solver) == [("solver", "GetStudy", "OK"), ("solver", "Certify", "OK")]


@pytest.mark.parametrize("to_the_end", [False, pytest.param(True, marks=pytest.mark.long)])
def test_a_solver_is_live_at_once_and_ready_once_compiled(tmp_path, to_the_end):
    address, cache = free_address(), tmp_path / "kernels"
    env = {"NUMBA_CACHE_DIR": str(cache)}
    with Served(tmp_path, "solver", f"--health-address={address}", env=env) as served:
        assert (health(address), health(served.solver)) == ("NOT_SERVING", "NOT_SERVING")
        assert health(address, "live") == "SERVING"
        if to_the_end:
            wait_until(lambda: health(address) == "SERVING", seconds=500)
            compiled = set(cache.rglob("*.nbc"))
            with hostcap.connect(solver=served.solver) as client:
                client.upload(numbered_study(0)).optimize(RISK)
            assert set(cache.rglob("*.nbc")) == compiled != set()
