"""More calls than a solver takes, uploads that stop short, and SIGTERM."""

import queue
import signal
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import grpc
import psutil
import pytest

import hostcap
from hostcap.client import calls
from hostcap.client.attempts import CHANNEL_OPTIONS, Attempts
from hostcap.v1.solver_pb2_grpc import SolverServiceStub
from hostcap.wire.status import decode_error
from hostcap_server.storage.studies import StudyStore
from tests.support.feeders import random_study
from tests.support.production import (
    INSIDE,
    OUTSIDE,
    RISK,
    health,
    is_unanswered,
    many_risks,
    metric,
    numbered_study,
)
from tests.support.servers import Served, free_address, wait_until

CAPACITY = 4


@pytest.fixture(scope="module")
def small(private_environment, tmp_path_factory):
    """A solver that runs one call and queues three, and its certifier. The last test ends them."""
    folder, found = tmp_path_factory.mktemp("small"), SimpleNamespace()

    def start(service, solver):
        addresses = {"health": free_address(), "metrics": free_address()}
        flags = [f"--{name}-address={address}" for name, address in addresses.items()]
        flags += ["--max-jobs=1", f"--max-queue={CAPACITY - 1}", "--drain-seconds=100"]
        served = Served(folder, service, *flags, solver=solver, wait=False)
        vars(served).update(addresses)
        return served

    address = free_address()
    with (
        start("solver", address) as found.solver,
        start("certifier", address) as found.certifier,
        grpc.insecure_channel(found.solver.started().solver, CHANNEL_OPTIONS) as channel,
        hostcap.connect(solver=address, certifier=found.certifier.started().certifier) as client,
    ):
        found.folder, found.client, found.stub = folder, client, SolverServiceStub(channel)
        found.study = client.upload(numbered_study(600))
        assert found.study.check(INSIDE, RISK).acceptable
        yield found


class StalledUpload:
    """It has sent all but its commit, and so keeps a place at the solver."""

    def __init__(self, small, number, timeout=120):
        *parts, self._commit = calls.upload(numbered_study(number), "stalled").request()
        self._outbox = queue.SimpleQueue()
        for part in parts:
            self._outbox.put(part)
        self.call = small.stub.CreateStudy.future(iter(self._outbox.get, None), timeout=timeout)

    def send_commit(self):
        self._outbox.put(self._commit)
        self.hang_up()

    def commit(self):
        self.send_commit()
        return self.call.result().study

    def hang_up(self):
        self._outbox.put(None)


def wait_for_load(small, running, waiting):
    names = ("hostcap_jobs_running", "hostcap_queue_depth")
    wait_until(lambda: [metric(small.solver.metrics, name) for name in names] == [running, waiting])


@pytest.mark.slow
def test_an_upload_cut_short_leaves_nothing_behind(small):
    def rows():
        with closing(StudyStore(small.folder)) as store, store.database.reading() as connection:
            tables = ("studies", "parts", "labels")
            return [connection.execute(f"SELECT * FROM {table}").fetchall() for table in tables]

    before, cancelled = rows(), StalledUpload(small, 601)
    wait_for_load(small, 1, 0)
    cancelled.call.cancel()
    cancelled.hang_up()
    ended = StalledUpload(small, 601)
    ended.hang_up()
    assert "ended before its commit" in ended.call.exception().details()
    wait_for_load(small, 0, 0)
    assert rows() == before


def test_a_full_solver_gives_a_hint_that_the_sdk_honours(small):
    stalled = [StalledUpload(small, 602) for _ in range(CAPACITY)]
    wait_for_load(small, 1, CAPACITY - 1)
    with pytest.raises(grpc.RpcError) as caught:
        small.stub.Certify(
            calls.certify(small.study.info, INSIDE, RISK, "exact", None, False, False).request()
        )
    assert caught.value.code() is grpc.StatusCode.RESOURCE_EXHAUSTED
    hint = decode_error(caught.value).retry_seconds
    assert hint >= 0.05
    assert small.study.check(INSIDE, RISK).source == "inner_hull"
    assert small.client.study(small.study.id).info == small.study.info
    assert health(small.solver.solver) == "SERVING"

    # A watcher that is first refused after an hour still gets its minute.
    attempts = Attempts(calls.get_study("any"), small.solver.solver, None, None)
    with mock.patch("hostcap.client.attempts.time") as clock:
        clock.monotonic.return_value = time.monotonic() + 3600
        assert attempts.pause_after(caught.value) >= hint
        clock.monotonic.return_value += 60
        with pytest.raises(hostcap.OverloadedError):
            attempts.pause_after(caught.value)

    pauses = []

    def pause(seconds):
        pauses.append(seconds)
        if len(pauses) == 3:
            for upload in stalled:  # all at once, since any of them may have the turn
                upload.send_commit()
            assert all(upload.call.result().study.id for upload in stalled)

    # A miss, so the hint has to come through the certifier too.
    with mock.patch("hostcap.client.blocking.time", wraps=time, sleep=pause):
        assert small.study.check(OUTSIDE, many_risks(2)[1]).verdict == "unacceptable"
    assert len(pauses) == 3
    assert all(hint <= seconds <= 1.5 * hint for seconds in pauses)


