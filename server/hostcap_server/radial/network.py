"""A valid study as arrays: the tree, the profiles, and who follows which."""

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np

from hostcap.errors import Fault
from hostcap.feeder import Feeder
from hostcap.study import Floats, Study
from hostcap_server.kernels.arrays import Indices, Records
from hostcap_server.kernels.lanes import LANES
from hostcap_server.radial.premises import conservative_faults
from hostcap_server.radial.sweep import DEMAND
from hostcap_server.radial.tree import Tree, build_tree


@dataclass(frozen=True)
class ScenarioSet:
    """Columns of the profile matrix, and their weights."""

    columns: Indices
    weights: Floats

    def __len__(self) -> int:
        return len(self.columns)

    def __getitem__(self, part: slice) -> "ScenarioSet":
        return ScenarioSet(self.columns[part], self.weights[part])


class System:
    """The study in the form that the kernels take. It never changes, so threads share it.

    `scenarios` has those that weigh anything: first the `lit` ones, in which a site has output,
    then the `dark` ones, which no configuration changes. `profiles` is blocks × profiles × lanes;
    profile 0 is constant, and column c is lane c % LANES of block c // LANES.
    """

    def __init__(self, study: Study) -> None:
        self.feeder = study.feeder
        self.sites = tuple(study.sites)
        self.site_names = tuple(site.name for site in study.sites)
        self.max_mw = np.array([site.max_mw for site in study.sites], dtype=np.float64)
        self.times = study.scenarios.times
        self.tree = build_tree(study.feeder)

        load, solar = study.scenarios.load, study.scenarios.solar
        load_row = {name: 1 + row for row, name in enumerate(load)}
        solar_row = {name: 1 + len(load) + row for row, name in enumerate(solar)}
        self.solar_profiles = tuple(solar)
        self._fixed_demand = fixed_demand(study.feeder, self.tree, load_row, solar_row)
        self.site_demand = np.array(
            [
                (
                    self.tree.node_of_bus[site.bus],
                    solar_row[site.profile],
                    -1.0,
                    -sqrt(1 - site.power_factor**2) / site.power_factor,
                )
                for site in study.sites
            ],
            DEMAND,
        )

        count, given = len(study.scenarios), study.scenarios.weights
        self.scenario_count = count
        weights = np.full(count, 1 / count) if given is None else given / given.sum()
        sunny = np.zeros(count, np.bool_)
        for name in {site.profile for site in study.sites}:
            sunny |= solar[name] != 0
        lit, dark = (np.flatnonzero((weights > 0) & group) for group in (sunny, ~sunny))
        # Each group starts a block, so that the sweep can use its blocks where they lie.
        lit_width, dark_width = (-(-len(group) // LANES) * LANES for group in (lit, dark))
        columns = np.concatenate([np.arange(len(lit)), lit_width + np.arange(len(dark))])
        self.scenario_of_column = np.zeros(lit_width + dark_width, np.int64)
        self.scenario_of_column[columns] = np.concatenate([lit, dark])
        self.scenarios = ScenarioSet(columns, weights[self.scenario_of_column[columns]])
        self.lit, self.dark = self.scenarios[: len(lit)], self.scenarios[len(lit) :]

        blocks = self.scenario_of_column.reshape(-1, LANES)
        self.profiles = np.empty((len(blocks), 1 + len(load) + len(solar), LANES))
        self.profiles[:, 0] = 1.0
        for row, values in enumerate([*load.values(), *solar.values()], start=1):
            self.profiles[:, row] = values[blocks]

    def demand(self, capacity_mw: Floats) -> Records:
        """All demand, with this much solar."""
        built = np.flatnonzero(capacity_mw)
        demand = np.empty(len(self._fixed_demand) + len(built), DEMAND)
        demand[len(built) :] = self._fixed_demand
        solar = demand[: len(built)]
        solar[:] = self.site_demand[built]
        solar["active"] *= capacity_mw[built]
        solar["reactive"] *= capacity_mw[built]
        return demand

    def reweighted(self, factors: Floats) -> "System":
        """The system with each scenario's weight times a factor, given in the study's order."""
        weights = self.scenarios.weights * factors[self.scenario_of_column[self.scenarios.columns]]
        kept = weights > 0
        other, lit = copy(self), int(kept[: len(self.lit)].sum())
        other.scenarios = ScenarioSet(self.scenarios.columns[kept], weights[kept] / weights.sum())
        other.lit, other.dark = other.scenarios[:lit], other.scenarios[lit:]
        return other

    def with_last_site_at(self, bus: str) -> "System":
        other = copy(self)
        other.site_demand = self.site_demand.copy()
        other.site_demand["node"][-1] = self.tree.node_of_bus[bus]
        return other

    @cached_property
    def site_output(self) -> tuple[Floats, Indices]:
        """The sites' distinct profiles as columns × profiles, and each site's among them."""
        rows, of_site = np.unique(self.site_demand["profile"], return_inverse=True)
        return self.profiles[:, rows].transpose(0, 2, 1).reshape(-1, len(rows)), of_site

    @cached_property
    def conservative_faults(self) -> list[Fault]:
        return conservative_faults(self.tree)


def fixed_demand(
    feeder: Feeder, tree: Tree, load_row: Mapping[str, int], solar_row: Mapping[str, int]
) -> Records:
    """Loads and existing generators. One whose profile has no row follows row 0."""

    def entries() -> Iterator[tuple[int, int, float, float]]:
        for elements, rows, sign in (
            (feeder.loads, load_row, 1),
            (feeder.generators, solar_row, -1),
        ):
            for element in elements:
                yield (
                    tree.node_of_bus[element.bus],
                    rows.get(element.profile, 0),
                    sign * element.active_mw,
                    sign * element.reactive_mvar,
                )

    return np.array(list(entries()), DEMAND)
