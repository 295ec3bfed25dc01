"""The certifier as a process of its own: beside a solver that is slow, down, or deleting."""

import os
import queue
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import grpc
import numpy as np
import psutil
import pytest

import hostcap
from hostcap import CheckSource, Risk
from hostcap.v1 import certifier_pb2 as pb
from hostcap.v1 import risk_pb2, solver_pb2
from hostcap.v1.certifier_pb2_grpc import CertifierServiceStub
from hostcap.v1.solver_pb2_grpc import SolverServiceStub
from tests.support.feeders import random_study, small_study
from tests.support.servers import HOSTCAP, Served, is_running, wait_until

RISK = Risk(nu=0.9, gamma=0.8)
EXAMPLES = Path(__file__).parents[3] / "examples"


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """Each service from its own command and folder, with room in memory for one region."""
    solver_dir, certifier_dir = (
        tmp_path_factory.mktemp("solver"),
        tmp_path_factory.mktemp("certifier"),
    )
    with (
        Served(solver_dir, "solver") as solver,
        Served(
            certifier_dir, "certifier", "--region-memory-mb=1", solver=solver.solver
        ) as certifier,
        hostcap.connect(solver=solver.solver, certifier=certifier.certifier) as client,
        grpc.insecure_channel(certifier.certifier) as channel,
    ):
        yield SimpleNamespace(
            solver=solver, certifier=certifier, client=client, stub=CertifierServiceStub(channel)
        )


@pytest.fixture
def study(pair):
    """Knows the way along the first site, and nothing else."""
    handle = pair.client.upload(small_study(), label="small")
    pair.stub.DeleteRegions(pb.DeleteRegionsRequest(study_id=handle.id))
    assert handle.check([1, 0], RISK).source is CheckSource.SOLVER
    return handle


