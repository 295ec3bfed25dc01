"""All that is known of one setting: the paper's Algorithm 1, short of the solver."""

from dataclasses import dataclass, field, replace

import numpy as np

from hostcap.checks import Check, CheckSource
from hostcap.lessons import InnerPolytope
from hostcap.region.cuts import Cuts
from hostcap.region.hull import Hull, Mixture, lift
from hostcap.region.inner import Polytopes
from hostcap.region.memory import Memory
from hostcap.risk import Verdict
from hostcap.study import Floats

# Equal to a caller. The certifier tells them apart, to see which kind of learning pays.
IN_HULL, IN_HALF_SPACES, IN_BOX, AT_POINT = (
    Check(Verdict.ACCEPTABLE, CheckSource.INNER_HULL) for _ in range(4)
)
NOT_DECIDED = Check(Verdict.UNDECIDED, None)


@dataclass(frozen=True, slots=True, eq=False)
class Knowledge:
    """What decides a setting's checks at one moment. It never changes, so threads share it.

    `points` holds the bytes of configurations that are acceptable, but no proof of any other.
    """

    hull: Hull
    cuts: Cuts
    points: frozenset[bytes] = frozenset()
    polytopes: Polytopes = field(default_factory=Polytopes)
    memory: Memory = field(default_factory=Memory)

    @classmethod
    def empty(cls, sites: int) -> "Knowledge":
        return cls(Hull(np.empty((0, sites))), Cuts([], sites))

    def recall(self, point: Floats, with_weights: bool) -> Check | None:
        """The answer, if it takes no linear program."""
        if (rejection := self.cuts.rejection(point)) is not None:
            return rejection
        if (sides := self.polytopes.sides_around(point)) is not None:
            if not with_weights:
                return IN_HALF_SPACES
            return replace(_in_box(point, sides.polytope), half_space=sides.nearest(point))
        if (key := point.tobytes()) in self.points:
            return _mixed(Mixture(np.ones(1), point[None])) if with_weights else AT_POINT
        if (box := self.polytopes.box_around(point)) is not None:
            return _in_box(point, box) if with_weights else IN_BOX
        if (mixture := self.hull.recall(lift(point))) is not None:
            return _mixed(mixture) if with_weights else IN_HULL
        return self.memory.checks.get(key)

    def search_hull(self, point: Floats, with_weights: bool) -> Check | None:
        """The hull's answer, which may take a linear program."""
        if (mixture := self.hull.find(lift(point))) is None:
            return None
        return _mixed(mixture) if with_weights else IN_HULL

    def decide(self, point: Floats, with_weights: bool) -> Check | None:
        known = self.recall(point, with_weights)
        return self.search_hull(point, with_weights) if known is None else known

    def guess(self, points: Floats) -> list[Check]:
        """Undecided checks, each with an estimate; none at all if there are no estimates."""
        estimates = self.memory.estimates(points)
        return [Check(Verdict.UNDECIDED, None, estimate=each) for each in estimates]

    def undecided(self, point: Floats) -> Check:
        return next(iter(self.guess(point[None])), NOT_DECIDED)


def _mixed(mixture: Mixture) -> Check:
    used = mixture.weights > 0
    return replace(IN_HULL, weights=mixture.weights[used], vertices=mixture.vertices[used])


def _in_box(point: Floats, box: InnerPolytope) -> Check:
    corners = np.array([box.lower_mw, box.upper_mw])
    return replace(IN_HULL, weights=np.ones(1), vertices=point[None], box_mw=corners)
