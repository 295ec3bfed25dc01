"""What the conservative model needs of a feeder: that losses only add flow and lower voltage."""

import numpy as np

from hostcap.errors import Fault
from hostcap_server.grid.tree import Tree


def conservative_faults(tree: Tree) -> list[Fault]:
    faults = [
        Fault(f"branch {branch.name}", f"has a negative {name} ({value:g} p.u.)")
        for branch in tree.branches
        if branch is not None
        for name, value in (
            ("resistance", branch.resistance_pu),
            ("reactance", branch.reactance_pu),
        )
        if value < 0
    ]
    if faults:
        return faults
    problem = "has shunts behind it that could let its losses raise a voltage"
    lifting = (tree.branches[node] for node in _nodes_whose_losses_lift_voltage(tree))
    return [Fault(f"branch {branch.name}", problem) for branch in lifting if branch]


def _nodes_whose_losses_lift_voltage(tree: Tree) -> list[int]:
    """Follow a unit of each branch's squared current up to its source.

    The loss lowers the voltage behind the branch, so absorbing shunts there draw less. What is
    left must still add to the voltage drop of every branch on the way.
    """
    nodes = tree.nodes
    if not ((nodes["g"] > 0) | (nodes["h"] > 0)).any():
        return []
    origin = at = np.flatnonzero(nodes["parent"] >= 0)
    p, q = nodes["r"][at], nodes["x"][at]
    drop = p**2 + q**2
    lifting: set[int] = set()
    while len(at):
        p = p - nodes["seen_g"][at] * nodes["gain"][at] * drop
        q = q - nodes["seen_h"][at] * nodes["gain"][at] * drop
        at = nodes["parent"][at]
        inner = nodes["parent"][at] >= 0
        origin, at, p, q = origin[inner], at[inner], p[inner], q[inner]
        drop = 2 * (nodes["r"][at] * p + nodes["x"][at] * q)
        lifting.update(origin[drop < 0].tolist())
    return sorted(lifting)
