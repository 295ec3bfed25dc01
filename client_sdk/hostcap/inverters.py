"""What a site's inverter may do about its voltage, and the standard settings."""

from enum import StrEnum

# A voltage in p.u., and the share of a reference power that applies there.
Point = tuple[float, float]

# IEEE 1547-2018, category B. Volt-var is a share of the inverter's kVA, and volt-watt of the MW
# installed.
VOLT_VAR: tuple[Point, ...] = ((0.92, 0.44), (0.98, 0.0), (1.02, 0.0), (1.08, -0.44))
VOLT_WATT: tuple[Point, ...] = ((1.06, 1.0), (1.10, 0.2))
MVA_PER_MW = 1.1
# Below this output per MW installed, an inverter gives no reactive power.
MIN_OUTPUT_FOR_VARS = 0.05


class Control(StrEnum):
    """The curves that a site's inverter follows."""

    VOLT_VAR = "volt_var"
    VOLT_WATT = "volt_watt"
    VOLT_VAR_WATT = "volt_var_watt"

    @property
    def sets_vars(self) -> bool:
        return self is not Control.VOLT_WATT

    @property
    def limits_watts(self) -> bool:
        return self is not Control.VOLT_VAR
