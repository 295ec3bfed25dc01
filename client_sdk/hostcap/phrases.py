"""Figures and lists in words, for the command line and the report."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from hostcap import size_limits, units
from hostcap.risk import Limit, LimitKind

if TYPE_CHECKING:
    from hostcap.analyses import BusHeadroom


def megawatts(value: float, scale: float) -> str:
    """Rounded down, as rounding up would pass a limit; a small `scale` gets more decimals."""
    decimals = 3 if scale >= 0.1 or scale == 0 else 6
    return f"{math.floor(value * 10**decimals + 1e-9) / 10**decimals:.{decimals}f}"


def figure(value: float, unit: str) -> str:
    """A limit's figure without its unit, or a question mark for one that could not be read."""
    return f"{value:.{units.UNITS[unit].decimals}f}" if unit in units.UNITS else "?"


def kind_name(kind: LimitKind) -> str:
    return kind.replace("_", " ")


def some_limits(limits: Sequence[Limit], most: int) -> str:
    rest = f" and {len(limits) - most} more" if len(limits) > most else ""
    return ", ".join(map(str, limits[:most])) + rest


def stopped_by(each: "BusHeadroom") -> str:
    if each.headroom_mw >= size_limits.CAPACITY_MW:
        return "none at any size"
    limit = str(each.limit or "no power flow solution")
    return limit if each.acceptable else f"already: {limit}"


def count(number: int, singular: str, plural: str | None = None) -> str:
    return f"{number:,} {singular if number == 1 else plural or singular + 's'}"
