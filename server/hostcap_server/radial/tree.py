"""A valid feeder as one array of nodes, in the form that the sweep takes.

Node j is a bus together with the branch that feeds it. Powers are in MW and impedances on 1 MVA.
Taps are removed by referring everything behind them to the source's side: a node's referred
squared voltage w gives the real one as `voltage_scale` · w.

Shunts draw power in proportion to w, so for fixed losses the power flow stays linear. That network
is eliminated from the leaves up, once, which leaves each node with `seen_g`, `seen_h` and `gain`.
"""

from dataclasses import dataclass

import numpy as np

from hostcap.errors import Fault, InvalidInputError, raise_faults
from hostcap.feeder import Branch, Bus, Feeder
from hostcap_server.kernels.arrays import Records
from hostcap_server.radial.topology import walk

NODE = np.dtype(
    [
        ("parent", np.int64),  # -1 at a source
        ("subtree_end", np.int64),  # the subtree of j is j, j + 1, ..., subtree_end - 1
        ("source_w", np.float64),  # the squared voltage held, at a source
        ("voltage_scale", np.float64),
        ("r", np.float64),
        ("x", np.float64),
        # A shunt draws g · w of active and h · w of reactive power, so a capacitor has h < 0.
        ("g", np.float64),  # all shunts at the bus, the branches' halves included
        ("h", np.float64),
        ("end_g", np.float64),  # the half at each end of the node's own branch
        ("end_h", np.float64),
        ("seen_g", np.float64),  # what the whole subtree draws per unit of the node's w
        ("seen_h", np.float64),
        ("gain", np.float64),  # the node's w per unit of its parent's
        # For a rating that is a current: at each end of the branch, the w at which it is rated.
        ("near_rated_w", np.float64),
        ("far_rated_w", np.float64),
        ("absorbing", np.int64),  # whether any shunt of the whole feeder draws power
    ]
)


@dataclass(frozen=True, slots=True)
class Tree:
    """The nodes, depth first, and the bus and feeding branch of each."""

    nodes: Records
    buses: list[Bus]
    branches: list[Branch | None]
    node_of_bus: dict[str, int]


def build_tree(feeder: Feeder) -> Tree:
    visits, faults = walk(feeder)
    raise_faults(faults)
    bus_named = {bus.name: bus for bus in feeder.buses}
    node_of_bus = {visit.bus: node for node, visit in enumerate(visits)}
    tree = Tree(
        nodes=np.zeros(len(visits), NODE),
        buses=[bus_named[visit.bus] for visit in visits],
        branches=[visit.branch for visit in visits],
        node_of_bus=node_of_bus,
    )
    tree.nodes["parent"] = [-1 if v.parent is None else node_of_bus[v.parent] for v in visits]
    for source in feeder.sources:
        tree.nodes["source_w"][node_of_bus[source.bus]] = source.voltage_pu**2
    _refer_to_source_side(tree, feeder.base_mva)
    _eliminate_shunts(tree)
    tree.nodes["absorbing"] = ((tree.nodes["g"] > 0) | (tree.nodes["h"] > 0)).any()
    return tree


def _refer_to_source_side(tree: Tree, base_mva: float) -> None:
    for node, bus, branch in zip(tree.nodes, tree.buses, tree.branches, strict=True):
        scale = 1.0
        if branch is not None:
            parent = tree.nodes[node["parent"]]
            if branch.to_bus == bus.name:
                scale = section_scale = parent["voltage_scale"] / branch.tap_ratio**2
            else:
                section_scale = parent["voltage_scale"]
                scale = section_scale * branch.tap_ratio**2
            if not 1e-6 <= scale <= 1e6:
                flaw = "its tap and those before it change the voltage over a thousandfold"
                raise InvalidInputError.of(Fault(f"branch {branch.name}", flaw))
            node["r"] = branch.resistance_pu / base_mva / section_scale
            node["x"] = branch.reactance_pu / base_mva / section_scale
            node["end_g"] = branch.conductance_pu / 2 * base_mva * section_scale
            node["end_h"] = -branch.charging_pu / 2 * base_mva * section_scale
            rated = branch.rated_from_pu, branch.rated_to_pu
            near, far = rated if branch.to_bus == bus.name else rated[::-1]
            node["near_rated_w"] = near**2 / parent["voltage_scale"]
            node["far_rated_w"] = far**2 / scale
            parent["g"] += node["end_g"]
            parent["h"] += node["end_h"]
        node["voltage_scale"] = scale
        node["g"] = node["end_g"] + bus.shunt_mw * scale
        node["h"] = node["end_h"] - bus.shunt_mvar * scale


def _eliminate_shunts(tree: Tree) -> None:
    nodes = tree.nodes
    nodes["seen_g"], nodes["seen_h"] = nodes["g"], nodes["h"]
    nodes["subtree_end"] = np.arange(len(nodes)) + 1
    for node, branch in zip(nodes[::-1], tree.branches[::-1], strict=True):
        if branch is None:
            continue
        stiffness = 1 + 2 * (node["r"] * node["seen_g"] + node["x"] * node["seen_h"])
        if not stiffness > 0.1:
            flaw = "is near resonance with the shunts behind it; check their units"
            raise InvalidInputError.of(Fault(f"branch {branch.name}", flaw))
        node["gain"] = 1 / stiffness
        parent = nodes[node["parent"]]
        parent["seen_g"] += node["seen_g"] * node["gain"]
        parent["seen_h"] += node["seen_h"] * node["gain"]
        parent["subtree_end"] = max(parent["subtree_end"], node["subtree_end"])
