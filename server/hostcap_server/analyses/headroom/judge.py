"""From a network's bounds on the values with one more plant to bounds on the limits' CVaR."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hostcap.study import Floats
from hostcap_server.evaluation.cvar import select_cvars
from hostcap_server.evaluation.evaluator import Evaluation, Evaluator
from hostcap_server.evaluation.plant_bounds import PlantBounds, Recording, Trials
from hostcap_server.evaluation.scenarios import ScenarioSet
from hostcap_server.kernels.arrays import Indices
from hostcap_server.kernels.threads import Job

NO_LIMITS: Indices = np.empty(0, np.int64)
# Limits nearer their bound than this are worked out in full for the base case, not on a sample.
_NEAR_EXCESS = -0.2


@dataclass(frozen=True, slots=True)
class Baseline:
    """Each limit's VaR and CVaR without the new plant. They steer, and need not be exact."""

    var: Floats
    cvar: Floats

    @classmethod
    def of(cls, job: Job, base: Evaluation, sample: ScenarioSet) -> tuple["Baseline", "Baseline"]:
        """On all scenarios, and on the sample."""
        evaluator = base.evaluator
        rough = cls(*evaluator.estimate(job, base.capacity_mw, sample, evaluator.limits.tail))
        close = cls(rough.var.copy(), rough.cvar.copy())
        for limit in base.above(_NEAR_EXCESS).tolist():
            close.var[limit] = base.outcomes[limit].var
            close.cvar[limit] = base.outcomes[limit].cvar
        return close, rough


@dataclass(frozen=True, slots=True)
class Question:
    """One size at one bus. `watched` limits get close bounds, and `screened` ones quick ones.

    `side` is as in `Trials`, and must be 1 where limits are screened.
    `pace` is how far a limit's VaR is expected to rise for each unit that its CVaR does.
    """

    judge: "Judge"
    bus: int
    mw: float
    watched: Indices = field(default_factory=NO_LIMITS.copy)
    screened: Indices = field(default_factory=NO_LIMITS.copy)
    side: float = 1.0
    pace: float = 0.5


@dataclass(frozen=True, slots=True)
class Answer:
    """Bounds on the excess of a question's limits, and the pace that each watched one showed."""

    watched: Floats
    screened: Floats
    pace: Floats


