"""Proven vertices and cuts of the conservative model's acceptable set.

The conservative limits are convex only in the normal operating range. So a vertex must also keep
the envelope's limits, which are a little stricter and convex everywhere, and a cut must come from
a tangent that is proven. Hulls and cuts are then sound on any feeder that the model takes.
"""

import numpy as np

from hostcap.results import Cut
from hostcap.study import Floats
from hostcap_server.evaluation.evaluator import Evaluation, Tangents
from hostcap_server.kernels.arrays import Indices
from hostcap_server.kernels.threads import Job
from hostcap_server.search.conservative import ConservativeSearch
from hostcap_server.search.cut_program import MARGIN
from hostcap_server.search.problem import Goal, Problem, default_gap
from hostcap_server.search.segments import find_boundary

# Limits this close at a boundary point give a cut each. Along a line they are all much alike.
_NEAR_EXCESS, _MOST_NEAR = -0.2, 16


def is_vertex(envelope: Evaluation) -> bool:
    """Acceptable with room for the rounding in a hull's weights.

    A limit that is met to the last digit is one that solar does not move, as at a bus tied to a
    source that is set at its limit.
    """
    return envelope.acceptable and not envelope.excess[envelope.above(-MARGIN)].any()


def learn_along_ray(
    job: Job, problem: Problem, capacity_mw: Floats, *, with_cuts: bool
) -> tuple[list[Floats], list[Cut]]:
    """The anchor, the last vertex on the ray from it through a point, and the cuts there."""
    anchors = anchors_of(job, problem)
    if not anchors or np.array_equal(anchors[0], capacity_mw):
        return list(anchors), []
    anchor, largest, envelope = anchors[0], problem.network.max_mw, problem.envelope
    step = capacity_mw - anchor
    moving = step != 0
    reach = np.min(np.where(step > 0, largest - anchor, -anchor)[moving] / step[moving])
    edge = np.clip(anchor + reach * step, 0.0, largest)
    inside, tried = (
        envelope.evaluate(job, anchor),
        envelope.evaluate(job, capacity_mw if reach >= 1 else edge),
    )
    if is_vertex(tried) and reach > 1:
        previous, inside, tried = inside, tried, envelope.evaluate(job, edge)
    else:
        previous = None
    last = tried if is_vertex(tried) else find_boundary(job, inside, tried, is_vertex, previous)
    if not with_cuts:
        return [anchor, last.capacity_mw], []
    there = problem.conservative.evaluate(job, last.capacity_mw)
    near = there.above(_NEAR_EXCESS, most=min(4 + len(anchor), _MOST_NEAR))
    return [anchor, last.capacity_mw], proven_cuts(job, problem, there, near)


def anchors_of(job: Job, problem: Problem) -> list[Floats]:
    """No solar if that is acceptable, else any vertex that can be found."""
    if problem.anchors is None:
        largest = problem.network.max_mw
        goal = Goal(
            np.zeros_like(largest), largest, np.ones_like(largest), default_gap(problem.network)
        )
        search = ConservativeSearch(job, problem, goal)
        for _ in search.find_acceptable():
            pass
        found = [] if search.best is None else [search.best.capacity_mw]
        problem.anchors = [at for at in found if is_vertex(problem.envelope.evaluate(job, at))]
    return problem.anchors


def proven_cuts(job: Job, problem: Problem, evaluation: Evaluation, limits: Indices) -> list[Cut]:
    """A cut for each limit: its tangent if that is proven, else the lossless one."""
    tangents = evaluation.tangents(limits)
    cuts = as_cuts(problem, tangents[tangents.proven])
    if len(unproven := np.setdiff1d(limits, tangents.limits[tangents.proven])):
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
