"""Figures and lists in words, for the command line and the report."""

import math
from collections.abc import Sequence

from hostcap.risk import Limit


def megawatts(value: float, scale: float) -> str:
    """Rounded down, as rounding up would pass a limit; a small `scale` gets more decimals."""
    decimals = 3 if scale >= 0.1 or scale == 0 else 6
    return f"{math.floor(value * 10**decimals + 1e-9) / 10**decimals:.{decimals}f}"


def some_limits(limits: Sequence[Limit], most: int) -> str:
    rest = f" and {len(limits) - most} more" if len(limits) > most else ""
    return ", ".join(map(str, limits[:most])) + rest


def count(number: int, singular: str, plural: str | None = None) -> str:
    return f"{number:,} {singular if number == 1 else plural or singular + 's'}"
