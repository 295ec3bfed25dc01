"""Optimize for an equal share: all sites grow together, each until it is full."""

from collections.abc import Generator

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
from hostcap_server.search.segments import first_failure

_TRIED_SHARES = 48


class EqualShareSearch(Search):
    """A search in one number, the share, which is the MW that a site of weight 1 gets."""

    def run(self) -> Rounds:
        goal, growing = self.goal, self.goal.weights > 0
        # Between two of these shares, the configuration moves along a straight line.
        ends = (
            bounds[growing] / goal.weights[growing] for bounds in (goal.lower_mw, goal.upper_mw)
        )
        corners = np.unique([0.0, *np.concatenate(list(ends))])
        low, high = None, float(corners[-1])
        # The smallest share first: it is acceptable, unless solar must cure a limit.
        for share in (0.0, *(high * 0.85 ** np.arange(_TRIED_SHARES))):
            self.offer(self.evaluate(self._at(share)))
            if self.best is not None:
                low = float(share)
                break
            yield
        if low is None:
            yield from self._explain_failure()
            return
        start, first = low, self.best
        low, high, outside = yield from self._bisect(low, high)
        while self.evaluator.physics is Physics.EXACT and (
            gap := first_failure(start, low, self._holds, self._is_safe)
        ):
            # A share that lies beyond sizes that fail cannot be reached by growing together.
            self.best, start = first, gap[0]
            self.offer(self.evaluate(self._at(start)))
            low, high, outside = yield from self._bisect(*gap)
        self._judge(outside, corners[corners > high])

    def _bisect(
        self, low: float, high: float
    ) -> Generator[None, None, tuple[float, float, Evaluation]]:
        """The two shares at the end, and the evaluation of the higher."""
        goal, outside = self.goal, self.evaluate(self._at(high))
        self.offer(outside)
        low = high if outside.acceptable else low
        for _ in range(MAX_ROUNDS):
            if self.value is None or goal.reached(self.value, goal.value(outside.capacity_mw)):
                break
            middle = (low + high) / 2
            evaluation = self.evaluate(self._at(middle))
            self.offer(evaluation)
            if evaluation.acceptable:
                low = middle
            else:
                high, outside = middle, evaluation
            yield
        return low, high, outside

    def _holds(self, share: float) -> bool:
        return self.evaluate(self._at(share)).acceptable

    def _is_safe(self, share: float) -> bool:
        applies = self.problem.applies(Model.CONSERVATIVE)
        return applies and self.evaluate(self._at(share), self.problem.conservative).acceptable

    def _at(self, share: float) -> Floats:
        return np.clip(share * self.goal.weights, self.goal.lower_mw, self.goal.upper_mw)

    def _judge(self, outside: Evaluation, later_corners: Floats) -> None:
        """It is the global optimum if one proven cut rejects all the rest of the way."""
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
