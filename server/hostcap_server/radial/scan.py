"""Running the kernels over a set of scenarios, split among the workers."""

from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from hostcap.study import Floats
from hostcap_server.evaluation.cvar import cvar_of_rows
from hostcap_server.kernels.arrays import Indices
from hostcap_server.kernels.lanes import LANES, aligned_zeros
from hostcap_server.kernels.physics import Physics
from hostcap_server.kernels.threads import Job
from hostcap_server.radial import sweep
from hostcap_server.radial.adjoint import ADJOINT, gradients
from hostcap_server.radial.network import ScenarioSet, System
from hostcap_server.radial.sweep import KINDS, OVERVOLTAGE, STATE, TALLY, UNDERVOLTAGE

# Nodes × scenarios in one task: a millisecond or two, so that a cancellation is soon noticed.
# The split ignores the number of threads, which therefore cannot change a result.
_TASK_SIZE = 200_000
_LEAST_BLOCKS = 64
# Less work than this is done before a second thread has woken.
_LEAST_TASK_SIZE = 10_000


@dataclass(frozen=True, slots=True)
class Scan:
    """By limit, the weighted surplus over its threshold, and its peak if that is any higher."""

    surplus: Floats
    peak: Floats
    unsolved: Indices  # columns


def scan(
    job: Job,
    system: System,
    physics: Physics,
    capacity_mw: Floats,
    scenarios: ScenarioSet,
    recorded: Indices,
    rows: Floats,
    thresholds: Floats | None = None,
    ac_rows: Floats | None = None,
) -> Scan:
    """Sweep the scenarios, and write the `recorded` limits' values to the start of `rows`.

    Their values in AC go to `ac_rows`, which has the same shape.
    """
    also = rows[:0] if ac_rows is None else ac_rows
    nodes, demand = system.tree.nodes, system.demand(capacity_mw)
    count = KINDS * len(nodes)
    row_of_limit = np.full(count, -1)
    row_of_limit[recorded] = np.arange(len(recorded))
    cutoffs = np.full(count, np.inf) if thresholds is None else thresholds
    converged = np.zeros(len(scenarios))

    def run(part: slice) -> tuple[Floats, Floats]:
        tallies = aligned_zeros(count, TALLY)
        tallies["peak"] = -np.inf
        sweep.sweep(
            nodes,
            aligned_zeros(len(nodes), STATE),
            demand,
            system.profiles,
            scenarios.columns[part],
            scenarios.weights[part],
            int(physics),
            cutoffs,
            tallies,
            row_of_limit,
            rows,
            also,
            part.start,
            converged[part],
        )
        return tallies["surplus"].sum(axis=1), tallies["peak"].max(axis=1)

    surplus, peak = np.zeros(count), cutoffs.copy()
    for part_surplus, part_peak in job.map(run, _split(len(scenarios), len(nodes))):
        surplus += part_surplus
        np.maximum(peak, part_peak, out=peak)
    return Scan(surplus, peak, scenarios.columns[converged == 0])


def select(job: Job, rows: Floats, weights: Floats, tails: Floats) -> tuple[Floats, Floats]:
    """The VaR and the CVaR of each row."""
    parts = split_rows(*rows.shape)
    results = job.map(lambda part: cvar_of_rows(rows[part], weights, tails[part]), parts)
    return np.concatenate([var for var, _ in results]), np.concatenate([c for _, c in results])


def weighted_gradients(
    job: Job,
    system: System,
    physics: Physics,
    capacity_mw: Floats,
    columns: Indices,
    limits: Indices,
    weights: Floats,
) -> tuple[Floats, NDArray[np.bool_]]:
    """For each limit and row of `weights`, the gradient per MW and whether it is proven."""
    nodes, demand = system.tree.nodes, system.demand(capacity_mw)

    def run(
        profiles: Floats, at: Indices, physics: Physics, chosen: Indices, shares: Floats
    ) -> tuple[Floats, NDArray[np.bool_]]:
        state, derivatives = aligned_zeros(len(nodes), STATE), aligned_zeros(len(nodes), ADJOINT)
        arguments = demand, system.site_demand, profiles, at, int(physics), chosen, shares
        return gradients(nodes, state, derivatives, *arguments)

    gradient, proven = np.zeros((len(limits), len(capacity_mw))), np.ones(len(limits), np.bool_)
    kinds = {Physics.LOSSLESS: (OVERVOLTAGE, UNDERVOLTAGE), Physics.CONSERVATIVE: (OVERVOLTAGE,)}
    affine = np.array([kind in kinds.get(physics, ()) for kind in range(KINDS)])[limits % KINDS]
    if affine.any():
        # A lossless voltage moves alike in every scenario, so only the tail's mean output matters.
        unit, ones = np.ones((1, *system.profiles.shape[1:])), np.ones((affine.sum(), 1))
        per_output = run(unit, np.zeros(1, np.int64), Physics.LOSSLESS, limits[affine], ones)[0]
        output, of_site = system.site_output
        gradient[affine] = per_output * (weights @ output[columns])[affine][:, of_site]
    swept = np.flatnonzero(~affine)
    weights = weights[swept] if affine.any() else weights
    needed = np.flatnonzero(weights.any(axis=0))

    def run_part(part: slice) -> tuple[Floats, NDArray[np.bool_]]:
        shares = np.ascontiguousarray(weights[:, needed[part]])
        return run(system.profiles, columns[needed[part]], physics, limits[swept], shares)

    for part_gradient, part_proven in job.map(
        run_part, _split(len(needed), len(nodes) * len(swept))
    ):
        gradient[swept] += part_gradient
        proven[swept] &= part_proven
    return gradient, proven


def split_rows(count: int, length: int) -> list[slice]:
    step = max(1, _TASK_SIZE // 4 // length)
    return [slice(start, start + step) for start in range(0, count or 1, step)]


def _split(scenarios: int, cost: int) -> list[slice]:
    """Whole blocks, in parts that shrink at the end, so that the threads finish together."""
    blocks = -(-scenarios // LANES)
    whole = -(-blocks // max(_LEAST_BLOCKS, _TASK_SIZE // (LANES * max(cost, 1))))
    if whole > 1:
        sizes = [4] * (whole - 2) + [2, 2, 1, 1, 1, 1]
    else:
        sizes = [1, 1] if scenarios * cost > _LEAST_TASK_SIZE else [1]
    total = sum(sizes)
    ends = [LANES * (blocks * done // total) for done in accumulate(sizes, initial=0)]
    return [slice(start, end) for start, end in pairwise(ends) if start < end]