@contextmanager
def frozen(served):
    os.kill(served.process.pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(served.process.pid, signal.SIGCONT)


def request_for(study, roof, field, **more):
    configuration = {"capacity_mw": {"roof": roof, "field": field}}
    return pb.CheckRequest(
        study=study, risk={"nu": 0.9, "gamma": 0.8}, configuration=configuration, **more
    )


def test_identical_misses_share_one_solve_and_hits_pass_them(pair, study):
    with frozen(pair.solver):
        misses = [pair.stub.Check.future(request_for(study.id, 0.5, 0.5)) for _ in range(40)]
        assert study.check([0.5, 0], RISK).source is CheckSource.INNER_HULL
        assert study.check([9, 0], RISK).source is CheckSource.OUTER_CUT
        assert study.check([0.5, 0.5], RISK, cache_only=True).source is None
        assert not any(miss.done() for miss in misses)
        misses.pop(0).cancel()  # the first to ask leaves, and the others still get their answer
    assert {miss.result().result.source for miss in misses} == {pb.CHECK_SOURCE_SOLVER}
    assert pair.client.regions(study.id)[0].solver_calls == 2


def test_on_a_stream_a_hit_overtakes_a_miss(pair, study):
    requests = queue.Queue()
    with frozen(pair.solver):
        answers = pair.stub.CheckStream(iter(requests.get, None))
        for tag, point in enumerate([(0.5, 0.5), (0.5, 0), (9, 0)]):
            requests.put(pb.CheckStreamRequest(tag=tag, check=request_for(study.id, *point)))
        requests.put(None)
        early = {answer.tag: answer.result.verdict for answer in (next(answers), next(answers))}
    assert early == {1: risk_pb2.VERDICT_ACCEPTABLE, 2: risk_pb2.VERDICT_UNACCEPTABLE}
    assert [(each.tag, each.result.source) for each in answers] == [(0, pb.CHECK_SOURCE_SOLVER)]


def test_faulty_requests_are_refused(pair, study):
    setting = {"study": study.id, "risk": {"nu": 0.9, "gamma": 0.8}}
    stub, bad = pair.stub, request_for(study.id, -1, 0)
    for call in (
        lambda: stub.Check(bad),
        lambda: stub.Check(request_for(study.id, float("nan"), 0)),
        lambda: stub.Check(pb.CheckRequest(**setting)),
        lambda: stub.Check(pb.CheckRequest(study=study.id, configuration={})),
        lambda: stub.Check(pb.CheckRequest(**setting, configuration={"capacity_mw": {"x": 0}})),
        lambda: stub.Check(request_for("small", 1, 0, cache_only=True)),
        lambda: list(stub.CheckStream(iter([pb.CheckStreamRequest(check=bad)]))),
        lambda: stub.CheckBatch(
            pb.CheckBatchRequest(**setting, configurations={"capacity_mw": bytes(24)})
        ),
        lambda: stub.CheckPath(pb.CheckPathRequest(**setting)),
        lambda: stub.WarmRegion(pb.WarmRegionRequest(**setting, max_solver_calls=-1)),
        lambda: stub.DeleteRegions(pb.DeleteRegionsRequest()),
    ):
        with pytest.raises(grpc.RpcError) as refusal:
            call()
        assert refusal.value.code() is grpc.StatusCode.INVALID_ARGUMENT


def test_a_batch_names_its_columns(pair, study):
    table = {"sites": ["field"], "capacity_mw": np.array([0.5, 3.0]).tobytes()}
    request = pb.CheckBatchRequest(
        study="small", risk={"nu": 0.9, "gamma": 0.8}, configurations=table
    )
    checks = pair.stub.CheckBatch(request).checks
    assert [checks.results[at].limit.element for at in checks.result_of_row] == ["", "spur"]


def test_a_label_that_moves_takes_no_region_with_it(pair, study):
    assert pair.stub.Check(request_for("small", 2, 0)).result.source == pb.CHECK_SOURCE_INNER_HULL
    trunk, spur = small_study().feeder.branches
    thin = hostcap.Branch(
        "trunk", "sub", "mid", resistance_pu=0.004, reactance_pu=0.006, rating_mva=0.9
    )
    assert thin != trunk
    pair.client.upload(small_study(branches=[thin, spur]), label="small")
    assert (
        pair.stub.Check(request_for("small", 2, 0)).result.verdict == risk_pb2.VERDICT_UNACCEPTABLE
    )


def test_regions_that_do_not_fit_in_memory_come_back_from_disk(pair, study):
    risks = [Risk(nu=0.9, gamma=gamma) for gamma in (0.1, 0.2, 0.3)]
    for source in (CheckSource.SOLVER, CheckSource.INNER_HULL):
        with ThreadPoolExecutor(3) as pool:
            assert set(pool.map(lambda risk: study.check([1, 0], risk).source, risks)) == {source}
    first = pair.stub.ListRegions(pb.ListRegionsRequest(study_id=study.id, page_size=3))
    rest = pair.stub.ListRegions(
        pb.ListRegionsRequest(study_id=study.id, page_token=first.next_page_token)
    )
    assert sorted(each.risk.gamma for each in (*first.regions, *rest.regions)) == [
        0.1,
        0.2,
        0.3,
        0.8,
    ]


def test_deleting_a_study_at_the_solver_deletes_its_regions_alone(pair, study):
    other = pair.client.upload(random_study(1))
    other.check({}, RISK)
    with grpc.insecure_channel(pair.solver.solver) as channel:
        SolverServiceStub(channel).DeleteStudy(solver_pb2.DeleteStudyRequest(study=study.id))
    wait_until(lambda: not pair.client.regions(study.id))
    with pytest.raises(hostcap.NotFoundError):
        study.check([0.5, 0], RISK)
    assert pair.client.regions(other.id)
    other.delete()
    assert not pair.client.regions(other.id)


def test_the_certifier_loads_no_engine(pair):
    libraries = " ".join(
        each.path for each in psutil.Process(pair.certifier.process.pid).memory_maps()
    )
    assert "highspy" in libraries and "llvmlite" not in libraries and "cvxpy" not in libraries


def test_with_the_solver_down_hits_go_on_and_misses_are_unavailable(tmp_path):
    address = f"unix:{tmp_path}/s"
    with (
        Served(tmp_path, "solver", solver=address) as solver,
        Served(tmp_path, "certifier", solver=address) as first,
        hostcap.connect(solver=address, certifier=first.certifier) as client,
    ):
        study = client.upload(small_study())
        study.check([1, 0], RISK)
        first.kill()  # what was answered is on disk already
        solver.kill()
        with (
            Served(tmp_path, "certifier", solver=address, certifier=first.certifier),
            grpc.insecure_channel(first.certifier) as channel,
        ):
            assert study.check_many([[0.5, 0], [9, 0]], RISK).acceptable.tolist() == [True, False]
            with pytest.raises(grpc.RpcError) as failure:
                CertifierServiceStub(channel).Check(request_for(study.id, 0.5, 0.5))
            assert failure.value.code() is grpc.StatusCode.UNAVAILABLE
            assert study.check([0.5, 0.5], RISK, cache_only=True).source is None
            with Served(tmp_path, "solver", solver=address):
                assert study.check([0.5, 0.5], RISK).source is CheckSource.SOLVER


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_both_services_end_with_serve(tmp_path, number):
    with Served(tmp_path) as served:
        children = psutil.Process(served.process.pid).children()
        assert len(children) == 2
        served.process.send_signal(number)
        wait_until(lambda: not any(map(is_running, children)))
        assert served.process.wait() == (0 if number == signal.SIGTERM else -number)


def test_a_port_is_never_shared(pair, tmp_path):
    command = [*HOSTCAP, "serve", "solver", f"--solver-address={pair.solver.solver}"]
    second = subprocess.run(
        [*command, f"--data-dir={tmp_path}"], capture_output=True, text=True, timeout=120
    )
    assert second.returncode == 1 and "in use" in second.stderr and "Traceback" not in second.stderr


def run_example(name, *arguments, **environment):
    command = [sys.executable, EXAMPLES / name, *arguments]
    return subprocess.check_output(command, text=True, env=os.environ | environment).splitlines()


def test_the_backend_example(served):
    assert run_example("backend.py", served.solver, served.certifier) == [
        "0.4 MW approved (CHECK_SOURCE_SOLVER)",
        "0.5 MW approved (CHECK_SOURCE_INNER_HULL)",
        "0.6 MW not approved (CHECK_SOURCE_OUTER_CUT): line",
        "0.2 MW approved (CHECK_SOURCE_INNER_HULL)",
    ]


@pytest.fixture
def addresses(served):
    return {"HOSTCAP_SOLVER_ADDRESS": served.solver, "HOSTCAP_CERTIFIER_ADDRESS": served.certifier}


@pytest.mark.long
def test_the_stochastic_capacity_example(served, addresses):
    summary, _, *rest = run_example("stochastic_capacity.py", **addresses)
    assert summary.startswith("1,000 paths and 100,000 checks")
    assert int(summary.split()[-1].strip(".").replace(",", "")) < 1000
    capacities = [float(line.split()[-2]) for line in rest[:7]]
    with hostcap.connect(solver=served.solver) as client:
        best = client.upload(hostcap.demo_study()).optimize(RISK).total_mw
    assert 0 < capacities[0] < capacities[3] < capacities[-1] <= best


@pytest.mark.slow
def test_the_adoption_path_example(addresses):
    *years, summary = run_example("adoption_path.py", **addresses)
    first = next(line.split()[0] for line in years if "unacceptable" in line)
    assert years[0].startswith("2030 acceptable") and summary.startswith(f"On the way to {first}")
