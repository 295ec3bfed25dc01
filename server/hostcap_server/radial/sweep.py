"""The backward/forward sweep, on blocks of scenarios that are the lanes of vector instructions.

With i the parent of node j, flows P and Q entering j's series impedance, and net demand p and q:

    P_j = p_j + g_j w_j + Σ_children P + r_j l_j        (and Q likewise, with h and x)
    w_j = w_i − 2 (r_j P_j + x_j Q_j) + (r_j² + x_j²) l_j
    l_j = ((P_j − r_j l_j)² + (Q_j − x_j l_j)²) / w_j

The backward half of a pass takes each l from the flow that its subtree has just been found to
draw, so only w lags behind; the forward half then solves the first two exactly for those l. The
first pass, with l = 0, is the lossless solution.
docs/models.md derives the bounds that are built from both.
"""

import numpy as np

from hostcap.study import Floats
from hostcap_server.kernels.arrays import Indices, Records
from hostcap_server.kernels.compiled import Flag, kernel
from hostcap_server.kernels.lanes import (
    LANES,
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
    bounding_value,
    flow_bound,
    true_value,
)

MAX_PASSES = 200
# On the error left in all squared voltages, as a Euclidean norm in p.u.
TOLERANCE = 1e-11
# As a plain number, so that `solve_block` is not compiled a second time for the enum.
_EXACT = np.int64(Physics.EXACT)


# Demand at a node: `active` and `reactive` times a profile. One at node ~j (that is, −1 − j) is at
# node j but counts as a loss does, so the lossless solution is without it. Boxes are proven so.
DEMAND = np.dtype(
    [("node", np.int64), ("profile", np.int64), ("active", np.float64), ("reactive", np.float64)]
)
STATE = lanes_of(
    *("demand_p", "demand_q"),
    *("drawn_p", "drawn_q"),  # by the subtree, without the part that is proportional to w
    *("current", "drop", "w", "p", "q"),
    *("lossless_w", "lossless_p", "lossless_q"),
    *("spared_p", "spared_q"),  # what the subtree's shunts draw less because of the losses
)
# By limit: the weighted sum of what lies above its threshold, and the highest such value.
TALLY = lanes_of("surplus", "peak")


