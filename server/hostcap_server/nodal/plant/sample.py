"""A sample of the scenarios that is even in the two things that matter most: output and load."""

import numpy as np

from hostcap.study import Floats
from hostcap_server.evaluation.scenarios import ScenarioSet
from hostcap_server.kernels.arrays import Indices

_SIZE = 768
_BANDS = 24
_MOST_EXTREMES = 48


def even_sample(scenarios: ScenarioSet, output: Floats, load_mw: Floats) -> ScenarioSet:
    """`output` and `load_mw` go by column. The hardest scenarios are in it at their own weight."""
    if len(scenarios) <= _SIZE:
        return scenarios.sample(_SIZE)
    columns, weights = scenarios.columns, scenarios.weights
    strength, load_mw = np.abs(output[columns]), load_mw[columns]
    extreme = np.union1d(_front(strength, load_mw), _front(strength, -load_mw))
    rest = np.delete(np.arange(len(columns)), extreme)
    rank = np.searchsorted(np.sort(strength), strength[rest]) / len(columns)
    rest = rest[np.lexsort((load_mw[rest], (rank * _BANDS).astype(np.int64)))]
    drawn = ScenarioSet(columns[rest], weights[rest]).sample(_SIZE - 2 * _MOST_EXTREMES)
    return ScenarioSet(
        np.concatenate([columns[extreme], drawn.columns]),
        np.concatenate([weights[extreme], drawn.weights * weights[rest].sum()]),
        is_sample=True,
    )


def _front(one: Floats, other: Floats) -> Indices:
    """Some of the scenarios that none outdoes in both."""
    order = np.lexsort((-other, -one))
    best = np.maximum.accumulate(other[order])
    front = order[np.append(True, best[1:] > best[:-1])]
    kept = np.unique(np.linspace(0, len(front) - 1, _MOST_EXTREMES).astype(np.int64))
    return np.asarray(front[kept], np.int64)
