"""Every fault of a feeder, a study or a question, by element."""

import math
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from hostcap import size_limits
from hostcap.errors import Fault
from hostcap.feeder import Branch, Bus, Feeder, Generator, Load
from hostcap.risk import Risk
from hostcap.study import Floats, Scenarios, Site, Study
from hostcap_server.radial.topology import walk

# Far beyond any feeder, and small enough that no square of a product overflows.
LARGEST = 1e12
_YEAR_1, _YEAR_10000 = np.datetime64("0001-01-01", "s"), np.datetime64("10000-01-01", "s")


def study_faults(study: Study) -> Iterator[Fault]:
    feeder, scenarios = study.feeder, study.scenarios
    yield from feeder_faults(feeder)
    buses = {bus.name for bus in feeder.buses}
    if not study.sites:
        yield Fault("sites", "there is no candidate site")
    yield from _name_faults("site", [site.name for site in study.sites])
    for site in study.sites:
        yield from _site_faults(site, buses, scenarios.solar)
    for load in feeder.loads:
        if load.profile and load.profile not in scenarios.load:
            yield Fault(f"load at bus {load.bus}", f"unknown load profile {load.profile!r}")
    for plant in feeder.generators:
        if plant.profile and plant.profile not in scenarios.solar:
            yield Fault(f"generator at bus {plant.bus}", f"unknown solar profile {plant.profile!r}")
    yield from _scenario_faults(scenarios)


def feeder_faults(feeder: Feeder) -> Iterator[Fault]:
    buses = {bus.name for bus in feeder.buses}
    yield from number_faults("feeder", "base_mva", feeder.base_mva, 1e-6)
    yield from _name_faults("bus", [bus.name for bus in feeder.buses])
    yield from _name_faults("branch", [branch.name for branch in feeder.branches])
    sources = Counter(source.bus for source in feeder.sources)
    for bus in feeder.buses:
        yield from _bus_faults(bus, limited=bus.name not in sources)
    for branch in feeder.branches:
        yield from _branch_faults(branch, buses)
    if not sources:
        yield Fault("feeder", "has no source (substation or slack bus)")
    for bus_name, count in sources.items():
        yield from _unknown_bus(f"source at bus {bus_name}", bus_name, buses)
        if count > 1:
            yield Fault(f"bus {bus_name}", f"has {count} sources")
    for source in feeder.sources:
        element = f"source at bus {source.bus}"
        yield from number_faults(element, "voltage_pu", source.voltage_pu, 0.5, 1.5)
    for load in feeder.loads:
        yield from _injection_faults(f"load at bus {load.bus}", load, buses)
    for plant in feeder.generators:
        yield from _injection_faults(f"generator at bus {plant.bus}", plant, buses)
    yield from walk(feeder)[1]


def risk_faults(risk: Risk, feeder: Feeder) -> Iterator[Fault]:
    yield from number_faults("risk", "nu", risk.nu, 0, 1)
    yield from number_faults("risk", "gamma", risk.gamma, 0, 1)
    if risk.nu_by_bus:
        buses = {bus.name for bus in feeder.buses}
        yield from by_name_faults("bus", "nu", risk.nu_by_bus, buses, 1)
    if risk.gamma_by_branch:
        branches = {branch.name for branch in feeder.branches}
        yield from by_name_faults("branch", "gamma", risk.gamma_by_branch, branches, 1)


def by_name_faults(
    kind: str, field: str, values: Mapping[str, float], known: Collection[str], most: float
) -> Iterator[Fault]:
    """The faults of numbers from 0 to `most` that are given by element name."""
    for name in sorted(values):
        if name not in known:
            yield Fault(f"{kind} {name}", f"has a {field}, but the study has no such {kind}")
        yield from number_faults(f"{kind} {name}", field, values[name], 0, most)


def number_faults(
    element: str, field: str, value: float, least: float = -LARGEST, most: float = LARGEST
) -> Iterator[Fault]:
    if math.isnan(value):
        yield Fault(element, f"{field} is missing or not a number (NaN)")
    elif least == 0 and value < 0 and most > 1:
        yield Fault(element, f"{field} must not be negative, but is {value:.10g}")
    elif not least <= value <= most:
        yield Fault(element, f"{field} must be from {least:g} to {most:g}, but is {value:.10g}")


def power_factor_faults(element: str, value: float) -> Iterator[Fault]:
    yield from number_faults(element, "power_factor", value, -1, 1)
    if abs(value) < 0.01:
        yield Fault(element, "power_factor must not be 0; use 1 for no reactive power")


def text_faults(element: str, text: str) -> Iterator[Fault]:
    if len(text) > size_limits.NAME_LENGTH:
        yield Fault(element, f"is longer than {size_limits.NAME_LENGTH} characters")
    if not text.isprintable() and any(unicodedata.category(c) == "Cc" for c in text):
        yield Fault(element, "has a control character in its name")


def _name_faults(kind: str, names: Iterable[str]) -> Iterator[Fault]:
    for name, count in Counter(iter(names)).items():
        if not name:
            yield Fault(kind, "has no name")
        elif count > 1:
            yield Fault(f"{kind} {name}", f"is defined {count} times")
        yield from text_faults(f"{kind} {name[:40]!r}", name)


