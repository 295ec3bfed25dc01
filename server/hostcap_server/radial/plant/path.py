"""Enclosing the power flow on the path from a new plant to its source.

Given the change of w at the plant, the branch flow equations give each parent's in turn, with no
iteration; what hangs off the path enters through its response. Such a *shot* is taken for a whole
interval of changes at once. The source's voltage cannot change, which singles out the solution.
"""

import numpy as np

from hostcap_server.kernels.arrays import Records
from hostcap_server.kernels.compiled import inline
from hostcap_server.kernels.lanes import Lanes, any_lane, fields, lanes_of, select, spread
from hostcap_server.radial.plant.response import larger, size

# Changes from the base case: of w, of what the node receives, and of its branch's squared current.
# During a shot each is value + slope · e ± error, for every e from −1 to 1.
CHANGE = lanes_of(
    *("w", "w_error", "p", "p_error", "q", "q_error", "current", "current_error"),
    *("w_slope", "p_slope", "q_slope", "current_slope"),
    *("spared_p", "spared_q", "spared_error"),  # as in the sweep's state, and not changes
)

_MOST_SHOTS = 8
# The error grows with the square of the interval's half width, so a wider one is shot again.
_NARROW = 0.03
# The source's voltage per unit of the plant's: 1 without losses, and 0 at a voltage collapse.
# Nearer to that the sweep may not converge, and it alone is to judge.
_LEAST_LIFT = 0.25


@inline
def _shoot(
    nodes: Records,
    base: Records,
    responses: Records,
    changes: Records,
    bus: int,
    demand_p: Lanes,
    demand_q: Lanes,
    w: Lanes,
    w_slope: Lanes,
) -> tuple[Lanes, Lanes, Lanes]:
    """The change of w at the source, with its slope and error: NaN past the responses' range."""
    p, q, j, first = demand_p, demand_q, bus, fields(responses[bus])
    w_error = p_slope = p_error = q_slope = q_error = beyond = spread(0.0)
    off_p, off_p_bend, off_q, off_q_bend = first.p_slope, first.p_bend, first.q_slope, first.q_bend
    while nodes[j].parent >= 0:
        node, was, response, here = nodes[j], fields(base[j]), fields(responses[j]), changes[j]
        w_span, new_w = size(w_slope) + w_error, was.w + w
        beyond = larger(beyond, larger(w + w_span - response.highest, response.lowest - w + w_span))
        beyond = larger(beyond, 2 * w_span - new_w)
        farthest = (size(w) + w_span) * (size(w) + w_span)
        p, p_slope = p + off_p * w, p_slope + off_p * w_slope
        q, q_slope = q + off_q * w, q_slope + off_q * w_slope
        p_error += size(off_p) * w_error + off_p_bend * farthest
        q_error += size(off_q) * w_error + off_q_bend * farthest

        # l = (P² + Q²) / w lies above its tangent by ((δP − u δw)² + (δQ − v δw)²) / (w + δw).
        inverse = 1 / new_w
        u, v = (response.received_p + p) * inverse, (response.received_q + q) * inverse
        squared = u * u + v * v
        current = squared * new_w - was.current
        current_slope = 2 * (u * p_slope + v * q_slope) - squared * w_slope
        stray_p = size(p_slope) + p_error + size(u) * w_span
        stray_q = size(q_slope) + q_error + size(v) * w_span
        half_gap = (stray_p * stray_p + stray_q * stray_q) * inverse  # as w + δw ≥ w / 2
        current += half_gap
        current_error = 2 * (size(u) * p_error + size(v) * q_error) + squared * w_error + half_gap

        kept = fields(here)
        kept.w, kept.w_slope, kept.w_error = w, w_slope, w_error
        kept.p, kept.p_slope, kept.p_error = p, p_slope, p_error
        kept.q, kept.q_slope, kept.q_error = q, q_slope, q_error
        kept.current, kept.current_slope, kept.current_error = current, current_slope, current_error

        r, x, z_squared = node.r, node.x, node.r**2 + node.x**2
        w += 2 * r * p + 2 * x * q + z_squared * current
        w_slope += 2 * r * p_slope + 2 * x * q_slope + z_squared * current_slope
        w_error += 2 * abs(r) * p_error + 2 * abs(x) * q_error + z_squared * current_error
        p, p_slope = p + r * current, p_slope + r * current_slope
        q, q_slope = q + x * current, q_slope + x * current_slope
        p_error, q_error = p_error + abs(r) * current_error, q_error + abs(x) * current_error

        # What hangs off the parent is its whole subtree less this branch.
        j, above = node.parent, fields(responses[node.parent])
        off_p, off_q = above.p_slope - response.sent_p_slope, above.q_slope - response.sent_q_slope
        off_p_bend = above.p_bend - response.sent_p_bend
        off_q_bend = above.q_bend - response.sent_q_bend
    source = fields(changes[j])
    source.p, source.p_slope, source.p_error = p, p_slope, p_error
    return w, w_slope, select(beyond > 0, np.nan, w_error)


