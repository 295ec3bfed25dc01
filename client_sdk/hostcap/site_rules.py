"""What is wrong with a site's phases, curves or export limits, for the readers and the server."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hostcap import size_limits
from hostcap.circuit import CircuitBus
from hostcap.clock import cells_of
from hostcap.feeder import Bus
from hostcap.inverters import Control, Point
from hostcap.phrases import MONTHS
from hostcap.study import Scenarios, Site


def phase_problems(site: Site, bus: Bus | None) -> Iterator[str]:
    """`bus` is None where it is unknown, which is reported elsewhere."""
    if len(set(site.phases)) < len(site.phases):
        yield f"names a phase twice in {dotted(site.phases)}"
    elif not isinstance(bus, CircuitBus):
        if bus is not None and site.phases:
            yield f"has the phases {dotted(site.phases)}, but the network is a balanced one"
    elif not bus.phases:
        yield f"is at bus {bus.name}, which has no live phase"
    elif not set(site.phases) <= set(bus.phases):
        yield f"is on {dotted(site.phases)}, but bus {bus.name} has the phases {dotted(bus.phases)}"
    elif bus.line_to_line and len(site.phases) == 1:
        yield f"is on one phase, but bus {bus.name} is a delta or has no ground; name two or three"


def dotted(nodes: Sequence[int]) -> str:
    return ".".join(map(str, nodes))


def control_problems(site: Site) -> Iterator[str]:
    control = Control(site.control) if site.control else None
    if control and control.sets_vars and abs(site.power_factor) != 1:
        yield f"has both {control} and a power_factor of {site.power_factor:g}; make that 1"
    if site.volt_var_curve and not (control and control.sets_vars):
        yield "has a volt_var_curve, but its control is not volt_var or volt_var_watt"
    if site.volt_watt_curve and not (control and control.limits_watts):
        yield "has a volt_watt_curve, but its control is not volt_watt or volt_var_watt"
    yield from curve_problems("volt_var_curve", site.volt_var_curve, least_share=-1)
    yield from curve_problems("volt_watt_curve", site.volt_watt_curve, least_share=0)


def curve_problems(name: str, points: Sequence[Point], least_share: float) -> Iterator[str]:
    """An empty curve has none."""
    if len(points) == 1 or len(points) > size_limits.CURVE_POINTS:
        yield f"{name} needs from 2 to {size_limits.CURVE_POINTS} points, but has {len(points)}"
        return
    for at, (voltage, share) in enumerate(points):
        point = f"{name}, point {at + 1} ({voltage:g}, {share:g}),"
        if not (math.isfinite(voltage) and math.isfinite(share)):
            yield f"{point} is not a pair of numbers"
        elif not 0 <= voltage <= 2:
            yield f"{point} needs a voltage in p.u., from 0 to 2"
        elif not least_share <= share <= 1:
            yield f"{point} needs a share from {least_share:g} to 1"
        elif at and voltage <= points[at - 1][0]:
            yield f"{point} needs a higher voltage than the point before it"
        elif at and share > points[at - 1][1]:
            yield f"{point} rises with the voltage, and so would drive it further up"


def export_problems(site: Site, scenarios: Scenarios | None) -> Iterator[str]:
    """`scenarios` is None where they could not be read."""
    if site.export_limit_mw is not None and not site.export_limit_mw >= 0:
        yield f"needs an export_limit_mw of at least 0, not {site.export_limit_mw:g}"
    if not site.export_table_mw:
        return
    table = np.array(site.export_table_mw)
    yield from _cells_at_fault("is negative", np.flatnonzero(table < 0).tolist())
    if scenarios is None:
        return
    if scenarios.times is None:
        yield "has an export table, but the study has no times"
        return
    sun = scenarios.solar.get(site.profile)
    if sun is not None and len(sun) == len(scenarios.times) and np.isnan(table).any():
        sunny = np.unique(cells_of(scenarios.times[sun > 0]))
        blank = sunny[np.isnan(table[sunny])].tolist()
        yield from _cells_at_fault("is blank, though the site has sun then,", blank)


def _cells_at_fault(flaw: str, cells: list[int]) -> Iterator[str]:
    if cells:
        month, hour = divmod(cells[0], 24)
        others = f" and in {len(cells) - 1} more cells" if len(cells) > 1 else ""
        yield f"has an export table that {flaw} in {MONTHS[month]} at {hour:02d}:00{others}"
