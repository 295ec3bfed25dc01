"""The answers of the planner's analyses."""

from dataclasses import dataclass

from hostcap.results import Audit, Optimum
from hostcap.risk import Limit, LimitKind, Verdict
from hostcap.study import Floats


@dataclass(frozen=True, slots=True, kw_only=True)
class AnalysisProgress:
    """How many buses, points or resamples are done."""

    done: int
    total: int


@dataclass(frozen=True, slots=True, kw_only=True)
class BusHeadroom:
    """The largest single new plant at a bus, and the same under each kind of limit alone.

    `acceptable` is false, and the headroom 0, if the feeder fails already and no plant here cures
    it. A kind's figure is None if that kind is not reached; undervoltage is sought only up to the
    larger of the other two. `limit` is None if only the end of the power flow's solutions binds,
    or nothing does up to the largest size, 1,000,000 MW.
    """

    bus: str
    headroom_mw: float
    limit: Limit | None
    acceptable: bool
    overvoltage_mw: float | None
    undervoltage_mw: float | None
    thermal_mw: float | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Headroom:
    """Alternatives, which cannot be added up.

    `broken_limits` fail, and `unsolved_scenarios` have no power flow, before any new plant.
    """

    buses: tuple[BusHeadroom, ...]
    broken_limits: tuple[Limit, ...]
    unsolved_scenarios: int = 0
    profile: str
    power_factor: float
    solve_seconds: float

    @property
    def by_bus(self) -> dict[str, float]:
        return {each.bus: each.headroom_mw for each in self.buses}


@dataclass(frozen=True, slots=True, kw_only=True)
class Upgrade:
    """The MW gained for each `per` by which this limit alone is relaxed, until another binds."""

    limit: Limit
    gain_mw: float

    @property
    def per(self) -> str:
        return "MVA" if self.limit.kind is LimitKind.THERMAL else "0.01 p.u."


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Upgrades:
    """The optimum and its binding limits: ratings, then voltage limits, each by falling gain."""

    optimum: Optimum
    upgrades: tuple[Upgrade, ...]


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Holdout:
    """A configuration's verdict and audit on another study, beside that study's own optimum."""

    capacity_mw: Floats
    verdict: Verdict
    audit: Audit
    other_optimum: Optimum

    def __bool__(self) -> bool:
        return self.verdict is Verdict.ACCEPTABLE


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Bootstrap:
    """A percentile interval for the optimal total, from drawing whole days with replacement.

    Where nothing acceptable is found, `total_mw` is None and a resample counts as 0.
    """

    total_mw: float | None
    low_mw: float
    high_mw: float
    confidence: float
    days: int
    samples_mw: Floats
    empty_resamples: int


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Violations:
    """The share of scenarios that pass any limit in AC: 12 × 24, NaN where there are none."""

    by_month_and_hour: Floats
    share: float
