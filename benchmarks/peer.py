"""A study's power flow by power-grid-model: the tests' independent source, and the peer to beat."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from power_grid_model import ComponentType, DatasetType, PowerGridModel, initialize_array

from hostcap.study import Floats, Study

_VOLTS = 10e3
_BOTH_ENDS = ("p_from", "q_from", "p_to", "q_to")


class PeerYear:
    """The model and the batch of scenarios, built ahead so that `solve` is the power flow alone."""

    def __init__(self, study: Study, capacity_mw: Floats) -> None:
        feeder = study.feeder
        node = {bus.name: index for index, bus in enumerate(feeder.buses)}
        ohms = _VOLTS**2 / (feeder.base_mva * 1e6)
        demand = net_demand(study, capacity_mw, node)
        loaded = np.flatnonzero(demand.any(axis=0))
        branches, shunts = feeder.branches, [b for b in feeder.buses if b.shunt_mw or b.shunt_mvar]
        self._next_id = 0
        data = {
            ComponentType.node: self._table("node", u_rated=[_VOLTS] * len(node)),
            ComponentType.generic_branch: self._table(
                "generic_branch",
                from_node=[node[branch.from_bus] for branch in branches],
                to_node=[node[branch.to_bus] for branch in branches],
                from_status=[not branch.open for branch in branches],
                to_status=[not branch.open for branch in branches],
                r1=[branch.resistance_pu * ohms for branch in branches],
                x1=[branch.reactance_pu * ohms for branch in branches],
                g1=[branch.conductance_pu / ohms for branch in branches],
                b1=[branch.charging_pu / ohms for branch in branches],
                k=[branch.tap_ratio for branch in branches],
                theta=0.0,
            ),
            ComponentType.source: self._table(
                "source",
                node=[node[source.bus] for source in feeder.sources],
                u_ref=[source.voltage_pu for source in feeder.sources],
                status=1,
                sk=1e40,
            ),
            ComponentType.shunt: self._table(
                "shunt",
                node=[node[bus.name] for bus in shunts],
                g1=[bus.shunt_mw * 1e6 / _VOLTS**2 for bus in shunts],
                b1=[bus.shunt_mvar * 1e6 / _VOLTS**2 for bus in shunts],
                status=1,
            ),
            ComponentType.sym_load: self._table(
                "sym_load", node=loaded, status=1, type=0, p_specified=0.0, q_specified=0.0
            ),
        }
        self._model = PowerGridModel(data)
        watts = np.ascontiguousarray(demand[:, loaded]) * 1e6
        columns = {"p_specified": watts.real.copy(), "q_specified": watts.imag.copy()}
        self._update: Any = {ComponentType.sym_load: columns}

    def solve(
        self,
        method: str = "newton_raphson",
        tolerance: float = 1e-10,
        flows: Sequence[str] = _BOTH_ENDS,
    ) -> dict[str, Floats]:
        """Scenarios × elements: `u_pu`, and `p_from`, `q_from`, `p_to`, `q_to` in W and var."""
        result: Any = self._model.calculate_power_flow(
            update_data=self._update,
            calculation_method=method,
            error_tolerance=tolerance,
            max_iterations=100,
            threading=0,  # all cores
            output_component_types={
                ComponentType.node: ["u_pu"],
                **({ComponentType.generic_branch: list(flows)} if flows else {}),
            },
        )
        return {**result[ComponentType.node], **result.get(ComponentType.generic_branch, {})}

    def _table(self, component: str, **columns: Any) -> Any:
        count = len(next(iter(columns.values())))
        table = initialize_array(DatasetType.input, ComponentType[component], count)
        table["id"] = self._next_id + np.arange(count)
        self._next_id += count
        for name, values in columns.items():
            table[name] = values
        return table


def net_demand(study: Study, capacity_mw: Floats, node: dict[str, int]) -> Any:
    """Complex MVA, as scenarios × buses."""
    scenarios = study.scenarios
    demand = np.zeros((len(scenarios), len(node)), np.complex128)
    for elements, profiles, sign in (
        (study.feeder.loads, scenarios.load, 1),
        (study.feeder.generators, scenarios.solar, -1),
    ):
        for each in elements:
            nominal = sign * complex(each.active_mw, each.reactive_mvar)
            demand[:, node[each.bus]] += nominal * profiles.get(each.profile, 1.0)
    for site, capacity in zip(study.sites, capacity_mw, strict=True):
        ratio = np.sign(site.power_factor) * np.tan(np.arccos(abs(site.power_factor)))
        demand[:, node[site.bus]] -= capacity * complex(1, ratio) * scenarios.solar[site.profile]
    return demand
