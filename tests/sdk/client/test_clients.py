"""The clients: parity of the two, retries, and the life of private services."""

# ruff: noqa: N802  (gRPC fixes the methods' names)

import asyncio
import inspect
import os
import signal
import stat
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import numpy as np
import pandas as pd
import psutil
import pytest

import hostcap
from hostcap import Risk
from hostcap.v1 import feeder_pb2, optimize_pb2, solver_pb2, solver_pb2_grpc
from hostcap.wire.study import decode_feeder
from tests.support.feeders import small_study
from tests.support.servers import is_running, wait_until

RISK = Risk(nu=0.9, gamma=0.8)


@pytest.mark.parametrize("name", ["Client", "StudyHandle"])
def test_both_clients_have_the_same_methods(name):
    def methods(owner):
        found = inspect.getmembers(getattr(owner, name), inspect.isfunction)
        return {key: inspect.signature(each) for key, each in found if not key.startswith("_")}

    assert methods(hostcap) == methods(hostcap.aio) != {}


def test_every_public_name_loads():
    assert all(getattr(hostcap, name) for name in hostcap.__all__)


def test_the_asyncio_client_gives_the_same_answers(client, tmp_path):
    source, points, rounds = small_study(), [[1, 0.5], [9, 9], [2, 0.1]], []

    async def ask():
        async with hostcap.aio.connect(data_dir=tmp_path) as connected:
            study = await connected.upload(source, label="small")
            assert (await connected.study("small")).id == study.id
            answers = await asyncio.gather(
                study.optimize(RISK, on_progress=rounds.append),
                study.certify(points[1], RISK),
                study.check_many(points, RISK),
                study.check_path(points, RISK),
                connected.power_flow(source.feeder),
            )
            assert (await study.warm(RISK)).hull_share > 0.9
            assert await study.check(points[0], RISK) and (await study.region(RISK)).check(
                points[0]
            )
            with pytest.raises(hostcap.InvalidInputError):
                await study.optimize(Risk(nu=2, gamma=0))
            await study.delete()
            assert await connected.studies() == await connected.regions() == []
            return answers

    best, certificate, checks, path, flow = asyncio.run(ask())
    study = client.upload(source)
    assert rounds and best.by_site == study.optimize(RISK).by_site
    assert certificate.audit == study.certify(points[1], RISK).audit
    assert checks.acceptable.tolist() == [True, False, True]
    assert path.crossing_share == study.check_path(points, RISK).crossing_share
    assert flow == client.power_flow(source.feeder)


def test_threads_share_a_client_and_a_study(client):
    study, risks = client.upload(small_study()), [Risk(nu=0.9, gamma=n / 12) for n in range(12)]
    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(lambda risk: study.optimize(risk).total_mw, risks * 2))
    assert together == [study.optimize(risk).total_mw for risk in risks] * 2


class Flaky(solver_pb2_grpc.SolverServiceServicer):
    """Is unavailable for the first two calls of each method."""

    def __init__(self):
        self.calls = Counter()

    def _count(self, name, context):
        self.calls[name] += 1
        if self.calls[name] <= 2:
            context.abort(grpc.StatusCode.UNAVAILABLE, "not yet")

    def CreateStudy(self, requests, context):
        self._count("create", context)
        assert list(requests)[-1].HasField("commit")
        return solver_pb2.CreateStudyResponse(study={"id": "a", "sites": ["roof"]})

    def DeleteStudy(self, request, context):
        self._count("delete", context)

    def Optimize(self, request, context):
        yield optimize_pb2.OptimizeResponse(progress={"round": 1, "objective": 3.0})
        self._count("optimize", context)

    def Certify(self, request, context):
        return solver_pb2.CertifyResponse()


def test_only_calls_that_are_safe_to_repeat_are_repeated(tmp_path):
    server, flaky = grpc.server(ThreadPoolExecutor(2)), Flaky()
    solver_pb2_grpc.add_SolverServiceServicer_to_server(flaky, server)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    with hostcap.connect(solver=f"127.0.0.1:{port}") as client:
        study = client.upload(small_study())
        with pytest.raises(hostcap.UnavailableError):
            study.delete()
        with pytest.raises(hostcap.ServerError, match="without an answer"):
            study.optimize(RISK)
        with pytest.raises(hostcap.ServerError, match="unknown Verdict"):
            study.certify([1], RISK)
        assert flaky.calls == {"create": 3, "delete": 1, "optimize": 3}
        server.stop(0).wait()
        with pytest.raises(hostcap.UnavailableError, match=str(port)):
            client.studies(timeout=1)


def test_a_time_out_is_a_typed_error(client):
    with pytest.raises(hostcap.DeadlineExceededError, match="Optimize"):
        client.upload(small_study()).optimize(RISK, timeout=0)


def test_private_services_are_closed_to_other_users_and_end_on_close(tmp_path):
    before = set(psutil.Process().children())
    with hostcap.connect(data_dir=tmp_path / "data") as client:
        folders = [Path(each.removeprefix("unix:")).parent for each in client.addresses.values()]
        children = set(psutil.Process().children()) - before
        assert len(children) == 2
        for path in (*folders, tmp_path / "data", *(tmp_path / "data").iterdir()):
            assert not path.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO)
    assert not any(map(is_running, children)) and not any(folder.exists() for folder in folders)
    with pytest.raises(hostcap.UnavailableError, match="closed"):
        client.studies()


CALLER = """
import os, sys, time, hostcap
client = hostcap.connect()
addresses = client.addresses
if sys.argv[1] == "fork" and not os.fork():
    sys.stdin.read()
    os._exit(0)
print(*addresses.values(), flush=True)
sys.stdin.read()
"""


@pytest.mark.parametrize("ending", ["exit", "kill", "fork"])
@pytest.mark.slow
def test_private_services_end_with_their_caller(ending):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", CALLER, ending], **pipes) as caller:
        sockets = [Path(each.removeprefix("unix:")) for each in caller.stdout.readline().split()]
        children = psutil.Process(caller.pid).children()
        services = [child for child in children if "hostcap_server" in child.cmdline()]
        assert len(services) == len(sockets) == 2
        if ending == "exit":
            caller.stdin.close()
        else:
            os.kill(caller.pid, signal.SIGKILL)
        wait_until(lambda: not any(map(is_running, services)))
        wait_until(lambda: not any(socket.parent.exists() for socket in sockets))


def test_labels_that_could_be_names_or_positions_are_refused():
    region = hostcap.Region(["1", "0"], np.array([[0.0, 0.0], [4.0, 0.0]]), [])
    assert region.check(pd.Series({"1": 3.0, "0": 0.0}))
    with pytest.raises(hostcap.InvalidInputError, match="positions or the sites' names"):
        region.check(pd.Series({0: 3.0, 1: 0.0}))
    with pytest.raises(hostcap.InvalidInputError, match="positions or the sites' names"):
        region.check_many(pd.DataFrame({0: [3.0], 1: [0.0]}))


def test_an_answer_is_true_only_if_it_can_be_built(client):
    study = client.upload(small_study())
    best, none = study.optimize(RISK), study.optimize(RISK, min_mw={"roof": 9})
    assert best and best.audit
    assert not none and not none.audit


def test_a_raw_bus_with_no_band_gets_the_usual_one():
    message = feeder_pb2.Feeder(buses=[{"name": "usual"}, {"name": "open", "min_voltage_pu": 0}])
    bands = [(bus.min_voltage_pu, bus.max_voltage_pu) for bus in decode_feeder(message).buses]
    assert bands == [(0.95, 1.05), (0, 1.05)]
