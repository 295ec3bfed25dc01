"""Guessing a configuration's margin from the slopes at solved configurations."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from hostcap.checks import Estimate
from hostcap.lessons import Slope, Solved
from hostcap.region.fits import Fit, PlaneFit, SlopeFit, ValueFit
from hostcap.region.hull import CHUNK_VALUES
from hostcap.risk import Limit
from hostcap.study import Floats

# The newest configurations that are used. A fit takes the cube of this.
_MOST_SOLVED = 300
# A limit that was never among this many of the tightest has a neighbour that stands for it.
_LEADING = 2
# So few solves tell neither their spread nor the best fit.
_FEW = 5
# Values alone are fitted for a limit that was tight in this share of the solves, and in this many.
_USUALLY, _ENOUGH = 0.8, 20
# Errors count most at margins within about this of 0.
_NEAR = 0.02


class Estimator:
    """Limits are smooth one by one and their least margin is not, so each has its own fit."""

    def __init__(self, solved: Sequence[Solved]) -> None:
        solved = solved[-_MOST_SOLVED:]
        points = np.array([each.capacity_mw for each in solved])
        # Each site counts by how widely it varied, but one that hardly did must not outweigh all.
        # Nor may a solve far past a limit make all the others look close together.
        is_near = np.array([min(slope.margin for slope in each.slopes) > -1 for each in solved])
        spread = points[is_near if is_near.sum() > _FEW else slice(None)].std(axis=0)
        self._unit = np.maximum(spread, 0.1 * spread.mean()) if spread.any() else spread + 1.0
        self._scaled = points / self._unit
        slopes: dict[Limit, dict[int, Slope]] = defaultdict(dict)
        for index, each in enumerate(solved):
            for slope in each.slopes:
                slopes[slope.limit][index] = slope
        leading = (sorted(each.slopes, key=lambda s: s.margin)[:_LEADING] for each in solved)
        self._limits = list(dict.fromkeys(slope.limit for own in leading for slope in own))
        self._fits = [self._fit(slopes[limit]) for limit in self._limits]

    def estimate(self, points: Floats) -> list[Estimate]:
        step, found = max(1, CHUNK_VALUES // len(self._scaled)), []
        for start in range(0, len(points), step):
            part = points[start : start + step] / self._unit
            margins = np.array([fit.margins(part) for fit in self._fits])
            tightest = zip(margins.min(axis=0).tolist(), margins.argmin(axis=0), strict=True)
            found += [Estimate(least >= 0, least, self._limits[at]) for least, at in tightest]
        return found

    def _fit(self, slopes: dict[int, Slope]) -> Fit:
        """The fit that best foresees each solve from the others."""
        known = self._scaled[list(slopes)]
        margins = np.array([slope.margin for slope in slopes.values()])
        gradients = np.array([slope.margin_per_mw for slope in slopes.values()]) * self._unit

        def error(fit: Fit) -> float:
            return float(np.abs(np.tanh(fit.left_out / _NEAR) - np.tanh(margins / _NEAR)).sum())

        best: Fit = SlopeFit(known, margins, gradients)
        if len(known) > _FEW:
            best = min(best, PlaneFit(known, margins, gradients), key=error)
        if len(known) < max(_USUALLY * len(self._scaled), _ENOUGH):
            return best
        is_held = (known @ gradients.mean(axis=0)).std() < margins.std() / 2
        if is_held and (np.sign(best.left_out) != np.sign(margins)).any():  # tuning is slow
            best = min(best, ValueFit(known, margins), key=error)
        return best
