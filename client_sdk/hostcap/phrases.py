"""Figures and lists in words, for the command line and the report."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, TypeVar

from hostcap import size_limits, units
from hostcap.risk import Limit, LimitKind, Risk

if TYPE_CHECKING:
    from hostcap.analyses import BusHeadroom
    from hostcap.flexible import ExportLimits
    from hostcap.results import LimitAudit, Tolerated

Entry = TypeVar("Entry", "LimitAudit", "Tolerated")
MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July"),
    *("August", "September", "October", "November", "December"),
)

ESTIMATE_WARNING = "These are estimates, not verified: a connection of that size may break a limit."


def megawatts(value: float, scale: float, decimals: int = 3) -> str:
    """Rounded down, as rounding up would pass a limit; a small `scale` gets more decimals."""
    decimals += 0 if scale >= 10.0 ** (2 - decimals) or scale == 0 else min(decimals, 3)
    return f"{math.floor(value * 10**decimals + 1e-9) / 10**decimals:.{decimals}f}"


def figure(value: float, unit: str) -> str:
    """A limit's figure without its unit, or a question mark for one that could not be read."""
    return f"{value:.{units.UNITS[unit].decimals}f}" if unit in units.UNITS else "?"


def against(value: float, bound: float, unit: str) -> str:
    """A figure beside its bound: "1.0712 p.u. against 1.05", or "121% of 2 MVA" for a rating."""
    if unit in units.UNITS and units.UNITS[unit].is_rating and bound > 0:
        return f"{value / bound:.1%} of {bound:.4g} {unit}"
    gap = "" if unit == "%" else " "
    return f"{figure(value, unit)}{gap}{unit} against {bound:.5g}"


def optional_limits(risk: Risk) -> list[str]:
    """Each optional limit that is on, in words."""
    wordings = (
        (risk.emergency_min_voltage_pu, 1, "voltage never below {:g} p.u."),
        (risk.emergency_max_voltage_pu, 1, "voltage never above {:g} p.u."),
        (risk.emergency_loading, 100, "loading never above {:g}%"),
        (risk.voltage_step_pu, 100, "a voltage step of at most {:g}%"),
        (risk.voltage_unbalance, 100, "voltage unbalance of at most {:g}%"),
        (risk.reverse_flow_mw, 1, "at most {:g} MW back through each source"),
    )
    return [text.format(value * scale) for value, scale, text in wordings if value is not None] + [
        f"at most {mw:g} MW back through branch {name}"
        for name, mw in risk.reverse_flow_by_branch.items()
    ]


def allowances(risk: Risk) -> str:
    return f"{risk.voltage_allowance_pu:g} p.u. or {100 * risk.rating_allowance:g}% of a rating"


def kind_name(kind: LimitKind) -> str:
    return kind.replace("_", " ")


def worst_first(entries: Sequence[Entry]) -> list[Entry]:
    """Failing limits in order of how far each is past its bound.

    The kinds take turns, so that the start of the list shows the worst of each.
    """
    ranked = sorted(entries, key=lambda each: -abs(each.cvar - each.bound) / (each.bound or 1))
    turns: dict[LimitKind, Iterator[int]] = defaultdict(itertools.count)
    return sorted(ranked, key=lambda each: next(turns[each.limit.kind]))


def some_limits(limits: Sequence[Limit], most: int) -> str:
    rest = f" and {len(limits) - most} more" if len(limits) > most else ""
    between = "; " if any(limit.phase for limit in limits[:most]) else ", "
    return between.join(map(str, limits[:most])) + rest


def stopped_by(each: "BusHeadroom") -> str:
    if each.headroom_mw >= size_limits.CAPACITY_MW:
        return "none at any size"
    limit = str(each.limit or "no power flow solution")
    return limit if each.acceptable else f"already: {limit}"


def share_in_percent(share: float) -> str:
    return "under 0.001%" if 0 < share < 1e-5 else f"{100 * share:.3g}%"


def energy(mwh: float) -> str:
    return f"{mwh:,.1f} MWh" if mwh >= 1 else f"{1000 * mwh:.3g} kWh"


def lasting(share: float, hours: float | None) -> str:
    """A share of the scenarios, with its hours where they are known."""
    if hours is None:
        return f"{share_in_percent(share)} of the scenarios"
    length = count(round(hours), "hour") if hours >= 1 else "less than an hour"
    return f"{length} ({share_in_percent(share)} of the time)"


def export_gain(limits: "ExportLimits") -> str:
    """What a plant gains by an export table."""
    if not limits.plant_mw:
        return "The bus may export nothing while the sun shines."
    gain = f"{100 * limits.gain_share:.1f} percentage points"
    return (
        f"A plant of {megawatts(limits.plant_mw, limits.plant_mw)} MW delivers "
        f"{limits.table_share:.1%} of its energy under this table, and {limits.flat_share:.1%} "
        f"under a flat limit of {megawatts(limits.flat_mw, limits.flat_mw)} MW: a gain of "
        f"{gain if limits.gain_mwh is None else energy(limits.gain_mwh)}."
    )


def count(number: int, singular: str, plural: str | None = None) -> str:
    return f"{number:,} {singular if number == 1 else plural or singular + 's'}"
