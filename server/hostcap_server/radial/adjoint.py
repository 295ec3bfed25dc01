"""The gradients of limits with respect to the sites' capacities, by an adjoint sweep.

A pass of the sweep is linear in demand and in the squared currents l, so its transpose gives a
quantity's sensitivity to both. The sensitivity to l, the `price`, is fed back through
the equation for l until it settles, as l itself is in the sweep.

That equation is the only one that is not linear, and it is convex. So if no price is negative,
the tangent lies below the quantity at every other solution of the power flow, however distant.
"""

import numpy as np
from numpy.typing import NDArray

from hostcap.study import Floats
from hostcap_server.kernels.arrays import Indices, Records
from hostcap_server.kernels.compiled import Flag, kernel
from hostcap_server.kernels.lanes import (
    LANES,
    Fields,
    Lanes,
    any_lane,
    fields,
    lanes_of,
    load,
    select,
    spread,
    sqrt,
    store,
)
from hostcap_server.kernels.physics import Physics
from hostcap_server.radial.quantities import (
    MEASURES,
    Measure,
    current_bounds,
    far_flow_bounds,
    flow_bound,
    inverse,
    outside_branch,
    step_bounds,
)
from hostcap_server.radial.sweep import (
    MAX_PASSES,
    fetch_block,
    load_padded,
    room_for_idle,
    solve_with_idle,
)

# Derivatives of one quantity. The seeds are those with respect to a node's true w, P, Q and l, and
# to its lossless ones; the rest is what a transposed pass makes of them.
ADJOINT = lanes_of(
    *("seed_w", "seed_p", "seed_q", "seed_current"),
    *("lossless_seed_w", "lossless_seed_p", "lossless_seed_q"),
    *("w", "demand_p", "demand_q", "price", "w_per_price", "p_per_price", "q_per_price"),
)
# Both as a share of the largest price.
PRICE_TOLERANCE = 1e-9
NEGLIGIBLE_PRICE = 1e-9


@kernel
def _seed_w(own: Fields, slope: Lanes, true_share: Lanes) -> None:
    own.seed_w += true_share * slope
    own.lossless_seed_w += (1 - true_share) * slope


@kernel
def _seed_spared(own: Fields, g: float, h: float, by_p: Lanes, by_q: Lanes, lossy: Lanes) -> None:
    slope = lossy * (max(g, 0.0) * by_p + max(h, 0.0) * by_q)
    own.lossless_seed_w += slope
    own.seed_w -= slope


@kernel
def _seed_flow(own: Fields, by_p: Lanes, true_p: Lanes, by_q: Lanes, true_q: Lanes) -> None:
    own.seed_p += true_p * by_p
    own.seed_q += true_q * by_q
    own.lossless_seed_p += (1 - true_p) * by_p
    own.lossless_seed_q += (1 - true_q) * by_q


@kernel
def _seed_subtree(
    nodes: Records, adjoint: Records, j: int, by_p: Lanes, by_q: Lanes, lossy: Lanes
) -> None:
    """Differentiate what the shunts of j's subtree are spared."""
    for k in range(j, nodes[j].subtree_end):
        _seed_spared(fields(adjoint[k]), nodes[k].g, nodes[k].h, by_p, by_q, lossy)


