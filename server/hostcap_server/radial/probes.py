"""Kernels for inner half-spaces: each site's effect on the tree, and limits under such an effect.

docs/inner-sets.md has the proof that they serve.
"""

from enum import IntEnum

import numpy as np

from hostcap.study import Floats
from hostcap_server.kernels.arrays import Indices, Records
from hostcap_server.kernels.compiled import kernel
from hostcap_server.kernels.lanes import LANES, Fields, Lanes, fields, load, select, spread, store
from hostcap_server.kernels.physics import Physics
from hostcap_server.radial.quantities import MEASURES, Measure, bounding_value
from hostcap_server.radial.sweep import (
    fetch_block,
    load_padded,
    room_for_idle,
    solve_for_currents,
    solve_with_idle,
)

_ENVELOPE = np.int64(Physics.ENVELOPE)


class Part(IntEnum):
    """What a limit's value is made from: fields of the sweep's state at its node, or the parent."""

    P = 0
    Q = 1
    LOSSLESS_P = 2
    LOSSLESS_Q = 3
    SPARED_P = 4
    SPARED_Q = 5
    CURRENT = 6
    W = 7
    LOSSLESS_W = 8
    PARENT_W = 9
    PARENT_LOSSLESS_W = 10


OWN_PARTS = 9
# A limit's quantity, with each part moved by `shift` times a profile.
PROBE = np.dtype(
    [("quantity", np.int64), ("profile", np.int64), ("shift", np.float64, (len(Part),))]
)


@kernel
def respond(
    nodes: Records, state: Records, demands: Records, currents: Floats, out: Floats
) -> None:
    """Write to `out` (own parts × nodes × demands) what each demand causes, with these currents.

    `nodes` must have its sources at 0 volts. Demand d follows profile d % LANES.
    """
    alone, width = np.zeros((LANES, LANES)), currents.shape[1]
    for lane in range(LANES):
        alone[lane, lane] = 1.0
    part = len(nodes) * width
    for first in range(0, width, LANES):
        solve_for_currents(nodes, state, demands[first : first + LANES], alone, currents, first)
        for j in range(len(nodes)):
            at = j * width + first
            for index, value in enumerate(_own_parts(fields(state[j]))):
                store(out, index * part + at, value)


@kernel
def _own_parts(here: Fields) -> tuple[Lanes, ...]:
    return (
        here.p,
        here.q,
        here.lossless_p,
        here.lossless_q,
        here.spared_p,
        here.spared_q,
        here.current,
        here.w,
        here.lossless_w,
    )


@kernel
def _shifted_value(
    nodes: Records, state: Records, moved: Records, probe: Records, block: Floats, idle: Floats
) -> Lanes:
    j, measure = probe.quantity // MEASURES, probe.quantity % MEASURES
    shift, output = probe.shift, load(block, probe.profile * LANES)
    base, here = fields(state[j]), fields(moved[0])
    here.p, here.q = base.p + shift[0] * output, base.q + shift[1] * output
    here.lossless_p = base.lossless_p + shift[2] * output
    here.lossless_q = base.lossless_q + shift[3] * output
    here.spared_p = base.spared_p + shift[4] * output
    here.spared_q = base.spared_q + shift[5] * output
    here.current = base.current + shift[6] * output
    here.w, here.lossless_w = base.w + shift[7] * output, base.lossless_w + shift[8] * output
    base, above = fields(state[max(nodes[j].parent, 0)]), fields(moved[1])
    above.w, above.lossless_w = base.w + shift[9] * output, base.lossless_w + shift[10] * output
    idle_here = load(idle, j * LANES) if len(idle) else spread(0.0)
    value = bounding_value(nodes[j], here, above, measure, False, output > -1.0, idle_here)
    if measure == Measure.CURRENT or measure == Measure.VOLTAGE_STEP:  # convex only above 0 volts
        return select(here.w > 0, select(above.w > 0, value, 1e100), 1e100)
    return value


@kernel
def probe_scenarios(
    nodes: Records,
    state: Records,
    demands: Records,
    plants: int,
    profiles: Floats,
    columns: Indices,
    weights: Floats,
    probes: Records,
    thresholds: Floats,
    tallies: Records,
    rows: Floats,
    first: int,
    extremes: Floats,
) -> None:
    """Solve the envelope, and tally each probe's value. `state` has two spare records at its end.

    Unless empty, `rows` (probes × whole blocks) gets the values from position `first` on, and
    `extremes` (nodes × own parts × 2 × lanes) is widened to each part's lowest and highest value.
    """
    gathered, scratch = np.empty(profiles.shape[1:]), np.empty(LANES)
    quantities = np.empty(len(probes), np.int64)
    for index in range(len(probes)):
        quantities[index] = probes[index].quantity
    idle, moved = room_for_idle(nodes, quantities), state[len(nodes) :]
    for start in range(0, len(columns), LANES):
        block = fetch_block(profiles, columns[start : start + LANES], gathered)
        solve_with_idle(nodes, state, demands, plants, block, int(_ENVELOPE), idle)
        weight = load_padded(weights, start, scratch)
        for index in range(len(probes)):
            value = _shifted_value(nodes, state, moved, probes[index], block, idle)
            if len(rows):
                store(rows, index * rows.shape[1] + first + start, value)
            else:
                tally, over = fields(tallies[index]), value - thresholds[index]
                tally.surplus += weight * select(over <= 0, 0.0, over)
                tally.peak = select(value <= tally.peak, tally.peak, value)
        for j in range(len(extremes)):
            for index, value in enumerate(_own_parts(fields(state[j]))):
                at = (j * OWN_PARTS + index) * 2 * LANES
                lowest, highest = load(extremes, at), load(extremes, at + LANES)
                store(extremes, at, select(lowest > value, value, lowest))
                store(extremes, at + LANES, select(value > highest, value, highest))