def _unknown_bus(element: str, bus: str, buses: Collection[str]) -> Iterator[Fault]:
    if bus not in buses:
        yield Fault(element, f"unknown bus {bus!r}")


def _bus_faults(bus: Bus, limited: bool) -> Iterator[Fault]:
    element = f"bus {bus.name}"
    yield from number_faults(element, "base_kv", bus.base_kv, 0)
    for axis, coordinate in (("x", bus.x), ("y", bus.y)):
        yield from number_faults(element, axis, 0.0 if coordinate is None else coordinate)
    yield from number_faults(element, "shunt_mw", bus.shunt_mw)
    yield from number_faults(element, "shunt_mvar", bus.shunt_mvar)
    yield from number_faults(element, "min_voltage_pu", bus.min_voltage_pu, 0, 2)
    if bus.max_voltage_pu != math.inf:
        # A limit of 105 is a percentage, and taken as p.u. it would never bind.
        yield from number_faults(element, "max_voltage_pu", bus.max_voltage_pu, 0, 10)
    if limited and (bus.min_voltage_pu > bus.max_voltage_pu or bus.max_voltage_pu == 0):
        band = f"{bus.min_voltage_pu:g} to {bus.max_voltage_pu:g} p.u."
        yield Fault(element, f"its voltage band, {band}, is empty")


def _branch_faults(branch: Branch, buses: Collection[str]) -> Iterator[Fault]:
    element = f"branch {branch.name}"
    for end in dict.fromkeys([branch.from_bus, branch.to_bus]):
        yield from _unknown_bus(element, end, buses)
    for field in ("resistance_pu", "reactance_pu", "charging_pu", "conductance_pu"):
        yield from number_faults(element, field, getattr(branch, field))
    if branch.rating_mva != 0:
        least = 1e-9 if branch.rating_mva > 0 else 0
        yield from number_faults(element, "rating_mva", branch.rating_mva, least)
    yield from number_faults(element, "tap_ratio", branch.tap_ratio, 0.1, 10)


def _injection_faults(
    element: str, injection: Load | Generator, buses: Collection[str]
) -> Iterator[Fault]:
    yield from _unknown_bus(element, injection.bus, buses)
    yield from number_faults(element, "active_mw", injection.active_mw)
    yield from number_faults(element, "reactive_mvar", injection.reactive_mvar)


def _site_faults(site: Site, buses: Collection[str], profiles: Collection[str]) -> Iterator[Fault]:
    element = f"site {site.name}"
    yield from _unknown_bus(element, site.bus, buses)
    if site.profile not in profiles:
        yield Fault(element, f"unknown solar profile {site.profile!r}")
    yield from number_faults(element, "max_mw", site.max_mw, 0, size_limits.CAPACITY_MW)
    yield from number_faults(element, "min_mw", site.min_mw, 0, size_limits.CAPACITY_MW)
    yield from number_faults(element, "weight", site.weight, 0)
    yield from power_factor_faults(element, site.power_factor)
    if site.min_mw > site.max_mw >= 0:
        yield Fault(element, f"min_mw {site.min_mw:g} is above max_mw {site.max_mw:g}")


def _scenario_faults(scenarios: Scenarios) -> Iterator[Fault]:
    yield from _name_faults("load profile", scenarios.load)
    yield from _name_faults("solar profile", scenarios.solar)
    signed = {f"load profile {name}": values for name, values in scenarios.load.items()}
    positive = {f"solar profile {name}": values for name, values in scenarios.solar.items()}
    if scenarios.weights is not None:
        positive["weights"] = scenarios.weights
        if not scenarios.weights.any():
            yield Fault("weights", "are all 0")
    lengths = {element: len(values) for element, values in (positive | signed).items()}
    if scenarios.times is not None:
        lengths["times"] = len(scenarios.times)
        dated = (scenarios.times >= _YEAR_1) & (scenarios.times < _YEAR_10000)
        yield from _rows_at_fault("times", "is not a date", ~dated)
    if not any(lengths.values()):
        yield Fault("scenarios", "there are none")
        return
    usual = Counter(lengths.values()).most_common(1)[0][0]
    example = next(element for element, length in lengths.items() if length == usual)
    for element, length in lengths.items():
        if length != usual:
            yield Fault(element, f"has a length of {length}, but {example} has {usual} scenarios")
    for element, values in signed.items():
        yield from _series_faults(element, values, -LARGEST)
    for element, values in positive.items():
        yield from _series_faults(element, values, 0)


def _series_faults(element: str, values: Floats, least: float) -> Iterator[Fault]:
    if len(values) and not (least <= values.min() and values.max() <= LARGEST):
        yield from _rows_at_fault(element, "is not a number (NaN)", np.isnan(values))
        yield from _rows_at_fault(element, "is infinite or too large", np.abs(values) > LARGEST)
        if least == 0:
            yield from _rows_at_fault(element, "is negative", values < 0)


def _rows_at_fault(element: str, flaw: str, wrong: NDArray[np.bool_]) -> Iterator[Fault]:
    rows = np.flatnonzero(wrong)
    if len(rows):
        others = f" and {len(rows) - 1} more" if len(rows) > 1 else ""
        yield Fault(element, f"{flaw} in scenario {rows[0]}{others} (counting from 0)")
