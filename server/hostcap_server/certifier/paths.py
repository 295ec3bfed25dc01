"""Where an adoption path leaves the acceptable set."""

from dataclasses import dataclass

import numpy as np

from hostcap.region.knowledge import Batch
from hostcap.risk import Limit
from hostcap.study import Floats
from hostcap_server.certifier.checker import Checker
from hostcap_server.certifier.regions import View

# As a share of the step.
_PRECISION = 1e-4


@dataclass(frozen=True, slots=True)
class Crossing:
    step: int
    limit: Limit | None
    capacity_mw: Floats | None = None
    share: float | None = None


async def find_crossing(checker: Checker, view: View, steps: Batch) -> Crossing | None:
    """Bisect the first step that is not acceptable. Most of the checks are hits."""
    checks = steps.checks()
    failing = np.flatnonzero(~checks.acceptable)
    if not len(failing):
        return None
    step = int(failing[0])
    start, end = steps.points[step - 1] if step else view.inner.no_solar, steps.points[step]
    limit = checks[step].limit
    if not step and not await checker.check(view, start, False, False):
        return Crossing(step, limit)
    inside, low, high = start, 0.0, 1.0
    while high - low > _PRECISION:
        middle = (low + high) / 2
        point = np.maximum(start + middle * (end - start), 0.0)
        check = await checker.check(view, point, False, False)
        if check.acceptable:
            inside, low = point, middle
        else:
            high, limit = middle, check.limit or limit
    return Crossing(step, limit, inside, low)
