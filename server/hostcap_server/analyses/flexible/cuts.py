"""Planes that approximate the set of configurations that curtail at most a share.

The set is nearly convex but not quite, so the planes steer a search and prove nothing.
"""

import numpy as np

from hostcap.study import Floats
from hostcap_server.analyses.flexible.schedule import Schedule, in_parts, largest_scale
from hostcap_server.evaluation.evaluator import Tangents
from hostcap_server.evaluation.kinds import Form
from hostcap_server.kernels.arrays import Indices
from hostcap_server.search.segments import NO_LIMIT

# Slopes are taken over this share of a scenario's factor.
_STEP = 1e-3
# For each limit's own plane, about this many scenarios give the direction.
_SAMPLE = 64
_MOST_VALUES = 2**22


def planes(plan: Schedule, share: float, most: int) -> Tangents:
    """The tangent where the configuration's ray leaves the set, and some for single limits.

    All limits together cost at least what each would alone. So each limit gives a plane of its
    own, and with many sites one schedule says far more than one tangent would.
    """
    gauge, scale = plan.gauge, plan.scale_for(share)
    at = gauge.capacity_mw
    cut = np.flatnonzero((plan.limit >= 0) & (plan.energy > 0) & (plan.factor > 0))
    own = np.unique(plan.limit[cut])
    watched = np.union1d(own, gauge.passed(np.full(len(cut), plan.reach), cut))
    stride = -(-len(watched) * len(cut) // _MOST_VALUES) or 1
    cut = cut[::stride]
    factor, energy = plan.factor[cut], plan.energy[cut] * stride
    excess, lower = (
        gauge.excess(watched, each, cut)[:-1] for each in (factor, factor * (1 - _STEP))
    )
    # By limit and scenario: the excess gained per unit of factor, and the factor it alone allows.
    slope = (excess - lower) / (factor * _STEP)
    rising = slope > 1e-9
    slope[~rising] = np.inf
    alone = np.where(rising, factor - excess / slope, np.inf)

    normals, scales, limits = [], [], []
    if scale < plan.reach:
        binding = (watched[:, None] == plan.limit[cut]) & (factor < scale)
        pressure = _gradients(plan, watched, cut, excess, binding * energy / slope).sum(axis=0)
        normals.append(pressure / scale + _energy_gradient(plan, share, scale))
        scales.append(scale)
        limits.append(NO_LIMIT)
    budget = share * plan.energy.sum()
    reach = np.array(
        [largest_scale(row[ok], energy[ok], budget) for row, ok in zip(alone, rising, strict=True)]
    )
    nearest = np.argsort(reach)[:most]
    nearest = nearest[reach[nearest] < 1.2 * plan.reach]
    weights = (alone[nearest] < reach[nearest, None]) * energy / slope[nearest]
    for row in weights:
        counted = np.flatnonzero(row)
        row[np.setdiff1d(counted, counted[:: len(counted) // _SAMPLE + 1])] = 0.0
    normals += list(_gradients(plan, watched[nearest], cut, excess[nearest], weights))
    scales += [max(each, scale) for each in reach[nearest]]
    limits += watched[nearest].tolist()

    # Each plane passes through its scale times the configuration, and has an excess of −1 at 0.
    normal = np.reshape(normals, (len(limits), len(at)))
    height = normal @ at * scales
    kept = np.isfinite(height) & (height > 0)
    gradient = normal[kept] / height[kept, None]
    unproven = np.zeros(len(gradient), np.bool_)
    return Tangents(at, np.array(limits, np.int64)[kept], gradient @ at - 1, gradient, unproven)


def _gradients(
    plan: Schedule, limits: Indices, cut: Indices, excess: Floats, weights: Floats
) -> Floats:
    """For each limit, the gradient of Σ weight · excess over curtailed scenarios."""
    gauge, table = plan.gauge, plan.gauge.limits
    gradient = np.zeros((len(limits), len(gauge.capacity_mw)))
    rows, columns = np.flatnonzero(weights.any(axis=1)), np.flatnonzero(weights.any(axis=0))
    if len(rows):
        network, scenarios = gauge.network_at(plan.factor[cut[columns]], cut[columns])
        chosen = limits[rows]
        # A flow's value is its square, so the excess rises less with it the higher it is.
        is_flow = table.form[chosen, None] == Form.SQUARED_FLOW
        load = np.maximum(1 + is_flow * excess[rows][:, columns], 1e-3)
        per_value = table.excess_slope(chosen, table.bound[chosen])[:, None] / load
        shares = np.ascontiguousarray(weights[rows][:, columns] * per_value)
        asked = gauge.capacity_mw, scenarios.columns, chosen, shares
        gradient[rows] = network.gradients(gauge.job, table, gauge.physics, *asked)[0]
    return gradient


def _energy_gradient(plan: Schedule, share: float, scale: float) -> Floats:
    """What one more MW at each site loses beyond its share, with the factors held."""
    output, scenarios = plan.gauge.output, plan.gauge.scenarios
    beyond = scenarios.weights * (np.maximum(1 - plan.factor / scale, 0.0) - share)
    parts = in_parts(scenarios.columns)
    by_row = np.sum(
        [output.slope(scenarios.columns[part]) @ beyond[part] for part in parts], axis=0
    )
    return np.asarray(by_row[output.row_of_site])