@inline
def enclose_path(
    nodes: Records,
    base: Records,
    responses: Records,
    changes: Records,
    bus: int,
    demand_p: Lanes,
    demand_q: Lanes,
    lossless_change: Lanes,
    path_z_squared: float,
) -> bool:
    """Write the path's changes as value ± error. False unless every lane is proven to be solved."""
    # The first aim is the lossless change, less about what the plant's own losses take.
    new_w = fields(base[bus]).w + lossless_change
    sag = path_z_squared * (demand_p * demand_p + demand_q * demand_q) / new_w
    aim, width = lossless_change - sag, 0.12 * size(lossless_change) + 0.3 * size(sag) + 1e-7
    for shot in range(_MOST_SHOTS):
        miss, slope, error = _shoot(
            nodes, base, responses, changes, bus, demand_p, demand_q, aim, width
        )
        # The source's change passes through 0 at e = root ± doubt, if that is within the interval.
        root, doubt = (0 - miss) / slope, error / slope
        is_inside = select(size(root) + doubt <= 1, slope, 0.0) > _LEAST_LIFT * width
        if not any_lane(select(is_inside, width, np.inf) > (_NARROW if shot == 0 else 1.0)):
            _settle(nodes, changes, bus, root, doubt)
            return True
        step, unsure = root * width, select(doubt > 0, doubt * width, 0.0)
        aim, width = aim + step, 0.15 * size(step) + 1.5 * unsure + 1e-7
    return False


@inline
def _settle(nodes: Records, changes: Records, bus: int, root: Lanes, doubt: Lanes) -> None:
    j = bus
    while j >= 0:
        here = fields(changes[j])
        here.w += here.w_slope * root
        here.p += here.p_slope * root
        here.q += here.q_slope * root
        here.current += here.current_slope * root
        here.w_error += size(here.w_slope) * doubt
        here.p_error += size(here.p_slope) * doubt
        here.q_error += size(here.q_slope) * doubt
        here.current_error += size(here.current_slope) * doubt
        j = nodes[j].parent


@inline
def follow_parent(nodes: Records, responses: Records, changes: Records, j: int) -> None:
    """Enclose the change of w at a node off the path, from its parent's."""
    here, above, response = fields(changes[j]), fields(changes[nodes[j].parent]), responses[j]
    slope, bend = fields(response).w_slope, fields(response).w_bend
    farthest = size(above.w) + above.w_error
    here.w, here.w_error = slope * above.w, slope * above.w_error + bend * farthest * farthest


@inline
def follow_voltage(responses: Records, changes: Records, j: int) -> None:
    """Enclose the changes of the flows at a node off the path, from that of its w."""
    here, response = fields(changes[j]), fields(responses[j])
    farthest = (size(here.w) + here.w_error) * (size(here.w) + here.w_error)
    here.p, here.q = response.p_slope * here.w, response.q_slope * here.w
    here.current = response.current_slope * here.w
    here.p_error = size(response.p_slope) * here.w_error + response.p_bend * farthest
    here.q_error = size(response.q_slope) * here.w_error + response.q_bend * farthest
    here.current_error = (
        size(response.current_slope) * here.w_error + response.current_bend * farthest
    )
