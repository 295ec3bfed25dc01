"""The largest size along one path of configurations that curtails at most a share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hostcap_server.analyses.flexible.schedule import Schedule

# Each schedule also tells what sites this many times as large would curtail.
REACH = 1.1
_GROWTH = 1.6
_NEGLIGIBLE_MW = 1e-9
_MOST_STEPS = 200


@dataclass(frozen=True, slots=True)
class Size:
    """A size that keeps to the share, with its schedule if it was tried here."""

    size: float
    plan: Schedule | None


def largest_size(
    plan_at: Callable[[float], Schedule],
    share: float,
    known: float,
    guess: float,
    most: float,
    precision: float,
) -> Size:
    """From a `known` size that keeps to the share. The sites' output must grow with the size.

    If the output is proportional to the size, one schedule gives the answer and a second confirms
    it. Clipping, inverter controls and regulators take a few more.
    """
    best, too_large = Size(known, None), np.inf
    size = min(guess, most)
    for step in range(_MOST_STEPS):
        plan = plan_at(size)
        scale = plan.scale_for(share)
        if plan.keeps_to(share):
            best = Size(size, plan)
            if size >= most or scale <= 1 + precision:
                return best
        else:
            too_large = size
        if too_large <= best.size * (1 + precision) + _NEGLIGIBLE_MW:
            return best
        aim = size * (_GROWTH if scale >= plan.reach else scale * (1 - precision / 2))
        size = min(max(aim, best.size * (1 + 0.9 * precision)), most)
        if size >= too_large or (step >= 4 and step % 2 == 0 and too_large < np.inf):
            size = (best.size + too_large) / 2
    raise ArithmeticError("the search for the largest size did not end")
