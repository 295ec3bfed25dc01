"""One AC power flow."""

import numpy as np

from hostcap.errors import PowerFlowDivergedError
from hostcap.feeder import Branch, Feeder
from hostcap.results import PowerFlow
from hostcap.study import Floats
from hostcap_server.kernels.arrays import Records
from hostcap_server.kernels.lanes import LANES, aligned_zeros
from hostcap_server.kernels.physics import Physics
from hostcap_server.radial.demand import fixed_demand
from hostcap_server.radial.sweep import STATE, TALLY, sweep
from hostcap_server.radial.tree import Tree, build_tree


def solve_scenario(
    tree: Tree, demand: Records, profiles: Floats, column: int, physics: Physics
) -> tuple[dict[str, Floats], bool]:
    """Each field of the sweep's state by node, and whether the sweep converged."""
    none = np.empty(0, np.int64)
    state, converged = aligned_zeros(len(tree.nodes), STATE), np.zeros(1)
    sweep(
        tree.nodes,
        state,
        demand,
        0,
        profiles,
        np.array([column]),
        np.ones(1),
        int(physics),
        none,
        np.empty(0),
        aligned_zeros(0, TALLY),
        none,
        np.empty((0, 1)),
        np.empty((0, 1)),
        0,
        converged,
    )
    return {field: state[field][:, 0].copy() for field in STATE.names or ()}, bool(converged[0])


def nominal_power_flow(feeder: Feeder) -> PowerFlow:
    """The power flow of a valid feeder, with every load and generator at its nominal power."""
    tree = build_tree(feeder)
    nodes, demand = tree.nodes, fixed_demand(feeder, tree, {}, {})
    state, converged = solve_scenario(tree, demand, np.ones((1, 1, LANES)), 0, Physics.EXACT)
    if not converged:
        raise PowerFlowDivergedError(
            "the power flow did not converge: the load is near or past what the feeder can carry"
            " (are the impedances in p.u. and the loads in MW?)"
        )
    w, sending_w = state["w"], state["w"][nodes["parent"]]
    voltage = np.sqrt(nodes["voltage_scale"] * w).tolist()

    def by_branch(values: Floats) -> dict[str, float]:
        closed = zip(tree.branches, values.tolist(), strict=True)
        idle = dict.fromkeys((branch.name for branch in feeder.branches), 0.0)
        return idle | {branch.name: value for branch, value in closed if branch}

    series, end_shunt = state["p"] + 1j * state["q"], nodes["end_g"] + 1j * nodes["end_h"]
    sent = series + end_shunt * sending_w
    received = series - (nodes["r"] + 1j * nodes["x"]) * state["current"] - end_shunt * w
    loading = {
        branch.name: _loading(
            branch,
            tree.buses[node].name,
            near=(abs(sent[node]), voltage[nodes["parent"][node]]),
            far=(abs(received[node]), voltage[node]),
        )
        for node, branch in enumerate(tree.branches)
        if branch and branch.rating_mva
    }
    return PowerFlow(
        voltage_pu={bus.name: voltage[tree.node_of_bus[bus.name]] for bus in feeder.buses},
        active_mw=by_branch(sent.real),
        reactive_mvar=by_branch(sent.imag),
        loading=loading,
        loss_mw=float(nodes["r"] @ state["current"] + nodes["end_g"] @ (w + sending_w)),
    )


def _loading(
    branch: Branch, far_bus: str, near: tuple[float, float], far: tuple[float, float]
) -> float:
    """The share of its rating that a branch carries. Each end is its MVA and its voltage."""
    if not branch.rated_from_pu:
        return float(near[0] / branch.rating_mva)
    ends = (near, far) if far_bus == branch.to_bus else (far, near)
    rated = zip(ends, (branch.rated_from_pu, branch.rated_to_pu), strict=True)
    return float(max(mva * rated_pu / pu for (mva, pu), rated_pu in rated) / branch.rating_mva)