@pytest.mark.parametrize("rounds", [3, pytest.param(200, marks=pytest.mark.long)])
@pytest.mark.slow
def test_ten_times_the_capacity(small, rounds):
    source = random_study(2, buses=60, scenarios=20_000, sites=4)
    large, upload = small.client.upload(source), list(calls.upload(source, "").request())
    optimize = calls.optimize(large.info, RISK, None).request()
    process, totals = psutil.Process(small.solver.process.pid), []

    def call(number):
        try:
            if number % 2:
                small.stub.CreateStudy(iter(upload), timeout=300)
            else:
                totals.append(list(small.stub.Optimize(optimize, timeout=300))[-1].result.total_mw)
        except grpc.RpcError as failure:
            time.sleep(0.05)
            return failure.code().name
        return "OK"

    def load(callers):
        """The outcomes, the solver's peak memory in MB, and the cached checks meanwhile."""
        peak = checks = 0
        with ThreadPoolExecutor(callers) as pool:
            sent = [pool.submit(call, number) for number in range(callers * rounds)]
            while wait(sent, timeout=0.01).not_done:
                peak, checks = max(peak, process.memory_info().rss / 2**20), checks + 1
                assert small.study.check(INSIDE, RISK).source == "inner_hull"
        return Counter(each.result() for each in sent), peak, checks

    usual, usual_mb, _ = load(CAPACITY)
    outcomes, peak_mb, checks = load(10 * CAPACITY)
    print(f"{usual} at {usual_mb:.0f} MB; {outcomes} at {peak_mb:.0f} MB; {checks} cached checks")
    assert set(usual) == {"OK"}
    assert set(outcomes) == {"OK", "RESOURCE_EXHAUSTED"}
    assert checks > 0
    assert peak_mb < 1.2 * usual_mb
    assert totals == pytest.approx([totals[0]] * len(totals), rel=1e-5)
    wait_for_load(small, 0, 0)


@pytest.mark.long
def test_a_caller_and_a_solver_that_freeze_are_given_up_on(small, tmp_path):
    script = (
        "import sys, types, grpc; from tests.server.solver import test_overload as t;"
        "stub = t.SolverServiceStub(grpc.insecure_channel(sys.argv[1]));"
        "t.StalledUpload(types.SimpleNamespace(stub=stub), 604, None).call.result()"
    )
    command = [sys.executable, "-c", script, small.solver.solver]
    with (
        Served(tmp_path, "solver") as other,
        grpc.insecure_channel(other.solver, CHANNEL_OPTIONS) as channel,
        subprocess.Popen(command, cwd=Path(__file__).parents[3]) as caller,
    ):
        try:
            upload = StalledUpload(SimpleNamespace(stub=SolverServiceStub(channel)), 604, 300)
            wait_for_load(small, 1, 0)
            for process in (caller, other.process):
                process.send_signal(signal.SIGSTOP)
            assert upload.call.code() is grpc.StatusCode.UNAVAILABLE
            upload.hang_up()
            wait_for_load(small, 0, 0)
        finally:
            caller.kill()
            other.kill()


def test_sigterm_lets_running_calls_end_and_takes_no_more(small):
    upload = StalledUpload(small, 603)
    wait_for_load(small, 1, 0)
    with ThreadPoolExecutor(1) as pool:
        miss = pool.submit(small.study.check, INSIDE, many_risks(3)[1])
        wait_for_load(small, 1, 1)
        assert metric(small.certifier.metrics, "hostcap_queue_depth") == 1
        for served in (small.solver, small.certifier):
            served.process.terminate()
            wait_until(lambda served=served: health(served.health) == "NOT_SERVING")
            assert health(served.health, "live") == "SERVING"
        for address in small.client.addresses.values():
            wait_until(partial(refuses_connections, address))
        assert upload.commit().labels == ["stalled"]
        assert miss.result().acceptable
    assert (small.solver.process.wait(), small.certifier.process.wait()) == (0, 0)


def refuses_connections(address):
    with grpc.insecure_channel(address) as channel:
        return is_unanswered(channel)