@kernel
def _seed_near_power(
    nodes: Records,
    state: Records,
    adjoint: Records,
    j: int,
    weight: Lanes,
    lossy: Lanes,
    exact: bool,
) -> None:
    """Differentiate the bound on P² + Q² at the source-side terminal."""
    node, here, own = nodes[j], fields(state[j]), fields(adjoint[j])
    above, sending = fields(state[node.parent]), fields(adjoint[node.parent])
    p, forward_p = flow_bound(here.p, here.lossless_p, here.spared_p, node.end_g, above)
    q, forward_q = flow_bound(here.q, here.lossless_q, here.spared_q, node.end_h, above)
    by_p, by_q = 2 * weight * p, 2 * weight * q
    slope_p, true_p = by_p * (2 * forward_p - 1), lossy if exact else lossy * forward_p
    slope_q, true_q = by_q * (2 * forward_q - 1), lossy if exact else lossy * forward_q
    _seed_flow(own, slope_p, true_p, slope_q, true_q)
    _seed_w(sending, node.end_g * slope_p, true_p)
    _seed_w(sending, node.end_h * slope_q, true_q)
    if not exact:
        _seed_spared(sending, node.end_g, node.end_h, by_p, by_q, lossy)
        _seed_subtree(nodes, adjoint, j, by_p, by_q, lossy)


@kernel
def _seed_far_power(
    nodes: Records,
    state: Records,
    adjoint: Records,
    j: int,
    weight: Lanes,
    lossy: Lanes,
    exact: bool,
) -> None:
    """Differentiate the bound on P² + Q² at the terminal on the node's own side."""
    node, own = nodes[j], fields(adjoint[j])
    p, forward_p, q, forward_q = far_flow_bounds(node, fields(state[j]), exact)
    by_p, by_q = 2 * weight * p, 2 * weight * q
    slope_p, true_p = by_p * (2 * forward_p - 1), lossy if exact else lossy * forward_p
    slope_q, true_q = by_q * (2 * forward_q - 1), lossy if exact else lossy * forward_q
    _seed_flow(own, slope_p, true_p, slope_q, true_q)
    own.seed_current -= node.r * true_p * slope_p + node.x * true_q * slope_q
    _seed_w(own, -node.end_g * slope_p, true_p)
    _seed_w(own, -node.end_h * slope_q, true_q)
    if not exact:
        _seed_subtree(nodes, adjoint, j, by_p, by_q, lossy)
        g, h = outside_branch(node.g, node.end_g), outside_branch(node.h, node.end_h)
        own.lossless_seed_w += lossy * (g * by_p + h * by_q)
        own.seed_w -= lossy * (g * by_p + h * by_q)


@kernel
def _seed(
    nodes: Records,
    state: Records,
    adjoint: Records,
    quantity: int,
    weight: Lanes,
    lossy: Lanes,
    exact: bool,
    idle: Floats,
) -> None:
    """Differentiate the weighted quantity. A lane that is not `lossy` is all lossless."""
    none = spread(0.0)
    for k in range(len(nodes)):
        own = fields(adjoint[k])
        own.seed_w = own.seed_p = own.seed_q = own.seed_current = own.price = none
        own.lossless_seed_w = own.lossless_seed_p = own.lossless_seed_q = none
    j, measure = divmod(quantity, MEASURES)
    node, here, own = nodes[j], fields(state[j]), fields(adjoint[j])
    above, sending = fields(state[max(node.parent, 0)]), fields(adjoint[max(node.parent, 0)])
    true_if_exact = lossy if exact else none
    if measure == Measure.HIGH_VOLTAGE:
        _seed_w(own, node.voltage_scale * weight, true_if_exact)
    elif measure == Measure.LOW_VOLTAGE:
        _seed_w(own, -node.voltage_scale * weight, lossy)
    elif measure == Measure.APPARENT_POWER:
        _seed_near_power(nodes, state, adjoint, j, weight, lossy, exact)
    elif measure == Measure.CURRENT:
        near, far = current_bounds(node, here, above, exact)
        near_weight = select(far > near, 0.0, weight) * inverse(above.w)
        far_weight = select(far > near, weight, 0.0) * inverse(here.w)
        _seed_near_power(nodes, state, adjoint, j, near_weight * node.near_rated_w, lossy, exact)
        _seed_far_power(nodes, state, adjoint, j, far_weight * node.far_rated_w, lossy, exact)
        _seed_w(sending, 0 - near_weight * near, lossy)
        _seed_w(own, 0 - far_weight * far, lossy)
    elif measure == Measure.REVERSE_FLOW:
        _seed_flow(own, 0 - weight, true_if_exact, none, none)
        _seed_w(sending, -node.end_g * weight, true_if_exact)
        if not exact:
            _seed_spared(sending, node.end_g, node.end_h, weight, none, lossy)
            _seed_subtree(nodes, adjoint, j, weight, none, lossy)
    else:
        before, scale = load(idle, j * LANES), node.voltage_scale
        rise, fall = step_bounds(node, here, before, exact)
        per_w = scale * weight * inverse(2 * sqrt(scale * here.w))
        rising = per_w if exact else scale * weight * inverse(2 * before)
        _seed_w(own, select(fall > rise, 0.0, rising), true_if_exact)
        _seed_w(own, select(fall > rise, 0 - per_w, 0.0), lossy)


