"""Certify: the verdict on one configuration, its audit, and what was learned."""

import time

import numpy as np

from hostcap.results import Certificate, Cut
from hostcap.risk import Limit, LimitKind, Model, Verdict
from hostcap.study import Floats
from hostcap_server.grid.evaluator import Evaluation, Tangents
from hostcap_server.grid.workers import Job
from hostcap_server.models.audit import audit
from hostcap_server.models.cut_program import MARGIN
from hostcap_server.models.problem import Problem
from hostcap_server.models.segments import approach


def certify(
    job: Job,
    problem: Problem,
    model: Model,
    capacity_mw: Floats,
    *,
    every_limit: bool = False,
    started: float | None = None,
) -> Certificate:
    started = started or time.perf_counter()
    system, convex = problem.system, model is not Model.EXACT
    evaluation = problem.evaluator(model).evaluate(job, capacity_mw)
    report = audit(job, problem, evaluation, every_limit)

    failing = evaluation.above(0.0)
    cuts = _proven_cuts(job, problem, evaluation) if convex else []
    if len(evaluation.unsolved) and not len(failing):
        on_the_way = approach(job, np.zeros_like(capacity_mw), evaluation).cuts
        if on_the_way is not None:
            failing, cuts = on_the_way.limits, as_cuts(problem, on_the_way)
    violated = [problem.limits.describe(limit) for limit in failing]
    for site in np.flatnonzero(capacity_mw > system.max_mw):
        violated.append(Limit(LimitKind.SITE_CAPACITY, system.site_names[site]))
        alone = (np.arange(len(capacity_mw)) == site).astype(np.float64)
        cuts.append(Cut(coefficients=alone, bound_mw=system.max_mw[site], limit=violated[-1]))

    if violated:
        verdict = Verdict.UNACCEPTABLE
    elif evaluation.acceptable and report.acceptable:
        verdict = Verdict.ACCEPTABLE
    else:
        verdict = Verdict.UNDECIDED
    is_vertex = convex and verdict is Verdict.ACCEPTABLE
    return Certificate(
        study_id=problem.study_id,
        model=model,
        verdict=verdict,
        violated_limits=tuple(violated),
        audit=report,
        vertices=capacity_mw[None, :][: int(is_vertex)],
        cuts=tuple(cuts) if convex else (),
        solve_seconds=time.perf_counter() - started,
    )


def _proven_cuts(job: Job, problem: Problem, evaluation: Evaluation) -> list[Cut]:
    """A cut for each violated limit: its tangent if that is proven, else the lossless one."""
    tangents = evaluation.tangents(evaluation.violated)
    cuts = as_cuts(problem, tangents[tangents.proven])
    if len(unproven := np.setdiff1d(evaluation.violated, tangents.limits[tangents.proven])):
        lossless = problem.lossless.evaluate(job, evaluation.capacity_mw)
        cuts += as_cuts(problem, lossless.tangents(unproven))
    return cuts


def as_cuts(problem: Problem, tangents: Tangents) -> list[Cut]:
    """Proven tangents as half-spaces, moved out by more than their numerical error."""
    reach = np.abs(tangents.gradient) @ tangents.at + np.abs(tangents.excess)
    bounds = tangents.gradient @ tangents.at - tangents.excess + MARGIN * (1 + reach)
    norms = np.linalg.norm(tangents.gradient, axis=1)
    return [
        Cut(
            coefficients=gradient / (norm or 1.0),
            bound_mw=float(bound / (norm or 1.0)),
            limit=problem.limits.describe(limit),
        )
        for gradient, bound, norm, limit in zip(
            tangents.gradient, bounds, norms, tangents.limits, strict=True
        )
        if norm or bound < 0
    ]
