"""Optimize where taps and switches make the limits jump between near configurations.

Tangents come from the regulators' smooth response, and steer well for most limits. But a voltage
that a regulator holds has no smooth slope: it depends on where in its band the regulator comes to
rest. Such a *held* limit is described by a plane fitted to the configurations tried so far.
It may also fail at one size and hold at a larger one, so seeded guesses look further afield.
Only a configuration that the discrete run accepted is ever returned.
"""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from hostcap.results import Status
from hostcap.study import Floats
from hostcap_server.evaluation.evaluator import Evaluation, Tangents
from hostcap_server.kernels.arrays import Flags
from hostcap_server.kernels.threads import Job
from hostcap_server.search.base import DEPTH, Rounds, Search
from hostcap_server.search.cut_program import CutProgram
from hostcap_server.search.exact import ExactSearch
from hostcap_server.search.problem import Goal, Problem
from hostcap_server.search.scatter import Scatter
from hostcap_server.search.segments import NOISY_GAP, STEP, Bracket, between

_MOST_ROUNDS = 24
_MOST_PROBES = 6
# So many rounds in a row may fail on a held limit at about the same value.
_MOST_STALLED = 3
_MOST_RESTARTS, _FRESH_ROUNDS, _FRESH_REACH = 3, 6, 0.3
# Guesses end after so many failures, and one more for each site.
_LEAST_GUESSES, _MOST_GUESSES = 12, 40
# Or once they have measured this many limits × scenarios, as each is slow on a large feeder.
_MOST_GUESSED_VALUES = 1e9
# A limit seldom fails on one phase or at one bus alone, and tolerated ones are always close.
_SPARE_CUTS = 48
_MOST_LEAPS = 8
# As a share of the noise: how far inside its limits a step aims at first.
_FIRST_MARGIN = 0.1
# Held limits are looked into once the others fail by less than this excess.
_NEARLY_SETTLED = 0.05
_NOTE = (
    "Taps and switches make the limits jump, so no optimum can be proven. This is the best "
    "acceptable configuration that the search found."
)


