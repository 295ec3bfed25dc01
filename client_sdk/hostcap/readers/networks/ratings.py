"""Ratings of current, which hold at both ends of a branch.

A current is given here as the MVA that it carries at the nominal voltage of its bus.
"""

import math
from dataclasses import replace

from hostcap.feeder import Branch


def rating_mva(kiloamperes: float, base_kv: float) -> float:
    """The three-phase power of a current at nominal line-to-line voltage."""
    return math.sqrt(3) * base_kv * kiloamperes


def rated(branch: Branch, mva: float, from_pu: float = 1.0, to_pu: float = 1.0) -> Branch:
    """The branch, rated for the currents that carry `mva` at these voltages. 0 is no limit."""
    if not mva:
        return branch
    return replace(branch, rating_mva=mva, rated_from_pu=from_pu, rated_to_pu=to_pu)


def rated_currents(branch: Branch) -> tuple[float, float]:
    """The most that the from and the to end may carry."""
    if not (branch.rating_mva and branch.rated_from_pu):
        return math.inf, math.inf
    return branch.rating_mva / branch.rated_from_pu, branch.rating_mva / branch.rated_to_pu


def limited_to(branch: Branch, from_current: float, to_current: float) -> Branch:
    """The branch, with its rating lowered at each end where this current is less."""
    own = rated_currents(branch)
    at_from, at_to = min(own[0], from_current), min(own[1], to_current)
    if (at_from, at_to) == own:
        return branch
    from_pu = branch.rated_from_pu or 1.0
    return rated(branch, at_from * from_pu, from_pu, at_from * from_pu / at_to)
