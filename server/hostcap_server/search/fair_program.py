"""The program over the same cuts that maximises the capacities' weighted geometric mean."""

import numpy as np

from hostcap.region import lp
from hostcap.study import Floats
from hostcap_server.search.cut_program import CutProgram

# A watt. Added to each capacity, so that a site that can have nothing does not make all else moot.
_FLOOR_MW = 1e-6
_LOG_TOLERANCE = 1e-9
_MOST_REFINEMENTS = 100


def geometric_mean(weights: Floats, capacity_mw: Floats) -> float:
    mean_log = weights @ np.log(capacity_mw + _FLOOR_MW) / (weights.sum() or 1.0)
    return max(float(np.exp(mean_log)) - _FLOOR_MW, 0.0)


class FairProgram(CutProgram):
    """Each site's logarithm is replaced by tangents, added until they fit at the optimum."""

    def best_possible(self, weights: Floats, lower: Floats, upper: Floats) -> float | None:
        found = self._refine(weights, lower, upper, self._proven_bounds())
        return None if found is None else found[1]

    def _maximize(
        self, weights: Floats, lower: Floats, upper: Floats, bound: Floats
    ) -> Floats | None:
        found = self._refine(weights, lower, upper, bound)
        return None if found is None else found[0]

    def _refine(
        self, weights: Floats, lower: Floats, upper: Floats, bound: Floats
    ) -> tuple[Floats, float] | None:
        """The best point, and a bound on its value. The columns are capacities, then logarithms."""
        size, shares, highs = len(weights), weights / (weights.sum() or 1.0), lp.new_program()
        low, high = (
            np.append(lower, np.full(size, -np.inf)),
            np.append(upper, np.full(size, np.inf)),
        )
        highs.addVars(2 * size, low, high)
        highs.changeColsCost(size, np.arange(size, 2 * size, dtype=np.int32), -shares)
        highs.addRows(len(bound), np.full(len(bound), -np.inf), bound, *lp.sparse(self.gradient))
        point, loose = self._reach(lower, upper, bound), np.arange(size)
        for _ in range(_MOST_REFINEMENTS):
            at = point[loose] + _FLOOR_MW
            columns = np.column_stack([loose, size + loose]).astype(np.int32).ravel()
            highs.addRows(
                len(loose),
                np.full(len(loose), -np.inf),
                np.log(at) - point[loose] / at,
                len(columns),
                np.arange(0, len(columns), 2, dtype=np.int32),
                columns,
                np.column_stack([-1 / at, np.ones(len(loose))]).ravel(),
            )
            if not lp.solve(highs):
                return None
            point, logs = np.split(lp.solution(highs, low, high), 2)
            loose = np.flatnonzero(
                (logs - np.log(point + _FLOOR_MW) > _LOG_TOLERANCE) & (shares > 0)
            )
            if not len(loose):
                break
        return point, float(np.exp(shares @ logs)) - _FLOOR_MW

    def _reach(self, lower: Floats, upper: Floats, bound: Floats) -> Floats:
        """How far the cuts let each site grow alone. A tangent far beyond that is badly scaled."""
        room = np.maximum(bound - self.gradient @ lower, 0.0)[:, None]
        steps = np.full(self.gradient.shape, np.inf)
        np.divide(room, self.gradient, out=steps, where=self.gradient > 0)
        reach: Floats = np.minimum(upper, lower + steps.min(axis=0, initial=np.inf))
        return reach
