"""A study under one risk setting."""

from dataclasses import dataclass

from hostcap.errors import ModelNotApplicableError
from hostcap.risk import Model, Risk
from hostcap.study import Floats
from hostcap_server.grid.evaluator import Evaluator
from hostcap_server.grid.limits import Limits
from hostcap_server.grid.sweep import Physics
from hostcap_server.grid.system import System

DEFAULT_GAP = 1e-6


class Problem:
    """The evaluators of one study and risk setting. They keep what all questions share."""

    def __init__(self, study_id: str, system: System, risk: Risk) -> None:
        self.study_id = study_id
        self.system = system
        self.limits = Limits(system.tree, risk)
        self.lossless = Evaluator(system, self.limits, Physics.LOSSLESS)
        self.conservative = Evaluator(system, self.limits, Physics.CONSERVATIVE)
        self.exact = Evaluator(system, self.limits, Physics.EXACT)
        self.envelope = Evaluator(system, self.limits, Physics.ENVELOPE)
        # Where rays to the boundary start. None until sought, and empty if there is none.
        self.anchors: list[Floats] | None = None

    def evaluator(self, model: Model) -> Evaluator:
        if model is Model.EXACT:
            return self.exact
        if self.system.conservative_faults:
            raise ModelNotApplicableError(
                "the conservative model does not apply to this feeder; use the model exact",
                self.system.conservative_faults,
            )
        return self.conservative


@dataclass(frozen=True, slots=True)
class Goal:
    """Maximise `weights @ capacity` between the bounds, to within `relative_gap`."""

    lower_mw: Floats
    upper_mw: Floats
    weights: Floats
    relative_gap: float = DEFAULT_GAP

    def value(self, capacity_mw: Floats) -> float:
        return float(self.weights @ capacity_mw)

    def reached(self, value: float, bound: float) -> bool:
        # A milliwatt, for an optimum of 0.
        return bound - value <= self.relative_gap * bound + 1e-9 * float(self.weights.max())
