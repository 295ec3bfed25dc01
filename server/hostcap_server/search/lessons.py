"""What Certify learns on request beside vertices and cuts: inner polytopes, and slopes."""

import time
from collections.abc import Iterator, Sequence
from copy import copy

import numpy as np

from hostcap.lessons import InnerPolytope, Learning, Lessons, Slope
from hostcap.risk import Limit, LimitKind, Model
from hostcap.study import Floats
from hostcap_server.evaluation.evaluator import Evaluation
from hostcap_server.kernels.threads import Job
from hostcap_server.search.learning import anchors_of, is_vertex
from hostcap_server.search.problem import Problem

# Under tolerated violations, a dozen limits can sit near their bounds whatever the capacities.
_MOST_SLOPES = 24


def teach(
    job: Job,
    problem: Problem,
    evaluation: Evaluation,
    learning: Learning,
    vertices: Sequence[Floats],
    ray_seconds: float,
) -> Lessons:
    """`vertices` are those found on the ray through the evaluated configuration."""
    started, polytopes = time.perf_counter(), []
    if problem.applies(Model.CONSERVATIVE):
        if learning.half_spaces:
            polytopes.append(prove_half_spaces(job, problem))
        if learning.box_from is not None and evaluation.acceptable:
            boxes = _boxes_to_try(learning.box_from, evaluation.capacity_mw, vertices)
            polytopes.append(next((box for box in boxes if holds(job, problem, box)), None))
    proven = time.perf_counter()
    slopes = tuple(_slopes(problem, evaluation)) if learning.slopes else ()
    return Lessons(
        polytopes=tuple(filter(None, polytopes)),
        slopes=slopes,
        ray_seconds=ray_seconds,
        polytope_seconds=proven - started,
        slope_seconds=time.perf_counter() - proven,
    )


def prove_half_spaces(job: Job, problem: Problem) -> InnerPolytope | None:
    """From no solar upwards or, if that is not acceptable, from a configuration that is."""
    for anchor in anchors_of(job, problem):
        excess = problem.envelope.evaluate(job, anchor).excess
        return problem.network.inner_half_spaces(job, problem.limits, anchor, excess)
    return None


def holds(job: Job, problem: Problem, box: InnerPolytope) -> bool:
    """Whether the whole of a box is proven acceptable."""
    spanning = problem.network.spanning(problem.limits, box.lower_mw)
    if spanning is None or (box.upper_mw > problem.network.max_mw).any():
        return False
    evaluator = copy(problem.envelope)  # which shares its dark scenarios
    evaluator.network = spanning
    return is_vertex(evaluator.evaluate(job, box.upper_mw))


def _boxes_to_try(start: Floats, point: Floats, vertices: Sequence[Floats]) -> list[InnerPolytope]:
    """The largest first. A smaller one mixes less of the forward flow with the reverse."""
    lower = np.minimum(start, point)
    beyond = [vertex for vertex in vertices[1:] if (vertex >= point).all()]
    corners = [
        *((lower, vertex) for vertex in beyond),
        (lower, point),
        ((lower + point) / 2, point),
    ]
    return [InnerPolytope(*pair) for pair in corners if (pair[0] < pair[1]).any()]


def _slopes(problem: Problem, evaluation: Evaluation) -> Iterator[Slope]:
    network, at = problem.network, evaluation.capacity_mw
    if not len(evaluation.unsolved):
        tangents = evaluation.tangents(evaluation.above(-np.inf, most=_MOST_SLOPES))
        for limit, excess, gradient in zip(
            tangents.limits.tolist(), tangents.excess.tolist(), tangents.gradient, strict=True
        ):
            yield Slope(problem.limits.describe(limit), -excess, -gradient)
    for site in np.flatnonzero((at > network.max_mw) & (network.max_mw > 0))[:1]:
        per_mw = -1.0 * (np.arange(len(at)) == site) / network.max_mw[site]
        limit = Limit(LimitKind.SITE_CAPACITY, network.site_names[site])
        yield Slope(limit, float(1 + per_mw @ at), per_mw)
