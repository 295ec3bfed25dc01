"""Whether a point is a weighted mean of vertices, in any number of dimensions.

Give each vertex a cost, and let a linear program find the cheapest weights for a point. Its bases
are simplices that tile the hull, and a point lies in the one whose dual plane is highest there. So
the simplices that answered before are kept, one product picks the candidate among them, and the
program runs only for a point in a simplex not yet seen. No facet is ever listed.

None of that is trusted: a point is inside only if its weights are not negative and give it back.
"""

import threading
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hostcap.region import lp
from hostcap.study import Floats

# How closely the weights must give back each coordinate, as a share of it. Rounding alone: a
# vertex keeps a thousand times more room than this from every limit.
ROUNDING = 1e-12
SIMPLEX_BYTES = 4 * 2**20
# A simplex with more corners is too thin to be met twice.
_MOST_CORNERS = 24
CHUNK_VALUES = 2**17

Indices = NDArray[np.intp]


@dataclass(frozen=True, slots=True)
class _Simplices:
    """For d = sites + 1 and c corners, padded with zeros: one entry per simplex in each array."""

    duals: Floats  # d
    inverses: Floats  # c × d, from a point to its weights
    corners: Floats  # d × c, and back

    def __len__(self) -> int:
        return len(self.duals)

    def __getitem__(self, kept: Any) -> "_Simplices":
        return _Simplices(self.duals[kept], self.inverses[kept], self.corners[kept])


@dataclass(frozen=True, slots=True)
class Mixture:
    """Weights that sum to 1, and their vertices (one a row)."""

    weights: Floats
    vertices: Floats


