"""Which limits a plant elsewhere cannot bring to their thresholds, so that no trial need try them.

A plant reaches what is off its path only through the voltage. So the limits are bounded once a
block, for a few nested ranges of that voltage's change. A limit's *calm* is the number of those
ranges, from the narrowest, in which it stays below every trial's threshold.
"""

from typing import NamedTuple

import numpy as np

from hostcap.study import Floats
from hostcap_server.kernels.arrays import Indices, Records
from hostcap_server.kernels.compiled import inline
from hostcap_server.kernels.lanes import Lanes, aligned_zeros, any_lane, fields, select, spread
from hostcap_server.radial.plant.block import Block, bounded_value
from hostcap_server.radial.plant.path import CHANGE, follow_parent
from hostcap_server.radial.plant.response import larger, size
from hostcap_server.radial.plant.values import LOSSLESS
from hostcap_server.radial.quantities import MEASURES

# The sizes of the ranges, in squared voltage.
_WIDTHS = np.array([0.01, 0.04, 0.15, 0.6])
RANGES = len(_WIDTHS)


class Calm(NamedTuple):
    """Range k runs from `lows[k]` to `highs[k]` at a source, and is handed down as a change is."""

    lows: Floats
    highs: Floats
    lossless: Records  # the lossless change of w at each node, for 1 at its source
    shunts: Floats  # by node, at least what its subtree's shunts draw for each unit of that change
    lowest_thresholds: Floats
    ranges: Records  # ranges × nodes, as CHANGE
    of_limit: Indices
    of_subtree: Indices


def shunt_reach(nodes: Records) -> tuple[Records, Floats]:
    """`Calm.lossless` and `Calm.shunts`."""
    lossless, parents = np.zeros(len(nodes), LOSSLESS), nodes["parent"].tolist()
    lifted = lossless["w"]
    for node, (parent, gain) in enumerate(zip(parents, nodes["gain"].tolist(), strict=True)):
        lifted[node] = 1.0 if parent < 0 else gain * lifted[parent]
    drawn = np.append(0.0, np.cumsum((abs(nodes["g"]) + abs(nodes["h"])) * lifted))
    ends = (abs(nodes["end_g"]) + abs(nodes["end_h"])) * np.maximum(lifted, lifted[parents])
    return lossless, drawn[nodes["subtree_end"]] - drawn[:-1] + ends


def new_calm(reach: tuple[Records, Floats], fall: float, rise: float, thresholds: Floats) -> Calm:
    """`fall` and `rise` are the shares of each width that its range takes to either side."""
    count = len(reach[1])
    return Calm(
        -fall * _WIDTHS,
        rise * _WIDTHS,
        *reach,
        thresholds.min(axis=0, initial=np.inf),
        aligned_zeros(RANGES * count, CHANGE).reshape(RANGES, count),
        np.zeros(thresholds.shape[1], np.int64),
        np.zeros(count, np.int64),
    )


@inline
def find_calm(block: Block, calm: Calm, quantities: Indices) -> None:
    nodes = block.nodes
    for k in range(RANGES):
        changes, low, high = calm.ranges[k], calm.lows[k], calm.highs[k]
        farthest = spread(0.0)
        for j in range(len(nodes)):
            here = fields(changes[j])
            if nodes[j].parent < 0:
                here.w, here.w_error = spread((low + high) / 2), spread((high - low) / 2)
            else:
                follow_parent(nodes, block.responses, changes, j)
            farthest = larger(farthest, (size(here.w) + here.w_error) / calm.lossless[j].w)
        for j in range(len(nodes)):
            here, was = fields(changes[j]), fields(block.base[j])
            here.spared_p, here.spared_q = was.spared_p, was.spared_q
            # Shunts move the lossless flow and what is spared, from wherever in the range.
            here.spared_error = calm.shunts[j] * (4 * (high - low) + farthest)
        for limit in range(len(quantities)):
            threshold = calm.lowest_thresholds[limit]
            if k == 0:
                calm.of_limit[limit] = RANGES if threshold == np.inf else 0
            if calm.of_limit[limit] == k:
                quantity = quantities[limit]
                value = bounded_value(
                    block, changes, calm.lossless, spread(high), quantity, 1.0, np.False_
                )
                calm.of_limit[limit] += not any_lane(select(value <= threshold, 0.0, 1.0) > 0)
    for j in range(len(nodes)):
        calm.of_subtree[j] = RANGES
    for limit in range(len(quantities)):
        j = quantities[limit] // MEASURES
        calm.of_subtree[j] = min(calm.of_subtree[j], calm.of_limit[limit])
    for j in range(len(nodes) - 1, -1, -1):
        parent = nodes[j].parent
        if parent >= 0:
            calm.of_subtree[parent] = min(calm.of_subtree[parent], calm.of_subtree[j])


@inline
def calm_needed(calm: Calm, changes: Records, j: int, lossless_change: Lanes) -> int:
    """The calm that lets a limit behind node j be passed over, given that node's changes."""
    here, at_source = fields(changes[j]), lossless_change * (1 / calm.lossless[j].w)
    for k in range(RANGES):
        allowed = fields(calm.ranges[k][j])
        beyond = size(here.w - allowed.w) + here.w_error - allowed.w_error
        beyond = larger(beyond, larger(at_source - calm.highs[k], calm.lows[k] - at_source))
        if not any_lane(beyond > 0):
            return k + 1
    return RANGES + 1
