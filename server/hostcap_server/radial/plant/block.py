"""One block of scenarios as the kernels hold it, and any limit's value in it."""

from typing import NamedTuple

from hostcap.study import Floats
from hostcap_server.kernels.arrays import Records
from hostcap_server.kernels.compiled import Flag, inline
from hostcap_server.kernels.lanes import LANES, Lanes, fields, load, spread
from hostcap_server.radial.plant.path import follow_voltage
from hostcap_server.radial.plant.values import flow_value, is_voltage, voltage_value
from hostcap_server.radial.quantities import MEASURES


class Block(NamedTuple):
    """By node: the tree, the base case, its responses, and the voltages with no new solar."""

    nodes: Records
    base: Records
    responses: Records
    idle: Floats
    is_exact: Flag


@inline
def bounded_value(
    block: Block,
    changes: Records,
    lossless: Records,
    output: Lanes,
    quantity: int,
    side: float,
    is_on_path: Flag,
) -> Lanes:
    """It needs the change of w at the quantity's node and at its parent."""
    j, measure = quantity // MEASURES, quantity % MEASURES
    nodes, is_exact = block.nodes, block.is_exact
    if is_voltage(measure):
        was, change, lifted = fields(block.base[j]), fields(changes[j]), lossless[j].w * output
        idle = load(block.idle, j * LANES) if len(block.idle) else spread(0.0)
        return voltage_value(nodes[j], was, change, lifted, idle, measure, side, is_exact)
    if not is_on_path:
        follow_voltage(block.responses, changes, j)
    return flow_value(nodes, block.base, changes, lossless, output, j, measure, side, is_exact)