class Hull:
    """Vertices that never change. Threads may share it. Points have a last coordinate of 1."""

    def __init__(self, vertices: Floats, smaller: "Hull | None" = None) -> None:
        """`smaller` is a hull of the first few of the same vertices, whose simplices are taken."""
        self.vertices = vertices
        self._lifted = lift(vertices)
        self._lowest = self._lifted.min(axis=0, initial=np.inf)
        self._highest = self._lifted.max(axis=0, initial=-np.inf)
        # Every simplex gets the first vertex as a corner, which makes them few. The small
        # differences settle ties between vertices that lie in one plane.
        self._costs = 1 + 1e-3 * (np.arange(len(vertices)) ** 2 * 0.6180339887498949 % 1)
        self._costs[:1] = 0.0
        size = self._lifted.shape[1]
        self._width = min(size, _MOST_CORNERS)
        self._most_simplices = max(1, SIMPLEX_BYTES // (8 * size * (1 + 2 * self._width)))
        self._simplices = _Simplices(
            np.empty((0, size)), np.empty((0, self._width, size)), np.empty((0, size, self._width))
        )
        if smaller is not None:
            known, new = smaller._simplices, slice(len(smaller.vertices), None)
            self._simplices = known[(known.duals @ self._lifted[new].T <= self._costs[new]).all(1)]
        self._program: Any = None
        self._lock = threading.Lock()

    def recall(self, point: Floats) -> Mixture | None:
        """The point's weights, if a known simplex has it. Never runs the program."""
        known = self._simplices
        if not len(known) or (point > self._highest).any():
            return None
        best = (known.duals @ point).argmax()
        weights, inside = _weigh(known.inverses[best], known.corners[best], point)
        return Mixture(weights, known.corners[best, :-1].T) if inside else None

    def recall_many(self, points: Floats) -> NDArray[np.bool_]:
        """Which points a known simplex has."""
        known, inside = self._simplices, np.zeros(len(points), np.bool_)
        if len(known):
            step = max(1, CHUNK_VALUES // max(len(known), known.inverses[0].size))
            for start in range(0, len(points), step):
                part = points[start : start + step]
                best = (part @ known.duals.T).argmax(axis=1)
                inside[start : start + step] = _weigh(
                    known.inverses[best], known.corners[best], part
                )[1]
        inside &= (points <= self._highest).all(axis=1)
        return inside

    def find(self, point: Floats) -> Mixture | None:
        """The point's weights, or None if it is not shown to be inside."""
        if not self.may_hold(point):
            return None
        return self.recall(point) or self._solve_for(point)

    @property
    def tiling(self) -> object:
        """Another object whenever `recall` may know more."""
        return self._simplices

    def may_hold(self, point: Floats) -> bool:
        """False for most points that are not worth a program."""
        if not ((point >= self._lowest) & (point <= self._highest)).all():
            return False
        if point.all():
            return True
        # A vertex with capacity at a site where the point has none can carry no weight.
        usable = self._lifted[~self._lifted[:, point == 0].any(axis=1)]
        return bool((point <= usable.max(axis=0, initial=-np.inf)).all())

    def needed(self, deadline: float = np.inf) -> NDArray[np.bool_]:
        """Which vertices to keep so that the hull stays the same.

        The first is always kept, and so are those that are not tried in time.
        """
        keep, program = np.ones(len(self.vertices), np.bool_), self._new_program()
        for index in range(1, len(keep)):
            if time.monotonic() > deadline:
                break
            program.changeColBounds(index, 0.0, 0.0)
            point = self._lifted[index]
            found = self._basis(program, point, deadline)
            if found is not None and _weigh_afresh(self._lifted[found[0]].T, point)[2]:
                keep[index] = False
            else:
                program.changeColBounds(index, 0.0, np.inf)
        return keep

    def _solve_for(self, point: Floats) -> Mixture | None:
        with self._lock:
            self._program = self._program or self._new_program()
            found = self._basis(self._program, point)
            if found is None:
                return None
            corners, dual = self._lifted[found[0]].T, found[1]
            inverse, weights, inside = _weigh_afresh(corners, point)
            if inside and len(weights) <= self._width:
                self._keep(dual, inverse, corners)
        return Mixture(weights, corners[:-1].T) if inside else None

    def _keep(self, dual: Floats, inverse: Floats, corners: Floats) -> None:
        known, spare = self._simplices, self._width - len(inverse)
        known = known[max(0, len(known) + 1 - self._most_simplices) :]
        self._simplices = _Simplices(
            np.concatenate([known.duals, [dual]]),
            np.concatenate([known.inverses, [np.pad(inverse, ((0, spare), (0, 0)))]]),
            np.concatenate([known.corners, [np.pad(corners, ((0, 0), (0, spare)))]]),
        )

    def _new_program(self) -> Any:
        count, size = self._lifted.shape
        program = lp.new_program()
        program.addRows(size, np.zeros(size), np.zeros(size), *lp.sparse(np.empty((size, 0))))
        upper = np.full(count, np.inf)
        program.addCols(count, self._costs, np.zeros(count), upper, *lp.sparse(self._lifted))
        return program

    def _basis(
        self, program: Any, point: Floats, deadline: float = np.inf
    ) -> tuple[Indices, Floats] | None:
        """The vertices that carry weight at the optimum, and the dual."""
        for row, value in enumerate(point.tolist()):
            program.changeRowBounds(row, value, value)
        if not lp.solve(program, deadline):
            return None
        solution = program.getSolution()
        return np.flatnonzero(np.array(solution.col_value) > 0), np.array(solution.row_dual)


def lift(points: Floats) -> Floats:
    """The points with a last coordinate of 1, which makes weights that give them sum to 1."""
    lifted = np.ones((*points.shape[:-1], points.shape[-1] + 1))
    lifted[..., :-1] = points
    return lifted


def _weigh_afresh(corners: Floats, point: Floats) -> tuple[Floats, Floats, bool]:
    """The corners' inverse, the point's weights, and whether they prove it inside."""
    try:
        square = corners.shape[0] == corners.shape[1]
        inverse: Any = np.linalg.inv(corners) if square else np.linalg.pinv(corners)
    except np.linalg.LinAlgError:
        inverse = np.zeros(corners.T.shape)
    return inverse, *_weigh(inverse, corners, point)


def _weigh(inverse: Floats, corners: Floats, points: Floats) -> tuple[Floats, Any]:
    """The weights of one point or of many, each in its simplex, and whether they are a proof."""
    columns = points[..., None]
    weights = inverse @ columns
    weights += inverse @ (columns - corners @ weights)  # a thin simplex has a poor inverse
    weights[weights < 1e-14] = 0.0
    inside = np.abs(corners @ weights - columns) <= ROUNDING * columns
    return weights[..., 0], inside[..., 0].all(axis=-1)
