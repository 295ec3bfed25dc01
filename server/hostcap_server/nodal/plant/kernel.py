"""The limits' values with a plant of constant power on a linearised circuit.

The *inputs* are the real and imaginary current of each of the plant's pairs of nodes, and then the
change of each tap's level. Every form is its base value plus its responses times the inputs.
"""

from typing import NamedTuple

import numpy as np

from hostcap.study import Floats
from hostcap_server.kernels.arrays import Indices, Records
from hostcap_server.kernels.compiled import inline, kernel
from hostcap_server.nodal.kernels.tables import Complexes, Kind

_MOST_ITERATIONS = 60
_TOLERANCE = 1e-5
_ONE_FORM = (int(Kind.SQUARE), int(Kind.STEP))

# A regulator by scenario: it keeps the root of its quantity's size from `low` to `high`, with a
# level that may change by `least` to `most`. A tap that has to move overshoots by about `past`.
BAND = np.dtype([(name, np.float64) for name in ("low", "high", "least", "most", "past")])


class Base(NamedTuple):
    """What does not depend on the plant's bus. Part k has the forms 2k and 2k + 1."""

    quantities: Records
    gains: Floats  # by part
    forms: Complexes  # forms × scenarios
    by_taps: Complexes  # groups × forms × taps
    group: Indices  # by scenario: which linearisation it takes
    power: Complexes  # by scenario, for each MW of the plant
    held: Indices  # by regulator, its quantity
    tap: Indices  # by regulator, its tap
    bands: Records  # scenarios × regulators


class Plant(NamedTuple):
    """What does."""

    volts: Complexes  # scenarios × pairs, in the base case
    volts_by_inputs: Complexes  # groups × pairs × inputs
    by_currents: Complexes  # groups × forms × currents


@kernel
def estimate_values(base: Base, plant: Plant, mw: float, quantities: Indices, rows: Floats) -> bool:
    """Write quantities × scenarios to `rows`, where a voltage step is the plant's own part of it.

    False if the plant's current does not settle.
    """
    own, taps = plant.by_currents.shape[2], base.by_taps.shape[2]
    inputs = np.zeros((len(base.power), own + taps))
    for place in range(len(inputs)):
        if base.power[place] != 0 and not _settle(base, plant, mw, place, inputs[place]):
            return False
    _measure(base, plant, quantities, inputs, rows)
    return True


@inline
def _settle(base: Base, plant: Plant, mw: float, place: int, inputs: Floats) -> bool:
    """Iterate the plant's currents, and move each tap whose regulator is then out of its band."""
    pairs, group = plant.volts.shape[1], base.group[place]
    power, responses = mw * base.power[place] / pairs, plant.volts_by_inputs[group]
    for iteration in range(_MOST_ITERATIONS):
        moved = 0.0
        for pair in range(pairs):
            volts = plant.volts[place, pair]
            for k in range(len(inputs)):
                volts = _plus(volts, responses[pair, k], inputs[k])
            current = np.conj(power) * volts / _squared(volts)
            change = current - complex(inputs[2 * pair], inputs[2 * pair + 1])
            moved = max(moved, _squared(change) / _squared(current))
            inputs[2 * pair], inputs[2 * pair + 1] = current.real, current.imag
        # Regulators that work against each other would never rest, so they get a few turns.
        for regulator in range(len(base.held) if iteration < 6 else 0):
            band, tap = base.bands[place, regulator], base.tap[regulator]
            quantity, sensed, slope, best = base.quantities[base.held[regulator]], 1.0, 0.0, -np.inf
            for part in range(quantity.first, quantity.end):
                form = base.forms[2 * part, place]
                for k in range(2 * pairs):
                    form = _plus(form, plant.by_currents[group, 2 * part, k], inputs[k])
                for k in range(len(inputs) - 2 * pairs):
                    form = _plus(form, base.by_taps[group, 2 * part, k], inputs[2 * pairs + k])
                if base.gains[part] * _squared(form) > best:
                    best = base.gains[part] * _squared(form)
                    sensed = np.sqrt(abs(best))
                    by_tap = base.by_taps[group, 2 * part, tap]
                    slope = sensed * (np.conj(form) * by_tap).real / _squared(form)
            if abs(slope) > 0.05:
                level = inputs[2 * pairs + tap]
                untapped = sensed - slope * level
                beyond = untapped - min(max(untapped, band.low), band.high)
                beyond += min(max(beyond, -band.past), band.past)
                new = min(max(-beyond / slope, band.least), band.most)
                moved, inputs[2 * pairs + tap] = max(moved, (new - level) ** 2), new
        if moved < _TOLERANCE**2:
            return True
    return False


@inline
def _measure(base: Base, plant: Plant, quantities: Indices, inputs: Floats, rows: Floats) -> None:
    forms, by_currents, by_taps = base.forms, plant.by_currents, base.by_taps
    for row in range(len(quantities)):
        quantity = base.quantities[quantities[row]]
        kind = quantity.kind
        for place in range(len(inputs)):
            total, group = 0.0 if kind == Kind.POWER else -np.inf, base.group[place]
            is_lit = base.power[place] != 0
            own, taps = by_currents.shape[2] * is_lit, by_taps.shape[2] * is_lit
            for part in range(quantity.first, quantity.end):
                a = b = tripped = 0j
                for form in range(2 * part + (kind not in _ONE_FORM), 2 * part - 1, -1):
                    b, tripped = a, forms[form, place]
                    for k in range(taps):
                        tripped = _plus(tripped, by_taps[group, form, k], inputs[place, own + k])
                    a = tripped
                    for k in range(own):
                        a = _plus(a, by_currents[group, form, k], inputs[place, k])
                if kind == Kind.POWER:
                    total += base.gains[part] * (a * np.conj(b)).real
                    continue
                value = _squared(a)
                if kind == Kind.PRODUCT:
                    value *= _squared(b)
                elif kind == Kind.RATIO:
                    value = np.sqrt(value / _squared(b))
                elif kind == Kind.STEP:
                    value = abs(np.sqrt(value) - np.sqrt(_squared(tripped)))
                total = max(total, base.gains[part] * value)
            rows[row, place] = total


@inline
def _plus(total: complex, response: complex, size: float) -> complex:
    """Numba would make the size complex, and do twice the work."""
    return complex(total.real + response.real * size, total.imag + response.imag * size)


@inline
def _squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag
