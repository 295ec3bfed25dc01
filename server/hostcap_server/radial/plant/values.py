"""The values of `radial.quantities`, bounded from above or below over an enclosed power flow."""

import numpy as np

from hostcap_server.kernels.arrays import Records
from hostcap_server.kernels.compiled import Flag, inline
from hostcap_server.kernels.lanes import Fields, Lanes, fields, spread, sqrt
from hostcap_server.radial.plant.response import larger
from hostcap_server.radial.quantities import Measure, outside_branch

# A limit on any other measure is left to the sweep.
COVERED = (
    *(Measure.HIGH_VOLTAGE, Measure.LOW_VOLTAGE, Measure.VOLTAGE_STEP),
    *(Measure.APPARENT_POWER, Measure.CURRENT, Measure.REVERSE_FLOW),
)

# A node's changes in the lossless power flow, for each MW that the plant puts out.
LOSSLESS = np.dtype([("w", np.float64), ("p", np.float64), ("q", np.float64)])


@inline
def is_voltage(measure: int) -> bool:
    return measure <= Measure.LOW_VOLTAGE or measure == Measure.VOLTAGE_STEP


@inline
def voltage_value(
    node: Records,
    was: Fields,
    change: Fields,
    lossless_change: Lanes,
    idle: Lanes,
    measure: int,
    side: float,
    is_exact: Flag,
) -> Lanes:
    """`side` is 1 for an upper bound, and −1 for a lower one."""
    w, error = was.w + change.w, side * change.w_error
    low = node.voltage_scale * (w - error)
    high = node.voltage_scale * (w + error if is_exact else was.lossless_w + lossless_change)
    if measure == Measure.HIGH_VOLTAGE:
        return high
    if measure == Measure.LOW_VOLTAGE:
        return 0 - low
    rise = sqrt(high) - idle if is_exact else (high - idle * idle) / (2 * idle)
    return larger(rise, idle - sqrt(low))


@inline
def _squared(flow: Lanes, lossless: Lanes, spared: Lanes, error: Lanes, is_exact: Flag) -> Lanes:
    """The square of the bound on |P| or |Q|, moved by an error that has the side's sign."""
    bound = larger(flow, 0 - flow) if is_exact else larger(flow, 0 - lossless) + spared
    bound = larger(bound + error, spread(0.0))
    return bound * bound


@inline
def flow_value(
    nodes: Records,
    base: Records,
    changes: Records,
    lossless: Records,
    output: Lanes,
    j: int,
    measure: int,
    side: float,
    is_exact: Flag,
) -> Lanes:
    node, was, change, parent = nodes[j], fields(base[j]), fields(changes[j]), nodes[j].parent
    was_above, change_above = fields(base[max(parent, 0)]), fields(changes[max(parent, 0)])
    g, h = node.end_g, node.end_h
    series_p = was.p + change.p + node.r * change.current
    series_q = was.q + change.q + node.x * change.current
    lossless_p = was.lossless_p + lossless[j].p * output
    lossless_q = was.lossless_q + lossless[j].q * output
    spared_error = spread(0.0) if is_exact else change.spared_error
    p_error, q_error = change.p_error + spared_error, change.q_error + spared_error

    # The source-side terminal. A shunt's error counts twice: in the flow, and in what is spared.
    w, w_error = was_above.w + change_above.w, change_above.w_error
    lossless_w = was_above.lossless_w + lossless[max(parent, 0)].w * output
    p, without_loss = series_p + g * w, lossless_p + g * lossless_w
    spared = change.spared_p + max(g, 0.0) * (lossless_w - w)
    error = side * (p_error + abs(node.r) * change.current_error + 2 * abs(g) * w_error)
    if measure == Measure.REVERSE_FLOW:
        return error - (p if is_exact else without_loss - spared)
    near = _squared(p, without_loss, spared, error, is_exact) + _squared(
        series_q + h * w,
        lossless_q + h * lossless_w,
        change.spared_q + max(h, 0.0) * (lossless_w - w),
        side * (q_error + abs(node.x) * change.current_error + 2 * abs(h) * w_error),
        is_exact,
    )
    if measure == Measure.APPARENT_POWER:
        return near
    near *= node.near_rated_w / larger(w - side * w_error, spread(1e-9))

    w, w_error = was.w + change.w, change.w_error
    lossless_w = was.lossless_w + lossless[j].w * output
    far = _squared(
        was.p - node.r * was.current + change.p - g * w,
        lossless_p - g * lossless_w,
        change.spared_p + outside_branch(node.g, g) * (lossless_w - w),
        side * (p_error + 2 * abs(g) * w_error),
        is_exact,
    ) + _squared(
        was.q - node.x * was.current + change.q - h * w,
        lossless_q - h * lossless_w,
        change.spared_q + outside_branch(node.h, h) * (lossless_w - w),
        side * (q_error + 2 * abs(h) * w_error),
        is_exact,
    )
    return larger(near, far * node.far_rated_w / larger(w - side * w_error, spread(1e-9)))


@inline
def sum_spared(
    nodes: Records, base: Records, changes: Records, lossless: Records, output: Lanes
) -> None:
    """What each subtree's shunts draw less because of the losses. It needs every node's w."""
    for j in range(len(nodes)):
        was, here = fields(base[j]), fields(changes[j])
        g, h = max(nodes[j].g, 0.0), max(nodes[j].h, 0.0)
        sag = was.lossless_w + lossless[j].w * output - was.w - here.w
        here.spared_p, here.spared_q, here.spared_error = g * sag, h * sag, (g + h) * here.w_error
    for j in range(len(nodes) - 1, -1, -1):
        if nodes[j].parent >= 0:
            here, above = fields(changes[j]), fields(changes[nodes[j].parent])
            above.spared_p += here.spared_p
            above.spared_q += here.spared_q
            above.spared_error += here.spared_error
