"""What each model is: the one place where its traits are declared.

No trait has a default, so a new model cannot pass for convex or safe by an oversight.
"""

from dataclasses import dataclass
from enum import Enum, auto

from hostcap.risk import Model
from hostcap_server.kernels.physics import Physics


class Need(Enum):
    """What a model may require of a network."""

    BALANCED_TREE = auto()  # radial, one phase, constant-power loads and no controls
    MONOTONE_LOSSES = auto()  # a loss only ever adds flow and lowers voltage


@dataclass(frozen=True, slots=True, kw_only=True)
class Traits:
    """How a model is answered, and what its answers prove."""

    convex: bool  # so hulls and cuts are proofs, and a local optimum is the global one
    proven_in_ac: bool  # what it accepts is acceptable in the AC power flow
    physics: Physics | None  # what the evaluator computes for it; None if only cone programs do
    needs: tuple[Need, ...]
    inner: Model  # a convex model that accepts nothing that this one rejects
    outer: Model  # a convex model that rejects nothing that this one accepts


TRAITS = {
    Model.CONSERVATIVE: Traits(
        convex=True,
        proven_in_ac=True,
        physics=Physics.CONSERVATIVE,
        needs=(Need.BALANCED_TREE, Need.MONOTONE_LOSSES),
        inner=Model.CONSERVATIVE,
        outer=Model.CONSERVATIVE,
    ),
    Model.EXACT: Traits(
        convex=False,
        proven_in_ac=True,
        physics=Physics.EXACT,
        needs=(),
        inner=Model.CONSERVATIVE,
        outer=Model.RELAXED,
    ),
    Model.RELAXED: Traits(
        convex=True,
        proven_in_ac=False,
        physics=None,
        needs=(Need.BALANCED_TREE,),
        inner=Model.RELAXED,
        outer=Model.RELAXED,
    ),
}