@kernel
def fetch_block(profiles: Floats, columns: Indices, scratch: Floats) -> Floats:
    """Profiles × lanes for up to LANES columns, from `profiles` (blocks × profiles × lanes).

    Spare lanes repeat the last column.
    """
    in_place = len(columns) == LANES and columns[0] % LANES == 0
    for lane in range(len(columns)):
        in_place &= columns[lane] == columns[0] + lane
    if in_place:
        block: Floats = profiles[columns[0] // LANES]
        return block
    for lane in range(LANES):
        index, offset = divmod(columns[min(lane, len(columns) - 1)], LANES)
        for profile in range(len(scratch)):
            scratch[profile, lane] = profiles[index, profile, offset]
    return scratch


@kernel
def load_padded(values: Floats, start: int, scratch: Floats) -> Lanes:
    """LANES values from `start` on, with 0 past the end."""
    if start + LANES <= len(values):
        return load(values, start)
    for lane in range(LANES):
        scratch[lane] = values[start + lane] if start + lane < len(values) else 0.0
    return load(scratch, 0)


@kernel
def _store_some(values: Floats, start: int, count: int, lanes: Lanes, scratch: Floats) -> None:
    if count == LANES:
        store(values, start, lanes)
    else:
        store(scratch, 0, lanes)
        for lane in range(count):
            values[start + lane] = scratch[lane]


@kernel
def _start_flat(nodes: Records, state: Records, demands: Records, block: Floats) -> None:
    for j in range(len(nodes)):
        here = fields(state[j])
        here.demand_p = here.demand_q = here.drawn_p = here.drawn_q = here.current = spread(0.0)
        here.w = spread(nodes[j].source_w)
    _add_demands(state, demands, block, np.False_)


@kernel
def _add_demands(state: Records, demands: Records, block: Floats, as_losses: Flag) -> None:
    for demand in demands:
        node = ~demand.node if as_losses else demand.node
        if node >= 0:
            here, multiplier = fields(state[node]), load(block, demand.profile * LANES)
            here.drawn_p = here.demand_p = here.demand_p + demand.active * multiplier
            here.drawn_q = here.demand_q = here.demand_q + demand.reactive * multiplier


@kernel
def _pass(nodes: Records, state: Records, update_currents: Flag) -> Lanes:
    """Sweep backward and forward. Returns the squared change of w, or NaN after a collapse.

    It leaves in p and q only what the subtree draws; `_complete_flows` makes them the flows.
    """
    for j in range(len(nodes) - 1, -1, -1):
        node, here = nodes[j], fields(state[j])
        r, x, g, h, p, q = node.r, node.x, node.seen_g, node.seen_h, here.drawn_p, here.drawn_q
        here.drawn_p, here.drawn_q = here.demand_p, here.demand_q
        if node.parent < 0:
            here.p, here.q = p, q
            continue
        if update_currents:
            w = here.w
            received_p, received_q = p + g * w, q + h * w
            inverse_w = 1 / select(w > 0, w, np.nan)
            here.current = (received_p * received_p + received_q * received_q) * inverse_w
        current, above = here.current, fields(state[node.parent])
        drop = 2 * r * p + 2 * x * q + (r * r + x * x) * current
        here.p, here.q, here.drop = p, q, drop
        above.drawn_p += p + r * current - g * node.gain * drop
        above.drawn_q += q + x * current - h * node.gain * drop
    change = spread(0.0)
    for j in range(len(nodes)):
        node, here = nodes[j], fields(state[j])
        if node.parent >= 0:
            w = node.gain * (fields(state[node.parent]).w - here.drop)
            change += (w - here.w) * (w - here.w)
            here.w = w
    return change


@kernel
def _complete_flows(nodes: Records, state: Records, as_lossless: Flag) -> None:
    for j in range(len(nodes)):
        node, here = nodes[j], fields(state[j])
        here.p += node.seen_g * here.w + node.r * here.current
        here.q += node.seen_h * here.w + node.x * here.current
        if as_lossless:
            here.lossless_w, here.lossless_p, here.lossless_q = here.w, here.p, here.q


@kernel
def _copy_to_lossless(state: Records) -> None:
    for j in range(len(state)):
        here = fields(state[j])
        here.lossless_w, here.lossless_p, here.lossless_q = here.w, here.p, here.q


@kernel
def _sum_spared(nodes: Records, state: Records) -> None:
    for j in range(len(nodes)):
        here = fields(state[j])
        here.spared_p = max(nodes[j].g, 0.0) * (here.lossless_w - here.w)
        here.spared_q = max(nodes[j].h, 0.0) * (here.lossless_w - here.w)
    for j in range(len(nodes) - 1, -1, -1):
        if nodes[j].parent >= 0:
            here, above = fields(state[j]), fields(state[nodes[j].parent])
            above.spared_p += here.spared_p
            above.spared_q += here.spared_q


@kernel
def _bound_currents(nodes: Records, state: Records) -> None:
    """Take each current from the bounds on its flow. More loss then never means less current."""
    for j in range(len(nodes)):
        if nodes[j].parent >= 0:
            here, above = fields(state[j]), fields(state[nodes[j].parent])
            p = flow_bound(here.p, here.lossless_p, here.spared_p, 0.0, above)[0]
            q = flow_bound(here.q, here.lossless_q, here.spared_q, 0.0, above)[0]
            here.current = (p * p + q * q) / select(here.w > 0, above.w, np.nan)


@kernel
def solve_block(
    nodes: Records, state: Records, demands: Records, block: Floats, physics: int
) -> Lanes:
    """Solve one block into `state`, which must have started as zeros.

    Returns 1 in a lane that converged, and 0 in one that did not and is left lossless. Under exact
    physics the lossless fields end as copies of the true ones, which makes the bounds exact.
    """
    _start_flat(nodes, state, demands, block)
    change = _pass(nodes, state, np.False_)
    _complete_flows(nodes, state, np.True_)
    if physics == Physics.LOSSLESS:
        return spread(1.0)
    sparing = nodes[0].absorbing and physics != Physics.EXACT
    envelope, error = physics == Physics.ENVELOPE, change
    if envelope:
        _add_demands(state, demands, block, np.True_)
    for done in range(MAX_PASSES):
        if envelope:
            if sparing:
                _sum_spared(nodes, state)
            _bound_currents(nodes, state)
        previous, change = change, _pass(nodes, state, not envelope)
        if envelope:
            _complete_flows(nodes, state, np.False_)
        # What is left is about the last change times the rate at which the changes shrink. The
        # envelope's rate is too uneven to count on.
        error = change if envelope else change * select(previous > change, change / previous, 1.0)
        # The envelope's first currents lack the demands just added, so that pass settles nothing.
        if not any_lane(error > TOLERANCE**2) and (done > 0 or not envelope):
            break
    if not envelope:
        _complete_flows(nodes, state, np.False_)
    converged = error <= TOLERANCE**2
    solved = select(converged, 1.0, 0.0)
    if any_lane(solved <= 0):
        for j in range(len(nodes)):
            here = fields(state[j])
            here.w = select(converged, here.w, here.lossless_w)
            here.p = select(converged, here.p, here.lossless_p)
            here.q = select(converged, here.q, here.lossless_q)
            here.current = select(converged, here.current, 0.0)
    if physics == Physics.EXACT:
        _copy_to_lossless(state)
    if sparing:
        _sum_spared(nodes, state)
    return solved


@kernel
def solve_for_currents(
    nodes: Records, state: Records, demands: Records, block: Floats, currents: Floats, first: int
) -> None:
    """Solve one block for given currents, which are the lanes from `first` on of a row a node."""
    _start_flat(nodes, state, demands, block)
    _pass(nodes, state, np.False_)
    _complete_flows(nodes, state, np.True_)
    for j in range(len(nodes)):
        fields(state[j]).current = load(currents, j * currents.shape[1] + first)
    _pass(nodes, state, np.False_)
    _complete_flows(nodes, state, np.False_)
    _sum_spared(nodes, state)


@kernel
def room_for_idle(nodes: Records, quantities: Indices) -> Floats:
    """Nodes × lanes if some quantity needs the voltages with no new solar, and else no row."""
    needed = False
    for quantity in quantities:
        needed |= quantity % MEASURES == Measure.VOLTAGE_STEP
    return np.empty((len(nodes) if needed else 0, LANES))


@kernel
def solve_with_idle(
    nodes: Records,
    state: Records,
    demands: Records,
    plants: int,
    block: Floats,
    physics: int,
    idle: Floats,
) -> Lanes:
    """`solve_block`, after filling `idle` with the AC voltages without the first `plants` demands.

    A lane counts as solved only if both converged. One whose first did not has 0 in `idle`.
    """
    solved = spread(1.0)
    if len(idle):
        solved = solve_block(nodes, state, demands[plants:], block, int(_EXACT))
        for j in range(len(nodes)):
            voltage = sqrt(nodes[j].voltage_scale * fields(state[j]).w)
            store(idle, j * LANES, select(solved > 0, voltage, 0.0))
    return solved * solve_block(nodes, state, demands, block, physics)


@kernel
def sweep(
    nodes: Records,
    state: Records,
    demands: Records,
    plants: int,
    profiles: Floats,
    columns: Indices,
    weights: Floats,
    physics: int,
    quantities: Indices,
    thresholds: Floats,
    tallies: Records,
    row_of_limit: Indices,
    rows: Floats,
    ac_rows: Floats,
    first: int,
    converged: Floats,
) -> None:
    """Solve the scenarios, and tally each limit's value as it appears.

    The first `plants` demands are the new plants'.
    A limit with a row (else −1) also has its values written to `rows`, from position `first` on.
    The value in a scenario that did not converge is a lower bound. Unless `ac_rows` is empty, it
    gets the same limits' true quantities, which the bounds were built from.
    """
    gathered, scratch = np.empty(profiles.shape[1:]), np.empty(LANES)
    flat_rows, width = rows.reshape(rows.size), rows.shape[1]
    flat_ac_rows = ac_rows.reshape(ac_rows.size)
    idle, exact = room_for_idle(nodes, quantities), physics == Physics.EXACT
    for start in range(0, len(columns), LANES):
        count = min(LANES, len(columns) - start)
        block = fetch_block(profiles, columns[start : start + count], gathered)
        solved = solve_with_idle(nodes, state, demands, plants, block, physics, idle)
        _store_some(converged, start, count, solved, scratch)
        weight = load_padded(weights, start, scratch)
        known = (solved if exact else spread(1.0)) > 0
        for limit in range(len(quantities)):
            j, measure = quantities[limit] // MEASURES, quantities[limit] % MEASURES
            node = nodes[j]
            here, above = fields(state[j]), fields(state[max(node.parent, 0)])
            idle_here = load(idle, j * LANES) if len(idle) else spread(0.0)
            value = bounding_value(node, here, above, measure, exact, known, idle_here)
            if any_lane(value > thresholds[limit]):
                tally, over = fields(tallies[limit]), value - thresholds[limit]
                tally.surplus += weight * select(over > 0, over, 0.0)
                tally.peak = select(value > tally.peak, value, tally.peak)
            if row_of_limit[limit] >= 0:
                position = row_of_limit[limit] * width + first + start
                _store_some(flat_rows, position, count, value, scratch)
                if len(ac_rows):
                    true = true_value(node, here, above, measure, idle_here)
                    _store_some(flat_ac_rows, position, count, true, scratch)
