"""Optimize: the best acceptable configuration, with its audit."""

import time
from collections.abc import Iterator

from hostcap.results import Optimum, Progress
from hostcap.risk import Model
from hostcap_server.grid.workers import Job
from hostcap_server.models.audit import audit
from hostcap_server.models.conservative import ConservativeSearch
from hostcap_server.models.exact import ExactSearch
from hostcap_server.models.problem import Goal, Problem


def optimize(
    job: Job,
    problem: Problem,
    model: Model,
    goal: Goal,
    *,
    every_limit: bool = False,
    started: float | None = None,
) -> Iterator[Progress | Optimum]:
    """Yield the progress after each round, and last the optimum."""
    started = started or time.perf_counter()
    evaluator = problem.evaluator(model)
    search = (ExactSearch if model is Model.EXACT else ConservativeSearch)(job, problem, goal)
    for round_number, _ in enumerate(search.run(), start=1):
        yield Progress(
            round=round_number,
            objective=search.value,
            objective_bound=search.bound,
            elapsed_seconds=time.perf_counter() - started,
        )

    best = search.best
    at_fault = search.at_fault[:0] if best else search.at_fault
    audited = best or evaluator.evaluate(job, goal.lower_mw)
    report = audit(job, problem, audited, every_limit, also=at_fault)
    if best and not report.acceptable:
        raise ArithmeticError("the optimum failed its AC audit")
    yield Optimum(
        study_id=problem.study_id,
        model=model,
        status=search.status,
        sites=problem.system.site_names,
        capacity_mw=best.capacity_mw if best else None,
        total_mw=float(best.capacity_mw.sum()) if best else None,
        upper_bound_mw=search.bound if (goal.weights == 1).all() else None,
        objective=search.value,
        objective_bound=search.bound,
        limits_at_fault=tuple(map(problem.limits.describe, at_fault)),
        audit=report,
        solve_seconds=time.perf_counter() - started,
    )
