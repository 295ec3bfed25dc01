"""Work that goes on without its caller."""

import json
import shlex
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import hostcap
from hostcap.v1 import operations_pb2 as pb
from hostcap_server.storage.operations import OperationStore
from hostcap_server.storage.studies import StudyStore
from tests.support.feeders import random_study
from tests.support.production import (
    RISK,
    inapplicable_study,
    many_risks,
    metric,
    numbered_study,
    run_command,
    write_study,
)
from tests.support.servers import Served, free_address, wait_until

LARGE = random_study(1, buses=100, scenarios=4000, sites=8)


def test_work_outlives_its_client_and_is_not_done_twice(pair, keys):
    with hostcap.connect(**pair.addresses, credentials=keys.credentials(keys.writer)) as dropped:
        key = dropped.upload(numbered_study(401), label="swept").submit_sweep(many_risks(5)).id
    done, study = pair.client.wait(key), pair.client.study("swept")
    assert (done.kind, done.state, done.done, done.total) == ("sweep", "done", 5, 5)
    direct = [best.total_mw for best in study.sweep(many_risks(5))]
    assert [best.total_mw for best in done.result] == pytest.approx(direct, rel=1e-5)

    again = study.submit_sweep(many_risks(5))
    assert (again.id, again.state, again.create_time) == (key, "done", done.create_time)
    assert again.result[0].solve_seconds == done.result[0].solve_seconds
    assert study.submit_sweep(many_risks(4)).id != key
    assert key in [each.id for each in pair.client.operations()]


@pytest.mark.slow
def test_a_cancel_frees_the_solvers_and_the_work_can_be_submitted_again(pairs):
    client, other = (pair.client for pair in pairs)
    study = client.upload(LARGE)
    # As many as both solvers run at once: the last operation needs one of them to stop.
    keys = [study.submit_sweep(many_risks(1000 - number)).id for number in range(4)]
    wait_until(lambda: all(client.operation(key).state == "running" for key in keys))
    assert metric(pairs[0].solver.metrics, "hostcap_operations_unfinished") == 4
    with pytest.raises(hostcap.DeadlineExceededError):
        client.wait(keys[0], timeout=0.05)
    assert {other.cancel(key).state for key in keys} == {"cancelled"}
    assert client.wait(client.upload(numbered_study(402)).submit_optimize(RISK).id).state == "done"
    assert [(client.wait(key).state, client.wait(key).result) for key in keys] == [
        ("cancelled", None)
    ] * 4
    assert study.submit_sweep(many_risks(1000)).state == "queued"
    study.delete()
    with pytest.raises(hostcap.NotFoundError, match="no operation"):
        client.operation(keys[0])


def test_faults_are_reported_at_submission_or_kept_with_the_operation(client):
    with pytest.raises(hostcap.InvalidInputError, match="nowhere"):
        client.upload(numbered_study(403), label="").submit_optimize(RISK, max_mw={"nowhere": 1})
    study = client.upload(inapplicable_study(), label="")
    failed = client.wait(study.submit_optimize(RISK, model="conservative").id)
    assert (failed.state, type(failed.error)) == ("failed", hostcap.ModelNotApplicableError)
    assert "trunk" in str(failed.error)
    study.delete()


@pytest.mark.parametrize("how", ["kill", pytest.param("terminate", marks=pytest.mark.long)])
@pytest.mark.slow
def test_work_and_its_watcher_survive_a_restart(tmp_path, how):
    risks = many_risks(4)
    with (
        Served(tmp_path, "solver", solver=free_address()) as served,
        hostcap.connect(solver=served.solver) as client,
        closing(StudyStore(tmp_path)) as store,
        ThreadPoolExecutor(1) as pool,
    ):
        study, queue, states = client.upload(LARGE), OperationStore(store.database), []
        key = study.submit_sweep(risks).id
        waiting = pool.submit(client.wait, key, on_change=lambda now: states.append(now.state))
        wait_until(lambda: states and queue.get(key).state == pb.OPERATION_STATE_RUNNING)
        getattr(served.process, how)()
        served.process.wait()
        # A solver that drains hands the work back; one that dies keeps it until its lease ends.
        left = pb.OPERATION_STATE_RUNNING if how == "kill" else pb.OPERATION_STATE_QUEUED
        assert queue.get(key).state == left
        with store.database.writing() as connection:  # a fleet's test waits the lease out
            connection.execute("UPDATE operations SET lease = 0")
        served.start()
        totals = [best.total_mw for best in waiting.result().result]
        assert len(totals) == len(risks)
        assert totals[2] == pytest.approx(study.optimize(risks[2]).total_mw, rel=1e-5)


def test_detach_and_operations_on_the_command_line(served, tmp_path):
    def run(*arguments):
        return run_command(*arguments, f"--solver-address={served.solver}")

    study = write_study(tmp_path / "feeder", 404)
    direct = json.loads(run("optimize", study, "--json").stdout)
    key = json.loads(run("optimize", study, "--detach", "--json").stdout)["id"]
    waited = json.loads(run("operations", key, "--wait", "--json").stdout)
    assert (waited["state"], waited["kind"]) == ("done", "optimize")
    assert waited["result"]["total_mw"] == pytest.approx(direct["total_mw"])
    said = run("optimize", study, "--detach").stdout
    assert f"hostcap operations --wait {key} --solver-address {served.solver}" in said
    assert "private" not in said
    assert key in run("operations").stdout
    assert "optimal" in run("operations", key, "--cancel").stdout
    missing = run("operations", "0" * 64)
    assert (missing.exit_code, "no operation has the id" in missing.stderr) == (1, True)
    assert run("operations", "--wait").exit_code == 2


@pytest.mark.long
def test_a_private_solver_takes_up_detached_work_when_waited_for(tmp_path):
    study, where = write_study(tmp_path / "feeder", 405), f"--data-dir={tmp_path}"
    hint = run_command("optimize", study, "--detach", where).stdout.splitlines()[-1]
    waited = json.loads(run_command(*shlex.split(hint)[1:], "--json").stdout)
    assert waited["result"]["audit"]["acceptable"]
