"""Solving with the factored admittance matrix, or with its transpose."""

from hostcap.study import Floats
from hostcap_server.kernels.compiled import Flag
from hostcap_server.kernels.lanes import Lanes, Mask, spread
from hostcap_server.nodal.kernels.compiled import inlined, inner
from hostcap_server.nodal.kernels.phasors import (
    Phasors,
    choose,
    conj,
    constant,
    get,
    higher,
    less_product,
    put,
    squared,
)
from hostcap_server.nodal.kernels.tables import Complexes, Factors, Numbers


@inner
def eliminate_border(factors: Factors, levels: Floats, entries: Floats) -> None:
    """Factor the border with each lane's taps and steps. The diagonal gets inverse pivots."""
    for slot in range(len(factors.border)):
        put(entries, slot, factors.border[slot])
    for stamp in factors.stamps:
        level = get(levels, stamp.level) * get(levels, stamp.other_level)
        put(entries, stamp.slot, get(entries, stamp.slot) + constant(stamp.gain) * level)
    first, count = len(factors.inverse_pivots), len(factors.update_starts) - 1
    lower, upper = _border_offsets(factors)
    for at in range(count):
        pivot = get(entries, at)
        inverse = conj(pivot) * (1.0 / squared(pivot))
        put(entries, at, inverse)
        start, end = factors.starts[first + at], factors.starts[first + at + 1]
        for entry in range(start, end):
            put(entries, lower + entry, get(entries, lower + entry) * inverse)
        for step in range(factors.update_starts[at], factors.update_starts[at + 1]):
            update = factors.updates[step]
            one, other = get(entries, update.lower), get(entries, update.upper)
            put(entries, update.target, less_product(get(entries, update.target), one, other))
        for entry in range(start, end):
            put(entries, upper + entry, get(entries, upper + entry) * inverse)


@inlined
def _border_offsets(factors: Factors) -> tuple[int, int]:
    """What turns an entry's number into its slot among the border's lower and upper entries."""
    count, before = len(factors.update_starts) - 1, len(factors.lower)
    return count - before, count + len(factors.others) - 2 * before


@inlined
def push(factors: Factors, values: Complexes, nodes: Numbers, currents: Floats) -> None:
    """The forward substitution over some nodes before the border."""
    starts, others = factors.starts, factors.others
    for node in nodes:
        current = get(currents, node)
        for entry in range(starts[node], starts[node + 1]):
            other = others[entry]
            put(currents, other, less_product(get(currents, other), current, values[entry]))


@inner
def solve(
    factors: Factors, border: Floats, currents: Floats, volts: Floats, live: Mask, transposed: Flag
) -> Lanes:
    """Turn the currents into the active nodes' voltages, in the live lanes, and clear them.

    It gives the square of the largest change, which is NaN if any voltage is.
    """
    starts, others, active = factors.starts, factors.others, factors.active
    lower, upper, inverse_pivots = factors.lower, factors.upper, factors.inverse_pivots
    lower_slot, upper_slot = _border_offsets(factors)
    if transposed:
        lower, upper, lower_slot, upper_slot = upper, lower, upper_slot, lower_slot
    first, count = len(inverse_pivots), len(starts) - 1

    push(factors, lower, active, currents)
    for node in range(first, count):
        current = get(currents, node)
        for entry in range(starts[node], starts[node + 1]):
            other, gain = others[entry], get(border, lower_slot + entry)
            put(currents, other, less_product(get(currents, other), current, gain))

    largest = total = spread(0.0)
    for node in range(count - 1, first - 1, -1):
        new = get(currents, node) * get(border, node - first)
        for entry in range(starts[node], starts[node + 1]):
            new = less_product(new, get(volts, others[entry]), get(border, upper_slot + entry))
        change = _replace(volts, currents, node, new, live)
        largest, total = higher(change, largest), total + change
    for at in range(len(active) - 1, -1, -1):
        own = active[at]
        new = _pull(starts, others, upper, volts, own, get(currents, own) * inverse_pivots[own])
        change = _replace(volts, currents, own, new, live)
        largest, total = higher(change, largest), total + change
    put(currents, count, 0.0)
    return largest + 0.0 * total


@inlined
def _pull(
    starts: Numbers, others: Numbers, values: Complexes, volts: Floats, node: int, new: Phasors
) -> Phasors:
    # The nearest node comes last, since its voltage may only just have been computed.
    for entry in range(starts[node + 1] - 1, starts[node] - 1, -1):
        new = less_product(new, get(volts, others[entry]), values[entry])
    return new


@inlined
def _replace(volts: Floats, currents: Floats, node: int, new: Phasors, live: Mask) -> Lanes:
    old = get(volts, node)
    put(volts, node, choose(live, new, old))
    put(currents, node, 0.0)
    return squared(new - old)


@inner
def fill_idle(factors: Factors, volts: Floats) -> None:
    """Find the voltages of the nodes that the iterations leave out."""
    starts, others, upper, idle = factors.starts, factors.others, factors.upper, factors.idle
    for at in range(len(idle) - 1, -1, -1):
        node = idle[at]
        put(volts, node, _pull(starts, others, upper, volts, node, constant(0.0)))