@kernel
def _add_lossless_flow(
    nodes: Records,
    state: Records,
    sites: Records,
    block: Floats,
    j: int,
    weight: Lanes,
    lossy: Lanes,
    sums: Floats,
) -> bool:
    """Without shunts a lossless flow is the demand behind it, so its gradient takes no pass.

    Adds that to `sums` (sites × lanes), unless the losses count in some lane: then returns false.
    """
    here, above = fields(state[j]), fields(state[nodes[j].parent])
    _, forward_p = flow_bound(here.p, here.lossless_p, here.spared_p, 0.0, above)
    _, forward_q = flow_bound(here.q, here.lossless_q, here.spared_q, 0.0, above)
    if any_lane(weight * lossy * (forward_p + forward_q) > 0):
        return False
    by_p, by_q = 2 * weight * here.lossless_p, 2 * weight * here.lossless_q
    for index in range(len(sites)):
        site = sites[index]
        if j <= site.node < nodes[j].subtree_end:
            slope = (site.active * by_p + site.reactive * by_q) * load(block, site.profile * LANES)
            store(sums, index * LANES, load(sums, index * LANES) + slope)
    return True


@kernel
def _linearise_currents(nodes: Records, state: Records, adjoint: Records) -> None:
    """The derivatives of each l with respect to its node's w and to what its subtree draws."""
    for j in range(len(nodes)):
        node, here, own = nodes[j], fields(state[j]), fields(adjoint[j])
        # Far out, a lossless voltage is below 0. Its lane has no prices.
        inverse_w = select(here.w > 0, 1 / here.w, 0.0)
        own.p_per_price = 2 * (here.p - node.r * here.current) * inverse_w
        own.q_per_price = 2 * (here.q - node.x * here.current) * inverse_w
        shunts = node.seen_g * own.p_per_price + node.seen_h * own.q_per_price
        own.w_per_price = shunts - here.current * inverse_w


@kernel
def _transposed_pass(nodes: Records, adjoint: Records, update_prices: Flag) -> bool:
    """Carry the seeds and the prices back to demand; true if the prices have settled."""
    for j in range(len(nodes)):
        node, own = nodes[j], fields(adjoint[j])
        shunts = node.seen_g * own.seed_p + node.seen_h * own.seed_q
        own.w = own.seed_w + shunts + own.price * own.w_per_price
    for j in range(len(nodes) - 1, -1, -1):
        if nodes[j].parent >= 0:
            fields(adjoint[nodes[j].parent]).w += nodes[j].gain * fields(adjoint[j]).w
    change = size = spread(0.0)
    for j in range(len(nodes)):
        node, own = nodes[j], fields(adjoint[j])
        if node.parent < 0:
            own.demand_p = own.seed_p
        else:
            above, r, x = fields(adjoint[node.parent]), node.r, node.x
            shunts = node.seen_g * above.demand_p + node.seen_h * above.demand_q
            by_drop = -node.gain * (own.w + shunts)
            by_p, by_q = own.seed_p + above.demand_p, own.seed_q + above.demand_q
            if update_prices:
                price = own.seed_current + r * by_p + x * by_q + (r * r + x * x) * by_drop
                change += (price - own.price) * (price - own.price)
                size += price * price
                own.price = price
            own.demand_p = by_p + 2 * r * by_drop + own.price * own.p_per_price
            own.demand_q = by_q + 2 * x * by_drop + own.price * own.q_per_price
    return not any_lane(change > PRICE_TOLERANCE**2 * size)


