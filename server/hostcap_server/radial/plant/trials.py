"""The kernel that tries many plants on each block of scenarios, once its base case is solved."""

from typing import NamedTuple

import numpy as np

from hostcap.study import Floats
from hostcap_server.kernels.arrays import Flags, Indices, Records
from hostcap_server.kernels.compiled import Flag, inline, kernel
from hostcap_server.kernels.lanes import LANES, Lanes, any_lane, load, select, store
from hostcap_server.radial.plant.block import Block, bounded_value
from hostcap_server.radial.plant.calm import Calm, calm_needed, find_calm
from hostcap_server.radial.plant.path import enclose_path, follow_parent
from hostcap_server.radial.plant.response import find_responses
from hostcap_server.radial.plant.values import sum_spared
from hostcap_server.radial.quantities import MEASURES
from hostcap_server.radial.sweep import fetch_block, load_padded, room_for_idle, solve_with_idle

TRIAL = np.dtype(
    [
        ("node", np.int64),
        ("lossless", np.int64),  # its row among the lossless changes
        ("first_record", np.int64),
        ("end_record", np.int64),
        ("needs_losses", np.int64),
        ("mw", np.float64),
        ("side", np.float64),
        ("path_z_squared", np.float64),
    ]
)


class Case(NamedTuple):
    """The base case, whose first `installed` demands are the sites', and one MW of the plant."""

    nodes: Records
    profiles: Floats
    demands: Records
    installed: int
    physics: int
    plant: Records
    lowest_share: float


class Tally(NamedTuple):
    """Node j's limits are `by_node[firsts[j] : firsts[j + 1]]`. The tables are trials × limits."""

    quantities: Indices
    by_node: Indices
    firsts: Indices
    thresholds: Floats
    surplus: Floats


class Scratch(NamedTuple):
    """Working arrays, all but the last by node."""

    base: Records
    responses: Records
    changes: Records
    numbers: Indices
    lanes: Floats


@inline
def _feeds(nodes: Records, j: int, bus: int) -> bool:
    return bool(j <= bus < nodes[j].subtree_end)


@inline
def _follow_to(block: Block, scratch: Scratch, bus: int, j: int) -> None:
    """Enclose w at each node from the plant's path down to `j`."""
    nodes, way, count = block.nodes, scratch.numbers, 0
    while nodes[j].parent >= 0 and not _feeds(nodes, j, bus):
        way[count], j = j, nodes[j].parent
        count += 1
    for step in range(count - 1, -1, -1):
        follow_parent(nodes, block.responses, scratch.changes, way[step])


@inline
def _tally(
    block: Block,
    scratch: Scratch,
    calm: Calm,
    tally: Tally,
    number: int,
    trial: Records,
    lossless: Records,
    output: Lanes,
    weight: Lanes,
) -> None:
    nodes, changes, needed, j = block.nodes, scratch.changes, scratch.numbers, 0
    while j < len(nodes):
        parent, is_on_path = nodes[j].parent, _feeds(nodes, j, trial.node)
        if is_on_path or parent < 0:
            needed[j] = calm_needed(calm, changes, j, lossless[j].w * output)
        elif calm.of_subtree[j] >= needed[parent]:
            j = nodes[j].subtree_end
            continue
        else:
            needed[j] = needed[parent]
            follow_parent(nodes, block.responses, changes, j)
        for at in range(tally.firsts[j], tally.firsts[j + 1]):
            limit = tally.by_node[at]
            threshold, quantity = tally.thresholds[number, limit], tally.quantities[limit]
            if threshold == np.inf or (not is_on_path and calm.of_limit[limit] >= needed[j]):
                continue
            value = bounded_value(
                block, changes, lossless, output, quantity, trial.side, is_on_path
            )
            # Written so that a NaN counts as above the threshold.
            if any_lane(select(value <= threshold, 0.0, 1.0) > 0.0):
                store(scratch.lanes, 0, weight * select(value <= threshold, 0.0, value - threshold))
                for lane in range(LANES):
                    tally.surplus[number, limit] += scratch.lanes[lane]
        j += 1


@inline
def _try_on_block(
    case: Case,
    block: Block,
    scratch: Scratch,
    calm: Calm,
    tally: Tally,
    trials: Records,
    lossless_changes: Records,
    per_mw: Lanes,
    weight: Lanes,
    recorded: Indices,
    rows: Floats,
    first: int,
    count: int,
    proven: Flags,
) -> None:
    nodes, changes, plant = block.nodes, scratch.changes, case.plant
    if len(tally.thresholds):
        find_calm(block, calm, tally.quantities)
    for number in range(len(trials)):
        trial = trials[number]
        bus, lossless, output = trial.node, lossless_changes[trial.lossless], trial.mw * per_mw
        if proven[number] and trial.needs_losses:
            p, q, lifted = plant.active * output, plant.reactive * output, lossless[bus].w * output
            proven[number] = enclose_path(
                nodes, block.base, block.responses, changes, bus, p, q, lifted, trial.path_z_squared
            )
            if proven[number] and nodes[0].absorbing and not block.is_exact:
                for j in range(len(nodes)):
                    if nodes[j].parent >= 0 and not _feeds(nodes, j, bus):
                        follow_parent(nodes, block.responses, changes, j)
                sum_spared(nodes, block.base, changes, lossless, output)
        if not proven[number]:
            continue
        if number < len(tally.thresholds):
            _tally(block, scratch, calm, tally, number, trial, lossless, output, weight)
        for row in range(trial.first_record, trial.end_record):
            quantity, j = recorded[row], recorded[row] // MEASURES
            if trial.needs_losses:
                _follow_to(block, scratch, bus, j)
            is_on_path = _feeds(nodes, j, bus)
            value = bounded_value(
                block, changes, lossless, output, quantity, trial.side, is_on_path
            )
            if count == LANES:
                store(rows, row * rows.shape[1] + first, value)
            else:
                store(scratch.lanes, 0, value)
                for lane in range(count):
                    rows[row, first + lane] = scratch.lanes[lane]


@kernel
def try_plants(
    case: Case,
    is_exact: Flag,
    scratch: Scratch,
    calm: Calm,
    tally: Tally,
    trials: Records,
    lossless_changes: Records,
    columns: Indices,
    weights: Floats,
    recorded: Indices,
    rows: Floats,
    first: int,
    proven: Flags,
) -> None:
    """Bound the values of each trial, and clear `proven` where its power flow is not enclosed.

    The trials that have a row of thresholds add to the surplus. The `recorded` quantities go to
    `rows`, from position `first` on.
    """
    nodes, base, gathered = case.nodes, scratch.base, np.empty(case.profiles.shape[1:])
    idle = room_for_idle(nodes, tally.quantities)
    block = Block(nodes, base, scratch.responses, idle, is_exact)
    for start in range(0, len(columns), LANES):
        count = min(LANES, len(columns) - start)
        levels = fetch_block(case.profiles, columns[start : start + count], gathered)
        solved = solve_with_idle(
            nodes, base, case.demands, case.installed, levels, case.physics, idle
        )
        if any_lane(solved <= 0) or not find_responses(
            nodes, base, scratch.responses, case.lowest_share
        ):
            proven[:] = False
            return
        per_mw = load(levels, case.plant.profile * LANES)
        weight = load_padded(weights, start, scratch.lanes)
        _try_on_block(
            case,
            block,
            scratch,
            calm,
            tally,
            trials,
            lossless_changes,
            per_mw,
            weight,
            recorded,
            rows,
            first + start,
            count,
            proven,
        )
