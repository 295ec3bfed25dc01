"""A balanced tree behind the evaluator: its arrays, and its kernels split among the threads."""

from collections.abc import Iterable, Mapping
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from hostcap.errors import Fault
from hostcap.lessons import InnerPolytope
from hostcap.risk import Risk
from hostcap.study import Floats, Site, Study
from hostcap_server.evaluation.limits import Limits, Row
from hostcap_server.evaluation.network import Network, Scan
from hostcap_server.evaluation.output import Output
from hostcap_server.evaluation.scenarios import ScenarioSet
from hostcap_server.kernels.arrays import Flags, Indices, Records
from hostcap_server.kernels.lanes import LANES, aligned_zeros
from hostcap_server.kernels.physics import Physics
from hostcap_server.kernels.tasks import split_scenarios
from hostcap_server.kernels.threads import Job
from hostcap_server.models import Need
from hostcap_server.radial import adjoint, sweep
from hostcap_server.radial.demand import fixed_demand, site_demand
from hostcap_server.radial.gathering import gather
from hostcap_server.radial.inner.base_case import BaseCase
from hostcap_server.radial.inner.boxes import box_demand, demand_only_lowers_voltage
from hostcap_server.radial.inner.directions import covers
from hostcap_server.radial.inner.half_spaces import prove_half_spaces
from hostcap_server.radial.limits import tree_limits
from hostcap_server.radial.plant.bounds import TreeBounds
from hostcap_server.radial.power_flow import solve_scenario
from hostcap_server.radial.premises import conservative_faults
from hostcap_server.radial.quantities import MEASURES, Measure, quantity_of
from hostcap_server.radial.tree import build_tree

# By physics, the measures that are taken from the lossless voltage, which is affine in capacity.
_AFFINE = {
    Physics.LOSSLESS: (Measure.HIGH_VOLTAGE, Measure.LOW_VOLTAGE),
    Physics.CONSERVATIVE: (Measure.HIGH_VOLTAGE,),
}


