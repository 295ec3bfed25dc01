"""A balanced network, as its single-phase equivalent."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass


@dataclass(frozen=True, slots=True)
class Bus:
    """A node. Its shunt consumes `shunt_mw` and injects `shunt_mvar` at 1 p.u.

    A minimum of 0 or a maximum of infinity is no limit. Neither applies at a source's bus.
    `x` and `y` are for maps: longitude and latitude, or the coordinates of a drawing.
    """

    name: str
    _: KW_ONLY
    min_voltage_pu: float = 0.95
    max_voltage_pu: float = 1.05
    base_kv: float = 0.0
    shunt_mw: float = 0.0
    shunt_mvar: float = 0.0
    x: float | None = None
    y: float | None = None


@dataclass(frozen=True, slots=True)
class Branch:
    """A line or transformer: an ideal tap at the `from_bus` end, then a pi section.

    The rating limits apparent power at the end nearer the source; 0 is no limit. With
    `rated_from_pu` and `rated_to_pu` (both or neither) it limits the current at both ends instead:
    at each, to the current that carries `rating_mva` at that voltage of that end's bus.
    In a loop, apparent power is limited at both ends. Only there does `shift_degree` matter, by
    which the voltage behind the tap lags.
    """

    name: str
    from_bus: str
    to_bus: str
    _: KW_ONLY
    resistance_pu: float
    reactance_pu: float
    rating_mva: float = 0.0
    charging_pu: float = 0.0
    conductance_pu: float = 0.0
    tap_ratio: float = 1.0
    open: bool = False
    rated_from_pu: float = 0.0
    rated_to_pu: float = 0.0
    shift_degree: float = 0.0


@dataclass(frozen=True, slots=True)
class Source:
    """A substation, which holds its bus at a fixed voltage. Its angle matters in a loop."""

    bus: str
    _: KW_ONLY
    voltage_pu: float = 1.0
    angle_degree: float = 0.0


@dataclass(frozen=True, slots=True)
class Load:
    """A demand: its nominal power times a load profile, or constant without one.

    Its power goes with the voltage in p.u. raised to `voltage_exponent`: 0 is constant power, 1
    constant current and 2 an impedance.
    """

    bus: str
    _: KW_ONLY
    active_mw: float
    reactive_mvar: float = 0.0
    profile: str = ""
    voltage_exponent: float = 0.0


@dataclass(frozen=True, slots=True)
class Generator:
    """An existing plant: its nominal power times a solar profile, or constant without one."""

    bus: str
    _: KW_ONLY
    active_mw: float
    reactive_mvar: float = 0.0
    profile: str = ""


@dataclass(frozen=True, slots=True, kw_only=True)
class TapChanger:
    """A transformer's control, which steps its tap until `bus` is within a band.

    A tap is the turns of the winding at `tapped_bus`, as a share of its rated turns. The branch's
    values are those at `tap`. Any `bus` other than `tapped_bus` lies on the other side.
    Each scenario starts from the tap that the one before left.
    """

    branch: str
    tapped_bus: str
    bus: str
    min_voltage_pu: float
    max_voltage_pu: float
    tap: float
    min_tap: float
    max_tap: float
    tap_step: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Feeder:
    """Buses that sources feed through branches. Per-unit values are on `base_mva`."""

    buses: Sequence[Bus]
    branches: Sequence[Branch]
    sources: Sequence[Source]
    loads: Sequence[Load] = ()
    generators: Sequence[Generator] = ()
    base_mva: float = 1.0
    tap_changers: Sequence[TapChanger] = ()

    @property
    def branch_names(self) -> list[str]:
        """The names of what joins buses."""
        return [branch.name for branch in self.branches]
