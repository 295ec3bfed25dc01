"""Optimize under the conservative model: cutting planes over the capacities alone."""

from collections.abc import Sequence

import numpy as np

from hostcap.results import Status
from hostcap.study import Floats
from hostcap_server.evaluation.evaluator import Evaluation, Tangents
from hostcap_server.kernels.threads import Job
from hostcap_server.search.base import DEPTH, MAX_ROUNDS, Rounds, Search
from hostcap_server.search.cut_program import MARGIN
from hostcap_server.search.problem import Goal, Problem
from hostcap_server.search.segments import (
    approach,
    between,
    collapse_fence,
    find_boundary,
    interpolate,
    pull_back,
)

# A point that fails by more than this excess gets lossless cuts, which are cheap and always proven.
# With many sites, cuts with losses cost so much that lossless ones are used for longer.
_NEAR_EXCESS, _NEAR_EXCESS_OF_MANY, _MANY_SITES = 0.05, 1e-3, 20
_FAR_EXCESS = 300.0


class ConservativeSearch(Search):
    """Finds the global optimum, or the limits that leave no acceptable configuration."""

    def __init__(
        self, job: Job, problem: Problem, goal: Goal, known: Sequence[Tangents] = ()
    ) -> None:
        """`known` are cuts that are valid here already, such as those from a lower risk level."""
        super().__init__(job, problem, goal, problem.conservative)
        for tangents in known:
            self.program.add(tangents)
        self.first_acceptable: Evaluation | None = None

    def run(self) -> Rounds:
        yield from self.find_acceptable()
        if self.best is not None:
            self.first_acceptable = self.best
            yield from self._close_gap(self.best)

    def find_acceptable(self) -> Rounds:
        """Seek an acceptable point by lowering the highest excess.

        It starts from the lower bounds, which may fail: solar can cure an undervoltage.
        """
        lower, upper = self.goal.lower_mw, self.goal.upper_mw
        point, solvable, last_excess = lower, lower, -np.inf
        for _ in range(MAX_ROUNDS if self.best is None else 0):
            evaluation = self.evaluate(point)
            self.offer(evaluation)
            if self.best is not None:
                return
            self.at_fault = evaluation.above(0.0, self.most_cuts)
            if not len(evaluation.unsolved):
                solvable = point
            progressed = self._cut_off(evaluation, solvable)
            yield
            if len(conflict := self.program.conflict(lower, upper)):
                self.status, self.at_fault = Status.INFEASIBLE, conflict
                return
            compromise = self.program.compromise(lower, upper, DEPTH)
            if compromise is None or not progressed:
                return
            if np.array_equal(compromise.capacity_mw, point) and compromise.excess <= last_excess:
                return
            point, last_excess = compromise.capacity_mw, compromise.excess

    def _close_gap(self, inside: Evaluation) -> Rounds:
        """Propose the best point inside the cuts, and cut it off, until the gap is closed."""
        goal, program = self.goal, self.program
        box = goal.weights, goal.lower_mw, goal.upper_mw
        far, outside, many = not len(program.bound), None, len(goal.weights) >= _MANY_SITES
        for _ in range(MAX_ROUNDS):
            self._update_bound()
            point = program.best_inside(*box, inside.capacity_mw)
            if point is None:
                break
            # The bound ignores unproven cuts, so with any of those it may never be reached.
            # The search then stops near the best point that all the cuts allow.
            aim = (
                self.bound if self.bound is not None and program.proven.all() else goal.value(point)
            )
            # By convexity, some point between `inside` and `outside` is acceptable. Evaluate it
            # only when it is good enough to end the search.
            if (
                outside
                and not len(outside.unsolved)
                and goal.reached(goal.value(interpolate(inside, outside)), aim)
            ):
                self._step_back(inside, outside, aim)
            if self._is_within_gap_of(aim) or (
                outside and np.array_equal(point, outside.capacity_mw)
            ):
                break
            # With many sites any proposal may be far outside, so each is tried losslessly first.
            far = (far or many) and self._cut_off_losslessly(inside.capacity_mw, point)
            if not far:
                first, outside = outside is None, self.evaluate(point)
                self.offer(outside)
                if outside.acceptable:
                    break
                if many and first:
                    inside = self._nearer_inside(inside, outside)
                self._cut_off(outside, inside.capacity_mw)
            yield
        self._update_bound()
        if outside and not outside.acceptable and not self._is_within_gap_of(self.bound):
            self._step_back(inside, outside, self.bound)
            if self.best is not None and not self._is_within_gap_of(self.bound):
                # Short of a proof, the answer should at least be on the boundary.
                self.offer(find_boundary(self.job, self.best, outside, lambda e: e.acceptable))
        if self._is_within_gap_of(self.bound):
            self.status = Status.OPTIMAL

    def _nearer_inside(self, inside: Evaluation, outside: Evaluation) -> Evaluation:
        """An acceptable point nearer the boundary, to interpolate from.

        A flow first falls as solar grows and then rises in reverse, so interpolating from no solar
        stops far too early.
        """
        nearer = self.evaluate(between(inside.capacity_mw, outside.capacity_mw, 0.8))
        self.offer(nearer)
        return nearer if nearer.acceptable else inside

    def _step_back(self, inside: Evaluation, outside: Evaluation, aim: float | None) -> None:
        """Find an acceptable point near one that just fails, leaving full sites full if it can."""
        goal = self.goal
        if ((outside.capacity_mw == goal.upper_mw) & (inside.capacity_mw < goal.upper_mw)).any():
            box, margin = (
                (goal.weights, goal.lower_mw, goal.upper_mw),
                outside.excess.max() + MARGIN,
            )
            point = self.program.best_inside(*box, inside.capacity_mw, margin)
            if point is not None and aim is not None and goal.reached(goal.value(point), aim):
                self.offer(self.evaluate(point))
        if not self._is_within_gap_of(aim):
            self.offer(pull_back(self.job, inside, outside))

    def _cut_off_losslessly(self, inside: Floats, point: Floats) -> bool:
        """Exclude a point that fails by much even without losses; false if it does not."""
        evaluation = self.evaluate(point, self.problem.lossless)
        # A cut taken very far out loses digits. One taken on the way excludes the point as well.
        while (highest := evaluation.excess.max(initial=0.0)) > _FAR_EXCESS:
            point = between(inside, point, 0.1 * _FAR_EXCESS / highest)
            nearer = self.evaluate(point, self.problem.lossless)
            if not len(nearer.above(1.0, most=1)):
                break
            evaluation = nearer
        failing = evaluation.above(0.0, self.most_cuts)
        near = _NEAR_EXCESS if len(point) < _MANY_SITES else _NEAR_EXCESS_OF_MANY
        if not len(failing) or evaluation.excess[failing[0]] < near:
            return False
        self.program.add(evaluation.tangents(failing))
        return True

    def _cut_off(self, evaluation: Evaluation, solvable: Floats) -> bool:
        """Add cuts that exclude an unacceptable point; false if none could be found."""
        failing = evaluation.above(0.0, self.most_cuts)
        # Each cut costs an adjoint sweep. A violation so slight that stepping back within the gap
        # cures it gets none.
        slight = min(self.goal.relative_gap / 2, evaluation.excess[failing].max(initial=0.0) / 4)
        tangents = evaluation.tangents(failing[evaluation.excess[failing] > slight])
        self.program.add(tangents)
        if len(unproven := tangents.limits[~tangents.proven]):
            # An unproven cut may steer the search, but the upper bound needs a proven one.
            lossless = self.evaluate(evaluation.capacity_mw, self.problem.lossless)
            self.program.add(lossless.tangents(unproven))
        if len(tangents) or np.array_equal(solvable, evaluation.capacity_mw):
            return bool(len(tangents))
        way = approach(self.job, solvable, evaluation)
        self.offer(way.solved)
        if way.cuts is not None:
            self.program.add(way.cuts)
        elif way.solved is not None:
            self.program.add(collapse_fence(self.job, way.solved, way.unsolved))
        return way.solved is not None

    def _update_bound(self) -> None:
        goal = self.goal
        bound = self.program.best_possible(goal.weights, goal.lower_mw, goal.upper_mw)
        if bound is not None:
            self.bound = bound
        if self.bound is not None and self.value is not None:
            # The program's own tolerance may leave it a hair below a point known to be acceptable.
            self.bound = max(self.bound, self.value)

    def _is_within_gap_of(self, aim: float | None) -> bool:
        return aim is not None and self.value is not None and self.goal.reached(self.value, aim)
