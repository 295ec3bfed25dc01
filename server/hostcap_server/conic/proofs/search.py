"""Closing in on the best acceptable configuration of a domain, from both sides.

Each round solves the program on groups of scenarios, which gives a cut and a bound. It then seeks
a flow for every scenario near that solution, and splits the groups if a gap is left.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np

from hostcap.study import Floats
from hostcap_server.conic.errors import SolveFailedError
from hostcap_server.conic.program import backends, memory
from hostcap_server.conic.program.data import UNDER, Program, Solution
from hostcap_server.conic.program.domain import Domain
from hostcap_server.conic.program.matrices import Matrices
from hostcap_server.conic.proofs.duality import Halfspace, checked_cut
from hostcap_server.conic.proofs.flows import FINE_PADDING, Trial, risk_of, share_towards, try_flow
from hostcap_server.conic.proofs.groups import Groups, by_prices, first_groups, refined, singles
from hostcap_server.conic.proofs.recovery import Recovery
from hostcap_server.conic.settings import Formulation, Method, Settings
from hostcap_server.kernels.arrays import Indices

# In units of excess: how far inside the limits a program aims, with an objective and without.
_MARGIN, _DEPTH = 1e-7, 0.05
_LEAST_MARGIN = 1e-10
_PENALTY, _MOST_PENALTY = 30.0, 1e6
# Lines × groups in the first program.
_FIRST_SIZE = 1300
_GROWTH = 3
_ITERATIONS_PER_CHECK = 10
# The part of the allowed gap that the recovery gives up, to arrive within the limits sooner.
_MARGIN_SHARE = 0.25


@dataclass(frozen=True, slots=True)
class Point:
    """A trial, and its place in the domain."""

    step: Floats
    trial: Trial


@dataclass(frozen=True, slots=True)
class Tolerance:
    """How far a value may be below its bound."""

    relative: float
    absolute: float = 0.0

    def at(self, bound: float) -> float:
        return self.relative * bound + self.absolute


class Search:
    """One search. `best` is proven acceptable, and no acceptable point is worth over `bound`.

    `bound` is −∞ if nothing is acceptable. A domain with a gain needs an acceptable point `inside`
    to start from.
    """

    def __init__(
        self,
        matrices: Matrices,
        settings: Settings,
        allowed_bytes: int,
        domain: Domain,
        tolerance: Tolerance | None = None,
        inside: Point | None = None,
    ) -> None:
        self.matrices, self.domain, self.best = matrices, domain, inside
        self._settings, self._allowed_bytes = settings, allowed_bytes
        self._tolerance, self._inside = tolerance or Tolerance(0.0), inside
        self.bound = domain.value((domain.gain > 0).astype(np.float64))
        self.cut: Halfspace | None = None  # the one behind the bound
        self.at_fault: Indices = np.empty(0, np.int64)  # that cut's limits, highest price first
        self.solution: Solution | None = None
        self.accurate = True  # whether the solver reached its tolerance in every program
        self._margin, self._penalty = (_MARGIN, _PENALTY) if domain.gain.any() else (_DEPTH, 1.0)

    @property
    def empty(self) -> bool:
        return self.bound == -np.inf

    @property
    def done(self) -> bool:
        return self.empty or (self.best is not None and self._suffices(self.best.step))

    def run(self, most_rounds: int | None = None) -> Iterator[None]:
        """Yield whenever more is proven. It ends short of `done` only at the solver's accuracy."""
        matrices, scenarios = self.matrices, len(self.matrices.weights)
        if not self.done:
            self._try((self.domain.gain > 0).astype(np.float64))
        if self.done:
            return
        count = int(np.clip(_FIRST_SIZE // len(matrices.grid), 8, 32))
        if self._settings.method is Method.SINGLE or 2 * count >= scenarios:
            yield from self._finish()
            return
        middle = self.domain.at(np.full(len(self.domain.gain), 0.5))
        self._groups = first_groups(matrices, middle, count)
        for round_number in range(most_rounds or scenarios):
            solution, blame = self._solve()
            yield
            if self.done:
                return
            recovery = None
            if matrices.formulation is Formulation.RELAXED and solution.shortfall < _DEPTH:
                recovery = yield from self._recover(solution, blame, round_number)
            else:
                loss = solution.loss[:, self._groups.of_scenario]
                point = self._try(solution.step, loss)
                self._draw_back(point)
                yield
                if not self.done and self._inside is not None:
                    self._correct(point)
                    yield
            if self.done or round_number + 1 == most_rounds:
                return
            count *= _GROWTH
            if 2 * count >= scenarios:
                yield from self._finish()
                return
            if recovery is None:
                self._groups = refined(matrices, self._groups, point.trial, blame, count)
            else:
                self._groups = by_prices(matrices, recovery.prices(), count)
                del recovery  # the next program needs the memory

    def cvar_of_groups(self) -> Floats:
        """Kinds × lines: the CVaR in the flow that the last program found."""
        assert self.solution is not None
        matrices, loss = self.matrices, self.solution.loss
        lossless = matrices.lossless(self.domain.at(self.solution.step), self._groups.profiles)
        values = matrices.quantities(lossless, lossless + matrices.by_loss @ loss, loss)
        return risk_of(matrices, values, self._groups.weights)[1]

    def _finish(self) -> Iterator[None]:
        """Solve on all scenarios. Repeat if the margin was too small to pass, or cost too much."""
        self._groups = singles(self.matrices)
        for _ in range(3):
            solution, blame = self._solve()
            if not self.done:
                point = self._try(solution.step, solution.loss)
                self._draw_back(point)
            yield
            if self.done or not self.domain.gain.any():
                return
            allowed = self._tolerance.at(self.bound)
            if not point.trial.acceptable:
                self._margin += 2 * float(np.clip(point.trial.excess.max(), self._margin, 1e-3))
            elif self._margin * blame.sum() > allowed / 2 and self._margin > _LEAST_MARGIN:
                self._margin = max(allowed / 4 / float(blame.sum()), _LEAST_MARGIN)
            else:
                return

    def _solve(self) -> tuple[Solution, Floats]:
        """Solve on the groups and take in the cut. Returns also each limit's price."""
        matrices, groups = self.matrices, self._groups
        memory.require(matrices.network, matrices.formulation, len(groups), self._allowed_bytes)
        while True:
            solution = self.solution = backends.solve(self._program(groups), self._settings)
            self.accurate &= solution.accurate
            # An acceptable point is known, so a shortfall means that its penalty was too low.
            cheap = self.domain.gain.any() and solution.shortfall > self._margin + _MARGIN
            if not cheap or self._penalty >= _MOST_PENALTY:
                break
            self._penalty *= _PENALTY
        cut = checked_cut(matrices, groups, solution.prices, self.domain.at(solution.step))
        if cut is None:
            raise SolveFailedError(f"the duals that {solution.solver} returned prove nothing")
        if (bound := cut.best_value(self.domain)) < self.bound:
            self.bound, self.cut, self.at_fault = bound, cut, self._blamed(cut, solution)
        self._check_consistency()
        return solution, cut.blame

    def _program(self, groups: Groups) -> Program:
        return Program(
            formulation=self.matrices.formulation,
            grid=self.matrices.grid,
            domain=self.domain,
            weights=groups.weights,
            demand=self.matrices.demand @ groups.profiles,
            sun=groups.profiles[self.matrices.sun_profiles],
            margin=self._margin,
            penalty=self._penalty,
        )

    def _correct(self, point: Point) -> None:
        """Solve again, with each limit tightened by as much as the groups understate it."""
        grid = self.matrices.grid
        hidden = (point.trial.cvar - self.cvar_of_groups()).clip(0)
        tightened = replace(grid, bound=grid.bound - hidden.clip(max=0.2 * grid.unit))
        program = replace(self._program(self._groups), grid=tightened)
        solution = backends.solve(program, self._settings)
        self._draw_back(self._try(solution.step))

    def _blamed(self, cut: Halfspace, solution: Solution) -> Indices:
        index, blame = self.matrices.limit_index, cut.blame.ravel()
        cones = solution.prices.cone.sum(axis=1)
        if blame.sum() <= 1e-6 * cones.sum():  # no limit is needed: the voltage collapses
            return np.array([index[UNDER, cones.argmax()]])
        order = np.argsort(-blame, kind="stable")
        return np.asarray(index.ravel()[order[blame[order] > 1e-4 * blame.sum()]])

    def _recover(
        self, solution: Solution, blame: Floats, round_number: int
    ) -> Generator[None, None, Recovery]:
        """Seek a flow for every scenario, until the gap closes or finer groups would help more."""
        domain, allowed = self.domain, self._tolerance.at(self.bound)
        if self._inside is None:
            aim = (_DEPTH - solution.shortfall) / 3
            margin = np.full(blame.shape, aim)
        else:
            aim = float(np.clip(_MARGIN_SHARE * allowed / (blame.sum() or 1.0), 1e-6, 0.01))
            margin = np.minimum(aim, -self._inside.trial.excess / 2)
        recovery = Recovery(self.matrices, domain, self._groups, solution, margin)
        misses: list[float] = []
        for _ in range(8 * (1 + round_number)):
            recovery.advance(_ITERATIONS_PER_CHECK)
            point = self._try(recovery.step, recovery.loss, max(aim / 10, FINE_PADDING))
            misses.append(float(point.trial.excess.max()) + aim)
            safe = self._safe_step(point)
            if safe is not None and self._suffices(safe):
                self._draw_back(point)
            yield
            if self.done:
                return recovery
            if safe is not None and not self._suffices(point.step):
                proposed = domain.value(point.step)
                if proposed - domain.value(safe) < max(allowed, self.bound - proposed) / 4:
                    break
            if len(misses) > 3 and misses[-1] > 0.9 * misses[-4]:
                break
        self._draw_back(point)
        yield
        return recovery

    def _try(
        self, step: Floats, loss: Floats | None = None, padding: float = FINE_PADDING
    ) -> Point:
        point = Point(step, try_flow(self.matrices, self.domain.at(step), loss, padding))
        value = self.domain.value
        if point.trial.acceptable and (self.best is None or value(step) > value(self.best.step)):
            self.best = point
            self._check_consistency()
        return point

    def _safe_step(self, point: Point) -> Floats | None:
        """The furthest step from the inner point towards this one that is sure to pass."""
        if point.trial.acceptable or self._inside is None:
            return point.step if point.trial.acceptable else None
        share = share_towards(self._inside.trial, point.trial)
        return self._inside.step + share * (point.step - self._inside.step)

    def _draw_back(self, point: Point) -> None:
        """Mix a failed flow with the acceptable one, just enough to pass, and check the mixture."""
        inside = self._inside
        if point.trial.acceptable or inside is None or self.best is None:
            return
        share = share_towards(inside.trial, point.trial)
        step = inside.step + share * (point.step - inside.step)
        if self.domain.value(step) > self.domain.value(self.best.step):
            self._try(step, inside.trial.loss + share * (point.trial.loss - inside.trial.loss))

    def _suffices(self, step: Floats) -> bool:
        return self.bound - self.domain.value(step) <= self._tolerance.at(self.bound)

    def _check_consistency(self) -> None:
        if self.best is not None:
            value = self.domain.value(self.best.step)
            if self.bound < value - 1e-9 * abs(value):
                raise SolveFailedError("a cut excludes a configuration that was proven acceptable")
