"""The units that limits are measured in."""

from dataclasses import dataclass

# The unit of a figure from a newer server, which this version cannot read. The figure is NaN.
UNKNOWN = "unknown"


@dataclass(frozen=True, slots=True)
class Unit:
    """How figures in one unit are written, and which fields carry them on the wire."""

    decimals: int
    per: str  # the step that an upgrade's gain is given for
    figures_field: str  # of LimitAudit and Tolerated
    gain_field: str  # of Upgrade
    is_rating: bool = False  # a figure is best told as a share of its bound
    step: float = 1.0  # `per`, as a number


UNITS = {
    "p.u.": Unit(4, "0.01 p.u.", "voltage_pu", "mw_per_hundredth_pu", step=0.01),
    "MVA": Unit(4, "MVA", "flow_mva", "mw_per_mva", is_rating=True),
    "A": Unit(1, "A", "current_amperes", "mw_per_ampere", is_rating=True),
    "MW": Unit(4, "MW", "power_mw", "mw_per_mw"),
    "%": Unit(2, "percentage point", "percent", "mw_per_percentage_point"),
}
