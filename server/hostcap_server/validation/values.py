"""The faults of numbers, names and buses, wherever they stand."""

import math
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping

from hostcap import size_limits
from hostcap.errors import Fault
from hostcap.feeder import Bus, Generator, Load

# Far beyond any feeder, and small enough that no square of a product overflows.
LARGEST = 1e12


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


def name_faults(kind: str, names: Iterable[str]) -> Iterator[Fault]:
    for name, count in Counter(iter(names)).items():
        if not name:
            yield Fault(kind, "has no name")
        elif count > 1:
            yield Fault(f"{kind} {name}", f"is defined {count} times")
        yield from text_faults(f"{kind} {name[:40]!r}", name)


def unknown_bus(element: str, bus: str, buses: Collection[str]) -> Iterator[Fault]:
    if bus not in buses:
        yield Fault(element, f"unknown bus {bus!r}")


def bus_faults(bus: Bus, limited: bool) -> Iterator[Fault]:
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


def injection_faults(
    element: str, injection: Load | Generator, buses: Collection[str]
) -> Iterator[Fault]:
    yield from unknown_bus(element, injection.bus, buses)
    yield from number_faults(element, "active_mw", injection.active_mw)
    yield from number_faults(element, "reactive_mvar", injection.reactive_mvar)
