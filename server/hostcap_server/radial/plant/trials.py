"""The kernel that tries many plants on each block of scenarios, once its base case is solved."""

import numpy as np

from hostcap.study import Floats
from hostcap_server.kernels.arrays import Flags, Indices, Records
from hostcap_server.kernels.compiled import Flag, kernel
from hostcap_server.kernels.lanes import LANES, Lanes, any_lane, fields, load, select, spread, store
from hostcap_server.radial.plant.path import enclose_path, follow_parent, follow_voltage
from hostcap_server.radial.plant.response import find_responses
from hostcap_server.radial.plant.values import flow_value, is_voltage, sum_spared, voltage_value
from hostcap_server.radial.quantities import MEASURES
from hostcap_server.radial.sweep import fetch_block, load_padded, room_for_idle, solve_with_idle

TRIAL = np.dtype(
    [
        ("node", np.int64),
        ("lossless", np.int64),  # its row among the lossless changes
        ("first_record", np.int64),
        ("end_record", np.int64),
        ("mw", np.float64),
        ("side", np.float64),
        ("path_z_squared", np.float64),
    ]
)


@kernel
def _feeds(nodes: Records, j: int, bus: int) -> bool:
    return bool(j <= bus < nodes[j].subtree_end)


@kernel
def _follow_to(
    nodes: Records, responses: Records, changes: Records, bus: int, j: int, way: Indices
) -> None:
    """Enclose w at each node from the plant's path down to `j`."""
    count = 0
    while nodes[j].parent >= 0 and not _feeds(nodes, j, bus):
        way[count], j = j, nodes[j].parent
        count += 1
    for step in range(count - 1, -1, -1):
        follow_parent(nodes, responses, changes, way[step])


@kernel
def _value(
    nodes: Records,
    base: Records,
    responses: Records,
    changes: Records,
    lossless: Records,
    idle: Floats,
    trial: Records,
    output: Lanes,
    quantity: int,
    is_exact: Flag,
) -> Lanes:
    j, measure = quantity // MEASURES, quantity % MEASURES
    if is_voltage(measure):
        was, change, lifted = fields(base[j]), fields(changes[j]), lossless[j].w * output
        without = load(idle, j * LANES) if len(idle) else spread(0.0)
        return voltage_value(nodes[j], was, change, lifted, without, measure, trial.side, is_exact)
    if not _feeds(nodes, j, trial.node):
        follow_voltage(responses, changes, j)
    return flow_value(nodes, base, changes, lossless, output, j, measure, trial.side, is_exact)


@kernel
def try_plants(
    nodes: Records,
    base: Records,
    responses: Records,
    changes: Records,
    demands: Records,
    installed: int,
    plant: Records,
    lowest_share: float,
    profiles: Floats,
    columns: Indices,
    weights: Floats,
    base_physics: int,
    is_exact: Flag,
    trials: Records,
    lossless_changes: Records,
    quantities: Indices,
    thresholds: Floats,
    surplus: Floats,
    recorded: Indices,
    rows: Floats,
    first: int,
    proven: Flags,
) -> None:
    """Bound the values of each trial, and clear `proven` where its power flow is not enclosed.

    The first `installed` demands are the sites', and `plant` is one MW of the new one.
    The trials that have a row of `thresholds` add to
    `surplus`. The `recorded` quantities go to `rows`, from position `first` on.
    """
    gathered, scratch = np.empty(profiles.shape[1:]), np.empty(LANES)
    way, sparing = np.empty(len(nodes), np.int64), nodes[0].absorbing and not is_exact
    flat_rows, width = rows.reshape(rows.size), rows.shape[1]
    idle = room_for_idle(nodes, quantities)
    for start in range(0, len(columns), LANES):
        count = min(LANES, len(columns) - start)
        block = fetch_block(profiles, columns[start : start + count], gathered)
        solved = solve_with_idle(nodes, base, demands, installed, block, base_physics, idle)
        if any_lane(solved <= 0) or not find_responses(nodes, base, responses, lowest_share):
            proven[:] = False
            return
        weight, per_mw = load_padded(weights, start, scratch), load(block, plant.profile * LANES)
        for number in range(len(trials)):
            trial = trials[number]
            bus, lossless, output = trial.node, lossless_changes[trial.lossless], trial.mw * per_mw
            p, q, lifted = plant.active * output, plant.reactive * output, lossless[bus].w * output
            proven[number] = proven[number] and enclose_path(
                nodes, base, responses, changes, bus, p, q, lifted, trial.path_z_squared
            )
            if not proven[number]:
                continue
            is_tallied = number < len(thresholds)
            if is_tallied or sparing:
                for j in range(len(nodes)):
                    if nodes[j].parent >= 0 and not _feeds(nodes, j, bus):
                        follow_parent(nodes, responses, changes, j)
            if sparing:
                sum_spared(nodes, base, changes, lossless, output)
            for limit in range(len(quantities) if is_tallied else 0):
                threshold, quantity = thresholds[number, limit], quantities[limit]
                if threshold == np.inf:
                    continue
                value = _value(
                    nodes,
                    base,
                    responses,
                    changes,
                    lossless,
                    idle,
                    trial,
                    output,
                    quantity,
                    is_exact,
                )
                if any_lane(value > threshold):
                    store(scratch, 0, weight * select(value > threshold, value - threshold, 0.0))
                    for lane in range(LANES):
                        surplus[number, limit] += scratch[lane]
            for row in range(trial.first_record, trial.end_record):
                quantity = recorded[row]
                if not (is_tallied or sparing):
                    _follow_to(nodes, responses, changes, bus, quantity // MEASURES, way)
                value = _value(
                    nodes,
                    base,
                    responses,
                    changes,
                    lossless,
                    idle,
                    trial,
                    output,
                    quantity,
                    is_exact,
                )
                position = row * width + first + start
                if count == LANES:
                    store(flat_rows, position, value)
                else:
                    store(scratch, 0, value)
                    for lane in range(count):
                        flat_rows[position + lane] = scratch[lane]
