"""What the conservative model needs of a feeder: that losses only add flow and lower voltage."""

import numpy as np

from hostcap.errors import Fault
from hostcap_server.radial.tree import Tree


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
    flaw = "has shunts behind it that could let its losses raise a voltage"
    lifting = (tree.branches[node] for node in _nodes_whose_losses_lift_voltage(tree))
    return [Fault(f"branch {branch.name}", flaw) for branch in lifting if branch]


def _nodes_whose_losses_lift_voltage(tree: Tree) -> list[int]:
    """Follow a unit of each branch's squared current up to its source.

    The loss lowers the voltage behind the branch, so absorbing shunts there draw less, which may
    lessen the drop along a branch on the way. `owed` is what the rest of the way must make up.
    """
    nodes = tree.nodes
    if not nodes["absorbing"].any():
        return []
    origin = at = np.flatnonzero(nodes["parent"] >= 0)
    p, q = nodes["r"][at], nodes["x"][at]
    drop, owed = p**2 + q**2, np.zeros(len(at))
    lifting: list[int] = []
    while len(at):
        gain = nodes["gain"][at]
        p, q = p - nodes["seen_g"][at] * gain * drop, q - nodes["seen_h"][at] * gain * drop
        owed = np.maximum(owed / gain - drop, 0.0)
        at = nodes["parent"][at]
        inner = nodes["parent"][at] >= 0
        lifting += origin[~inner & (owed > 0)].tolist()
        origin, at, p, q, owed = origin[inner], at[inner], p[inner], q[inner], owed[inner]
        drop = 2 * (nodes["r"][at] * p + nodes["x"][at] * q)
    return sorted(lifting)
