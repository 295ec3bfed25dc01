"""What the sweep can measure at a node, read from a solved block.

docs/models.md derives the bounds. Under exact physics the state's lossless fields are copies of
the true ones, which makes each bound the true value.
"""

from enum import IntEnum

from hostcap_server.evaluation.limits import UNKNOWN
from hostcap_server.kernels.arrays import Records
from hostcap_server.kernels.compiled import kernel
from hostcap_server.kernels.lanes import Fields, Lanes, Mask, select, sqrt


class Measure(IntEnum):
    """A quantity is one of these at one node."""

    HIGH_VOLTAGE = 0  # V²
    LOW_VOLTAGE = 1  # −V²
    APPARENT_POWER = 2  # P² + Q², at the source-side terminal of the node's branch
    CURRENT = 3  # (P² + Q²) · rated w / w, at the terminal of the branch where that is higher
    REVERSE_FLOW = 4  # −P at the source-side terminal of the branch, or at a source
    VOLTAGE_STEP = 5  # how far V is from its value with no new solar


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
def far_flow_bounds(node: Records, here: Fields, exact: bool) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """As `flow_bound`, for P and then Q, at the terminal on the node's own side."""
    sag, loss_p, loss_q = here.lossless_w - here.w, node.r * here.current, node.x * here.current
    forward_p = here.p - loss_p - node.end_g * here.w
    forward_q = here.q - loss_q - node.end_h * here.w
    reverse_p = 0 - (forward_p if exact else here.lossless_p - node.end_g * here.lossless_w)
    reverse_q = 0 - (forward_q if exact else here.lossless_q - node.end_h * here.lossless_w)
    spared_p = here.spared_p + outside_branch(node.g, node.end_g) * sag
    spared_q = here.spared_q + outside_branch(node.h, node.end_h) * sag
    return (
        select(forward_p > reverse_p, forward_p, reverse_p) + spared_p,
        select(forward_p > reverse_p, 1.0, 0.0),
        select(forward_q > reverse_q, forward_q, reverse_q) + spared_q,
        select(forward_q > reverse_q, 1.0, 0.0),
    )


@kernel
def outside_branch(shunt: float, end_shunt: float) -> float:
    """How a node's absorbing shunt changes when its own branch's half is left out."""
    return max(shunt - end_shunt, 0.0) - max(shunt, 0.0)


@kernel
def inverse(w: Lanes) -> Lanes:
    """1 / w, or 0 where a lossless voltage has collapsed. That keeps a current a lower bound."""
    return select(w > 0, 1 / w, 0.0)


@kernel
def current_bounds(node: Records, here: Fields, above: Fields, exact: bool) -> tuple[Lanes, Lanes]:
    """Bounds on the measure CURRENT at the source-side terminal and at the other."""
    p = flow_bound(here.p, here.lossless_p, here.spared_p, node.end_g, above)[0]
    q = flow_bound(here.q, here.lossless_q, here.spared_q, node.end_h, above)[0]
    far_p, _, far_q, _ = far_flow_bounds(node, here, exact)
    near = (p * p + q * q) * node.near_rated_w * inverse(above.w)
    return near, (far_p * far_p + far_q * far_q) * node.far_rated_w * inverse(here.w)


@kernel
def step_bounds(node: Records, here: Fields, idle: Lanes, exact: bool) -> tuple[Lanes, Lanes]:
    """Bounds on the rise and on the fall from `idle`, the voltage with no new solar."""
    fall = select(here.w > 0, idle - sqrt(node.voltage_scale * here.w), 0.0)
    if exact:
        return 0 - fall, fall
    # The tangent of the square root lies above it, and is affine in the capacities.
    return (node.voltage_scale * here.lossless_w - idle * idle) * inverse(2 * idle), fall


@kernel
def bounding_value(
    node: Records, here: Fields, above: Fields, measure: int, exact: bool, known: Mask, idle: Lanes
) -> Lanes:
    """The value that a limit is applied to. A lane that is not `known` gets a lower bound."""
    if measure == Measure.HIGH_VOLTAGE:
        return select(known, node.voltage_scale * here.lossless_w, 0.0)
    if measure == Measure.LOW_VOLTAGE:
        return select(known, -node.voltage_scale * here.w, UNKNOWN)
    if measure == Measure.APPARENT_POWER:
        p = flow_bound(here.p, here.lossless_p, here.spared_p, node.end_g, above)[0]
        q = flow_bound(here.q, here.lossless_q, here.spared_q, node.end_h, above)[0]
        return select(known, p * p + q * q, 0.0)
    if measure == Measure.CURRENT:
        near, far = current_bounds(node, here, above, exact)
        return select(known, select(far > near, far, near), 0.0)
    if measure == Measure.REVERSE_FLOW:
        spared = here.spared_p + max(node.end_g, 0.0) * (above.lossless_w - above.w)
        return select(known, spared - (here.lossless_p + node.end_g * above.lossless_w), UNKNOWN)
    rise, fall = step_bounds(node, here, idle, exact)
    return select(known, select(fall > rise, fall, rise), 0.0)


@kernel
def true_value(node: Records, here: Fields, above: Fields, measure: int, idle: Lanes) -> Lanes:
    """The value in the AC power flow, which the conservative bound was built from."""
    if measure == Measure.HIGH_VOLTAGE:
        return node.voltage_scale * here.w
    if measure == Measure.LOW_VOLTAGE:
        return -node.voltage_scale * here.w
    if measure == Measure.VOLTAGE_STEP:
        rise = sqrt(node.voltage_scale * here.w) - idle
        return select(rise > 0, rise, 0 - rise)
    p, q = here.p + node.end_g * above.w, here.q + node.end_h * above.w
    if measure == Measure.REVERSE_FLOW:
        return 0 - p
    if measure == Measure.APPARENT_POWER:
        return p * p + q * q
    far_p = here.p - node.r * here.current - node.end_g * here.w
    far_q = here.q - node.x * here.current - node.end_h * here.w
    near = (p * p + q * q) * node.near_rated_w * inverse(above.w)
    far = (far_p * far_p + far_q * far_q) * node.far_rated_w * inverse(here.w)
    return select(far > near, far, near)
