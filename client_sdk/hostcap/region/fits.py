"""Three ways to fit one limit's margin to what solves found. Each also tries itself on them.

Points are scaled by the estimator. `left_out` is what a fit gives at each known point without it.
"""

from typing import Protocol

import numpy as np

from hostcap.study import Floats

# How far a margin may lie off the fit, as a distance. Discrete controls make margins noisy.
_NOISE = 0.3
_TUNING_STEPS = 20


class Fit(Protocol):
    left_out: Floats

    def margins(self, points: Floats) -> Floats: ...


class SlopeFit:
    """Ordinary kriging of values and gradients, with a variogram that is linear in the distance."""

    def __init__(self, known: Floats, margins: Floats, gradients: Floats) -> None:
        self._known = known
        system = np.pad(distances(known, known) - _NOISE * np.eye(len(known)), (0, 1))
        system[-1, :-1] = system[:-1, -1] = 1.0
        levels = margins - (gradients * known).sum(axis=1) / 2
        values, inverse = np.column_stack([levels, gradients, known]), np.linalg.inv(system)
        self._weights = inverse[:, :-1] @ values
        others = values - self._weights[:-1] / np.minimum(np.diag(inverse)[:-1, None], -1e-12)
        self.left_out = self._between(others, known)

    def margins(self, points: Floats) -> Floats:
        mean = distances(points, self._known) @ self._weights[:-1] + self._weights[-1]
        return self._between(mean, points)

    @staticmethod
    def _between(mean: Floats, points: Floats) -> Floats:
        """Halfway between a mean of the tangent planes and the plane of the mean gradient.

        Where the margin curves, the two err to opposite sides.
        """
        gradient, centre = np.hsplit(mean[:, 1:], 2)
        return np.asarray(mean[:, 0] + (gradient * (points - centre / 2)).sum(axis=1))


class PlaneFit:
    """The lowest tangent plane. It follows a kink, as where a flow turns round."""

    def __init__(self, known: Floats, margins: Floats, gradients: Floats) -> None:
        self._gradients, self._levels = gradients, margins - (gradients * known).sum(axis=1)
        planes = self._levels + known @ gradients.T
        np.fill_diagonal(planes, np.inf)
        self.left_out: Floats = planes.min(axis=1)

    def margins(self, points: Floats) -> Floats:
        return np.asarray((self._levels + points @ self._gradients.T).min(axis=1))


class ValueFit:
    """A Gaussian process on the values alone, for a voltage that a regulator holds.

    Its gradients say nothing. It rises fast with the first solar and then levels off, hence the
    logarithms, and a few sites matter most, so each site's weight is tuned to the likelihood.
    """

    def __init__(self, known: Floats, margins: Floats) -> None:
        known, self._mean = np.log1p(3 * known), margins.mean()
        logs = _likeliest(known, margins - self._mean)
        self._scales = np.exp(logs[:-1])
        self._known = known * self._scales
        near = _matern(distances(self._known, self._known))
        inverse = np.linalg.inv(near + np.exp(logs[-1]) * np.eye(len(known)))
        self._weights = inverse @ (margins - self._mean)
        self.left_out: Floats = margins - self._weights / np.diag(inverse)

    def margins(self, points: Floats) -> Floats:
        near = _matern(distances(np.log1p(3 * points) * self._scales, self._known))
        return np.asarray(self._mean + near @ self._weights)


def _matern(apart: Floats) -> Floats:
    return (1 + apart) * np.exp(-apart)


def _likeliest(known: Floats, values: Floats) -> Floats:
    """The logarithms of each site's weight and then of the noise, by steps against the slope."""
    count, sites = known.shape
    logs = np.append(np.full(sites, -0.5 - np.log(sites) / 2), -5.0)
    steps, last = np.full(sites + 1, 0.4), np.zeros(sites + 1)
    for _ in range(_TUNING_STEPS):
        scaled, noise = known * np.exp(logs[:-1]), np.exp(logs[-1])
        apart = distances(scaled, scaled)
        inverse = np.linalg.inv(_matern(apart) + noise * np.eye(count))
        weights = inverse @ values
        by_entry = inverse - count * np.outer(weights, weights) / (values @ weights + 1e-300)
        pull = by_entry * np.exp(-apart)
        by_site = (pull @ scaled * scaled).sum(axis=0) - pull.sum(axis=1) @ scaled**2
        by_site += logs[:-1] - logs[:-1].mean()  # the sites count alike unless the values disagree
        sign = np.sign(np.append(by_site, np.trace(by_entry)))
        steps, last = steps * np.where(sign * last < 0, 0.5, 1.1), sign
        logs = np.clip(logs - sign * steps, -10.0, 2.0)
    return logs


def distances(points: Floats, known: Floats) -> Floats:
    squared = (points**2).sum(axis=1)[:, None] - 2 * points @ known.T + (known**2).sum(axis=1)
    return np.asarray(np.sqrt(np.maximum(squared, 0.0)))