class RegulatedSearch(Search):
    """Cutting planes on the smooth limits, and fitted planes on the held ones."""

    def __init__(self, job: Job, problem: Problem, goal: Goal) -> None:
        gap = max(goal.relative_gap, NOISY_GAP)
        super().__init__(job, problem, replace(goal, relative_gap=gap), problem.exact)
        self.most_cuts += _SPARE_CUTS
        self._noise = problem.network.noise
        self._probed = False
        self._tangents: list[Tangents] = []
        self._points: list[Floats] = []
        self._excesses: list[Floats] = []
        self._is_held = np.zeros(len(problem.limits), np.bool_)
        self._scale = np.ones(len(problem.limits))  # by limit, its own noise as a share of that

    def run(self) -> Rounds:
        opening = ExactSearch(self.job, self.problem, self.goal)
        yield from opening.find_acceptable()
        self.status, self.at_fault, self.best = opening.status, opening.at_fault, opening.best
        if (start := self.best) is None or not self.goal.weights.any():
            return
        self._learn(start)
        # A limit may start nearer its bound than the noise, as beside a source that is set there.
        self._scale = np.minimum(-start.excess / self._noise, 1.0)
        yield from self._close_in((yield from self._climb(start, _MOST_ROUNDS)))
        yield from self._climb_afresh()
        scatter = Scatter(self.goal, self.problem.network.typical_mw, self._noise)
        for _ in range(_MOST_RESTARTS):
            if not (yield from self._guess(scatter)):
                break
            yield from self._climb_afresh()
        yield from self._leap()
        if (self._best.capacity_mw == self.goal.upper_mw).all():
            self.status = Status.LOCALLY_OPTIMAL
        else:
            self.notes += (_NOTE,)

    @property
    def _best(self) -> Evaluation:
        assert self.best is not None
        return self.best

    def _climb(
        self, latest: Evaluation, rounds: int, share: float = 0.0
    ) -> Generator[None, None, Evaluation]:
        """Step to the best point that the planes allow. Returns the last point that was solved.

        The first step is at most that share of the largest site, if a share is given.
        """
        goal, noise = self.goal, self._noise
        reach = self.problem.network.typical_mw / np.sqrt(len(goal.weights))
        reach = share * float(latest.capacity_mw.max()) or reach
        # The fitted planes' caution is in their own scatter. Below 0 it tries past them.
        margin, caution, stalled = _FIRST_MARGIN * noise, 0.0, 0
        for _ in range(rounds + len(goal.weights) // 4):
            best, program = self._best, self._planes(self._is_held)
            known, probed = best.capacity_mw, self._probed
            if probed:
                program.add(_tilted(self._fitted(latest.capacity_mw, caution), best, above=0.0))
            base = known if probed else np.maximum(known, latest.capacity_mw)
            upper = np.minimum(goal.upper_mw, base + reach)
            margins = margin * self._scale[program.limits]
            point = program.best_inside(goal.weights, goal.lower_mw, upper, known, margins)
            if point is None or goal.reached(goal.value(known), goal.value(point)):
                if point is None or not probed or caution < -1.5:
                    break
                caution -= 0.5
                continue
            trial, step = self._try(point), float((point - known).max())
            yield
            if len(trial.unsolved):
                latest, reach = best, step / 3
                continue
            moved = abs(goal.value(point) / (goal.value(latest.capacity_mw) or 1.0) - 1) > 0.01
            latest, failing = trial, trial.violated
            is_held = self._is_held[failing]
            smooth = trial.excess[failing[~is_held]].max(initial=0.0)
            held = trial.excess[failing[is_held]].max(initial=0.0)
            if trial.acceptable:
                reach, caution = max(reach, 2 * step), caution - 0.5 * probed
            elif 0 < smooth < noise:
                margin = min(2 * margin, noise / 2)
            stalled = stalled + 1 if held and probed and not moved else 0
            if stalled >= _MOST_STALLED:
                break
            if held and probed:
                # A plane that misses by much holds only nearer the best point.
                reach, caution = (step / 2, caution) if held > noise else (reach, caution + 0.4)
            elif held and smooth < _NEARLY_SETTLED:
                yield from self._probe(point)
                reach, self._probed = float(point.max()), True
        return latest

    def _planes(self, left_out: Flags) -> CutProgram:
        program = self.goal.new_program()
        for tangents in self._tangents:
            program.add(_tilted(tangents[~left_out[tangents.limits]], self._best, above=0.0))
        return program

    def _climb_afresh(self) -> Rounds:
        """Planes from afar may exclude better points, so start again from the best one's own."""
        for _ in range(_MOST_RESTARTS):
            before, earlier, self._tangents = self._best, self._tangents, []
            self._learn(before)
            yield from self._climb(before, _FRESH_ROUNDS, _FRESH_REACH)
            self._tangents = earlier + self._tangents
            if self.goal.reached(self.goal.value(before.capacity_mw), self.value or 0.0):
                return

    def _guess(self, scatter: Scatter) -> Generator[None, None, bool]:
        """Try guesses that the smooth limits allow. True if one was better."""
        goal, first = self.goal, self._best
        planes = self._planes(unclear := self._is_held | (self._scale < 1))
        closest: tuple[float, Floats | None] = np.inf, None
        values = len(self.problem.limits) * len(self.problem.network.scenarios)
        affordable = int(_MOST_GUESSED_VALUES / max(values, 1)) + 1
        left = patience = min(_LEAST_GUESSES + len(goal.weights), _MOST_GUESSES, affordable)
        for number in range(3 * patience):
            # Every other guess is new. The rest vary the closest miss and the best point.
            near = (None, closest[1], None, self._best.capacity_mw)[number % 4]
            point = scatter.guess(planes, self._best.capacity_mw, near) if left else None
            if point is None and near is None:
                break
            if point is None:
                continue
            trial, left = self.evaluator.evaluate(self.job, point), left - 1
            yield
            if trial.acceptable:
                self.offer(trial)
                closest, left = (np.inf, None), max(left, patience // 2)
            elif not len(trial.unsolved):
                self._points.append(point)
                self._excesses.append(trial.excess.copy())
                if not unclear[failing := trial.violated].all():
                    planes.add(trial.tangents(failing[~unclear[failing]][:4]))
                elif (excess := float(trial.excess[failing[0]])) < closest[0]:
                    closest = excess, point
        return self._best is not first

    def _try(self, point: Floats) -> Evaluation:
        self.offer(trial := self.evaluate(point))
        if not len(trial.unsolved):
            self._learn(trial)
        return trial

    def _learn(self, evaluation: Evaluation) -> None:
        """Keep a solved point's values and tangents, and correct the earlier tangents by them."""
        at, noise = evaluation.capacity_mw, self._noise
        evaluation.above(0.0, self.most_cuts)
        measured = np.array(list(evaluation.outcomes), np.int64)
        tangents = evaluation.tangents(measured[evaluation.excess[measured] > 3 * DEPTH])
        self._tangents = [*(_tilted(each, evaluation, DEPTH) for each in self._tangents), tangents]
        self._points.append(at)
        self._excesses.append(evaluation.excess.copy())
        # A failure is held if all of this solar, by its smooth slope, explains little of it.
        explained = np.maximum(tangents.gradient, 0.0) @ (at - self.goal.lower_mw)
        failing = tangents.excess > 0
        rise = tangents.excess - self._excesses[0][tangents.limits]
        self._is_held[tangents.limits[failing]] = (explained < np.minimum(noise, rise / 2))[failing]

    def _probe(self, point: Floats) -> Rounds:
        """Turn the sites off in turn, to see which of them move the held limits."""
        lower = self.goal.lower_mw
        built = np.flatnonzero(point - lower > 0.01 * (point - lower).max())
        groups = min(len(built), _MOST_PROBES)
        for first in range(groups):
            probe, off = point.copy(), built[first::groups]
            probe[off] = lower[off] if groups > 1 else between(lower, point, 0.5)[off]
            self._try(probe)
            yield

    def _fitted(self, centre: Floats, caution: float) -> Tangents:
        """A plane for each held limit, by least squares. Points near `centre` count most."""
        held, points = np.flatnonzero(self._is_held), np.array(self._points)
        size = np.maximum(np.median(points, axis=0), 0.05 * points.max())
        offsets = (points - centre) / size
        weights = 1 / (1 + (offsets**2).mean(axis=1) / 0.3)
        design = np.column_stack([np.ones(len(points)), offsets])
        values = np.array([each[held] for each in self._excesses])
        # A little ridge keeps a slope at 0 in a direction that no point has tried.
        ridge = np.diag([0.0, *np.full(len(size), 0.01)])
        weighted = design.T * weights
        fit = np.linalg.solve(weighted @ design + ridge, weighted @ values)
        scatter = np.sqrt(weights @ (values - design @ fit) ** 2 / weights.sum())
        excess = fit[0] + caution * np.maximum(scatter, self._noise * self._scale[held] / 6)
        return Tangents(centre, held, excess, fit[1:].T / size, np.zeros(len(held), np.bool_))

    def _close_in(self, outside: Evaluation) -> Rounds:
        """Find the edge between the best point and a better one that failed."""
        goal, start, end = self.goal, self._best.capacity_mw, outside.capacity_mw
        bracket = Bracket(0.0, self._best, 1.0, outside)
        for _ in range(_MOST_LEAPS):
            if goal.reached(self.value or 0.0, goal.value(bracket.outside.capacity_mw)):
                break
            share = bracket.next_size(goal.relative_gap)
            self.offer(trial := self.evaluate(between(start, end, share)))
            bracket.narrow(share, trial)
            yield

    def _leap(self) -> Rounds:
        """Try all sites 5% larger, and again, until a limit fails by more than the noise."""
        point = self._best.capacity_mw
        for _ in range(_MOST_LEAPS):
            larger = np.minimum(STEP * point, self.goal.upper_mw)
            if np.array_equal(larger, point):
                break
            self.offer(trial := self.evaluate(point := larger))
            yield
            if trial.fails_clearly:
                break


def _tilted(tangents: Tangents, through: Evaluation, above: float) -> Tangents:
    """Turn the planes that overestimate a solved point, each about its own, until they meet it.

    Only those that predict more than `above` there are turned. Dropping them
    would let the search return to the points that they exclude.
    """
    way, predicted = through.capacity_mw - tangents.at, tangents.predict(through.capacity_mw)
    error = np.minimum(through.excess[tangents.limits] - predicted, 0.0) * (predicted > above)
    tilt = np.outer(error, way) / (float(way @ way) or np.inf)
    return replace(tangents, gradient=tangents.gradient + tilt)
