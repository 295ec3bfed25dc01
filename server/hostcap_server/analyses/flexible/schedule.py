"""A curtailment schedule: the factor on the sites' output in each scenario, and what it costs."""

from dataclasses import dataclass

import numpy as np

from hostcap.study import Floats
from hostcap_server.analyses.flexible.factors import FREE, largest_factors
from hostcap_server.analyses.flexible.gauge import Gauge
from hostcap_server.kernels.arrays import Indices

# Runs in which a factor may rise again. After them factors only fall, so that the runs must end.
_FREE_RUNS, _MOST_RUNS = 12, 200
_COLUMNS_AT_ONCE = 8192


@dataclass(frozen=True, slots=True)
class Schedule:
    """By scenario of the gauge: the factor, the limit that sets it, and the energy at stake.

    `energy` is the weight times the moved sites' MW at a factor of 1. Factors are at most `reach`.
    Above 1 they say how much larger the sites could be before that scenario is curtailed.
    """

    gauge: Gauge
    factor: Floats
    limit: Indices
    uncured: dict[int, Indices]
    energy: Floats
    reach: float

    def share(self, scale: float = 1.0) -> float:
        """The share of the energy that is curtailed if the sites are that many times as large."""
        lost = self.energy @ np.maximum(1 - self.factor / scale, 0.0)
        return float(lost / (self.energy.sum() or 1.0))

    def keeps_to(self, share: float) -> bool:
        return not self.uncured and self.share() <= share

    def scale_for(self, share: float) -> float:
        """How many times as large the sites can be at that share, up to `reach`."""
        cut = self.limit != FREE
        budget = share * self.energy.sum()
        return min(largest_scale(self.factor[cut], self.energy[cut], budget), self.reach)

    def costliest_limits(self) -> list[int]:
        """The limits that set a factor below 1, by falling energy lost."""
        cut = self.factor < 1
        limits, of_scenario = np.unique(self.limit[cut], return_inverse=True)
        lost = np.bincount(of_scenario, (self.energy * (1 - self.factor))[cut])
        return [int(limit) for limit in limits[np.argsort(-lost, kind="stable")]]


def largest_scale(factor: Floats, energy: Floats, budget: float) -> float:
    """The largest s at which Σ energy · (1 − factor / s)₊ is within the budget."""
    order = np.argsort(factor)
    over = np.cumsum(energy[order]) - budget
    kept = np.cumsum((energy * factor)[order])
    # Were just the first k scenarios curtailed, s would be this. The true s is the least of them.
    return float((kept[over > 0] / over[over > 0]).min(initial=np.inf))


def schedule(gauge: Gauge, reach: float = 1.0) -> Schedule:
    """The largest factors. With controls that have memory, a run in row order confirms them.

    Each scenario is solved from the controls that the last run left it. That changes what it
    leaves to the next, so the runs are repeated until one needs no change.
    """
    groups, energy = np.arange(len(gauge)), _energy(gauge)
    if not gauge.network.has_memory:
        found = largest_factors(gauge, groups, np.full(len(groups), reach))
        return Schedule(gauge, found.factor, found.limit, found.uncured, energy, reach)

    factor, limit, starts = np.ones(len(groups)), np.full(len(groups), FREE), None
    for run in range(_MOST_RUNS):
        held = gauge.after_run(factor)
        before, starts = starts, np.asarray(held.network.starts)[gauge.scenarios.columns]
        moved = groups if before is None else groups[(starts != before).any(axis=1)]
        if len(moved) and run < _FREE_RUNS:
            found = largest_factors(held, moved, np.ones(len(moved)))
            factor[moved], limit[moved] = found.factor, found.limit
            continue
        found = largest_factors(held, groups, factor)
        if not (lowered := found.factor < factor).any():
            break
        factor[lowered], limit[lowered] = found.factor[lowered], found.limit[lowered]
    else:
        raise ArithmeticError("the curtailment and the controls did not settle")
    if reach > 1:
        # Only now, so that the reach cannot change which taps a run ends on, and so the share.
        whole = np.flatnonzero(factor == 1)
        beyond = largest_factors(held, whole, np.full(len(whole), reach))
        factor[whole], limit[whole] = np.maximum(beyond.factor, 1.0), beyond.limit
    return Schedule(held, factor, limit, found.uncured, energy, reach)


def _energy(gauge: Gauge) -> Floats:
    output, scenarios = gauge.output, gauge.scenarios
    row_mw = np.bincount(output.row_of_site, gauge.capacity_mw * gauge.moved)
    parts = in_parts(scenarios.columns)
    power = [row_mw @ output.per_mw(scenarios.columns[part])[: len(row_mw)] for part in parts]
    return np.asarray(scenarios.weights * np.concatenate([np.empty(0), *power]))


def in_parts(columns: Indices) -> list[slice]:
    """Slices short enough that the output of every site over one fits in memory."""
    return [slice(at, at + _COLUMNS_AT_ONCE) for at in range(0, len(columns), _COLUMNS_AT_ONCE)]
