"""The answers of the conic questions.

`model_cvar` has the order and the units of `Limits.bound`. The relaxed model allows many flows for
one configuration, and these are the CVaRs of the one that was found. `solver` solved the last
program, and is None where the AC flow settled the question. `full_accuracy` is false if a solver
stopped short of its tolerance; bounds, cuts and verdicts are checked, and hold either way.
"""

from dataclasses import dataclass, field

import numpy as np

from hostcap.conic import Solver
from hostcap.results import Cut, Status
from hostcap.risk import Limit, Verdict
from hostcap.study import Floats
from hostcap_server.kernels.arrays import Indices


def _no_limits() -> Indices:
    return np.empty(0, np.int64)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class ConicOptimum:
    """`capacity_mw` is proven acceptable, and no acceptable one is worth more than `bound`."""

    status: Status = Status.UNDECIDED
    capacity_mw: Floats | None = None
    objective: float | None = None
    bound: float | None = None
    # Rows of the table of limits, those with the highest prices first.
    at_fault: Indices = field(default_factory=_no_limits)
    model_cvar: Floats | None = None
    solver: Solver | None = None
    full_accuracy: bool = True
    timed_out: bool = False


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class ConicCertificate:
    """Each vertex (one a row, MW) is proven acceptable, and each cut has been checked.

    For a configuration that the relaxed model rejects, `model_cvar` belongs to the flow, on groups
    of scenarios, that comes nearest to the limits.
    It is None when undecided, and above a site's `max_mw`.
    """

    verdict: Verdict
    vertices: Floats
    violated_limits: tuple[Limit, ...] = ()
    violated: Indices = field(default_factory=_no_limits)  # rows of the table of limits
    cuts: tuple[Cut, ...] = ()
    model_cvar: Floats | None = None
    solver: Solver | None = None
    full_accuracy: bool = True