@kernel
def _settle_prices(nodes: Records, adjoint: Records) -> bool:
    """Find the prices; true if they settle and none is negative."""
    for _ in range(MAX_PASSES):
        if _transposed_pass(nodes, adjoint, np.True_):
            break
    else:
        return False
    lowest = highest = spread(0.0)
    for j in range(len(nodes)):
        price = fields(adjoint[j]).price
        lowest = select(price > lowest, lowest, price)
        highest = select(price > highest, price, highest)
    return not any_lane(0 - lowest > NEGLIGIBLE_PRICE * highest)


@kernel
def gradients(
    nodes: Records,
    state: Records,
    adjoint: Records,
    demands: Records,
    plants: int,
    sites: Records,
    profiles: Floats,
    columns: Indices,
    physics: int,
    quantities: Indices,
    weights: Floats,
) -> tuple[Floats, NDArray[np.bool_]]:
    """For each quantity, the gradient of Σ weight · value, and whether its tangent is proven.

    `sites` is the demand per MW installed, and `weights` is quantities × columns.
    """
    sums, proven = (
        np.zeros((len(quantities), len(sites), LANES)),
        np.ones(len(quantities), np.bool_),
    )
    gathered, scratch = np.empty(profiles.shape[1:]), np.empty(LANES)
    idle = room_for_idle(nodes, quantities)
    exact, shunt_free = physics == Physics.EXACT, True
    for node in nodes:
        shunt_free &= node.g == 0 and node.h == 0 and node.end_g == 0 and node.end_h == 0
    for start in range(0, len(columns), LANES):
        block = fetch_block(profiles, columns[start : start + LANES], gathered)
        solved = solve_with_idle(nodes, state, demands, plants, block, physics, idle)
        lossy = spread(0.0) if physics == Physics.LOSSLESS else solved
        linearised = False
        for row in range(len(quantities)):
            weight = load_padded(weights[row], start, scratch)
            if exact:
                weight *= solved
            if not any_lane(weight > 0):
                continue
            j, measure = divmod(quantities[row], MEASURES)
            plain = measure == Measure.APPARENT_POWER and shunt_free and not exact
            if plain and _add_lossless_flow(
                nodes, state, sites, block, j, weight, lossy, sums[row]
            ):
                continue
            if not linearised:
                _linearise_currents(nodes, state, adjoint)
                linearised = True
            _seed(nodes, state, adjoint, quantities[row], weight, lossy, exact, idle)
            if physics != Physics.LOSSLESS:
                proven[row] &= _settle_prices(nodes, adjoint)
            # Both solutions obey the same linear equations, so one last pass serves both.
            for k in range(len(nodes)):
                own = fields(adjoint[k])
                own.seed_w += own.lossless_seed_w
                own.seed_p += own.lossless_seed_p
                own.seed_q += own.lossless_seed_q
            _transposed_pass(nodes, adjoint, np.False_)
            for index, site in enumerate(sites):
                at, position = fields(adjoint[site.node]), (row * len(sites) + index) * LANES
                by_output = site.active * at.demand_p + site.reactive * at.demand_q
                output = load(block, site.profile * LANES)
                store(sums, position, load(sums, position) + by_output * output)
    gradient = np.zeros((len(quantities), len(sites)))
    for row in range(len(quantities)):
        for index in range(len(sites)):
            for lane in range(LANES):
                gradient[row, index] += sums[row, index, lane]
    return gradient, proven
