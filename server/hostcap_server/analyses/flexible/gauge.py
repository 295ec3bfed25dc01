"""How far groups of scenarios are from their limits, as the output in each is scaled."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hostcap.study import Floats
from hostcap_server.evaluation.cvar import select_cvars
from hostcap_server.evaluation.evaluator import Evaluator
from hostcap_server.evaluation.limits import Limits
from hostcap_server.evaluation.network import Network, Scan
from hostcap_server.evaluation.output import Output
from hostcap_server.evaluation.scenarios import ScenarioSet
from hostcap_server.kernels.arrays import Flags, Indices
from hostcap_server.kernels.physics import Physics
from hostcap_server.kernels.threads import Job

# Limits × scenarios in one array.
MOST_VALUES = 2**21


@dataclass(frozen=True, slots=True)
class Gauge:
    """One configuration, whose `moved` sites have their output times a factor for each group.

    A group is one scenario, or with `starts` a run of them: group g is the scenarios from
    `starts[g]` up to `starts[g + 1]`, and its limits apply to the CVaR over `tails` among them.
    Methods take the factors of some groups, and those groups' numbers in rising order.
    """

    job: Job
    network: Network
    limits: Limits
    physics: Physics
    capacity_mw: Floats
    output: Output
    moved: Flags
    scenarios: ScenarioSet
    starts: Indices | None = None
    tails: Floats | None = None

    @classmethod
    def of(cls, job: Job, evaluator: Evaluator, capacity_mw: Floats, moved: Flags) -> Self:
        """The gauge of each scenario on its own."""
        network = evaluator.network
        asked = capacity_mw, network.output(capacity_mw), moved, network.scenarios
        return cls(job, network, evaluator.limits, evaluator.physics, *asked)

    def __len__(self) -> int:
        return len(self.scenarios) if self.starts is None else len(self.starts) - 1

    def network_at(self, factors: Floats, groups: Indices) -> tuple[Network, ScenarioSet]:
        """The network with these groups scaled, and their scenarios."""
        chosen = groups
        if self.starts is not None:
            sizes = np.diff(self.starts)[groups]
            offsets = self.starts[groups] - (np.cumsum(sizes) - sizes)
            chosen, factors = np.arange(sizes.sum()) + offsets.repeat(sizes), factors.repeat(sizes)
        scenarios = ScenarioSet(self.scenarios.columns[chosen], self.scenarios.weights[chosen])
        by_column = np.ones(len(self.network.scenario_of_column))
        by_column[scenarios.columns] = factors
        return self.network.with_output(self.output.scaled(by_column, self.moved)), scenarios

    def after_run(self, factors: Floats) -> Self:
        """The gauge whose scenarios start from the controls of a run with all groups' factors."""
        if not self.network.has_memory:
            return self
        run, _ = self.network_at(factors, np.arange(len(self)))
        return replace(self, network=run.without_memory(self.job, self.physics, self.capacity_mw))

    def passed(self, factors: Floats, groups: Indices) -> Indices:
        """The limits that some scenario of these groups passes."""
        return self._passed(*self.network_at(factors, groups))[0]

    def failures(self, factors: Floats, groups: Indices) -> tuple[Indices, Flags]:
        """The limits that some scenario passes, and by group whether it may fail."""
        network, scenarios = self.network_at(factors, groups)
        passed, unsolved = self._passed(network, scenarios)
        failing, bound = np.isin(scenarios.columns, unsolved), self.limits.bound
        step = max(MOST_VALUES // (len(passed) + 1), 512)
        for start in range(0, len(scenarios) if len(passed) else 0, step):
            rows, _ = self._scan(network, scenarios[start : start + step], passed, None)
            failing[start : start + step] |= (rows > bound[passed, None]).any(axis=0)
        if self.starts is not None and len(groups):
            sizes = np.diff(self.starts)[groups]
            failing = np.logical_or.reduceat(failing, np.cumsum(sizes) - sizes)
        return passed, failing

    def excess(self, watched: Indices, factors: Floats, groups: Indices) -> Floats:
        """Limits × groups. One more row is infinite where a power flow has no solution, else −1."""
        excess = np.empty((len(watched) + 1, len(groups)))
        sizes = np.ones_like(groups) if self.starts is None else np.diff(self.starts)[groups]
        batch = (np.cumsum(sizes) - sizes) * len(excess) // MOST_VALUES
        for part in np.split(np.arange(len(groups)), np.flatnonzero(np.diff(batch)) + 1):
            if not len(part):
                continue
            network, scenarios = self.network_at(factors[part], groups[part])
            values, scan = self._scan(network, scenarios, watched, None)
            unsolved = np.isin(scenarios.columns, scan.unsolved)
            if self.starts is not None:
                firsts = np.cumsum(sizes[part]) - sizes[part]
                values = self._cvars(watched, values, scenarios.weights, firsts)
                unsolved = np.logical_or.reduceat(unsolved, firsts)
            own = slice(part[0], part[-1] + 1)
            excess[:-1, own] = self.limits.excess(watched[:, None], values)
            excess[-1, own] = np.where(unsolved, np.inf, -1.0)
        return excess

    def _passed(self, network: Network, scenarios: ScenarioSet) -> tuple[Indices, Indices]:
        _, scan = self._scan(network, scenarios, self.limits.all[:0], self.limits.bound)
        return np.flatnonzero(scan.peak > self.limits.bound), scan.unsolved

    def _scan(
        self, network: Network, scenarios: ScenarioSet, recorded: Indices, bound: Floats | None
    ) -> tuple[Floats, Scan]:
        rows = np.empty((len(recorded), len(scenarios)))
        asked = self.capacity_mw, scenarios, recorded, rows, bound
        return rows, network.scan(self.job, self.limits, self.physics, *asked)

    def _cvars(self, watched: Indices, rows: Floats, weights: Floats, firsts: Indices) -> Floats:
        if self.tails is None or not self.tails[watched].any():
            return np.maximum.reduceat(rows, firsts, axis=1)
        groups = zip(np.split(rows, firsts[1:], axis=1), np.split(weights, firsts[1:]), strict=True)
        return np.column_stack(
            [
                select_cvars(self.job, own.copy(), shares / shares.sum(), self.tails[watched])[1]
                for own, shares in groups
            ]
        )
