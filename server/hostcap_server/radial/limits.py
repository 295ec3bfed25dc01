"""The limits of a balanced tree, each with the quantity that the sweep measures for it."""

from collections.abc import Iterator
from math import inf

from hostcap.risk import LimitKind, Risk
from hostcap_server.evaluation.limits import End, Row
from hostcap_server.radial.quantities import Measure, quantity_of
from hostcap_server.radial.tree import Tree


def tree_limits(tree: Tree, risk: Risk) -> Iterator[Row]:
    for node, (bus, branch) in enumerate(zip(tree.buses, tree.branches, strict=True)):
        if branch is None:
            continue
        if bus.max_voltage_pu < inf:
            high = quantity_of(node, Measure.HIGH_VOLTAGE)
            yield Row(LimitKind.OVERVOLTAGE, bus.name, bus.max_voltage_pu, "p.u.", high)
        low, least = quantity_of(node, Measure.LOW_VOLTAGE), bus.min_voltage_pu
        yield Row(LimitKind.UNDERVOLTAGE, bus.name, least, "p.u.", low, in_force=least > 0)
        if branch.rating_mva > 0:
            power, end = quantity_of(node, Measure.APPARENT_POWER), End.SOURCE_SIDE
            yield Row(LimitKind.THERMAL, branch.name, branch.rating_mva, "MVA", power, end=end)
