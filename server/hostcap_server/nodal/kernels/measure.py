"""Solving scenarios with their controls held, and measuring quantities in them."""

from typing import NamedTuple

from hostcap.study import Floats
from hostcap_server.kernels.arrays import Flags, Indices, Records
from hostcap_server.kernels.compiled import kernel
from hostcap_server.kernels.lanes import LANES, Lanes, any_lane, spread, sqrt, store
from hostcap_server.nodal.kernels.compiled import entry, inlined
from hostcap_server.nodal.kernels.flow import SETTLED, SPARE, STATUS, set_block, settle
from hostcap_server.nodal.kernels.phasors import (
    Phasors,
    absolute,
    conj,
    constant,
    get,
    higher,
    plus_product,
    put,
    real,
    squared,
)
from hostcap_server.nodal.kernels.shared import share
from hostcap_server.nodal.kernels.tables import Gauges, Grid, Kind, Positions, Record, State


class Tally(NamedTuple):
    """What to measure, and where it goes. All but `rows` have one entry for each quantity."""

    quantities: Indices
    thresholds: Floats
    surplus: Floats
    peak: Floats
    row_of: Indices  # −1 for one that is not recorded
    rows: Floats


@entry
def scan(
    grid: Grid,
    gauges: Gauges,
    state: State,
    tripped: Floats,
    sizes: Floats,
    tolerance: float,
    columns: Indices,
    positions: Positions,
    weights: Floats,
    solved: Flags,
    tally: Tally,
    offset: int,
) -> None:
    """Record and tally the quantities, in the rows from `offset` on. `solved` is lowered.

    `sizes` has two rows: the sites built, and tripped. `tripped` is room for the voltages of the
    second, and is empty unless some quantity needs them.
    """
    grid, gauges, state = share(grid), share(gauges), share(state)
    progress, volts = state.progress, state.volts
    for first in range(0, len(columns), LANES):
        count = min(LANES, len(columns) - first)
        set_block(grid, state, columns, positions, first)
        for case in range(1 if len(tripped) else 0, -1, -1):
            settle(grid, state, sizes[case], tolerance)
            for lane in range(count):
                solved[first + lane] &= progress[STATUS, lane] == SETTLED
            for node in range(len(tripped) if case else 0):
                put(tripped, node, get(volts, node))

        for at in range(len(tally.quantities)):
            quantity = gauges.quantities[tally.quantities[at]]
            value = measure(gauges, quantity, volts, tripped, state.levels)
            row, threshold = tally.row_of[at], tally.thresholds[at]
            if row >= 0 and count == LANES:
                store(tally.rows, row * tally.rows.shape[1] + offset + first, value)
            elif row >= 0:
                put(progress, SPARE, value)
                for lane in range(count):
                    tally.rows[row, offset + first + lane] = progress[SPARE, lane]
            if any_lane(value > threshold):
                put(progress, SPARE, higher(value, threshold))
                surplus, peak = tally.surplus[at], tally.peak[at]
                for lane in range(count):
                    if solved[first + lane]:
                        surplus += weights[first + lane] * (progress[SPARE, lane] - threshold)
                        peak = max(peak, progress[SPARE, lane])
                tally.surplus[at], tally.peak[at] = surplus, peak


@kernel
def tally_rows(
    rows: Floats, chosen: Indices, counted: Flags, weights: Floats, surplus: Floats, peak: Floats
) -> None:
    """Tally values that are known already. `peak` starts as the thresholds."""
    for row in chosen:
        values, threshold, highest = rows[row], peak[row], peak[row]
        for at in range(len(values)):
            if values[at] > threshold and counted[at]:
                surplus[row] += weights[at] * (values[at] - threshold)
                highest = max(highest, values[at])
        peak[row] = highest


@inlined
def measure(
    gauges: Gauges, quantity: Record, volts: Floats, tripped: Floats, levels: Floats
) -> Lanes:
    total = spread(0.0 if quantity.kind == Kind.POWER else -1e300)
    for at in range(quantity.first, quantity.end):
        part = gauges.parts[at]
        a = form(gauges.terms, part.first, part.middle, volts, levels)
        if quantity.kind == Kind.SQUARE:
            total = higher(total, part.gain * squared(a))
            continue
        b = second_form(gauges.terms, quantity.kind, part, volts, tripped, levels)
        value = part.gain * combine(quantity.kind, a, b)
        total = total + value if quantity.kind == Kind.POWER else higher(total, value)
    return total


@inlined
def second_form(
    terms: Records, kind: int, part: Record, volts: Floats, tripped: Floats, levels: Floats
) -> Phasors:
    if kind == Kind.STEP:
        return form(terms, part.first, part.middle, tripped, levels)
    return form(terms, part.middle, part.end, volts, levels)


@inlined
def combine(kind: int, a: Phasors, b: Phasors) -> Lanes:
    if kind == Kind.SQUARE:
        return squared(a)
    if kind == Kind.PRODUCT:
        return squared(a) * squared(b)
    if kind == Kind.RATIO:
        return sqrt(squared(a) / squared(b))
    if kind == Kind.STEP:
        return absolute(sqrt(squared(a)) - sqrt(squared(b)))
    return real(a * conj(b))


@inlined
def form(terms: Records, first: int, end: int, volts: Floats, levels: Floats) -> Phasors:
    total = constant(0.0)
    for at in range(first, end):
        term = terms[at]
        voltage = get(volts, term.node)
        if term.level or term.other_level:
            voltage *= get(levels, term.level) * get(levels, term.other_level)
        total = plus_product(total, voltage, term.gain)
    return total
