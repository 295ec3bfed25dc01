"""Which quantities a power flow reports for the limits: the true ones, or bounds on them."""

from enum import IntEnum


class Physics(IntEnum):
    """Every network has EXACT. docs/models.md derives the others, which hold on balanced trees."""

    LOSSLESS = 0  # lower bounds on the conservative quantities, convex everywhere
    CONSERVATIVE = 1  # upper bounds on the true quantities, convex in the normal operating range
    EXACT = 2  # the true quantities of the AC power flow
    ENVELOPE = 3  # upper bounds on the conservative quantities, convex everywhere
