"""The part of a box that no cut rejects."""

import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hostcap.region import lp
from hostcap.study import Floats


class Polytope:
    """The points from 0 to `upper` with `normals @ point ≤ bounds`."""

    def __init__(self, normals: Floats, bounds: Floats, upper: Floats) -> None:
        self._normals, self._bounds, self._upper = normals, bounds, upper
        self._program: Any = lp.new_program()
        self._program.addVars(len(upper), np.zeros(len(upper)), upper)
        lower = np.full(len(bounds), -np.inf)
        self._program.addRows(len(bounds), lower, bounds, *lp.sparse(normals))

    def furthest(self, direction: Floats, deadline: float = np.inf) -> Floats | None:
        """The corner that lies furthest that way; None if there is none."""
        columns = np.arange(len(direction), dtype=np.int32)
        self._program.changeColsCost(len(direction), columns, -direction)
        solved = lp.solve(self._program, deadline)
        return lp.solution(self._program, 0.0, self._upper) if solved else None

    def needed(self, deadline: float = np.inf) -> NDArray[np.bool_]:
        """Which cuts to keep so that the polytope stays the same. Those not tried in time stay."""
        keep = np.ones(len(self._bounds), np.bool_)
        for row, (normal, bound) in enumerate(zip(self._normals, self._bounds, strict=True)):
            if time.monotonic() > deadline:
                break
            self._program.changeRowBounds(row, -np.inf, bound + 1.0)
            corner = self.furthest(normal, deadline)
            keep[row] = corner is None or normal @ corner > bound
            self._program.changeRowBounds(row, -np.inf, bound if keep[row] else np.inf)
        return keep

    def sample(self, count: int, random: np.random.Generator) -> Floats:
        """Points spread about evenly over its volume, by hit-and-run; none if it is empty."""
        size, start = len(self._upper), self._interior_point()
        if start is None:
            return np.empty((0, size))
        points = np.tile(start, (count, 1))
        slack = self._bounds - points @ self._normals.T
        # Along one axis at a time, so that a site that is held at 0 stops no move.
        for axis in np.tile(np.arange(size), max(3, 100 // size)).tolist():
            room, slope = np.maximum(slack, 0.0), self._normals[:, axis]
            up = (room[:, slope > 0] / slope[slope > 0]).min(axis=1, initial=np.inf)
            down = (room[:, slope < 0] / slope[slope < 0]).max(axis=1, initial=-np.inf)
            lowest = np.maximum(points[:, axis] + down, 0.0)
            highest = np.minimum(points[:, axis] + up, self._upper[axis])
            moved = lowest + random.random(count) * (highest - lowest)
            slack -= np.outer(moved - points[:, axis], slope)
            points[:, axis] = moved
        return points

    def _interior_point(self) -> Floats | None:
        """A mean of points on its surface. If it holds 0, those on the axes need no program."""
        size = len(self._upper)
        if (self._bounds > 0).all():
            steepest = (self._normals / self._bounds[:, None]).max(axis=0, initial=1e-300)
            return np.asarray(np.minimum(self._upper, 1 / steepest) / (size + 1))
        found = [self.furthest(way) for way in (*np.eye(size), -np.ones(size))]
        corners = [corner for corner in found if corner is not None]
        return np.mean(corners, axis=0) if len(corners) > size else None
