"""What a solver is given, and what it returns.

Arrays are lines × groups unless they say otherwise. A line stands for a branch and the bus that it
feeds, as a node does in radial/tree.py. Powers are in units of `Grid.base_mva`, and squared
voltages are referred to the source's side. In place of the squared current l stands the apparent
`loss` |z| l, which has the size of a flow however short the line is.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hostcap.conic import Solver
from hostcap.risk import LimitKind
from hostcap.study import Floats
from hostcap_server.conic.program.domain import Domain
from hostcap_server.conic.settings import Formulation
from hostcap_server.kernels.arrays import Flags

Sparse = Any

# The kinds of limit that a program takes, and their places along an array's axis of kinds.
KINDS = LimitKind.OVERVOLTAGE, LimitKind.UNDERVOLTAGE, LimitKind.THERMAL
OVER, UNDER, THERMAL = range(len(KINDS))
# The ends of a line. Arrays have the far one only if some rating is a current.
NEAR, FAR = range(2)


@dataclass(frozen=True, slots=True, kw_only=True)
class Grid:
    """The lines, and their limits CVaR[w, −w or load] ≤ `bound`. Plain values are columns.

    A line's load is P² + Q² at its near end. If its rating is a current, it is the higher of
    (P² + Q²) · rated w / w at its two ends.
    """

    base_mva: float
    upstream: Sparse  # lines × lines: 1 at the line that feeds this one
    source_w: Floats  # where a source feeds it instead
    r: Floats
    x: Floats
    shunt: Floats  # 2 × lines × 1: the active and reactive power drawn at the bus, per unit of w
    end_shunt: Floats  # likewise, at each of the line's own ends
    per_rated_w: Floats  # ends × lines × 1: 1 / rated w for a current, and else 0
    site_output: Floats  # 2 × lines × sites, per MW in full sun
    bound: Floats  # kinds × lines; infinite where there is no limit
    unit: Floats  # kinds × lines; a limit's excess is (CVaR − bound) / unit
    tail: Floats  # kinds × lines

    def __len__(self) -> int:
        return len(self.r)

    @property
    def z(self) -> Floats:
        return np.hypot(self.r, self.x)

    @property
    def rated_ends(self) -> Flags:
        """Ends × lines: where a rating applies."""
        rated: Flags = self.per_rated_w[..., 0] > 0
        rated[NEAR] = np.isfinite(self.bound[THERMAL])
        return rated

    @property
    def constant_divisor(self) -> Floats:
        """Ends × lines × 1: an end's load is P² + Q² over this plus `per_rated_w` · w."""
        return np.where(self.per_rated_w == 0, 1.0, 0.0)

    @property
    def beyond_far_end(self) -> Floats:
        """2 × lines × 1: how a bus's absorbing shunt changes without its own line's part."""
        return np.asarray((self.shunt - self.end_shunt).clip(0) - self.shunt.clip(0))

    @property
    def loss_share(self) -> Floats:
        """2 × lines × 1: the active and the reactive part of a unit of loss."""
        return np.stack([self.r, self.x]) / np.where(self.z > 0, self.z, 1.0)


@dataclass(frozen=True, slots=True, kw_only=True)
class Program:
    """Maximise the value less `penalty` × shortfall, with every excess ≤ shortfall − `margin`.

    The shortfall makes it feasible always, so every solver returns duals. The penalty is in units
    of a typical value.
    """

    formulation: Formulation
    grid: Grid
    domain: Domain
    weights: Floats  # by group
    demand: Floats  # 2 × lines × groups
    sun: Floats  # sites × groups
    margin: float
    penalty: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Prices:
    """The duals of the inequalities. They only suggest a cut, which proofs/duality.py checks."""

    quantity: Floats  # kinds × lines × groups: of w, −w and the load
    end: Floats  # ends × lines × groups: how the load's price is split between the ends
    forward: Floats  # ends × 2 × lines × groups: of P and Q there
    reverse: Floats  # likewise, of the lossless −P and −Q; 0 in the relaxed model
    cone: Floats  # of the loss that the flow needs
    cone_tangent: Floats  # 2 × lines × groups: the P / w and Q / w at which it is priced


@dataclass(frozen=True, slots=True, kw_only=True)
class Solution:
    """A solver's answer. `accurate` is false if it stopped short of its tolerance."""

    solver: Solver
    accurate: bool
    step: Floats
    shortfall: float
    loss: Floats
    prices: Prices


def tail_shares(weights: Floats, tails: Floats) -> Floats:
    """Limits × scenarios: the most that each scenario can count in each CVaR."""
    return weights / np.maximum(tails[:, None], weights)
