"""Whatever befalls one solve ends that solve alone, and is never a verdict."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from hostcap import Status, Verdict
from hostcap.errors import ProgramTooLargeError
from hostcap_server.conic import questions
from hostcap_server.conic.errors import SolveFailedError
from hostcap_server.conic.program import memory
from hostcap_server.conic.settings import Formulation, Method
from hostcap_server.conic.workers.pool import ConicPool
from hostcap_server.kernels.threads import CancelledError, Job, Workers
from hostcap_server.processes import budget
from hostcap_server.processes.budget import Budget
from tests.server.conic.asking import certify, goal_of, optimize, problem_of, settings_of
from tests.support.feeders import random_study, small_study


def slow_solve(solvers, job, **settings):
    """An Optimize that has reported its first point, and has seconds of work ahead."""
    problem = problem_of(random_study(4, buses=20, scenarios=700))
    settings = settings_of(method=Method.SINGLE, **settings)
    answers = questions.optimize(solvers, job, problem, goal_of(problem), settings)
    next(answers)
    return answers


def is_well(solvers, job):
    return optimize(solvers, job, problem_of(small_study())).status is Status.OPTIMAL


@pytest.mark.slow
def test_a_worker_is_used_again(solvers, job):
    assert is_well(solvers, job)
    before = solvers.pids
    assert is_well(solvers, job) and solvers.pids == before


@pytest.mark.slow
def test_a_cancel_and_a_crash_end_one_solve_each(job):
    with ConicPool(threads=2) as solvers:
        doomed_job = Job(Workers(1))
        cancelled = slow_solve(solvers, doomed_job)
        [first] = solvers.pids
        crashing = slow_solve(solvers, job)
        [second] = set(solvers.pids) - {first}
        doomed_job.cancel()
        with pytest.raises(CancelledError):
            list(cancelled)
        assert solvers.pids == [second] and not psutil.pid_exists(first)
        os.kill(second, signal.SIGKILL)
        with pytest.raises(SolveFailedError, match="ended with status -9"):
            list(crashing)
        assert is_well(solvers, job)


def test_when_the_time_ends_optimize_returns_what_is_proven(solvers, job, monkeypatch):
    answers = slow_solve(solvers, job, budget_seconds=1e4)
    monkeypatch.setattr(budget, "monotonic", lambda: float("inf"))
    [best] = answers
    assert best.status is Status.FEASIBLE and best.objective < best.bound
    assert solvers.pids == []


def test_the_time_may_end_while_waiting_for_a_worker(solvers, job):
    problem = problem_of(small_study())
    with solvers.lease(Budget(job)):
        answer = certify(solvers, job, problem, [0, 0], budget_seconds=0.01)
        best = optimize(solvers, job, problem, budget_seconds=0.01)
    assert (answer.verdict, answer.cuts, len(answer.vertices)) == (Verdict.UNDECIDED, (), 0)
    assert (best.status, best.capacity_mw) == (Status.UNDECIDED, None)


def test_what_cannot_fit_is_refused_and_what_outgrows_its_limit_is_ended(job):
    problem = problem_of(random_study(4, buses=20, scenarios=700))
    with ConicPool(threads=1, memory_limit=2 * 10**7) as solvers:
        with pytest.raises(ProgramTooLargeError, match=r"700 scenarios.*adaptive"):
            optimize(solvers, job, problem, method=Method.SINGLE)
        assert solvers.pids == []
        with pytest.raises(SolveFailedError, match="ran out"):
            optimize(solvers, job, problem)
        assert solvers.pids == []


@pytest.mark.slow
def test_where_finer_groups_do_not_fit_optimize_returns_what_is_proven(solvers, job, monkeypatch):
    problem = problem_of(random_study(4, buses=8, scenarios=700))
    enough = memory.needed_bytes(problem.network, Formulation.CONSERVATIVE, 32)
    monkeypatch.setattr(memory, "available_bytes", lambda: enough)
    best = optimize(solvers, job, problem, 1e-9, formulation=Formulation.CONSERVATIVE)
    assert best.status is Status.FEASIBLE and 0 < best.objective < best.bound


SERVER = """
import sys
from hostcap_server.conic.workers.pool import ConicPool
from hostcap.conic import Solver
from hostcap_server.kernels.threads import Job, Workers
from tests.server.conic.asking import optimize, problem_of
from tests.server.conic.test_workers import slow_solve
from tests.support.feeders import small_study

solvers, job = ConicPool(threads=1), Job(Workers(1))
optimize(solvers, job, problem_of(small_study().every(12)), solver=Solver.AUTO)
running = slow_solve(solvers, job)
print(*solvers.pids, "cvxpy" in sys.modules, flush=True)
sys.stdin.read()
"""


@pytest.mark.slow
def test_a_busy_worker_dies_with_a_killed_server_that_never_saw_cvxpy_or_a_banner():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    root = Path(__file__).parents[3]
    with subprocess.Popen([sys.executable, "-c", SERVER], cwd=root, **pipes) as server:
        pid, imported = server.stdout.readline().split()
        worker = psutil.Process(int(pid))
        server.kill()
    assert imported == "False"
    alive = psutil.wait_procs([worker], timeout=2)[1]
    assert not alive or worker.status() == psutil.STATUS_ZOMBIE
