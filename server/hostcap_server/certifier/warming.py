"""Building a region ahead of time."""

import asyncio
from dataclasses import dataclass

import numpy as np

from hostcap.checks import Warming
from hostcap.region.knowledge import Knowledge, decide_all
from hostcap.region.polytope import Polytope
from hostcap.study import Floats
from hostcap_server.certifier.checker import Checker
from hostcap_server.certifier.regions import View

_SAMPLE = 1000
_CALLS_PER_SURVEY = 8


@dataclass(frozen=True, slots=True)
class _Survey:
    coverage: float
    hull_share: float
    questions: list[Floats]  # the most telling first


async def warm(
    checker: Checker, view: View, path: Floats | None, max_calls: int, target: float
) -> Warming:
    region, random, calls = view.inner, np.random.default_rng(0), 0
    largest = np.array((await checker.solver.study(view.setting.study_id)).max_mw)
    if path is None and not region.seeded and max_calls >= 2:
        await checker.seed(view)
        calls += 2

    def survey() -> _Survey:
        if path is None:
            return _survey_box(view.knowledge, largest, random)
        return _survey_path(view.knowledge, path)

    while (found := await checker.off_loop(survey)).hull_share < target and calls < max_calls:
        budget, before = min(calls + _CALLS_PER_SURVEY, max_calls), calls
        for point in found.questions:
            if (
                calls < budget
                and await asyncio.to_thread(view.knowledge.decide, point, False) is None
            ):
                await checker.ask_solver(view, point)
                calls += 1
        if calls == before:
            break
    await checker.off_loop(region.prune)
    return Warming(
        region=region.describe(),
        coverage=found.coverage,
        hull_share=found.hull_share,
        solver_calls=calls,
    )


def _survey_box(knowledge: Knowledge, largest: Floats, random: np.random.Generator) -> _Survey:
    """Ask about the corners of what no cut rejects: the hull falls furthest short of those."""
    cuts, size = knowledge.cuts, len(largest)
    outer = Polytope(cuts.normals, cuts.bounds, largest)
    inside_cuts = outer.sample(_SAMPLE, random)
    accepted = decide_all(knowledge, inside_cuts).acceptable
    hull_share = float(accepted.mean()) if len(accepted) else 1.0
    not_rejected = float((cuts.deepest(largest * random.random((_SAMPLE, size))) < 0).mean())

    questions, missed = [], inside_cuts[~accepted][: 4 * _CALLS_PER_SURVEY]
    centre, extent = inside_cuts.sum(axis=0) / _SAMPLE, inside_cuts.max(axis=0, initial=1e-9)
    for point in missed:
        corner = outer.furthest((point - centre) / extent**2)
        # A little inside the cuts, so that a corner that is already a vertex is not asked again.
        questions += [] if corner is None else [0.999 * corner]
    return _Survey(1 - not_rejected * (1 - hull_share), hull_share, [*questions, *missed])


def _survey_path(knowledge: Knowledge, path: Floats) -> _Survey:
    along = np.linspace(0, len(path) - 1, _SAMPLE)
    between = np.column_stack([np.interp(along, np.arange(len(path)), mw) for mw in path.T])
    # The steps come first, last to first: one far out often settles all before it.
    points = np.vstack([path[::-1], np.maximum(between, 0.0)])
    accepted = decide_all(knowledge, points).acceptable
    undecided = ~accepted & (knowledge.cuts.deepest(points) < 0)
    hull_share = accepted.sum() / (accepted | undecided).sum() if undecided.any() else 1.0
    return _Survey(1 - float(undecided.mean()), float(hull_share), list(points[undecided]))
