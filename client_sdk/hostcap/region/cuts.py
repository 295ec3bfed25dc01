"""The outer side of a region: half-spaces that hold every acceptable configuration."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from hostcap.checks import Check, CheckSource
from hostcap.region.hull import CHUNK_VALUES, Indices
from hostcap.results import Cut
from hostcap.risk import Verdict
from hostcap.study import Floats


class Cuts:
    """Cuts that never change, each with the check that it gives."""

    def __init__(self, cuts: Sequence[Cut], sites: int) -> None:
        self.cuts = tuple(cuts)
        self.normals = np.reshape([cut.coefficients for cut in cuts], (len(cuts), sites))
        self.bounds = np.array([cut.bound_mw for cut in cuts], np.float64)
        self.checks = [Check(Verdict.UNACCEPTABLE, CheckSource.OUTER_CUT, c.limit, c) for c in cuts]

    def extended(self, cuts: Sequence[Cut]) -> "Cuts":
        if not cuts:
            return self
        grown = Cuts(cuts, self.normals.shape[1])
        grown.cuts, grown.checks = self.cuts + grown.cuts, self.checks + grown.checks
        grown.normals = np.concatenate([self.normals, grown.normals])
        grown.bounds = np.concatenate([self.bounds, grown.bounds])
        return grown

    def since(self, older: "Cuts") -> "Cuts":
        """Those that were added to the older ones, or all if these are no extension of them."""
        count = len(older.cuts)
        if self.checks[count - 1 : count] != older.checks[-1:]:
            return self
        newer = copy(self)
        vars(newer).update({name: values[count:] for name, values in vars(self).items()})
        return newer

    def rejection(self, point: Floats) -> Check | None:
        """The check of the cut that the point is furthest beyond, if there is one."""
        if not self.cuts:
            return None
        beyond = self.normals @ point - self.bounds
        deepest = beyond.argmax()
        return self.checks[deepest] if beyond[deepest] > 0 else None

    def deepest(self, points: Floats) -> Indices:
        """For each point, the cut that it is furthest beyond, or −1."""
        found = np.full(len(points), -1)
        step = max(1, CHUNK_VALUES // max(len(self.cuts), 1))
        for start in range(0, len(points) if self.cuts else 0, step):
            beyond = points[start : start + step] @ self.normals.T - self.bounds
            deepest = beyond.argmax(axis=1)
            found[start : start + step] = np.where(
                beyond[np.arange(len(beyond)), deepest] > 0, deepest, -1
            )
        return found

    def reach(self, start: Floats, end: Floats) -> float:
        """The share of the way from `start` to `end` at which it first meets a cut."""
        rate = self.normals @ (end - start)
        room = self.bounds - self.normals @ start
        return float((room[rate > 0] / rate[rate > 0]).min(initial=np.inf))
