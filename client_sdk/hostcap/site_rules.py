"""What is wrong with a site's phases or curves. The readers and the server both ask."""

import math
from collections.abc import Iterator, Sequence

from hostcap import size_limits
from hostcap.circuit import CircuitBus
from hostcap.feeder import Bus
from hostcap.inverters import Control, Point
from hostcap.study import Site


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
        yield f"is on one phase, but bus {bus.name} has no ground or neutral; name two or three"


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
