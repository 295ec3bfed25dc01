"""Building a region ahead of time."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from hostcap.checks import Warming
from hostcap.errors import ModelNotApplicableError
from hostcap.region.batch import decide_all
from hostcap.region.cuts import Cuts
from hostcap.region.knowledge import Knowledge
from hostcap.region.polytope import Polytope
from hostcap.study import Floats
from hostcap_server.certifier.checker import Checker, decide_within_budget
from hostcap_server.certifier.view import View

_SAMPLE = 1000
_RIVAL_RAYS = 4
_CALLS_PER_SURVEY = 8
_PRUNING_SECONDS = 5.0

_Accepts = Callable[[Floats], NDArray[np.bool_]]


@dataclass(frozen=True, slots=True)
class _Survey:
    coverage: float
    hull_share: float
    questions: list[Floats]  # the most telling first


async def warm(
    checker: Checker, view: View, path: Floats | None, max_calls: int, target: float
) -> Warming:
    largest = np.array((await checker.solver.study(view.setting.study_id)).max_mw)
    convex = view if view.convex else await checker.regions.open(view.inner.setting)
    try:
        return await _warm_convex(checker, convex, largest, path, max_calls, target)
    except ModelNotApplicableError:
        if view.convex:
            raise
    return await _warm_estimates(checker, view, largest, path, max_calls)


async def _warm_convex(
    checker: Checker, view: View, largest: Floats, path: Floats | None, most: int, target: float
) -> Warming:
    region, learner, random, calls = view.inner, checker.learner, np.random.default_rng(0), 0
    if (path is None or not region.has_few_sites) and most >= 2:
        calls += await learner.lay_groundwork(view)

    def accepts(points: Floats) -> NDArray[np.bool_]:
        knowledge = view.knowledge
        decide = partial(decide_within_budget, view, knowledge)
        return decide_all(knowledge, points, decide=decide).checks().acceptable

    def survey() -> _Survey:
        if path is None:
            return _survey_box(view.knowledge.cuts, accepts, largest, random)
        return _survey_path(view.knowledge.cuts, accepts, path)

    while (found := await learner.off_loop(survey)).hull_share < target and calls < most:
        budget, before = min(calls + _CALLS_PER_SURVEY, most), calls
        for point in found.questions:
            if calls == budget:
                break
            if (
                await asyncio.to_thread(decide_within_budget, view, view.knowledge, point, False)
                is None
            ):
                await learner.ask(view, point, None)
                calls += 1
        if calls == before:
            break
    await learner.prune(region, _PRUNING_SECONDS)
    return Warming(
        region=region.describe(),
        coverage=found.coverage,
        hull_share=found.hull_share,
        solver_calls=calls,
    )


async def _warm_estimates(
    checker: Checker, view: View, largest: Floats, path: Floats | None, most: int
) -> Warming:
    """Solve configurations near the estimated boundary, where a slope is worth most."""
    random, calls = np.random.default_rng(view.home.solver_calls), 0
    for _ in range(most):
        if path is None:
            choices = [_rays(largest, random) for _ in range(_RIVAL_RAYS)]
        else:
            choices = [path[random.permutation(len(path))[:_SAMPLE]]]
        point = await asyncio.to_thread(_least_known, view.knowledge, choices)
        if point is None:
            break
        await checker.learner.ask(view, point, None)
        view, calls = await checker.regions.settled(view), calls + 1
    solved = view.knowledge.memory.checks
    share = 0.0 if path is None else fmean(step.tobytes() in solved for step in path)
    return Warming(region=view.home.describe(), coverage=share, hull_share=0.0, solver_calls=calls)


def _rays(largest: Floats, random: np.random.Generator) -> Floats:
    """Sizes from a millionth up, in one random direction in which some sites may have nothing."""
    built = random.random(len(largest)) < random.uniform(0.3, 1.3)
    built[random.integers(len(largest))] = True
    sizes = np.geomspace(1e-6, 1, _SAMPLE)
    return np.outer(sizes, largest * built * random.uniform(0.2, 1, len(largest)))


def _least_known(knowledge: Knowledge, choices: list[Floats]) -> Floats | None:
    """Of each set's most doubtful point, the furthest from all solves. Most rays meet one limit."""
    found = [point for each in choices if (point := _most_doubtful(knowledge, each)) is not None]
    solved = np.array([each.capacity_mw for each in knowledge.memory.solved])
    if not found or not len(solved):
        return found[0] if found else None
    return max(found, key=lambda point: float(np.abs(solved - point).sum(axis=1).min()))


def _most_doubtful(knowledge: Knowledge, points: Floats) -> Floats | None:
    """Of those not yet solved, the one with the least estimated margin either way."""
    points = points[[point.tobytes() not in knowledge.memory.checks for point in points]]
    if not len(points):
        return None
    margins = [abs(each.margin) for each in knowledge.memory.estimates(points)]
    # A limit that solar does not move gives many the same margin. The last on a ray teaches most.
    return np.array(points[-1 - np.round(margins, 9)[::-1].argmin() if margins else 0])


def _survey_box(
    cuts: Cuts, accepts: _Accepts, largest: Floats, random: np.random.Generator
) -> _Survey:
    """Ask about the corners of what no cut rejects: the hull falls furthest short of those."""
    size = len(largest)
    outer = Polytope(cuts.normals, cuts.bounds, largest)
    inside_cuts = outer.sample(_SAMPLE, random)
    accepted = accepts(inside_cuts)
    hull_share = float(accepted.mean()) if len(accepted) else 1.0
    not_rejected = float((cuts.deepest(largest * random.random((_SAMPLE, size))) < 0).mean())

    questions, missed = [], inside_cuts[~accepted][: 4 * _CALLS_PER_SURVEY]
    centre, extent = inside_cuts.sum(axis=0) / _SAMPLE, inside_cuts.max(axis=0, initial=1e-9)
    for point in missed:
        corner = outer.furthest((point - centre) / extent**2)
        # A little inside the cuts, so that a corner that is already a vertex is not asked again.
        questions += [] if corner is None else [0.999 * corner]
    return _Survey(1 - not_rejected * (1 - hull_share), hull_share, [*questions, *missed])


def _survey_path(cuts: Cuts, accepts: _Accepts, path: Floats) -> _Survey:
    along = np.linspace(0, len(path) - 1, _SAMPLE)
    between = np.column_stack([np.interp(along, np.arange(len(path)), mw) for mw in path.T])
    # The steps come first, last to first: one far out often settles all before it.
    points = np.vstack([path[::-1], np.maximum(between, 0.0)])
    accepted = accepts(points)
    undecided = ~accepted & (cuts.deepest(points) < 0)
    hull_share = accepted.sum() / (accepted | undecided).sum() if undecided.any() else 1.0
    return _Survey(1 - float(undecided.mean()), float(hull_share), list(points[undecided]))
