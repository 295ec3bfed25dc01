"""Optimize and Certify by cone programs. A worker solves them, and this side limits its time."""

import contextlib
import time
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hostcap.errors import Fault, ProgramTooLargeError, raise_faults
from hostcap.results import Cut, Progress, Status
from hostcap.risk import Limit, LimitKind, Model, Verdict
from hostcap.study import Floats
from hostcap_server.conic.answers import ConicCertificate, ConicOptimum
from hostcap_server.conic.errors import SolveFailedError
from hostcap_server.conic.program import memory
from hostcap_server.conic.program.data import KINDS
from hostcap_server.conic.settings import Method, Settings
from hostcap_server.conic.workers.pool import ConicPool
from hostcap_server.kernels.threads import Job
from hostcap_server.processes.budget import Budget, OutOfTimeError
from hostcap_server.processes.pool import WorkerLostError
from hostcap_server.radial.network import RadialNetwork
from hostcap_server.search.problem import Goal, Problem


def optimize(
    pool: ConicPool, job: Job, problem: Problem, goal: Goal, settings: Settings
) -> Iterator[Progress | ConicOptimum]:
    """Yield the progress whenever more is proven, and last the optimum.

    If time or memory runs out, the optimum is the best point so far.
    """
    started, answer, round_number = time.perf_counter(), ConicOptimum(), 0
    answers = _ask(pool, job, problem, settings, "optimize", goal)
    try:
        for latest in answers:
            changed = (latest.objective, latest.bound) != (answer.objective, answer.bound)
            answer = latest
            if changed:
                round_number += 1
                yield Progress(
                    round=round_number,
                    objective=answer.objective,
                    objective_bound=answer.bound,
                    elapsed_seconds=time.perf_counter() - started,
                )
    except OutOfTimeError:
        answer = replace(answer, timed_out=answer.status in (Status.FEASIBLE, Status.UNDECIDED))
    except ProgramTooLargeError:
        if answer.capacity_mw is None or answer.solver is None:
            raise
    finally:
        answers.close()
    yield answer


def certify(
    pool: ConicPool, job: Job, problem: Problem, capacity_mw: Floats, settings: Settings
) -> ConicCertificate:
    """The verdict, and with `settings.learn` a vertex and a cut near the boundary."""
    network, no_vertices = problem.network, np.empty((0, len(capacity_mw)))
    cuts = tuple(
        Cut(
            coefficients=(np.arange(len(capacity_mw)) == site).astype(np.float64),
            bound_mw=float(network.max_mw[site]),
            limit=Limit(LimitKind.SITE_CAPACITY, network.site_names[site]),
        )
        for site in np.flatnonzero(capacity_mw > network.max_mw)
    )
    if cuts:
        return ConicCertificate(
            verdict=Verdict.UNACCEPTABLE,
            vertices=no_vertices,
            violated_limits=tuple(cut.limit for cut in cuts),
            cuts=cuts,
        )
    answer = ConicCertificate(verdict=Verdict.UNDECIDED, vertices=no_vertices)
    with contextlib.suppress(OutOfTimeError):
        for latest in _ask(pool, job, problem, settings, "certify", capacity_mw):
            answer = latest
    return answer


def _ask(
    pool: ConicPool, job: Job, problem: Problem, settings: Settings, task: str, subject: object
) -> Generator[Any, None, None]:
    """A task's answers as they come, until it ends or raises OutOfTimeError."""
    network, budget = problem.network, Budget(job, settings.budget_seconds)
    problem.require(Model(settings.formulation.value))
    assert isinstance(network, RadialNetwork), "every convex model needs a balanced tree"
    _refuse_other_limits(problem)
    settings = replace(settings, threads=pool.threads_each)
    with pool.lease(budget) as worker:
        allowed = memory.available_bytes()
        allowed = min(allowed, pool.memory_limit or allowed)
        groups = len(network.scenarios) if settings.method is Method.SINGLE else 1
        memory.require(network, settings.formulation, groups, allowed)
        try:
            yield from worker.run(budget, task, network, problem.limits, settings, allowed, subject)
        except WorkerLostError as error:
            raise SolveFailedError(error.message) from error


def _refuse_other_limits(problem: Problem) -> None:
    flaw = (
        "is not a kind of limit that the cone programs take; "
        "turn it off, or use the model conservative or exact with no solver named"
    )
    raise_faults([Fault(str(kind), flaw) for kind in problem.limits.by_kind if kind not in KINDS])
