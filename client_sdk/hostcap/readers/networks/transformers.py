"""A transformer's nameplate as a branch on 1 MVA."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from hostcap.feeder import Branch, Bus
from hostcap.readers.networks.ratings import rated


@dataclass(frozen=True, kw_only=True)
class Winding:
    """`tap` is its turns as a share of the rated ones. At a star point it has no limit."""

    bus: str
    rated_kv: float
    tap: float = 1.0
    at_star_point: bool = False


@dataclass(frozen=True, kw_only=True)
class Nameplate:
    """`impedance` is in p.u. of the size, and `idle_mva` is the admittance of the core in MVA."""

    size_mva: float
    impedance: complex
    idle_mva: complex = 0j
    count: float = 1.0
    allowed_share: float = 1.0
    shift_degree: float = 0.0
    t_model: bool = False


def star_bus(transformer_name: str, base_kv: float) -> Bus:
    """The point at which three windings meet. Nothing is connected there, so it has no limit."""
    name = f"{transformer_name} star"
    return Bus(name, base_kv=base_kv, min_voltage_pu=0.0, max_voltage_pu=math.inf)


def is_star_bus(bus: Bus) -> bool:
    return bus.name.endswith(" star") and bus.max_voltage_pu == math.inf


def idle_admittance(iron_mw: float, idle_mva: float) -> complex:
    return complex(iron_mw, -math.sqrt(max(idle_mva**2 - iron_mw**2, 0)))


def as_pi_section(series: complex, shunt: complex) -> tuple[complex, complex]:
    """The pi section that equals a T with its shunt in the middle."""
    factor = 1 + series * shunt / 4
    return series * factor, shunt / factor


def transformer(
    name: str, one: Winding, other: Winding, plate: Nameplate, base_kv: Mapping[str, float]
) -> Branch:
    """It is rated for the nameplate's currents, wherever the taps stand."""
    from_pu, to_pu = (each.rated_kv / base_kv[each.bus] for each in (one, other))
    # The nameplate's values hold at the winding's voltage, and are wanted at the bus's.
    to_bus_base = (to_pu * other.tap) ** 2 / plate.count
    series, shunt = plate.impedance / plate.size_mva * to_bus_base, plate.idle_mva / to_bus_base
    if plate.t_model:
        series, shunt = as_pi_section(series, shunt)
    branch = Branch(
        name,
        one.bus,
        other.bus,
        resistance_pu=series.real,
        reactance_pu=series.imag,
        conductance_pu=shunt.real,
        charging_pu=shunt.imag,
        tap_ratio=from_pu * one.tap / (to_pu * other.tap),
        shift_degree=math.remainder(plate.shift_degree, 360),
    )
    # A branch is rated at both ends. At a star point, twice the current is never reached first.
    from_pu, to_pu = from_pu / (1 + one.at_star_point), to_pu / (1 + other.at_star_point)
    return rated(branch, plate.size_mva * plate.count * plate.allowed_share, from_pu, to_pu)
