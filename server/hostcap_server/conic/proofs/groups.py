"""Groups of scenarios. The mean of feasible flows is feasible, so their means relax the program."""

import heapq
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hostcap.study import Floats
from hostcap_server.conic.program.data import OVER, THERMAL, UNDER
from hostcap_server.conic.program.matrices import TERMINAL, Matrices, W
from hostcap_server.conic.proofs.flows import Trial
from hostcap_server.kernels.arrays import Indices

_FEATURES = 16
_SAMPLE_SIZE = 4000
# The weight of solar output among the features. It is not 0, since an empty site may fill later.
_BACKGROUND_SUN = 0.03
# In units of excess: a scenario this near a limit's VaR may yet enter its tail.
_NEAR_TAIL = 0.02
# The weight of limits and scenarios that seem not to matter, so that every group is split at last.
_BACKGROUND = 1e-3


@dataclass(frozen=True, slots=True)
class Groups:
    """A partition of the scenarios, with each group's weight and mean profiles."""

    of_scenario: Indices
    weights: Floats
    profiles: Floats

    def __len__(self) -> int:
        return len(self.weights)


def grouped(matrices: Matrices, of_scenario: Indices) -> Groups:
    weights = np.bincount(of_scenario, matrices.weights).astype(np.float64)
    shares = matrices.weights / weights[of_scenario]
    means = sparse.csc_array((shares, (np.arange(len(shares)), of_scenario)))
    return Groups(of_scenario, weights, matrices.profiles @ means)


def singles(matrices: Matrices) -> Groups:
    return Groups(np.arange(len(matrices.weights)), matrices.weights, matrices.profiles)


def first_groups(matrices: Matrices, capacity_mw: Floats, count: int) -> Groups:
    """Group scenarios with similar flows at this configuration, before any limit has a price."""
    attention = np.isfinite(matrices.grid.bound).astype(np.float64)
    features = np.hstack([_sun(matrices), 0.5 * _excesses(matrices, capacity_mw, attention)])
    return _partition(matrices, features, count)


def by_prices(matrices: Matrices, prices: NDArray[np.floating], count: int) -> Groups:
    """Group scenarios with similar duals (rows × scenarios). Equal duals lose no accuracy."""
    features = np.hstack([_components(prices), _BACKGROUND_SUN * _sun(matrices)])
    return _partition(matrices, features, count)


def refined(matrices: Matrices, groups: Groups, trial: Trial, blame: Floats, count: int) -> Groups:
    """Split the groups that differ most within the tails of the limits that bind or fail."""
    grid, failing = matrices.grid, trial.excess.clip(0, 1)
    attention = blame / (blame.sum() or 1.0) + 0.3 * failing / (failing.sum() or 1.0)
    importance = _BACKGROUND + trial.unsolved
    for limit in zip(*np.nonzero(attention > _BACKGROUND), strict=True):
        near = trial.values[limit] >= trial.var[limit] - _NEAR_TAIL * grid.unit[limit]
        importance += attention[limit] * near / (matrices.weights @ near)
    attention += _BACKGROUND * np.isfinite(grid.bound) / len(grid)
    excesses = _excesses(matrices, trial.capacity_mw, attention)
    features = np.hstack([excesses, _BACKGROUND_SUN * _sun(matrices)])
    mass = importance * matrices.weights
    return grouped(matrices, _split(groups.of_scenario, features, matrices.weights, mass, count))


def _excesses(matrices: Matrices, capacity_mw: Floats, attention: Floats) -> Floats:
    """Scenarios × features of the lossless flow, with each limit weighted by `attention`."""
    grid = matrices.grid
    flow = matrices.lossless(capacity_mw, matrices.profiles)
    flow[W] *= (np.sqrt(attention[OVER] + attention[UNDER]) / grid.unit[OVER])[:, None]
    flow[TERMINAL] *= np.sqrt(attention[THERMAL] / grid.bound[THERMAL])[:, None]
    return _components(flow[: W + 1].reshape(-1, len(matrices.weights)))


def _sun(matrices: Matrices) -> Floats:
    return _components(matrices.profiles[np.unique(matrices.sun_profiles)])


def _components(rows: NDArray[np.floating]) -> Floats:
    """Scenarios × features: the rows' principal components, with a total variance of about 1."""
    deviation = rows.var(axis=1).sum() ** 0.5
    # An odd stride does not fall on the same hour every day.
    sample = rows[:, :: rows.shape[1] // _SAMPLE_SIZE | 1]
    centred = (sample - sample.mean(axis=1, keepdims=True)).astype(np.float64)
    if len(centred) > centred.shape[1]:
        axes = np.linalg.svd(centred, full_matrices=False)[0][:, :_FEATURES]
    else:
        axes = np.linalg.eigh(centred @ centred.T)[1][:, -_FEATURES:]
    return np.asarray(rows.T @ axes.astype(rows.dtype) / (deviation or 1.0), np.float64)


def _partition(matrices: Matrices, features: Floats, count: int) -> Groups:
    whole = np.zeros(len(matrices.weights), np.int64)
    return grouped(matrices, _split(whole, features, matrices.weights, matrices.weights, count))


def _split(labels: Indices, features: Floats, weights: Floats, mass: Floats, count: int) -> Indices:
    """Halve the widest group across its principal axis, until there are `count`."""
    labels = labels.copy()
    widest: list[tuple[float, int, Indices]] = []

    def offsets(members: Indices) -> Floats:
        points: Floats = features[members]
        return points - np.average(points, axis=0, weights=weights[members])

    def enter(label: int, members: Indices) -> None:
        labels[members] = label
        if len(members) > 1:
            width = float((mass[members] @ offsets(members) ** 2).sum())
            heapq.heappush(widest, (-width, label, members))

    sizes = np.bincount(labels)
    for label, members in enumerate(np.split(np.argsort(labels), np.cumsum(sizes)[:-1])):
        enter(label, members)
    for new_label in range(len(sizes), count):
        if not widest:
            break
        _, label, members = heapq.heappop(widest)
        points, shares = offsets(members), mass[members]
        position = points @ np.linalg.eigh((points.T * shares) @ points)[1][:, -1]
        beyond = position > shares @ position / shares.sum() / 2
        if beyond.all() or not beyond.any():
            beyond = np.arange(len(members)) % 2 == 0
        enter(label, members[~beyond])
        enter(new_label, members[beyond])
    return labels
