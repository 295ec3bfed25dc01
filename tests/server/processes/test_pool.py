"""The process pool alone. Cancels, crashes and memory are tested with real solves, in conic/."""

import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from hostcap.errors import NotFoundError, ServerError
from hostcap_server.processes.budget import Budget, OutOfTimeError
from hostcap_server.processes.pool import ProcessPool
from tests.server.processes import tasks
from tests.support.servers import is_running, wait_until


@pytest.fixture
def worker(job):
    with ProcessPool(tasks.__name__, 1) as pool, pool.lease(Budget(job)) as leased:
        yield leased


def test_an_error_follows_the_replies_and_the_worker_lives_on(worker, job):
    assert list(worker.run(Budget(job), "echo", 1, b"", 0)) == [1, b"", 0]
    pid = worker.pid
    for expected, kind, text in ((True, NotFoundError, "no such"), (False, ServerError, "a bug")):
        replies = worker.run(Budget(job), "fail", expected)
        assert next(replies) == "begun"
        with pytest.raises(kind, match=text):
            next(replies)
    assert worker.pid == pid


def test_a_reply_that_comes_after_the_time_is_not_taken(worker, job):
    list(worker.run(Budget(job), "echo"))
    with pytest.raises(OutOfTimeError):
        next(worker.run(Budget(job, 0.01), "nap", 0.02))


def test_a_worker_starts_after_the_working_folder_was_deleted(worker, job, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tmp_path.rmdir()
    assert list(worker.run(Budget(job), "echo", 1)) == [1]


SERVER = """
import sys
from hostcap_server.kernels.threads import Job, Workers
from hostcap_server.processes.budget import Budget
from hostcap_server.processes.pool import Worker

replies = Worker("tests.server.processes.tasks").run(Budget(Job(Workers(1))), "hold_the_gil")
print(next(replies), flush=True)
sys.stdin.read()
"""


def test_a_worker_that_holds_the_gil_ends_with_a_killed_server():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    root = Path(__file__).parents[3]
    with subprocess.Popen([sys.executable, "-c", SERVER], cwd=root, **pipes) as server:
        worker = psutil.Process(int(server.stdout.readline()))
        wait_until(lambda: worker.status() == psutil.STATUS_SLEEPING)
        server.kill()
    wait_until(lambda: not is_running(worker), seconds=30)
