"""Running the kernels over a set of scenarios, split among the workers."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hostcap.study import Floats
from hostcap_server.grid import adjoint, sweep
from hostcap_server.grid.cvar import cvar_of_rows
from hostcap_server.grid.lanes import LANES, aligned_zeros
from hostcap_server.grid.sweep import KINDS, STATE, TALLY, Physics
from hostcap_server.grid.system import ScenarioSet, System
from hostcap_server.grid.tree import Indices
from hostcap_server.grid.workers import Job

# Nodes × scenarios in one task: a millisecond or two, so that a cancellation is soon noticed.
# The split ignores the number of threads, which therefore cannot change a result.
_TASK_SIZE = 200_000
_LEAST_BLOCKS = 32


@dataclass(frozen=True, slots=True)
class Scan:
    """By limit, the weighted surplus over its threshold and its peak; and the unsolved columns."""

    surplus: Floats
    peak: Floats
    unsolved: Indices


def scan(
    job: Job,
    system: System,
    physics: Physics,
    capacity_mw: Floats,
    scenarios: ScenarioSet,
    recorded: Indices,
    rows: Floats,
    thresholds: Floats | None = None,
) -> Scan:
    """Sweep the scenarios, and write the `recorded` limits' values to the start of `rows`."""
    nodes, demand = system.tree.nodes, system.demand(capacity_mw)
    count = KINDS * len(nodes)
    row_of_limit = np.full(count, -1)
    row_of_limit[recorded] = np.arange(len(recorded))
    cutoffs = np.zeros(count) if thresholds is None else thresholds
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
            part.start,
            converged[part],
        )
        return tallies["surplus"].sum(axis=1), tallies["peak"].max(axis=1)

    surplus, peak = np.zeros(count), np.full(count, -np.inf)
    for part_surplus, part_peak in job.map(run, _split(len(scenarios), len(nodes))):
        surplus += part_surplus
        np.maximum(peak, part_peak, out=peak)
    return Scan(surplus, peak, scenarios.columns[converged == 0])


def select(job: Job, rows: Floats, weights: Floats, tails: Floats) -> tuple[Floats, Floats]:
    """The VaR and the CVaR of each row."""
    step = max(1, _TASK_SIZE // rows.shape[1])
    parts = [slice(start, start + step) for start in range(0, len(rows) or 1, step)]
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
    needed = np.flatnonzero(weights.any(axis=0))

    def run(part: slice) -> tuple[Floats, NDArray[np.bool_]]:
        return adjoint.gradients(
            nodes,
            aligned_zeros(len(nodes), STATE),
            aligned_zeros(len(nodes), adjoint.ADJOINT),
            demand,
            system.site_demand,
            system.profiles,
            columns[needed[part]],
            int(physics),
            limits,
            np.ascontiguousarray(weights[:, needed[part]]),
        )

    gradient, proven = np.zeros((len(limits), len(capacity_mw))), np.ones(len(limits), np.bool_)
    for part_gradient, part_proven in job.map(run, _split(len(needed), len(nodes) * len(limits))):
        gradient += part_gradient
        proven &= part_proven
    return gradient, proven


def _split(scenarios: int, cost: int) -> list[slice]:
    step = LANES * max(_LEAST_BLOCKS, _TASK_SIZE // (LANES * max(cost, 1)))
    return [slice(start, start + step) for start in range(0, scenarios, step)]
