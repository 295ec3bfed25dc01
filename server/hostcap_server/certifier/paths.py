"""Where an adoption path leaves the acceptable set."""

from dataclasses import dataclass

import numpy as np

from hostcap.region.batch import Batch
from hostcap.risk import Limit
from hostcap.study import Floats
from hostcap_server.certifier.checker import Checker
from hostcap_server.certifier.view import View

# Only these marks along a step are tried, so the answer does not depend on what the region knew.
_MARKS = 10_000
_MOST_GUIDED_TRIES = 8


@dataclass(frozen=True, slots=True)
class Crossing:
    step: int
    limit: Limit | None
    capacity_mw: Floats | None = None
    share: float | None = None


async def find_crossing(checker: Checker, view: View, steps: Batch) -> Crossing | None:
    """Narrow down the first step that is not acceptable."""
    checks = steps.checks()
    failing = np.flatnonzero(~checks.acceptable)
    if not len(failing):
        return None
    step = int(failing[0])
    start, end = steps.points[step - 1] if step else view.inner.no_solar, steps.points[step]
    limit = checks[step].limit
    if not step and not await checker.check(view, start, False, False):
        return Crossing(step, limit)
    inside, low, high, tries = start, 0, _MARKS, 0
    while high - low > 1:
        guided, tries = view.convex and tries < _MOST_GUIDED_TRIES, tries + 1
        middle = _next_mark(low, high, view.knowledge.cuts.reach(start, end) if guided else np.inf)
        point = np.maximum(start + middle / _MARKS * (end - start), 0.0)
        check = await checker.check(view, point, False, False)
        if check.acceptable:
            inside, low = point, middle
        else:
            high, limit = middle, check.limit or limit
    return Crossing(step, limit, inside, low / _MARKS)


def _next_mark(low: int, high: int, cut: float) -> int:
    """Just short of the nearest cut, then just past it; without one to go by, the middle.

    A try that fails brings a nearer cut, so this is Newton's method from the outside.
    """
    short = int(np.clip(cut, 0.0, 1.0) * _MARKS)
    return next((mark for mark in (short, short + 1) if low < mark < high), (low + high) // 2)
