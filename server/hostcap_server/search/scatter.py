"""Seeded guesses at a better configuration, for limits that no slope describes."""

import numpy as np

from hostcap.study import Floats
from hostcap_server.search.cut_program import CutProgram
from hostcap_server.search.problem import Goal

_MOST_DRAWS = 200
# Powers of a uniform number: from a share for every site to nearly all at one.
_SPARSENESS = (1, 1, 3, 8, 30)
# Multiples of the best configuration's total that are looked at along each direction.
_SIZES = np.geomspace(0.5, 1000, 200)[:, None]
_LEAST_GAIN = 1.02


class Scatter:
    """A guess may pass a plane by the `noise`. The same questions get the same guesses."""

    def __init__(self, goal: Goal, typical_mw: float, noise: float) -> None:
        self._goal, self._noise, self._random = goal, noise, np.random.default_rng(0)
        self._least_mw = 0.01 * typical_mw
        self._span = np.minimum(goal.upper_mw - goal.lower_mw, typical_mw) * (goal.weights > 0)

    def guess(self, planes: CutProgram, best: Floats, near: Floats | None) -> Floats | None:
        """A point inside the planes that beats `best`, roughly towards `near` if that is given."""
        goal, random = self._goal, self._random
        size = max(float((best - goal.lower_mw).sum()), self._least_mw)
        to_beat = _LEAST_GAIN * goal.value(best)
        for _ in range(_MOST_DRAWS):
            way = self._span * random.random(len(best)) ** random.choice(_SPARSENESS)
            if near is not None:
                own = (near - goal.lower_mw) * random.lognormal(0, 0.3, len(best))
                way = own + 0.15 * way * own.sum() / (way.sum() or 1.0)
            ray = np.minimum(goal.lower_mw + size * _SIZES * way / (way.sum() or 1), goal.upper_mw)
            inside = ray[(ray @ planes.gradient.T <= planes.bound + self._noise).all(axis=1)]
            if len(inside) and goal.value(inside[-1]) > to_beat:
                better = [point for point in inside if goal.value(point) > to_beat]
                return np.asarray(better[int(len(better) * random.random() ** 2)])
        return None
