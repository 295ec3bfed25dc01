"""Whether a point lies in one of the inner polytopes, most of which are plain boxes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hostcap.lessons import HalfSpace, InnerPolytope
from hostcap.region.hull import CHUNK_VALUES
from hostcap.study import Floats


class Sides:
    """One polytope with half-spaces, as a matrix."""

    def __init__(self, polytope: InnerPolytope) -> None:
        self.polytope = polytope
        self._normals = np.array([side.coefficients for side in polytope.half_spaces])
        self._bounds = np.array([side.bound_mw for side in polytope.half_spaces])

    def holds(self, point: Floats) -> bool:
        within = _within(self.polytope, point)
        return bool(within and (self._normals @ point <= self._bounds).all())

    def holds_many(self, points: Floats) -> NDArray[np.bool_]:
        inside = _within(self.polytope, points)
        rows, step = np.flatnonzero(inside), max(1, CHUNK_VALUES // len(self._bounds))
        for part in np.split(rows, range(step, len(rows), step)):
            inside[part] = (points[part] @ self._normals.T <= self._bounds).all(axis=1)
        return inside

    def nearest(self, point: Floats) -> HalfSpace:
        return self.polytope.half_spaces[int((self._bounds - self._normals @ point).argmin())]


class Polytopes:
    """Inner polytopes that never change."""

    def __init__(self, polytopes: Sequence[InnerPolytope] = ()) -> None:
        self.sided = [Sides(each) for each in polytopes if each.half_spaces]
        self.boxes = [each for each in polytopes if not each.half_spaces]
        self._lower = np.array([box.lower_mw for box in self.boxes])
        self._upper = np.array([box.upper_mw for box in self.boxes])

    @property
    def all(self) -> list[InnerPolytope]:
        return [*(each.polytope for each in self.sided), *self.boxes]

    def extended(self, polytopes: Sequence[InnerPolytope]) -> "Polytopes":
        if not polytopes:
            return self
        grown = Polytopes([*self.boxes, *polytopes])
        grown.sided = self.sided + grown.sided
        return grown

    def since(self, older: "Polytopes") -> "Polytopes":
        """Those that the older ones lack."""
        if self is older:
            return Polytopes()
        known = set(older.boxes)
        newer = Polytopes([box for box in self.boxes if box not in known])
        newer.sided = [each for each in self.sided if each not in older.sided]
        return newer

    def sides_around(self, point: Floats) -> Sides | None:
        for each in self.sided:
            if each.holds(point):
                return each
        return None

    def box_around(self, point: Floats) -> InnerPolytope | None:
        if self.boxes:
            # The largest plant alone rules out most boxes.
            site = point.argmax()
            (tall,) = (self._upper[:, site] >= point[site]).nonzero()
            high_enough = tall[(self._upper[tall] >= point).all(axis=1)]
            for index in high_enough[(self._lower[high_enough] <= point).all(axis=1)][:1]:
                return self.boxes[int(index)]
        return None

    def in_sides(self, points: Floats) -> NDArray[np.bool_]:
        inside = np.zeros(len(points), np.bool_)
        for each in self.sided:
            inside[~inside] = each.holds_many(points[~inside])
        return inside

    def in_boxes(self, points: Floats) -> NDArray[np.bool_]:
        inside = np.zeros(len(points), np.bool_)
        if self.boxes:
            site = points.argmax(axis=1)
            largest = points[np.arange(len(points)), site]
            for box in self.boxes:
                rows = np.flatnonzero(~inside & (largest <= box.upper_mw[site]))
                inside[rows] = _within(box, points[rows])
        return inside

    def redundant_boxes(self) -> list[InnerPolytope]:
        """Those inside another box, or inside the half-spaces."""
        if not self.boxes:
            return []
        redundant = np.zeros(len(self.boxes), np.bool_)
        for each in self.sided:  # no coefficient is negative, so two corners tell
            redundant |= each.holds_many(self._lower) & each.holds_many(self._upper)
        for index, box in enumerate(self.boxes):
            site = box.upper_mw.argmax()
            others = np.flatnonzero(~redundant & (self._upper[:, site] >= box.upper_mw[site]))
            others = others[others != index]
            around = (self._upper[others] >= box.upper_mw) & (self._lower[others] <= box.lower_mw)
            redundant[index] |= around.all(axis=1).any()
        return [box for box, spare in zip(self.boxes, redundant, strict=True) if spare]


def _within(box: InnerPolytope, points: Floats) -> NDArray[np.bool_]:
    return np.asarray(((points >= box.lower_mw) & (points <= box.upper_mw)).all(axis=-1))
