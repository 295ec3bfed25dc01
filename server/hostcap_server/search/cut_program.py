"""The small linear program over capacities, which gains rows and is solved again warm."""

from dataclasses import dataclass

import numpy as np

from hostcap.region import lp
from hostcap.study import Floats
from hostcap_server.evaluation.evaluator import Tangents
from hostcap_server.kernels.arrays import Indices

# In units of excess. Points are sought this far inside the cuts, so that some become acceptable.
MARGIN = 1e-9
# An excess that the tolerances of the sweep and of the program cannot explain.
CERTAIN_EXCESS = 1e-8


@dataclass(frozen=True, slots=True)
class Compromise:
    """The point whose highest predicted excess is lowest, and the limits that hold it there."""

    capacity_mw: Floats
    excess: float
    limits: Indices


class CutProgram:
    """Rows `gradient @ capacity ≤ bound`, each saying that a tangent's excess is at most 0.

    A solve returns None when it finds no optimum, which by itself proves nothing.
    """

    def __init__(self, sites: int) -> None:
        self.gradient: Floats = np.empty((0, sites))
        self.bound: Floats = np.empty(0)
        self.limits: Indices = np.empty(0, np.int64)
        self.proven = np.empty(0, np.bool_)
        self._applied: Floats = np.empty(0)
        self._columns = np.arange(sites + 1, dtype=np.int32)  # the last is the highest excess
        self._highs = lp.new_program()
        self._highs.addVars(sites + 1, np.zeros(sites + 1), np.zeros(sites + 1))

    def add(self, tangents: Tangents) -> None:
        bound = tangents.gradient @ tangents.at - tangents.excess
        matrix = np.column_stack([tangents.gradient, np.full(len(bound), -1.0)])
        self._highs.addRows(len(bound), np.full(len(bound), -np.inf), bound, *lp.sparse(matrix))
        if self._highs.getNumRow() != len(self.bound) + len(bound):
            raise ArithmeticError("the linear program refused a cut")
        self.gradient = np.concatenate([self.gradient, tangents.gradient])
        self.bound = np.concatenate([self.bound, bound])
        self.limits = np.concatenate([self.limits, tangents.limits])
        self.proven = np.concatenate([self.proven, tangents.proven])
        self._applied = np.concatenate([self._applied, bound])

    def tangents_at(self, point: Floats, above: float) -> Tangents:
        """The cuts whose predicted excess at a point is higher than `above`."""
        excess = self.gradient @ point - self.bound
        return Tangents(point, self.limits, excess, self.gradient, self.proven)[excess > above]

    def best_inside(
        self,
        weights: Floats,
        lower: Floats,
        upper: Floats,
        known: Floats,
        margin: float | Floats = MARGIN,
    ) -> Floats | None:
        """The best point that keeps a margin from each cut, or as much as the `known` one does."""
        bound = np.maximum(self.bound - margin, self.gradient @ known)
        return self._maximize(weights, lower, upper, bound)

    def best_possible(self, weights: Floats, lower: Floats, upper: Floats) -> float | None:
        """A value that no acceptable point exceeds."""
        point = self._maximize(weights, lower, upper, self._proven_bounds())
        return None if point is None else float(weights @ point)

    def compromise(
        self, lower: Floats, upper: Floats, floor: float, *, proven_only: bool = False
    ) -> Compromise | None:
        """Minimise the highest predicted excess, but not below `floor`."""
        cost = np.append(np.zeros(len(lower)), 1.0)
        bound = self._proven_bounds() if proven_only else self.bound
        solution = self._solve(cost, np.append(lower, floor), np.append(upper, np.inf), bound)
        if solution is None:
            return None
        holding = np.abs(self._highs.getSolution().row_dual) > 1e-9
        return Compromise(solution[:-1], float(solution[-1]), np.unique(self.limits[holding]))

    def conflict(self, lower: Floats, upper: Floats) -> Indices:
        """Limits that are proven not to hold together anywhere in the box; none without a proof."""
        best = self.compromise(lower, upper, 0.0, proven_only=True)
        if best is None or best.excess <= CERTAIN_EXCESS:
            return np.empty(0, np.int64)
        lowest = np.minimum(self.gradient * lower, self.gradient * upper).sum(axis=1)
        hopeless = self.limits[self.proven & (lowest - self.bound > CERTAIN_EXCESS)]
        return np.union1d(best.limits, hopeless)

    def _proven_bounds(self) -> Floats:
        return np.where(self.proven, self.bound, np.inf)

    def _maximize(
        self, weights: Floats, lower: Floats, upper: Floats, bound: Floats
    ) -> Floats | None:
        cost = np.append(-weights / (weights.max() or 1.0), 0.0)
        solution = self._solve(cost, np.append(lower, 0.0), np.append(upper, 0.0), bound)
        return None if solution is None else solution[:-1]

    def _solve(self, cost: Floats, lower: Floats, upper: Floats, bound: Floats) -> Floats | None:
        highs = self._highs
        highs.changeColsCost(len(cost), self._columns, cost)
        highs.changeColsBounds(len(cost), self._columns, lower, upper)
        for row in np.flatnonzero(bound != self._applied).tolist():
            highs.changeRowBounds(row, -np.inf, bound[row])
        self._applied = bound
        return lp.solution(highs, lower, upper) if lp.solve(highs) else None