class RadialNetwork(Network):
    """A feeder that the sweep solves.

    `profiles` is blocks × profiles × lanes; profile 0 is constant, and column c is lane
    c % LANES of block c // LANES.
    """

    def __init__(self, study: Study) -> None:
        super().__init__(study, has_memory=False)
        self.tree = build_tree(study.feeder)
        self._box_from: Floats | None = None
        load, solar = study.scenarios.load, study.scenarios.solar
        load_row = {name: 1 + row for row, name in enumerate(load)}
        solar_row = {name: 1 + len(load) + row for row, name in enumerate(solar)}
        self._fixed_demand = fixed_demand(study.feeder, self.tree, load_row, solar_row)
        self.site_demand = np.array(
            [site_demand(site, self.tree, solar_row[site.profile]) for site in study.sites],
            sweep.DEMAND,
        )
        blocks = self.scenario_of_column.reshape(-1, LANES)
        self.profiles = np.empty((len(blocks), 1 + len(load) + len(solar), LANES))
        self.profiles[:, 0] = 1.0
        for row, values in enumerate([*load.values(), *solar.values()], start=1):
            self.profiles[:, row] = values[blocks]

    def limits(self, risk: Risk) -> Iterable[Row]:
        return tree_limits(self.tree, self.feeder, risk)

    def lacks(self, need: Need) -> list[Fault]:
        return {Need.BALANCED_TREE: [], Need.MONOTONE_LOSSES: self._loss_faults}[need]

    def plant_buses(self) -> list[str]:
        sources = {source.bus for source in self.feeder.sources}
        return [bus.name for bus in self.feeder.buses if bus.name not in sources]

    def fixed_elements(self) -> Mapping[str, object]:
        feeder = self.feeder
        return {
            "base_mva": feeder.base_mva,
            **{f"bus {bus.name}": bus for bus in feeder.buses},
            **{f"branch {branch.name}": branch for branch in feeder.branches},
            **{f"source at bus {source.bus}": source for source in feeder.sources},
        }

    @property
    def size_bytes(self) -> int:
        return self.profiles.nbytes + self._sun.nbytes + 2000 * len(self.tree.nodes)

    def with_site(self, site: Site) -> Self:
        other = copy(self)
        other.sites, other.site_demand = (*self.sites[:-1], site), self.site_demand.copy()
        other.site_demand[-1] = site_demand(site, self.tree, self.site_demand["profile"][-1])
        return other

    def demand(self, capacity_mw: Floats) -> Records:
        """All demand, with this much solar. The new plants come first."""
        if self._box_from is not None:
            plants = box_demand(self.site_demand, self._box_from, capacity_mw)
            return np.concatenate([plants, self._fixed_demand])
        built = np.flatnonzero(capacity_mw)
        demand = np.empty(len(self._fixed_demand) + len(built), sweep.DEMAND)
        demand[len(built) :] = self._fixed_demand
        solar = demand[: len(built)]
        solar[:] = self.site_demand[built]
        if not self.follows_profiles:
            solar["profile"] = self.profiles.shape[1] + self.output(capacity_mw).row_of_site[built]
        solar["active"] *= capacity_mw[built]
        solar["reactive"] *= capacity_mw[built]
        return demand

    def _profiles_for(
        self, output: Output, columns: Indices, *, with_slopes: bool = False
    ) -> tuple[Floats, Indices]:
        """Profiles that hold these columns, and their places there.

        Unless the sites follow their profiles, the output's rows and then its slopes come last.
        """
        if self.follows_profiles:
            return self.profiles, columns
        rows = output.per_mw(columns)
        if with_slopes:
            rows = np.concatenate([rows, output.slope(columns)])
        return gather(self.profiles, columns, np.ascontiguousarray(rows)), np.arange(len(columns))

    def scan(
        self,
        job: Job,
        limits: Limits,
        physics: Physics,
        capacity_mw: Floats,
        scenarios: ScenarioSet,
        recorded: Indices,
        rows: Floats,
        thresholds: Floats | None = None,
        ac_rows: Floats | None = None,
    ) -> Scan:
        nodes, demand = self.tree.nodes, self.demand(capacity_mw)
        if thresholds is None:  # nothing is tallied, so only the recorded limits are measured
            quantities, row_of_limit = limits.quantity[recorded], np.arange(len(recorded))
            cutoffs = np.full(len(recorded), np.inf)
        else:
            quantities, row_of_limit = limits.quantity, np.full(len(limits), -1)
            row_of_limit[recorded], cutoffs = np.arange(len(recorded)), thresholds
        converged, output = np.zeros(len(scenarios)), self.output(capacity_mw)

        def run(part: slice) -> tuple[Floats, Floats]:
            tallies = aligned_zeros(len(quantities), sweep.TALLY)
            tallies["peak"] = -np.inf
            sweep.sweep(
                nodes,
                aligned_zeros(len(nodes), sweep.STATE),
                demand,
                len(demand) - len(self._fixed_demand),
                *self._profiles_for(output, scenarios.columns[part]),
                scenarios.weights[part],
                int(physics),
                quantities,
                cutoffs,
                tallies,
                row_of_limit,
                rows,
                rows[:0] if ac_rows is None else ac_rows,
                part.start,
                converged[part],
            )
            return tallies["surplus"].sum(axis=1), tallies["peak"].max(axis=1)

        surplus, peak = np.zeros(len(quantities)), cutoffs.copy()
        for part_surplus, part_peak in job.map(run, split_scenarios(len(scenarios), len(nodes))):
            surplus += part_surplus
            np.maximum(peak, part_peak, out=peak)
        return Scan(surplus, peak, scenarios.columns[converged == 0])

    def gradients(
        self,
        job: Job,
        limits: Limits,
        physics: Physics,
        capacity_mw: Floats,
        columns: Indices,
        chosen: Indices,
        weights: Floats,
    ) -> tuple[Floats, Flags]:
        return self._gradients(job, physics, capacity_mw, columns, limits.quantity[chosen], weights)

    def towards_collapse(self, job: Job, capacity_mw: Floats, column: int) -> Floats:
        """The gradient of the voltage that losses pull down most."""
        demand = self.demand(capacity_mw)
        profiles, (place,) = self._profiles_for(self.output(capacity_mw), np.array([column]))
        state, _ = solve_scenario(self.tree, demand, profiles, int(place), Physics.CONSERVATIVE)
        weakest = int(np.argmax(state["lossless_w"] - state["w"]))
        asked = np.array([column]), np.array([quantity_of(weakest, Measure.LOW_VOLTAGE)])
        return self._gradients(job, Physics.EXACT, capacity_mw, *asked, np.ones((1, 1)))[0].ravel()

    def plant_bounds(self, limits: Limits, capacity_mw: Floats) -> TreeBounds | None:
        if not self.follows_profiles:
            return None
        installed = int(np.count_nonzero(capacity_mw))
        demand = self.demand(capacity_mw), installed, self.site_demand[-1]
        return TreeBounds(self.tree, self.plant_buses(), self.profiles, *demand, limits)

    def inner_half_spaces(
        self, job: Job, limits: Limits, lower_mw: Floats, excess: Floats
    ) -> InnerPolytope | None:
        if not self._has_proofs_for(limits):
            return None
        nodes, demand = self.tree.nodes, self.demand(lower_mw)
        plants = len(demand) - len(self._fixed_demand)
        base = BaseCase(job, nodes, demand, plants, self.site_demand, self.profiles, self.scenarios)
        return prove_half_spaces(base, self.lit, limits, excess, lower_mw, self.max_mw)

    def spanning(self, limits: Limits, lower_mw: Floats) -> Self | None:
        if not (self._has_proofs_for(limits) and self._takes_boxes):
            return None
        other = copy(self)
        other._box_from = lower_mw
        return other

    def _has_proofs_for(self, limits: Limits) -> bool:
        return self.follows_profiles and not self._loss_faults and covers(limits.quantity)

    @cached_property
    def _takes_boxes(self) -> bool:
        return demand_only_lowers_voltage(self.tree.nodes, self.site_demand)

    def _gradients(
        self,
        job: Job,
        physics: Physics,
        capacity_mw: Floats,
        columns: Indices,
        quantities: Indices,
        weights: Floats,
    ) -> tuple[Floats, Flags]:
        nodes, demand = self.tree.nodes, self.demand(capacity_mw)
        plants, output = len(demand) - len(self._fixed_demand), self.output(capacity_mw)
        sites, profile_count = self.site_demand, self.profiles.shape[1]
        if not self.follows_profiles:
            sites, rows = sites.copy(), output.row_of_site.max() + 1
            sites["profile"] = profile_count + rows + output.row_of_site
            profile_count += 2 * rows

        def run(
            profiles: Floats, at: Indices, physics: Physics, chosen: Indices, shares: Floats
        ) -> tuple[Floats, Flags]:
            state = aligned_zeros(len(nodes), sweep.STATE)
            derivatives = aligned_zeros(len(nodes), adjoint.ADJOINT)
            asked = sites, profiles, at, int(physics), chosen, shares
            return adjoint.gradients(nodes, state, derivatives, demand, plants, *asked)

        gradient = np.zeros((len(quantities), len(capacity_mw)))
        proven = np.ones(len(quantities), np.bool_)
        affine = np.array([each in _AFFINE.get(physics, ()) for each in range(MEASURES)])
        affine = affine[quantities % MEASURES]
        if affine.any():
            # Such a voltage moves alike in every scenario, so only the tail's mean output matters.
            unit, ones = np.ones((1, profile_count, LANES)), np.ones((affine.sum(), 1))
            first = np.zeros(1, np.int64)
            per_output = run(unit, first, Physics.LOSSLESS, quantities[affine], ones)[0]
            mean_slope = (weights @ output.slope(columns).T)[affine]
            gradient[affine] = per_output * mean_slope[:, output.row_of_site]
        swept = np.flatnonzero(~affine)
        weights = weights[swept] if affine.any() else weights
        needed = np.flatnonzero(weights.any(axis=0))

        def run_part(part: slice) -> tuple[Floats, Flags]:
            shares = np.ascontiguousarray(weights[:, needed[part]])
            profiles, places = self._profiles_for(output, columns[needed[part]], with_slopes=True)
            return run(profiles, places, physics, quantities[swept], shares)

        parts = split_scenarios(len(needed), len(nodes) * len(swept))
        for part_gradient, part_proven in job.map(run_part, parts):
            gradient[swept] += part_gradient
            proven[swept] &= part_proven
        return gradient, proven

    @cached_property
    def _loss_faults(self) -> list[Fault]:
        return conservative_faults(self.tree)
