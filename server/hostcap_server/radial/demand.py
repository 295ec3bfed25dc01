"""Loads, existing plants and sites, as the demand that the sweep takes."""

from collections.abc import Iterator, Mapping
from math import sqrt

import numpy as np

from hostcap.feeder import Feeder
from hostcap.study import Site
from hostcap_server.kernels.arrays import Records
from hostcap_server.radial.sweep import DEMAND
from hostcap_server.radial.tree import Tree


def site_demand(site: Site, tree: Tree, profile_row: int) -> tuple[int, int, float, float]:
    """A record of DEMAND, for one MW installed."""
    reactive = sqrt(1 - site.power_factor**2) / site.power_factor
    return tree.node_of_bus[site.bus], profile_row, -1.0, -reactive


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
