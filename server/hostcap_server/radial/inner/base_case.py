"""The tree with one configuration installed, from which an inner polytope is built."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hostcap.study import Floats
from hostcap_server.evaluation.cvar import select_cvars
from hostcap_server.evaluation.scenarios import ScenarioSet
from hostcap_server.kernels.arrays import Flags, Records
from hostcap_server.kernels.lanes import LANES, aligned_zeros
from hostcap_server.kernels.tasks import split_scenarios
from hostcap_server.kernels.threads import Job
from hostcap_server.radial.probes import OWN_PARTS, PROBE, probe_scenarios, respond
from hostcap_server.radial.sweep import STATE, TALLY

_NO_EXTREMES = np.empty((0, OWN_PARTS, 2, LANES))


def respond_to(nodes: Records, demands: Records, currents: Floats | None = None) -> Floats:
    """Own parts × nodes × demands: the change for each demand alone, with `currents` added.

    With the currents given, the power flow is linear, so such changes add up.
    """
    grounded, own, count = nodes.copy(), demands.copy(), len(demands)
    grounded["source_w"], own["profile"] = 0.0, np.arange(count) % LANES
    padded = np.zeros((len(nodes), count + -count % LANES))
    if currents is not None:
        padded[:, :count] = currents
    out = np.empty((OWN_PARTS, *padded.shape))
    respond(grounded, aligned_zeros(len(nodes), STATE), own, padded, out)
    return out[:, :, :count]


@dataclass(frozen=True)
class BaseCase:
    """`demand` starts with the `plants` that are installed. `sites` has one MW of each site."""

    job: Job
    nodes: Records
    demand: Records
    plants: int
    sites: Records
    profiles: Floats
    scenarios: ScenarioSet

    @cached_property
    def feeds(self) -> Flags:
        """Nodes × sites: whether the site is in the node's subtree."""
        at = self.sites["node"]
        first, end = np.arange(len(self.nodes))[:, None], self.nodes["subtree_end"][:, None]
        return np.asarray((first <= at) & (at < end))

    @cached_property
    def peak_output(self) -> Floats:
        """By site, per MW."""
        return np.asarray(self.profiles.max(axis=(0, 2))[self.sites["profile"]])

    @cached_property
    def brightest_profile(self) -> int:
        """The number of a profile that has, in each scenario, the most of any site's."""
        return int(self.profiles.shape[1])

    @cached_property
    def _all_profiles(self) -> Floats:
        brightest = self.profiles[:, np.unique(self.sites["profile"])].max(axis=1, keepdims=True)
        return np.concatenate([self.profiles, brightest], axis=1)

    def extremes(self, scenarios: ScenarioSet) -> tuple[Floats, Floats]:
        """Own parts × nodes: the lowest and the highest value in these scenarios."""

        def run(part: slice) -> Floats:
            seen = np.empty((len(self.nodes), OWN_PARTS, 2, LANES))
            seen[:, :, 0], seen[:, :, 1] = np.inf, -np.inf
            self._probe(scenarios[part], np.empty(0, PROBE), extremes=seen)
            return np.array([seen[:, :, 0].min(axis=2).T, seen[:, :, 1].max(axis=2).T])

        parts = np.array(self.job.map(run, split_scenarios(len(scenarios), len(self.nodes))))
        return parts[:, 0].min(axis=0), parts[:, 1].max(axis=0)

    def select(
        self, probes: Records, tails: Floats, scenarios: ScenarioSet
    ) -> tuple[Floats, Floats]:
        """The VaR and the CVaR of each probe on these scenarios."""
        spare = -len(scenarios) % LANES  # they repeat the last scenario, with no weight
        rows = np.empty((len(probes), len(scenarios) + spare))
        self.job.map(
            lambda part: self._probe(scenarios[part], probes, rows=rows, first=part.start),
            self._split(scenarios, probes),
        )
        return select_cvars(self.job, rows, np.pad(scenarios.weights, (0, spare)), tails)

    def bound(self, probes: Records, tails: Floats, thresholds: Floats) -> Floats:
        """For each probe, no less than its CVaR, and the nearer the nearer its threshold is."""

        def run(part: slice) -> Floats:
            tallies = self._probe(self.scenarios[part], probes, thresholds)
            return np.array([tallies["surplus"].sum(axis=1), tallies["peak"].max(axis=1)])

        parts = np.array(self.job.map(run, self._split(self.scenarios, probes)))
        with np.errstate(divide="ignore", invalid="ignore"):
            above = thresholds + parts[:, 0].sum(axis=0) / tails
        return np.asarray(np.fmin(above, parts[:, 1].max(axis=0)))

    def _split(self, scenarios: ScenarioSet, probes: Records) -> list[slice]:
        return split_scenarios(len(scenarios), len(self.nodes) + len(probes) // 4)

    def _probe(
        self,
        scenarios: ScenarioSet,
        probes: Records,
        thresholds: Floats | None = None,
        *,
        rows: Floats | None = None,
        first: int = 0,
        extremes: Floats = _NO_EXTREMES,
    ) -> Records:
        tallies = aligned_zeros(0 if thresholds is None else len(probes), TALLY)
        tallies["peak"] = -np.inf
        probe_scenarios(
            self.nodes,
            aligned_zeros(len(self.nodes) + 2, STATE),
            self.demand,
            self.plants,
            self._all_profiles,
            scenarios.columns,
            scenarios.weights,
            probes,
            np.empty(0) if thresholds is None else thresholds,
            tallies,
            np.empty((0, 1)) if rows is None else rows,
            first,
            extremes,
        )
        return tallies
