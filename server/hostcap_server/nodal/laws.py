"""OpenDSS's load models, as the coefficients that the kernel takes."""

from functools import lru_cache
from math import inf

import numpy as np

from hostcap.circuit import CircuitGenerator, CircuitLoad, LoadModel
from hostcap.study import Floats
from hostcap_server.kernels.arrays import Records
from hostcap_server.nodal.kernels.tables import Complexes

# A record of LAW.
Law = tuple[
    bool, float, float, float, float, complex, complex, complex, complex, complex, complex, complex
]

_BOTH = 1 + 1j
# The shares of impedance, current and power: of active power, and as imaginary parts of reactive.
_SHARES = {
    LoadModel.CONSTANT_POWER: (0j, 0j, _BOTH),
    LoadModel.CONSTANT_IMPEDANCE: (_BOTH, 0j, 0j),
    LoadModel.CONSTANT_CURRENT: (0j, _BOTH, 0j),
}
_FAR = 1e100


def law_of(element: CircuitLoad | CircuitGenerator) -> Law:
    band = element.min_voltage_pu, element.max_voltage_pu
    if isinstance(element, CircuitGenerator):
        return _law(LoadModel.CONSTANT_POWER, (), 0.0, *band)
    return _law(
        LoadModel(element.model), tuple(element.coefficients), element.low_voltage_pu, *band
    )


def impedance_share(law: Law) -> complex:
    """How much of the conductance and susceptance acts as an impedance would, near 1 p.u.

    With that share in the matrix, the iteration converges fastest.
    """
    if law[0]:
        return complex(*(min(max(1 + part / 2, 0), 1.5) for part in (law[8].real, law[8].imag)))
    return law[5] + law[6] / 2


@lru_cache(maxsize=1024)
def _law(
    model: LoadModel, coefficients: tuple[float, ...], low: float, least: float, most: float
) -> Law:
    most, exponent, drop_out, is_exponential = min(most, _FAR), 0j, 0.0, False
    if model in _SHARES:
        inside = outside = _SHARES[model]
    elif model is LoadModel.ZIP:
        z, i, p = (complex(*coefficients[at : at + 4 : 3]) for at in range(3))
        inside = outside = z, i, p
        drop_out = coefficients[6]
    else:
        active, reactive = (coefficients or (1, 2)) if model is LoadModel.EXPONENTIAL else (0, 2)
        z, i, p = (complex(active == whole, reactive == whole) for whole in (2, 1, 0))
        inside, outside = (z, i, p), _SHARES[LoadModel.CONSTANT_POWER]
        exponent, is_exponential = complex(active - 2, reactive - 2), z + i + p != _BOTH
    impedance, current, power = outside
    above = impedance + current / most + power / most**2
    # Below the band the current runs straight from its value at `least` to that at `low`.
    below = below_current = 0j
    if least > low:
        at_low = (impedance + current + power) * low
        below = (impedance * least + current + power / least - at_low) / (least - low)
        below_current = at_low - below * low
    return (
        is_exponential,
        low,
        least,
        most,
        drop_out,
        *inside,
        exponent,
        above,
        below,
        below_current,
    )


CONSTANT_POWER = _law(LoadModel.CONSTANT_POWER, (), 0.0, 0.0, inf)


def shape_at(laws: Records, voltage: Floats) -> Complexes:
    """The factors on conductance and susceptance that `tables.LAW` describes, without drop-out."""
    powers = voltage ** laws["exponent"].real + 1j * voltage ** laws["exponent"].imag
    shares = laws["impedance"] + laws["current"] / voltage + laws["power"] / voltage**2
    return np.select(
        [voltage <= laws["low"], voltage <= laws["least"], voltage > laws["most"]],
        [1 + 1j, laws["below"] + laws["below_current"] / voltage, laws["above"]],
        np.where(laws["is_exponential"], powers, shares),
    )
