"""Estimates for margins of known form, of the kinds that a regulated feeder has."""

import numpy as np
import pytest

from hostcap import Limit, LimitKind
from hostcap.lessons import Slope, Solved
from hostcap.region.estimates import Estimator

LIMIT = Limit(LimitKind.OVERVOLTAGE, "end")


def held(point):
    """One site of six matters, the margin levels off, and the gradient says nothing."""
    return 0.03 * np.exp(-4 * point[0]) - 0.005, np.zeros(6)


def turning_round(point):
    """Level while the load sets it, and then falling with all the solar."""
    falling = 0.6 - 0.2 * point.sum()
    return (0.01, np.zeros(6)) if falling > 0.01 else (falling, np.full(6, -0.2))


def curved(point):
    return 0.2 - 0.1 * point @ point, -0.2 * point


@pytest.mark.parametrize("margin_of", [held, turning_round, curved])
def test_each_kind_of_margin_is_learned(margin_of):
    solved, fresh = np.split(np.random.default_rng(0).random((600, 6)), [100])
    estimator = Estimator([Solved(at, None, (Slope(LIMIT, *margin_of(at)),)) for at in solved])
    likely = [each.likely_acceptable for each in estimator.estimate(fresh)]
    holds = np.array([margin_of(at)[0] >= 0 for at in fresh])
    assert 0.3 < holds.mean() < 0.7 and np.mean(likely == holds) > 0.985


@pytest.mark.parametrize("count", [1, 2, 30])
def test_solves_that_are_few_or_all_alike_give_their_own_margin(count):
    at = np.full(3, 0.5)
    estimator = Estimator(count * [Solved(at, None, (Slope(LIMIT, 0.0, np.zeros(3)),))])
    assert [each.margin for each in estimator.estimate(np.array([at, 2 * at]))] == [0, 0]
