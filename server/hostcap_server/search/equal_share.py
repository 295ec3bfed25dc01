"""Optimize for an equal share: all sites grow together, each until it is full."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from hostcap.results import Status
from hostcap.risk import Model
from hostcap.study import Floats
from hostcap_server.evaluation.evaluator import Evaluation
from hostcap_server.kernels.physics import Physics
from hostcap_server.search.base import MAX_ROUNDS, Rounds, Search
from hostcap_server.search.conservative import ConservativeSearch
from hostcap_server.search.cut_program import CERTAIN_EXCESS
from hostcap_server.search.exact import ExactSearch
from hostcap_server.search.problem import Goal
from hostcap_server.search.segments import NOISY_GAP, STEP, Bracket, first_failure

_MOST_TRIES, _MOST_NARROW = 100, 32
# The factor between the shares that are tried on the way out.
_GROWTH = 4.0


class EqualShareSearch(Search):
    """A search in one number, the share, which is the MW that a site of weight 1 gets.

    It works upward from 0, so a `max_mw` that is never reached makes no difference.
    """

    def run(self) -> Rounds:
        if noise := self.problem.network.noise:
            self.goal = replace(self.goal, relative_gap=max(self.goal.relative_gap, NOISY_GAP))
        goal, growing = self.goal, self.goal.weights > 0
        # Between two of these shares, the configuration moves along a straight line.
        ends = (
            bounds[growing] / goal.weights[growing] for bounds in (goal.lower_mw, goal.upper_mw)
        )
        corners = np.unique([0.0, *np.concatenate(list(ends))])
        start = yield from self._first_share(corners)
        if start is None:
            yield from self._explain_failure()
            return
        first = self.best
        low, high, outside = yield from self._find_edge(start, float(corners[-1]))
        if noise:
            yield from self._pass_narrow_failures(high, outside, float(corners[-1]))
            return
        may_leap = self.evaluator.physics is Physics.EXACT
        while may_leap and (gap := first_failure(start, low, self._holds, self._is_safe)):
            # A share that lies beyond sizes that fail cannot be reached by growing together.
            self.best, start = first, gap[0]
            self.offer(self.evaluate(self._at(start)))
            low, high, outside = yield from self._find_edge(*gap)
        self._judge(outside, corners[corners > high])

    def _first_share(self, corners: Floats) -> Generator[None, None, float | None]:
        """A small acceptable share: 0, unless solar must cure a limit."""
        share = 0.0
        for _ in range(_MOST_TRIES):
            self.offer(evaluation := self.evaluate(self._at(share)))
            if self.best is not None:
                return share
            yield
            if share >= corners[-1]:
                break
            corner = float(corners[corners > share][0])
            share = min(share + self._step_to_cure(evaluation, share, corner), corner)
        return None

    def _step_to_cure(self, evaluation: Evaluation, share: float, corner: float) -> float:
        """Newton's step to where the failing limits hold; infinite if solar does not help one."""
        if len(evaluation.unsolved):
            return 0.25 * share or 0.01 * self._typical_share
        tangents = evaluation.tangents(evaluation.above(0.0, self.most_cuts))
        slopes = tangents.gradient @ (self._at(corner) - self._at(share)) / (corner - share)
        if not len(slopes) or (slopes >= 0).any():
            return np.inf
        return float(((tangents.excess + CERTAIN_EXCESS) / -slopes).max())

    def _find_edge(
        self, low: float, most: float
    ) -> Generator[None, None, tuple[float, float, Evaluation]]:
        """From an acceptable share: the two shares at the end, and the evaluation of the higher."""
        goal, inside = self.goal, self.best
        assert inside is not None
        while True:
            high = min(max(_GROWTH * low, self._typical_share), most)
            self.offer(outside := self.evaluate(self._at(high)))
            if not outside.acceptable:
                break
            low, inside = high, outside
            if high == most:
                return low, high, outside
            yield
        bracket = Bracket(low, inside, high, outside)
        for _ in range(MAX_ROUNDS):
            if goal.reached(self.value or 0.0, goal.value(bracket.outside.capacity_mw)):
                break
            share = bracket.next_size(goal.relative_gap)
            self.offer(evaluation := self.evaluate(self._at(share)))
            bracket.narrow(share, evaluation)
            yield
        return bracket.low, bracket.high, bracket.outside

    def _pass_narrow_failures(self, share: float, latest: Evaluation, most: float) -> Rounds:
        """Where limits jump, a share that fails by a hair may have acceptable ones beyond it."""
        beyond = None
        for _ in range(_MOST_NARROW):
            if share >= most or latest.fails_clearly:
                break
            share = min(STEP**2 * share, most)
            self.offer(latest := self.evaluate(self._at(share)))
            beyond = share if latest.acceptable else beyond
            yield
        if beyond is not None:
            yield from self._find_edge(beyond, min(STEP**2 * beyond, most))

    @property
    def _typical_share(self) -> float:
        return self.problem.network.typical_mw / (float(self.goal.weights.sum()) or 1.0)

    def _holds(self, share: float) -> bool:
        return self.evaluate(self._at(share)).acceptable

    def _is_safe(self, share: float) -> bool:
        applies = self.problem.applies(Model.CONSERVATIVE)
        return applies and self.evaluate(self._at(share), self.problem.conservative).acceptable

    def _at(self, share: float) -> Floats:
        return np.clip(share * self.goal.weights, self.goal.lower_mw, self.goal.upper_mw)

    def _judge(self, outside: Evaluation, later_corners: Floats) -> None:
        """Set the status. The share is the global optimum if one proven cut rejects all larger."""
        tangents = outside.tangents(outside.above(0.0, self.most_cuts))
        rejecting = tangents.proven.copy()
        for share in later_corners:
            rejecting &= tangents.predict(self._at(share)) > CERTAIN_EXCESS
        if self.evaluator.physics is Physics.CONSERVATIVE and (
            outside.acceptable or rejecting.any()
        ):
            self.status, self.bound = Status.OPTIMAL, self.goal.value(outside.capacity_mw)
        elif not len(outside.unsolved):
            self.status = Status.LOCALLY_OPTIMAL

    def _explain_failure(self) -> Rounds:
        goal, exact = self.goal, self.evaluator.physics is Physics.EXACT
        free = Goal(goal.lower_mw, goal.upper_mw, np.zeros_like(goal.weights))
        search = (ExactSearch if exact else ConservativeSearch)(self.job, self.problem, free)
        yield from search.run()
        if search.status is Status.INFEASIBLE:
            self.status, self.at_fault = search.status, search.at_fault
        else:
            self.at_fault = self.evaluate(goal.lower_mw).above(0.0, self.most_cuts)
