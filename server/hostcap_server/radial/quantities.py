"""What the sweep can measure at a node, read from a solved block.

docs/models.md derives the bounds. Under exact physics the state's lossless fields are copies of
the true ones, which makes each bound the true value.
"""

from enum import IntEnum

from hostcap_server.evaluation.limits import UNKNOWN
from hostcap_server.kernels.arrays import Records
from hostcap_server.kernels.compiled import kernel
from hostcap_server.kernels.lanes import Fields, Lanes, Mask, select


class Measure(IntEnum):
    """A quantity is one of these at one node."""

    HIGH_VOLTAGE = 0  # V²
    LOW_VOLTAGE = 1  # −V²
    APPARENT_POWER = 2  # P² + Q², at the source-side terminal of the node's branch


# Numbers set aside for each node. A power of two, so that kernels divide by shifting.
MEASURES = 8


def quantity_of(node: int, measure: Measure) -> int:
    return MEASURES * node + measure


@kernel
def flow_bound(
    flow: Lanes, lossless_flow: Lanes, spared: Lanes, end_shunt: float, above: Fields
) -> tuple[Lanes, Lanes]:
    """A bound on |P| or |Q| at a branch's source-side terminal, and 1 where the flow is forward."""
    forward = flow + end_shunt * above.w
    reverse = 0 - (lossless_flow + end_shunt * above.lossless_w)
    spared += max(end_shunt, 0.0) * (above.lossless_w - above.w)
    return select(forward > reverse, forward, reverse) + spared, select(forward > reverse, 1.0, 0.0)


@kernel
def bounding_value(node: Records, here: Fields, above: Fields, measure: int, known: Mask) -> Lanes:
    """The value that a limit is applied to. A lane that is not `known` gets a lower bound."""
    if measure == Measure.HIGH_VOLTAGE:
        return select(known, node.voltage_scale * here.lossless_w, 0.0)
    if measure == Measure.LOW_VOLTAGE:
        return select(known, -node.voltage_scale * here.w, UNKNOWN)
    p = flow_bound(here.p, here.lossless_p, here.spared_p, node.end_g, above)[0]
    q = flow_bound(here.q, here.lossless_q, here.spared_q, node.end_h, above)[0]
    return select(known, p * p + q * q, 0.0)


@kernel
def true_value(node: Records, here: Fields, above: Fields, measure: int) -> Lanes:
    """The value in the AC power flow, which the conservative bound was built from."""
    if measure == Measure.HIGH_VOLTAGE:
        return node.voltage_scale * here.w
    if measure == Measure.LOW_VOLTAGE:
        return -node.voltage_scale * here.w
    p, q = here.p + node.end_g * above.w, here.q + node.end_h * above.w
    return p * p + q * q
