"""Optimize: the best acceptable configuration, with its audit."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hostcap.results import Optimum, Progress
from hostcap.risk import Model, Objective
from hostcap_server.evaluation.evaluator import Tangents
from hostcap_server.kernels.threads import Job
from hostcap_server.models import TRAITS
from hostcap_server.search.audit import audit
from hostcap_server.search.base import Search
from hostcap_server.search.conservative import ConservativeSearch
from hostcap_server.search.equal_share import EqualShareSearch
from hostcap_server.search.exact import ExactSearch
from hostcap_server.search.problem import Goal, Problem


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
    search = new_search(job, problem, model, goal)
    for round_number, _ in enumerate(search.run(), start=1):
        yield Progress(
            round=round_number,
            objective=search.value,
            objective_bound=search.bound,
            elapsed_seconds=time.perf_counter() - started,
        )
    cost = None
    if goal.objective is not Objective.TOTAL and search.best is not None:
        plain = replace(goal, objective=Objective.TOTAL, weights=np.ones_like(goal.weights))
        largest = new_search(job, problem, model, plain).finish().value or 0.0
        cost = max(largest - float(search.best.capacity_mw.sum()), 0.0)
    yield replace(conclude(search, model, started, every_limit), fairness_cost_mw=cost)


def new_search(
    job: Job, problem: Problem, model: Model, goal: Goal, known: Sequence[Tangents] = ()
) -> Search:
    evaluator = problem.evaluator(model)
    if goal.objective is Objective.EQUAL_SHARE:
        return EqualShareSearch(job, problem, goal, evaluator)
    return (ConservativeSearch if TRAITS[model].convex else ExactSearch)(job, problem, goal, known)


def conclude(search: Search, model: Model, started: float, every_limit: bool = False) -> Optimum:
    """The answer of a search that has ended, with its audit."""
    job, problem, goal, best = search.job, search.problem, search.goal, search.best
    at_fault = search.at_fault[:0] if best else search.at_fault
    report = audit(job, problem, best or search.evaluate(goal.lower_mw), every_limit, also=at_fault)
    if best and not report.acceptable:
        raise ArithmeticError("the optimum failed its AC audit")
    is_total = goal.objective is Objective.TOTAL and (goal.weights == 1).all()
    return Optimum(
        study_id=problem.study_id,
        model=model,
        status=search.status,
        sites=problem.network.site_names,
        capacity_mw=best.capacity_mw if best else None,
        total_mw=float(best.capacity_mw.sum()) if best else None,
        upper_bound_mw=search.bound if is_total else None,
        objective=search.value,
        objective_bound=search.bound,
        limits_at_fault=tuple(map(problem.limits.describe, at_fault)),
        audit=report,
        solve_seconds=time.perf_counter() - started,
    )
