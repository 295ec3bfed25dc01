"""Many studies into one table, on local processes and on Dask."""

import json
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress

import psutil
import pytest

import hostcap
from hostcap.v1.operations_pb2 import FleetEntry
from hostcap_server.solver.fleet_workers import solve_study
from hostcap_server.version import ENGINE_VERSION
from tests.support.feeders import random_study
from tests.support.production import (
    RISK,
    inapplicable_study,
    numbered_study,
    run_command,
    write_study,
)
from tests.support.servers import Served, free_address, is_running, wait_until


def workers_of(served):
    found = []
    for child in psutil.Process(served.process.pid).children(recursive=True):
        with suppress(psutil.Error):
            found += [child] if "--multiprocessing-fork" in child.cmdline() else []
    return found


def assert_equal_to_serial(entries, handles):
    assert [entry.error for entry in entries] == [None] * len(handles)
    for entry, handle in zip(entries, handles, strict=True):
        serial = handle.optimize(RISK)
        assert (entry.study, entry.optimum.study_id) == (handle.id, handle.id)
        assert (entry.optimum.status, entry.optimum.by_site) == (serial.status, serial.by_site)
        assert entry.optimum.audit == serial.audit


@pytest.mark.slow
def test_a_bad_feeder_and_a_killed_worker_stop_nothing_and_a_rerun_resumes(pair):
    client, killed = pair.client, []
    handles = [client.upload(numbered_study(500 + number), label="") for number in range(12)]
    client.upload(inapplicable_study(), label="capacitor")
    names = ["capacitor", "never uploaded", *(handle.id for handle in handles)]

    def kill_a_worker(progress):
        if progress.done >= 3 and not killed:
            killed.append(workers_of(pair.solver)[0])
            killed[0].kill()

    bad, missing, *entries = client.fleet(
        names, RISK, model="conservative", on_progress=kill_a_worker
    )
    assert (bad.study, type(bad.error)) == ("capacitor", hostcap.ModelNotApplicableError)
    assert (missing.optimum, type(missing.error)) == (None, hostcap.NotFoundError)
    assert killed
    assert not any(entry.reused for entry in entries)
    assert_equal_to_serial(entries, handles)
    assert workers_of(pair.solver) == []

    # With no model named, the conservative model's answers are still of use.
    again = client.wait(client.submit_fleet(names[2:], RISK).id).result
    assert all(entry.reused for entry in again)
    assert_equal_to_serial(again, handles)


def test_the_fleet_command(served, tmp_path):
    def run(*flags):
        result = run_command("fleet", tmp_path, f"--solver-address={served.solver}", *flags)
        return result.exit_code, json.loads(result.stdout) if "--json" in flags else result.output

    assert "has no study file" in run()[1]
    write_study(tmp_path / "north", 1)
    write_study(tmp_path / "south/broken", 2).with_name("sites.csv").unlink()
    write_study(tmp_path / ".hidden", 3)
    status, table = run("--json")
    good, bad = table["studies"]
    assert (status, table["failed"], bad["study"]) == (1, 1, "south/broken/study.toml")
    assert bad["error"].startswith("the input has 1 fault: ")
    assert "sites.csv" in bad["error"]
    # The sunniest hour fills the line: 0.9 x = 0.15 + sqrt(1.001**2 - 0.05**2), less the losses.
    assert (good["total_mw"], good["reused"]) == (pytest.approx(1.2775, rel=1e-3), False)
    assert "2 studies: 1 failed, 1 solved before" in run()[1]

    status, submitted = run("--json", "--detach")
    assert (status, len(submitted["unread"])) == (1, 1)
    waited = run_command(
        "operations", submitted["id"], "--wait", f"--solver-address={served.solver}"
    )
    assert "1.277" in waited.stdout
    assert run("--dask-scheduler=127.0.0.1:1")[0] == 2


def test_a_worker_of_another_version_gives_no_answer():
    entry = FleetEntry.FromString(solve_study([], b"", ENGINE_VERSION + 1))
    assert "another version" in entry.failure.message


@pytest.mark.long
def test_fleets_share_the_workers_which_end_with_a_killed_solver(tmp_path):
    with (
        Served(tmp_path, "solver", "--threads=1", solver=free_address()) as served,
        hostcap.connect(solver=served.solver) as client,
    ):
        sources = (random_study(seed, buses=60, scenarios=4000) for seed in range(60))
        handles = [client.upload(source, label="") for source in sources]
        halves = handles[:30], handles[30:]
        keys = [client.submit_fleet([each.id for each in half], RISK).id for half in halves]
        wait_until(lambda: all(client.operation(key).done for key in keys), seconds=300)
        (worker,) = workers_of(served)
        served.kill()
        wait_until(lambda: not is_running(worker))
        served.start()
        entries = [entry for key in keys for entry in client.wait(key).result]
        assert {entry.reused for entry in entries} == {True, False}
        assert_equal_to_serial(entries, handles)


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's address, and its two workers' processes."""
    address = free_address()
    loopback = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    with ExitStack() as running, (tmp_path / "dask.log").open("w") as log:

        def start(role, *flags):
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *loopback, *flags]
            process = running.enter_context(subprocess.Popen(command, stderr=log, cwd=tmp_path))
            running.callback(process.kill)
            return process

        start("scheduler", f"--port={address.partition(':')[2]}")
        flags = address, "--no-nanny", "--nthreads=1", f"--local-directory={tmp_path}"
        yield address, [start("worker", *flags) for _ in range(2)]


@pytest.mark.long
def test_a_fleet_on_dask_with_a_worker_killed_equals_the_serial_run(cluster, tmp_path):
    address, workers = cluster

    def kill_a_worker(progress):
        if progress.done == 50:
            assert [worker.poll() for worker in workers] == [None, None]
            workers[0].kill()

    with (
        Served(tmp_path, "solver", f"--dask-scheduler={address}") as served,
        hostcap.connect(solver=served.solver) as client,
    ):
        handles = [client.upload(random_study(seed, scenarios=90), label="") for seed in range(100)]
        log = tmp_path / "dask.log"
        wait_until(lambda: log.read_text().count("Registered to") == 2, seconds=200)
        entries = client.fleet([each.id for each in handles], RISK, on_progress=kill_a_worker)
        assert workers[0].wait(60) == -9
        assert_equal_to_serial(entries, handles)
    assert len({entry.optimum.total_mw for entry in entries}) > 50


@pytest.mark.long
def test_an_operation_says_that_its_scheduler_does_not_answer(tmp_path):
    with (
        socket.socket() as deaf,
        ExitStack() as running,
    ):
        deaf.bind(("127.0.0.1", 0))
        flag = f"--dask-scheduler=127.0.0.1:{deaf.getsockname()[1]}"
        served = running.enter_context(Served(tmp_path, "solver", flag))
        client = running.enter_context(hostcap.connect(solver=served.solver))
        failed = client.wait(client.submit_fleet([client.upload(numbered_study(0)).id], RISK).id)
    assert "Dask scheduler at 127.0.0.1" in str(failed.error)
