"""What all searches for an optimum share."""

from collections.abc import Iterator
from typing import Self

import numpy as np

from hostcap.results import Status
from hostcap.risk import Model
from hostcap.study import Floats
from hostcap_server.evaluation.evaluator import Evaluation, Evaluator
from hostcap_server.kernels.arrays import Indices
from hostcap_server.kernels.threads import Job
from hostcap_server.models import TRAITS
from hostcap_server.search.problem import Goal, Problem

MAX_ROUNDS = 1000
# The excess aimed for when looking for a first acceptable point.
DEPTH = -0.05

# A search yields after each round, so that its caller can report the progress.
Rounds = Iterator[None]


class Search:
    """An optimisation's state. `best` has been evaluated as acceptable; `bound` is proven."""

    def __init__(self, job: Job, problem: Problem, goal: Goal, evaluator: Evaluator) -> None:
        self.job, self.problem, self.goal, self.evaluator = job, problem, goal, evaluator
        self.status = Status.UNDECIDED
        self.notes: tuple[str, ...] = ()
        self.best: Evaluation | None = None
        self.program = goal.new_program()  # once the search has ended, the cuts round `best`
        self.bound: float | None = None
        self.at_fault: Indices = np.empty(0, np.int64)
        # At a vertex, as many limits bind as there are sites, so more cuts a round seldom help.
        self.most_cuts = 4 + len(goal.weights)

    @property
    def model(self) -> Model:
        return next(m for m, traits in TRAITS.items() if traits.physics is self.evaluator.physics)

    @property
    def value(self) -> float | None:
        return None if self.best is None else self.goal.value(self.best.capacity_mw)

    def evaluate(self, capacity_mw: Floats, evaluator: Evaluator | None = None) -> Evaluation:
        return (evaluator or self.evaluator).evaluate(self.job, capacity_mw, self.most_cuts)

    def offer(self, evaluation: Evaluation | None) -> None:
        """Keep a point if it is acceptable and better than the best."""
        if evaluation is None or not evaluation.acceptable:
            return
        if self.value is None or self.goal.value(evaluation.capacity_mw) > self.value:
            self.best = evaluation
            self.status = Status.FEASIBLE

    def finish(self) -> Self:
        for _ in self.run():
            pass
        return self

    def first_point(self) -> Self:
        """Search only until something acceptable is found."""
        for _ in self.find_acceptable():
            pass
        return self

    def find_acceptable(self) -> Rounds:
        raise NotImplementedError

    def run(self) -> Rounds:
        raise NotImplementedError
