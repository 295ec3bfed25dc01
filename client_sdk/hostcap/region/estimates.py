"""Guessing a configuration's margin from the slopes at solved configurations."""

from collections.abc import Sequence

import numpy as np

from hostcap.checks import Estimate
from hostcap.lessons import Solved
from hostcap.region.hull import CHUNK_VALUES
from hostcap.risk import Limit
from hostcap.study import Floats

# The newest configurations that are used. More would cost time and add little.
_MOST_SOLVED = 400
# A slope's weight falls with this power of its squared distance.
_FALL = 3


class Estimator:
    """Each limit's margin is a mean of its tangent planes, in which the nearest count most.

    The limits are smooth one by one, and their least margin is not. So they are kept apart.
    """

    def __init__(self, solved: Sequence[Solved]) -> None:
        solved = solved[-_MOST_SOLVED:]
        self._points = np.array([each.capacity_mw for each in solved])
        numbers: dict[Limit, int] = {}
        planes = sorted(
            (
                (numbers.setdefault(slope.limit, len(numbers)), index, slope)
                for index, each in enumerate(solved)
                for slope in each.slopes
            ),
            key=lambda plane: plane[0],
        )
        self._limits = list(numbers)
        self._first_plane = np.searchsorted([plane[0] for plane in planes], range(len(numbers)))
        self._point_of_plane = np.array([index for _, index, _ in planes])
        self._gradients = np.array([slope.margin_per_mw for *_, slope in planes])
        rise = (self._gradients * self._points[self._point_of_plane]).sum(axis=1)
        self._at_zero = np.array([slope.margin for *_, slope in planes]) - rise

    def estimate(self, points: Floats) -> list[Estimate]:
        step, found = max(1, CHUNK_VALUES // len(self._at_zero)), []
        for start in range(0, len(points), step):
            margins = self._margins(points[start : start + step])
            tightest = zip(margins.min(axis=1).tolist(), margins.argmin(axis=1), strict=True)
            found += [Estimate(least >= 0, least, self._limits[at]) for least, at in tightest]
        return found

    def _margins(self, points: Floats) -> Floats:
        """Points × limits."""
        known = self._points
        squared = (points**2).sum(axis=1)[:, None] - 2 * points @ known.T + (known**2).sum(axis=1)
        weights = (np.maximum(squared, 1e-18) ** -_FALL)[:, self._point_of_plane]
        planes = self._at_zero + points @ self._gradients.T
        total, weight = (
            np.add.reduceat(each, self._first_plane, axis=1) for each in (weights * planes, weights)
        )
        return np.asarray(total / weight)