class Judge:
    """Answers many questions in one pass over the scenarios, under one evaluator's physics.

    On a `sample` the answers are guesses. Each limit's is moved by the sample's error in the base
    case, which may be larger than all the room that a tolerated limit has.
    """

    def __init__(
        self,
        job: Job,
        evaluator: Evaluator,
        bounds: PlantBounds,
        baseline: Baseline,
        sample: tuple[ScenarioSet, Baseline] | None = None,
    ) -> None:
        self._job, self._evaluator, self._bounds = job, evaluator, bounds
        network, limits = evaluator.network, evaluator.limits
        self.is_rough = sample is not None
        self.base_excess = limits.excess(limits.all, baseline.cvar)
        self._scenarios, self._baseline = sample or (network.lit, baseline)
        self._error = self._baseline.cvar - baseline.cvar
        self._room = np.maximum(limits.bound - baseline.cvar, 0.0)
        dark = network.dark[: 0 if sample else None]
        no_plant, no_rows = np.zeros(len(network.sites)), np.empty((0, len(dark)))
        self._dark = evaluator.scan(job, no_plant, dark, NO_LIMITS, no_rows, self._baseline.var)
        self._has_dark = len(dark) > 0
        self._lightest = (sample[0] if sample else network.scenarios).weights.min()

    def answer(self, questions: Sequence[Question]) -> list[Answer | None]:
        """None for a size whose power flow could not be enclosed."""
        answers: dict[int, Answer | None] = {}
        group: list[int] = []
        rows = 0
        for at in sorted(range(len(questions)), key=lambda at: not len(questions[at].screened)):
            if group and rows + len(questions[at].watched) > self._evaluator.rows_per_scan:
                answers.update(zip(group, self._scan([questions[k] for k in group]), strict=True))
                group, rows = [], 0
            group.append(at)
            rows += len(questions[at].watched)
        answers.update(zip(group, self._scan([questions[k] for k in group]), strict=True))
        return [answers[at] for at in range(len(questions))]

    def _scan(self, questions: Sequence[Question]) -> list[Answer | None]:
        """The questions that screen come first."""
        limits, var, cvar = self._evaluator.limits, self._baseline.var, self._baseline.cvar
        trials = Trials(
            np.array([each.bus for each in questions]),
            np.array([each.mw for each in questions]),
            np.array([each.side for each in questions]),
        )
        counts = [len(each.watched) for each in questions]
        watched = np.concatenate([each.watched for each in questions])
        rows = np.zeros((len(watched), len(self._scenarios)))
        recording = Recording(np.repeat(np.arange(len(questions)), counts), watched, rows)
        screening = [each for each in questions if len(each.screened)]
        thresholds = np.full((len(screening), len(limits)), np.inf)
        for row, each in zip(thresholds, screening, strict=True):
            row[each.screened] = self._thresholds(each.screened, each.pace)
        physics = self._evaluator.physics
        proven, surplus = self._bounds.scan(
            self._job, physics, self._scenarios, trials, recording, thresholds
        )

        new_var, new_cvar = self._tails(watched, rows)
        excess = limits.excess(watched, new_cvar - self._error[watched])
        rise = new_cvar - cvar[watched]
        pace = np.clip((new_var - var[watched]) / np.where(rise > 0, rise, np.inf), 0.0, 1.5)
        answers: list[Answer | None] = []
        for at, (each, end) in enumerate(zip(questions, np.cumsum(counts).tolist(), strict=True)):
            own, screened = slice(end - counts[at], end), np.empty(0)
            if len(chosen := each.screened):
                screened = self._screen(chosen, thresholds[at, chosen], surplus[at, chosen])
            answers.append(Answer(excess[own], screened, pace[own]) if proven[at] else None)
        return answers

    def _thresholds(self, chosen: Indices, pace: float) -> Floats:
        """About each limit's VaR when it is at its bound, where its test is then sharpest."""
        limits, var, room = self._evaluator.limits, self._baseline.var[chosen], self._room[chosen]
        highest = limits.bound[chosen] + self._error[chosen] - 1e-4 * room
        expected = np.where(limits.tail[chosen] > 0, var + pace * room, highest)
        return np.maximum(np.minimum(expected, highest), var)

    def _screen(self, chosen: Indices, thresholds: Floats, surplus: Floats) -> Floats:
        """For any threshold t, t + E[(value − t)₊] / tail is at least the CVaR."""
        limits, peak = self._evaluator.limits, self._dark.peak[chosen]
        # The dark surplus is convex in the threshold and 0 at the peak, so its chord bounds it.
        at = np.flatnonzero(peak > thresholds)
        chord = (peak[at] - thresholds[at]) / (peak[at] - self._baseline.var[chosen[at]])
        surplus[at] += chord * self._dark.surplus[chosen[at]]
        # A tail is never thinner than the lightest scenario.
        tail = np.maximum(limits.tail[chosen], self._lightest)
        return limits.excess(chosen, thresholds + surplus / tail - self._error[chosen])

    def _tails(self, watched: Indices, rows: Floats) -> tuple[Floats, Floats]:
        """The VaR and CVaR of recorded rows, with the dark scenarios where those matter."""
        evaluator, weights = self._evaluator, self._scenarios.weights
        tails = evaluator.limits.tail[watched]
        var, cvar = select_cvars(self._job, rows, weights, tails)
        reaches_dark = (var < self._dark.peak[watched]) | (tails > weights.sum() - 1e-9)
        if self._has_dark and len(at := np.flatnonzero(reaches_dark)):
            everything = evaluator.network.scenarios
            distinct, of_row = np.unique(watched[at], return_inverse=True)
            whole = np.empty((len(distinct), len(everything)))
            evaluator.dark.fill(self._job, distinct, whole, None)
            whole = whole[of_row]
            whole[:, : len(weights)] = rows[at]
            var[at], cvar[at] = select_cvars(self._job, whole, everything.weights, tails[at])
        return var, cvar
