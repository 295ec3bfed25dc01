"""The terms of a question: the model, the risk levels, the limits and the verdict."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum


class Model(StrEnum):
    """The quantities that the limits are applied to."""

    CONSERVATIVE = "conservative"
    EXACT = "exact"
    RELAXED = "relaxed"  # an upper bound: what it accepts may fail in AC


class Objective(StrEnum):
    """What Optimize makes as large as it can."""

    TOTAL = "total"  # the sum of weight times capacity
    EQUAL_SHARE = "equal_share"  # the same MW per unit of weight, as far as bounds allow
    PROPORTIONAL = "proportional"  # the weighted geometric mean of the capacities


@dataclass(frozen=True, slots=True, kw_only=True)
class Risk:
    """CVaR levels from 0 (the mean) to 1 (the worst case): `nu` for voltage, `gamma` for flow.

    At 0.9, the mean of the worst 10% of the scenarios must keep the limit.
    """

    nu: float
    gamma: float
    nu_by_bus: Mapping[str, float] = field(default_factory=dict)
    gamma_by_branch: Mapping[str, float] = field(default_factory=dict)

    def __hash__(self) -> int:
        overrides = frozenset(self.nu_by_bus.items()), frozenset(self.gamma_by_branch.items())
        return hash((self.nu, self.gamma, overrides))


class Verdict(StrEnum):
    """Whether a configuration keeps every limit."""

    ACCEPTABLE = "acceptable"
    UNACCEPTABLE = "unacceptable"
    UNDECIDED = "undecided"


class LimitKind(StrEnum):
    """What a limit restricts."""

    OVERVOLTAGE = "overvoltage"
    UNDERVOLTAGE = "undervoltage"
    THERMAL = "thermal"
    SITE_CAPACITY = "site_capacity"


_LIMIT_PHRASES = {
    LimitKind.OVERVOLTAGE: "overvoltage at bus",
    LimitKind.UNDERVOLTAGE: "undervoltage at bus",
    LimitKind.THERMAL: "rating of branch",
    LimitKind.SITE_CAPACITY: "max_mw of site",
}


@dataclass(frozen=True, slots=True)
class Limit:
    """One limit, on the bus, branch or site with the user's name `element`."""

    kind: LimitKind
    element: str

    def __str__(self) -> str:
        return f"{_LIMIT_PHRASES[self.kind]} {self.element}"
