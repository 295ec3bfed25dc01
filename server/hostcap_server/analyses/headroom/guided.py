"""One bus's headroom from whole evaluations, each placed where a network's estimates point.

After each, the estimates are shifted to agree with it. So two or three find an edge, and a limit
that discrete controls keep near its bound at every size does not hold the search back.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hostcap.risk import Model
from hostcap_server.analyses.headroom.bus import BusSearch, worst_of
from hostcap_server.analyses.headroom.estimated import EstimatedSearch, Estimator, Shift
from hostcap_server.analyses.headroom.figures import PRECISION, Edge
from hostcap_server.kernels.arrays import Indices
from hostcap_server.kernels.threads import Job
from hostcap_server.search.problem import Problem

# Where taps make the limits noisy, an edge is found to this share of itself.
NOISY_PRECISION = 0.01
# Or, for a limit that creeps up on its bound, until it is within this share of the noise.
_BLUR = 1 / 3
# An end that is no limit is found to this share, where that may be done roughly.
_ROUGH_PRECISION = 0.25
_NEGLIGIBLE_MW = 1e-6
_MOST_STEPS = 80
# Phases and neighbours come near their bounds together, and to look at one later costs a scan.
_RECORDED = 32


class Precedent(NamedTuple):
    """A limit that crept up on its bound at some bus: its excess at one size, and its edge."""

    limit: int
    mw: float
    excess: float
    edge_mw: float


class GuidedSearch(BusSearch):
    """`problem` has its last site at the bus. `learned` gets precedents for other buses."""

    def __init__(
        self,
        job: Job,
        problem: Problem,
        model: Model,
        shared: Estimator,
        precedents: Sequence[Precedent],
    ) -> None:
        super().__init__(shared.base, shared.sought)
        bus, self._precedents = problem.network.sites[-1].bus, precedents
        self.learned: list[Precedent] = []
        self._job, self._evaluator, self._noise = (
            job,
            problem.evaluator(model),
            problem.network.noise,
        )
        self._estimated, self._tried = EstimatedSearch(shared, bus), {0.0: shared.base}
        self._precision = NOISY_PRECISION if self._noise else PRECISION

    def cure(self) -> float | None:
        if (least := self._estimated.cure()) is None:
            return None
        most = self._estimated.edge(self._limits.all, least, 100 * least).mw
        return next(
            (mw for mw in [(least + most) / 2, least] if self.holds(mw, self._limits.all)), None
        )

    def holds(self, mw: float, focus: Indices) -> bool:
        if mw not in self._tried:
            point = np.append(self._base.capacity_mw[:-1], mw)
            self._tried[mw] = self._evaluator.evaluate(self._job, point, _RECORDED, focus)
        return not len(self._tried[mw].unsolved) and not self._tried[mw].any_fails(focus)

    def first_edge(
        self, focus: Indices, inside: float, scale: float, horizon: float, roughly: bool = False
    ) -> Edge:
        tried = sorted(mw for mw in self._tried if inside < mw <= horizon)
        high = next((mw for mw in tried if not self.holds(mw, focus)), np.inf)
        before, low = [inside, inside, *(mw for mw in tried if mw < high)][-2:]
        steering, failures = focus, 0
        for step in range(_MOST_STEPS):
            if low >= horizon:
                return Edge(horizon, None)
            limit = None
            if high < np.inf and self._tried[high].any_fails(focus):
                limit = worst_of(self._tried[high], focus)
                # Each limit is estimated with an error of its own, so those that fail steer.
                steering = np.intersect1d(self._tried[high].violated, self._same_kind(limit))
            precision = _ROUGH_PRECISION if roughly and limit is None else self._precision
            if high <= low * (1 + precision) + _NEGLIGIBLE_MW:
                return Edge(low, limit)

            if limit is not None and (blurred := self._blurred(steering, low, high)):
                if low > inside and blurred[0] > -_BLUR * self._noise:
                    self._learn(limit, low)
                    return Edge(low, limit)
                wanted = max(-_BLUR * self._noise, blurred[0]) / 2
                mw = float(np.interp(wanted, blurred, (low, high)))
                if precedent := self._precedent(limit, low, high):
                    mw, failures = precedent.edge_mw, 0
            else:
                shift = self._shift(steering, *((low, high) if high < np.inf else (before, low)))
                aim = self._estimated.edge(steering, low, min(high, horizon), shift)
                if aim.limit is not None:
                    if low > inside and aim.mw <= low * (1 + self._precision):
                        return Edge(low, aim.limit)  # the estimate is trusted for so short a step
                    mw = aim.mw / (1 + self._precision / 2)
                    steering = self._same_kind(aim.limit) if limit is None else steering
                elif aim.mw >= min(high, horizon):
                    mw = aim.mw
                elif roughly and low > inside and aim.mw < 1.5 * low:
                    return Edge(low, None)
                else:
                    mw = aim.mw / (1 + _ROUGH_PRECISION)

            # Each step must gain more than the last, so that a poor estimate cannot stall it.
            if high < np.inf:
                if failures > 1:  # the limit rises early and then levels off
                    mw = low + 0.5 * (mw - low)
                margin = min(0.01 * 2**step, 0.5) * (high - low)
                mw = max(min(mw, high - margin, high / (1 + 0.9 * precision)), low + margin)
            else:
                least = low * (1 + self._precision * 2**step / 2) + _NEGLIGIBLE_MW
                mw = min(max(mw, least), horizon)
            before, low, high = (low, mw, high) if self.holds(mw, focus) else (before, low, mw)
            failures = failures + 1 if high == mw else 0
        raise ArithmeticError("the search for a bus's headroom did not end")

    def _blurred(self, focus: Indices, low: float, high: float) -> tuple[float, float] | None:
        """The highest excess at two sizes, if both are so near 0 that single tap steps decide."""
        below, above = self._excess(low, focus), self._excess(high, focus)
        is_slow = (above - below) * self._precision * high < self._noise * _BLUR * (high - low)
        return (below, above) if is_slow and above - below < 5 * self._noise else None

    def _learn(self, limit: int, edge_mw: float) -> None:
        self.learned += [
            Precedent(limit, mw, float(evaluation.excess[limit]), edge_mw)
            for mw, evaluation in self._tried.items()
            if mw > edge_mw and limit in evaluation.violated
        ]

    def _precedent(self, limit: int, low: float, high: float) -> Precedent | None:
        """The most alike, if one is. The estimates miss such an edge, but neighbours share it."""
        excess = self._tried[high].excess[limit]

        def distance(each: Precedent) -> float:
            return float(abs(np.log(each.mw / high)) + abs(each.excess - excess) / self._noise)

        fitting = (e for e in self._precedents if e.limit == limit and low < e.edge_mw < high)
        return min((each for each in fitting if distance(each) < 0.6), key=distance, default=None)

    def _same_kind(self, limit: int) -> Indices:
        return self._limits.by_kind[self._limits.rows[limit].kind]

    def _shift(self, focus: Indices, one: float, other: float) -> Shift | None:
        """A line through the estimate's errors at two sizes that were tried."""
        errors = {mw: self._error(mw, focus) for mw in (one, other)}
        known = [(mw, error) for mw, error in errors.items() if error is not None]
        if other == 0 or not known:
            return None
        (first, at_first), (last, at_last) = known[0], known[-1]
        slope = (at_last - at_first) / (last - first) if last > first else 0.0
        return lambda mw: at_first + slope * (min(mw, 1.5 * last) - first)

    def _error(self, mw: float, focus: Indices) -> float | None:
        """The true highest excess, less the estimated one."""
        if len(self._tried[mw].unsolved):
            return None
        estimated = self._estimated.highest(mw, focus, worst_of(self._tried[mw], focus))
        return None if estimated is None else self._excess(mw, focus) - estimated

    def _excess(self, mw: float, focus: Indices) -> float:
        return float(self._tried[mw].excess[worst_of(self._tried[mw], focus)])
