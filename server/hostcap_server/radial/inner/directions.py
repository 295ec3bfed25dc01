"""The few directions in which the sites push each limit.

Sites with one profile move a voltage in one way, and those with one power factor too move a flow
in nearly one way. So for each limit, such sites form a class with one direction, which is at least
as bad as each member's. A site's `weight` is how far along it one MW goes.
"""

from dataclasses import dataclass

import numpy as np

from hostcap.study import Floats
from hostcap_server.kernels.arrays import Flags, Indices, Records
from hostcap_server.radial.inner.base_case import BaseCase
from hostcap_server.radial.probes import OWN_PARTS, PROBE, Part
from hostcap_server.radial.quantities import MEASURES, Measure

_AT_PARENT = Part.PARENT_W, Part.PARENT_LOSSLESS_W
_VOLTAGES = Part.W, Part.LOSSLESS_W, *_AT_PARENT
_FLOWS = Part.P, Part.Q, Part.LOSSLESS_P, Part.LOSSLESS_Q, Part.SPARED_P, Part.SPARED_Q
# The measures that the proofs cover, each with the parts that it reads. To be listed, a measure
# must be convex in those parts, and must not fall as one of them moves in the way of `_WORSE`.
COVERED = {
    Measure.HIGH_VOLTAGE: (Part.LOSSLESS_W,),
    Measure.LOW_VOLTAGE: (Part.W,),
    Measure.VOLTAGE_STEP: (Part.W, Part.LOSSLESS_W),
    Measure.REVERSE_FLOW: (Part.LOSSLESS_P, Part.SPARED_P, *_AT_PARENT),
    Measure.APPARENT_POWER: (*_FLOWS, *_AT_PARENT),
    Measure.CURRENT: tuple(Part),
}
_FALLING = Part.LOSSLESS_P, Part.LOSSLESS_Q, Part.CURRENT, Part.W, Part.PARENT_W
_WORSE = {part: -1.0 if part in _FALLING else 1.0 for part in Part}
# With more classes than this, only a limit's own subtree and the heaviest sites keep theirs.
_MOST_CLASSES = 16
_MOST_OWN_CLASSES_PER_NODE = 64


@dataclass(frozen=True, slots=True)
class Directions:
    """`probes` has one unit of each class's direction. The other two are limits × sites."""

    probes: Records
    limit_of_probe: Indices
    probe_of_site: Indices  # −1 for a site that cannot harm the limit
    weight: Floats


def covers(quantities: Indices) -> bool:
    return bool(np.isin(quantities % MEASURES, list(COVERED)).all())


def directions(
    base: BaseCase, response: Floats, quantities: Indices, *, behind: bool
) -> Directions:
    """For quantities of one measure. With `behind`, only of the sites in each one's subtree."""
    at, measure = quantities // MEASURES, Measure(quantities[0] % MEASURES)
    nodes, fed = base.nodes[at], base.feeds[at]
    moves = _moves(response, at, nodes, measure)
    if len(moves) == 1:
        weight = np.maximum(next(iter(moves.values())), 0.0)
    else:  # flows set the weight where there are any
        sizes = (np.abs(move) * (1e-3 if part in _VOLTAGES else 1) for part, move in moves.items())
        weight = np.maximum.reduce(list(sizes))
    weight *= (base.peak_output > 0) & (fed | (not behind))

    rows, sites = np.nonzero(weight)
    kind, profiles = _kinds(base, by_power_factor=len(moves) > 1)
    own = _keep_own_class(base, weight, fed, len(profiles))[rows, sites]
    profiles = np.append(profiles, base.brightest_profile)
    sides = 2 if len(moves) > 2 else 1  # a branch carries only the sites behind it
    key = (rows * sides + fed[rows, sites] * (sides - 1)) * len(profiles)
    key += np.where(own, kind[sites], len(profiles) - 1)
    used = np.zeros(len(at) * sides * len(profiles), np.bool_)
    used[key] = True
    member_of, keys = (np.cumsum(used) - 1)[key], np.flatnonzero(used)

    probes, limit = np.zeros(len(keys), PROBE), keys // (sides * len(profiles))
    probes["quantity"], probes["profile"] = quantities[limit], profiles[keys % len(profiles)]

    def worst(move: Floats) -> Floats:
        # A member's output may be any share of the brightest profile's, down to none.
        found = np.where(probes["profile"] == base.brightest_profile, 0.0, -np.inf)
        np.maximum.at(found, member_of, move[rows, sites] / weight[rows, sites])
        return found

    for part, move in moves.items():
        probes["shift"][:, part] = _WORSE[part] * worst(move)
    if measure is Measure.CURRENT and (nodes["end_g"].any() or nodes["end_h"].any()):
        # Through the shunt at the far end, either voltage there may move the flow either way.
        doubt = sum(worst(moves[part]) + worst(-moves[part]) for part in (Part.W, Part.LOSSLESS_W))
        for part, shunt in ((Part.SPARED_P, "end_g"), (Part.SPARED_Q, "end_h")):
            probes["shift"][:, part] += 2 * np.abs(nodes[shunt][limit]) * doubt
    probe_of_site = np.full(weight.shape, -1)
    probe_of_site[rows, sites] = member_of
    return Directions(probes, limit, probe_of_site, weight)


def _moves(response: Floats, at: Indices, nodes: Records, measure: Measure) -> dict[Part, Floats]:
    """Limits × sites for each part that the measure reads, signed so that more is worse."""
    moves = {}
    for part in COVERED[measure]:
        if part < OWN_PARTS:
            moves[part] = _WORSE[part] * response[part][at]
            continue
        matters = (nodes["end_g"] != 0) | (nodes["end_h"] != 0) | (measure is Measure.CURRENT)
        above = response[part - len(_AT_PARENT)][np.maximum(nodes["parent"], 0)]
        moves[part] = _WORSE[part] * above * matters[:, None]
    return moves


def _kinds(base: BaseCase, *, by_power_factor: bool) -> tuple[Indices, Indices]:
    """Each site's kind, and each kind's profile."""
    traits = np.column_stack([base.sites["profile"], base.sites["reactive"] * by_power_factor])
    kinds, kind_of_site = np.unique(traits, axis=0, return_inverse=True)
    return kind_of_site.ravel(), kinds[:, 0].astype(np.int64)


def _keep_own_class(base: BaseCase, weight: Floats, fed: Flags, kinds: int) -> Flags:
    """Limits × sites. The others share one class, as if each had the brightest profile."""
    if kinds <= _MOST_CLASSES:
        return np.ones(weight.shape, np.bool_)
    own = np.zeros(weight.shape, np.bool_)
    heaviest = np.argpartition(-weight, _MOST_CLASSES, axis=1)[:, :_MOST_CLASSES]
    np.put_along_axis(own, heaviest, True, axis=1)
    affordable = base.feeds.sum() <= _MOST_OWN_CLASSES_PER_NODE * len(base.nodes)
    return own | fed if affordable else own
