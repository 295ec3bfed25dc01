"""The limits of a balanced tree, each with the quantity that the sweep measures for it."""

from collections.abc import Iterator
from math import inf

import numpy as np

from hostcap.feeder import Feeder
from hostcap.risk import LimitKind, Risk
from hostcap_server.evaluation.limits import End, Row
from hostcap_server.radial.quantities import Measure, quantity_of
from hostcap_server.radial.tree import Tree

# In MW. The least size by which a reverse flow's excess is scaled.
_SMALLEST_FLOW = 1e-3


def tree_limits(tree: Tree, feeder: Feeder, risk: Risk) -> Iterator[Row]:
    for node, (bus, branch) in enumerate(zip(tree.buses, tree.branches, strict=True)):
        if branch is None:
            continue
        high, most = quantity_of(node, Measure.HIGH_VOLTAGE), bus.max_voltage_pu
        yield Row(LimitKind.OVERVOLTAGE, bus.name, most, "p.u.", high, in_force=most < inf)
        low, least = quantity_of(node, Measure.LOW_VOLTAGE), bus.min_voltage_pu
        yield Row(LimitKind.UNDERVOLTAGE, bus.name, least, "p.u.", low, in_force=least > 0)
        if branch.rating_mva > 0:
            is_current = branch.rated_from_pu > 0
            flow = quantity_of(node, Measure.CURRENT if is_current else Measure.APPARENT_POWER)
            end = End.BOTH if is_current else End.SOURCE_SIDE
            yield Row(LimitKind.THERMAL, branch.name, branch.rating_mva, "MVA", flow, end=end)
        if risk.voltage_step_pu is not None:
            step = quantity_of(node, Measure.VOLTAGE_STEP)
            yield Row(LimitKind.VOLTAGE_STEP, bus.name, risk.voltage_step_pu, "p.u.", step)
    if risk.reverse_flow_mw is not None or risk.reverse_flow_by_branch:
        yield from _reverse_flow_limits(tree, feeder, risk)


def _reverse_flow_limits(tree: Tree, feeder: Feeder, risk: Risk) -> Iterator[Row]:
    load_mw = np.zeros(len(tree.nodes))
    for load in feeder.loads:
        load_mw[tree.node_of_bus[load.bus]] += abs(load.active_mw)
    for node, (bus, branch) in enumerate(zip(tree.buses, tree.branches, strict=True)):
        if branch is None:
            kind, name, bound = LimitKind.SOURCE_REVERSE_FLOW, bus.name, risk.reverse_flow_mw
        else:
            kind, name = LimitKind.REVERSE_FLOW, branch.name
            bound = risk.reverse_flow_by_branch.get(name)
        if bound is not None:
            behind = float(load_mw[node : tree.nodes["subtree_end"][node]].sum())
            flow, scale = (
                quantity_of(node, Measure.REVERSE_FLOW),
                max(bound, behind, _SMALLEST_FLOW),
            )
            yield Row(kind, name, bound, "MW", flow, end=End.SOURCE_SIDE, scale=scale)
