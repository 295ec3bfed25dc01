"""Where a search may look: a box, a segment or one point."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hostcap.study import Floats


@dataclass(frozen=True, slots=True)
class Domain:
    """The configurations `origin + directions @ step`, worth `offset + gain @ step`.

    Each step is from 0 to 1. Without any gain, one acceptable configuration is as good as another.
    """

    origin: Floats
    directions: Floats  # sites × steps, in MW
    gain: Floats
    offset: float
    ceiling: Floats  # by site; configurations are clipped to it against rounding

    @classmethod
    def box(cls, lower: Floats, upper: Floats, weights: Floats | None = None) -> Self:
        weights = np.zeros(len(lower)) if weights is None else weights
        directions = np.diag(upper - lower)[:, upper > lower]
        return cls(lower, directions, weights @ directions, float(weights @ lower), upper)

    @classmethod
    def ray(cls, origin: Floats, through: Floats, ceiling: Floats) -> Self:
        """The ray from one point through another, up to the sites' bounds. Far is worth more."""
        moving = through != origin
        way = through - origin
        reach = (np.where(way > 0, ceiling - origin, -origin)[moving] / way[moving]).min()
        length, offset = np.linalg.norm(reach * way), float(np.linalg.norm(origin))
        return cls(origin, reach * way[:, None], np.array([length]), offset, ceiling)

    def without_gain(self) -> Self:
        return replace(self, gain=np.zeros(len(self.gain)))

    def at(self, step: Floats) -> Floats:
        return (self.origin + self.directions @ step).clip(0, self.ceiling)

    def value(self, step: Floats) -> float:
        return self.offset + float(self.gain @ step)

    @property
    def lengths(self) -> Floats:
        return np.asarray(np.linalg.norm(self.directions, axis=0))

    @property
    def steepest_gain(self) -> float:
        """The most that a MW in any direction is worth, or 1 if nothing is worth anything."""
        return float((np.abs(self.gain) / self.lengths).max(initial=0.0)) or 1.0
