"""Projections onto one CVaR limit, and onto one line's cone. The last axis is the scenario."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hostcap.study import Floats
from hostcap_server.kernels.compiled import kernel

Singles = NDArray[Any]  # single precision is enough for a search whose result is checked

_HALVINGS = 30
_HALF_ROOT = 0.5**0.5


class CvarProjector:
    """Projects in the norm that the scenarios' weights define."""

    def __init__(self, weights: Floats) -> None:
        self._weights = weights
        self._uniform = bool((weights == weights[0]).all())

    def voltage(self, values: Singles, bound: float, tail: float) -> Singles:
        """Onto CVaR[values] ≤ bound."""
        if tail == 0 or values.max() <= bound:
            return np.minimum(values, bound)
        threshold, cut = _knee(*self._sorted(values), bound, tail, False)
        return values - (values - threshold).clip(0, cut)  # type: ignore[no-any-return]

    def flow(self, parts: Singles, bound: float, tail: float) -> Singles:
        """Onto CVaR[P² + Q²] ≤ bound."""
        size, rating = np.sqrt(parts[0] ** 2 + parts[1] ** 2), bound**0.5
        if size.max() <= rating:
            return parts.copy()
        threshold, cut = rating, np.inf
        if tail > 0:
            threshold, cut = _knee(*self._sorted(size), bound, tail, True)
        kept = (threshold / np.maximum(size, 1e-20)).clip(1 / (1 + cut), 1)
        return parts * kept  # type: ignore[no-any-return]

    def ceiling(self, sizes: Singles, guess: Singles, bound: float, tail: float) -> Singles:
        """A better guess of the ceiling that takes two rows of sizes onto CVaR[higher²] ≤ bound.

        Where both are above the ceiling both must give way, so they resist like one larger size.
        """
        both = np.maximum(sizes.max(axis=0), sizes.sum(axis=0) - guess)
        lowered = self.flow(np.stack([both, 0 * both]), bound, tail)[0]
        # Where the guess counts, the result moves against it, and would swing if taken whole.
        return np.asarray(np.where(sizes.min(axis=0) > guess, (lowered + guess) / 2, lowered))

    def _sorted(self, values: Singles) -> tuple[Singles, Floats]:
        if self._uniform:
            return np.sort(values), self._weights
        order = np.argsort(values)
        return values[order], self._weights[order]


def onto_cone(point: Singles) -> Singles:
    """Onto 2 x y ≥ p² + q² with x, y ≥ 0, for the rows x, y, p and q."""
    x, y, p, q = point
    height, across = (x + y) * _HALF_ROOT, (x - y) * _HALF_ROOT
    radius = np.maximum(np.sqrt(across * across + p * p + q * q), 1e-20)
    rim = np.maximum((height + radius) / 2, 0)
    height, kept = np.maximum(height, rim), np.minimum(rim / radius, 1)
    across *= kept
    return np.stack(
        [(height + across) * _HALF_ROOT, (height - across) * _HALF_ROOT, p * kept, q * kept]
    )


@kernel
def _knee(
    ascending: Singles, weights: Floats, bound: float, tail: float, squared: bool
) -> tuple[float, float]:
    """The projection lowers what is above a threshold, by at most a cut. Returns both.

    For squares the cut is relative: a size is divided by at most 1 + cut.
    """
    moments = np.empty((len(ascending) + 1, 3))  # of the values from each position on
    moments[-1] = 0.0
    mass = first = second = 0.0
    for k in range(len(ascending) - 1, -1, -1):
        mass += weights[k]
        first += weights[k] * ascending[k]
        second += weights[k] * ascending[k] * ascending[k]
        moments[k, 0], moments[k, 1], moments[k, 2] = mass, first, second
    low, high = 0.0, 1e-7
    threshold, cvar = _after_cut(ascending, moments, high, tail, squared)
    if cvar <= bound:
        return threshold, 0.0
    for _ in range(_HALVINGS):
        low, high = high, 8 * high
        if _after_cut(ascending, moments, high, tail, squared)[1] <= bound:
            break
    for _ in range(_HALVINGS - 6):
        middle = (low + high) / 2
        if _after_cut(ascending, moments, middle, tail, squared)[1] <= bound:
            high = middle
        else:
            low = middle
    return _after_cut(ascending, moments, high, tail, squared)[0], high


@kernel
def _after_cut(
    ascending: Singles, moments: Floats, cut: float, tail: float, squared: bool
) -> tuple[float, float]:
    """For a given cut: the threshold at which a whole tail's weight is cut, and the CVaR then."""
    low, high = 0.0 if squared else ascending[0] - cut, float(ascending[-1])
    threshold = top = 0.0
    beyond = moments[0]
    for _ in range(_HALVINGS):
        threshold = (low + high) / 2
        top = threshold * (1 + cut) if squared else threshold + cut
        above = moments[np.searchsorted(ascending, threshold)]
        beyond = moments[np.searchsorted(ascending, top)]
        made = above[1] - threshold * above[0] - (beyond[1] - top * beyond[0])
        if made > tail * (top - threshold):
            low = threshold
        else:
            high = threshold
    if squared:
        return threshold, threshold**2 + (beyond[2] - top**2 * beyond[0]) / (1 + cut) ** 2 / tail
    return threshold, threshold + (beyond[1] - top * beyond[0]) / tail
