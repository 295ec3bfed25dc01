"""The limits of a tree under one risk setting, as arrays with three entries a node."""

import numpy as np

from hostcap.risk import Limit, LimitKind, Risk
from hostcap.study import Floats
from hostcap_server.kernels.arrays import Indices
from hostcap_server.radial.sweep import KINDS, OVERVOLTAGE, THERMAL, UNDERVOLTAGE
from hostcap_server.radial.tree import Tree

# In squared voltage. It makes 1 p.u. about as far from 1.05 as no flow is from a rating.
_VOLTAGE_UNIT = 0.1


class Limits:
    """Each limit is CVaR[quantity] ≤ `bound`, with the quantity W, −W or S².

    Its *excess* puts all kinds on one scale: 0 at the limit, and about −1 on an idle feeder. For
    a rating it is the CVaR's square root, which is still convex and far closer to linear.
    """

    def __init__(self, tree: Tree, risk: Risk) -> None:
        self._tree = tree
        bound = np.full((len(tree.nodes), KINDS), np.inf)
        level = np.zeros_like(bound)
        for node, (bus, branch) in enumerate(zip(tree.buses, tree.branches, strict=True)):
            if branch is None:
                continue
            level[node] = risk.nu_by_bus.get(bus.name, risk.nu)
            level[node, THERMAL] = risk.gamma_by_branch.get(branch.name, risk.gamma)
            bound[node, OVERVOLTAGE] = bus.max_voltage_pu**2
            if bus.min_voltage_pu > 0:
                bound[node, UNDERVOLTAGE] = -(bus.min_voltage_pu**2)
            if branch.rating_mva > 0:
                bound[node, THERMAL] = branch.rating_mva**2
        self.bound: Floats = bound.ravel()
        self.level: Floats = level.ravel()
        self.tail: Floats = 1 - self.level
        self.in_force: Indices = np.flatnonzero(np.isfinite(self.bound))

    def __len__(self) -> int:
        return len(self.bound)

    def excess(self, limits: Indices, cvar: Floats) -> Floats:
        bound, thermal = self.bound[limits], limits % KINDS == THERMAL
        # As a difference, so that rounding the root cannot change the sign.
        rating, flow = np.sqrt(np.abs(bound)), np.sqrt(np.abs(cvar))
        return (cvar - bound) / np.where(thermal, rating * (rating + flow), _VOLTAGE_UNIT)

    def excess_slope(self, limits: Indices, cvar: Floats) -> Floats:
        """The derivative of the excess with respect to the CVaR."""
        thermal = limits % KINDS == THERMAL
        product = np.maximum(np.abs(cvar * self.bound[limits]), 1e-300)
        return np.where(thermal, 0.5 / np.sqrt(product), 1 / _VOLTAGE_UNIT)

    def excess_per_upgrade(self, limit: int) -> float:
        """The excess that a limit at its bound sheds per MVA of rating or 0.01 p.u. of band."""
        size = float(np.sqrt(abs(self.bound[limit])))
        return 1 / size if limit % KINDS == THERMAL else 0.01 * 2 * size / _VOLTAGE_UNIT

    def describe(self, limit: int) -> Limit:
        node, kind = divmod(int(limit), KINDS)
        branch = self._tree.branches[node]
        if kind == THERMAL and branch is not None:
            return Limit(LimitKind.THERMAL, branch.name)
        voltage = LimitKind.OVERVOLTAGE if kind == OVERVOLTAGE else LimitKind.UNDERVOLTAGE
        return Limit(voltage, self._tree.buses[node].name)
