"""Guessing a configuration's margin from the slopes at solved configurations."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from hostcap.checks import Estimate
from hostcap.lessons import Slope, Solved
from hostcap.region.hull import CHUNK_VALUES
from hostcap.risk import Limit
from hostcap.study import Floats

# The newest configurations that are used. A fit takes the cube of this.
_MOST_SOLVED = 300
# A limit that was never among this many of the tightest has a neighbour that stands for it.
_LEADING = 2
# How far a margin may lie off the fit, as a distance. Discrete controls make margins noisy.
_NOISE = 0.3


class _Fit:
    """One limit's margin, by ordinary kriging with a variogram that is linear in the distance."""

    def __init__(self, slopes: dict[int, Slope], points: Floats, distances: Floats) -> None:
        self._at = at = np.array(list(slopes))
        gradients = np.array([slope.margin_per_mw for slope in slopes.values()])
        margins = np.array([slope.margin for slope in slopes.values()])
        system = np.pad(distances[np.ix_(at, at)] - _NOISE * np.eye(len(at)), (0, 1))
        system[-1, :-1] = system[:-1, -1] = 1.0
        levels = margins - (gradients * points[at]).sum(axis=1) / 2
        known = np.pad(np.column_stack([levels, gradients, points[at]]), ((0, 1), (0, 0)))
        self._weights = np.linalg.solve(system, known)

    def margins(self, points: Floats, distances: Floats) -> Floats:
        """Halfway between a mean of the tangent planes and the plane of the mean gradient.

        Where the margin curves, the two err to opposite sides.
        """
        mean, sites = distances[:, self._at] @ self._weights[:-1] + self._weights[-1], len(points.T)
        gradient, centre = mean[:, 1 : 1 + sites], mean[:, 1 + sites :]
        return np.asarray(mean[:, 0] + (gradient * (points - centre / 2)).sum(axis=1))


class Estimator:
    """Limits are smooth one by one and their least margin is not, so each has its own fit."""

    def __init__(self, solved: Sequence[Solved]) -> None:
        solved = solved[-_MOST_SOLVED:]
        points = np.array([each.capacity_mw for each in solved])
        # Each site counts by how widely it varied, but one that hardly did must not outweigh all.
        spread = points.std(axis=0)
        self._unit = np.maximum(spread, 0.1 * spread.mean()) if spread.any() else spread + 1.0
        self._scaled = points / self._unit
        slopes: dict[Limit, dict[int, Slope]] = defaultdict(dict)
        for index, each in enumerate(solved):
            for slope in each.slopes:
                slopes[slope.limit][index] = slope
        leading = (sorted(each.slopes, key=lambda s: s.margin)[:_LEADING] for each in solved)
        self._limits = list(dict.fromkeys(slope.limit for own in leading for slope in own))
        distances = self._distances(points)
        self._fits = [_Fit(slopes[limit], points, distances) for limit in self._limits]

    def estimate(self, points: Floats) -> list[Estimate]:
        step, found = max(1, CHUNK_VALUES // len(self._scaled)), []
        for start in range(0, len(points), step):
            part = points[start : start + step]
            distances = self._distances(part)
            margins = np.array([fit.margins(part, distances) for fit in self._fits])
            tightest = zip(margins.min(axis=0).tolist(), margins.argmin(axis=0), strict=True)
            found += [Estimate(least >= 0, least, self._limits[at]) for least, at in tightest]
        return found

    def _distances(self, points: Floats) -> Floats:
        """Points × solved configurations."""
        new, known = points / self._unit, self._scaled
        squared = (new**2).sum(axis=1)[:, None] - 2 * new @ known.T + (known**2).sum(axis=1)
        return np.asarray(np.sqrt(np.maximum(squared, 0.0)))
