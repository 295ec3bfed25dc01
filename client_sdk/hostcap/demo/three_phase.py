"""The demo's three-phase feeder: a regulated trunk, one- and two-phase laterals, and services."""

import cmath

import numpy as np

from hostcap.circuit import Setpoint
from hostcap.demo.builder import Builder, Coil, Conductor

SHAPES = ("town", "suburb", "village", "farms")

_SEED = 2030
_KV = 12.47
_TRUNK = Conductor(0.29 + 0.66j, 0.10 + 0.27j, 300.0)
_LATERAL = Conductor(0.83 + 0.84j, 0.13 + 0.29j, 140.0)
_TRUNK_BUSES, _REGULATED_AFTER = 12, 7
# The start of its buses' names, the trunk bus that it leaves, its phases, its length in buses, and
# its heading in radians from east.
_LATERALS = (
    ("a", "t2", (1,), 3, 1.7),
    ("ab", "t4", (1, 2), 3, -1.4),
    ("b", "t8", (2,), 4, 1.5),
    ("c", "t10", (3,), 4, -1.6),
)


def build() -> Builder:
    feeder = _Growing()
    feeder.bus("substation", (1, 2, 3), _KV, 0j)
    feeder.source("substation", 1.02, 0.06 + 0.7j)
    last = "substation"
    for number in range(1, _TRUNK_BUSES + 1):
        last = feeder.extend(last, f"t{number}", (1, 2, 3), 0.0, _TRUNK, (25, 75))
        if number == _REGULATED_AFTER:
            feeder.beside(last, "regulator", (1, 2, 3), _KV, 0.2)
            feeder.regulators(last, "regulator", Setpoint(voltage_v=122.0, band_v=1.5))
            last = "regulator"
    for prefix, last, phases, length, heading in _LATERALS:
        for number in range(1, length + 1):
            last = feeder.extend(last, f"{prefix}{number}", phases, heading, _LATERAL, (30, 80))
    feeder.switched_capacitor("t6", 300.0, on_kvar=250.0, off_kvar=-110.0)
    _add_services(feeder)
    return feeder


def _add_services(feeder: "_Growing") -> None:
    feeder.beside("t3", "warehouse", (1, 2, 3), 0.48, 0.6j)
    coils = [Coil("t3", (1, 2, 3, 0), _KV), Coil("warehouse", (1, 2, 3, 0), 0.48)]
    feeder.transformer("warehouse", coils, 1000, 0.01 + 0.055j)
    # Split phase: the two halves of the secondary are opposite, and 120 V to ground each.
    feeder.beside("b4", "homes", (1, 2), 0.208, 0.4)
    coils = [Coil("b4", (2, 0), 7.2), Coil("homes", (1, 0), 0.12), Coil("homes", (0, 2), 0.12)]
    feeder.transformer("homes", coils, 50, 0.012 + 0.02j)
    for bus, kilowatts in (("warehouse", (90, 90, 90)), ("homes", (14, 18))):
        for phase, kw in enumerate(kilowatts, 1):
            feeder.load(bus, phase, kw, round(0.3 * kw, 1), SHAPES[0])


class _Growing(Builder):
    def __init__(self) -> None:
        super().__init__()
        self._random = np.random.default_rng(_SEED)

    def beside(
        self, start: str, name: str, phases: tuple[int, ...], base_kv: float, step_km: complex
    ) -> None:
        near = self.buses[start]
        self.bus(name, phases, base_kv, complex(near.x or 0, near.y or 0) + step_km)

    def extend(
        self,
        start: str,
        name: str,
        phases: tuple[int, ...],
        heading: float,
        conductor: Conductor,
        load_kw: tuple[int, int],
    ) -> str:
        """Add a line to a new bus, with a load in this range on each of its phases."""
        random = self._random
        km = round(random.uniform(0.5, 1.2), 2)
        self.beside(start, name, phases, _KV, cmath.rect(km, heading + random.uniform(-0.4, 0.4)))
        self.line(start, name, km, conductor)
        shape = SHAPES[random.integers(len(SHAPES))]
        for phase in phases:
            kw = int(random.integers(*load_kw))
            self.load(name, phase, kw, round(0.4 * kw, 1), shape)
        return name
