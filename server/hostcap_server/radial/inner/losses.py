"""A bound on every branch's current that is linear in the sites' output.

It holds wherever the output that each node feeds is within that node's cap.
"""

from dataclasses import dataclass

import numpy as np

from hostcap.study import Floats
from hostcap_server.kernels.arrays import Records
from hostcap_server.radial.inner.base_case import BaseCase, respond_to
from hostcap_server.radial.probes import Part

_MOST_ROUNDS = 12
# Each guess is a little above what the last one called for, so that the next can confirm it.
_MARKUP, _FILL = 1.03, 1e-5
# Of the squared voltage with no new output. The proof stays well clear of a collapse.
_LOWEST_VOLTAGE = 0.6


@dataclass(frozen=True, slots=True)
class Caps:
    """The most output in MW that is added behind each node, and at each site."""

    by_node: Floats
    by_site: Floats


def along_paths(nodes: Records, values: Floats) -> Floats:
    """For each node, the sum of the values from its source down to it."""
    steps = np.append(values, 0.0)
    np.subtract.at(steps, nodes["subtree_end"], values)
    return np.asarray(np.cumsum(steps[:-1]))


def lossy_response(
    base: BaseCase, extremes: tuple[Floats, Floats], caps: Caps, lossless: Floats
) -> Floats | None:
    """Each site's effect per MW of output, with currents that are proven to be at least the true.

    None if the caps are too high for the proof.
    """
    currents, response = None, lossless
    for _ in range(_MOST_ROUNDS):
        base.job.checkpoint()
        needed = _currents_called_for(base, extremes, caps, response)
        if needed is None:
            return None
        if currents is not None and (needed <= currents).all():
            return response
        currents = _MARKUP * needed + _FILL * needed.max(axis=1, keepdims=True) * (needed > 0)
        response = respond_to(base.nodes, base.sites, currents)
    return None


def _currents_called_for(
    base: BaseCase, extremes: tuple[Floats, Floats], caps: Caps, response: Floats
) -> Floats | None:
    """Nodes × sites: chords of (P² + Q²) / w, if flows and voltages follow this response."""
    lowest, highest = extremes
    is_source, parent = base.nodes["parent"] < 0, np.maximum(base.nodes["parent"], 0)
    total = caps.by_node[is_source[parent] & ~is_source].sum()

    def most(per_mw: Floats) -> Floats:
        """By node, the highest that `per_mw @ output` gets within the caps."""
        behind = (per_mw * base.feeds).max(axis=1) * caps.by_node
        others = per_mw * ~base.feeds
        return np.asarray(behind + np.minimum(others.max(axis=1) * total, others @ caps.by_site))

    squares = np.zeros(response.shape[1:])
    for flow, lossless, spared in (
        (Part.P, Part.LOSSLESS_P, Part.SPARED_P),
        (Part.Q, Part.LOSSLESS_Q, Part.SPARED_Q),
    ):
        chords = []
        for start, per_mw in (
            (highest[flow], response[flow]),
            (-lowest[lossless], -response[lossless]),
        ):
            rise = np.maximum(per_mw + response[spared], 0.0)
            slope = np.maximum(2 * (start + highest[spared]) + most(rise), 0.0)
            chords.append(slope[:, None] * rise)
        squares += np.maximum(*chords)

    fall = np.maximum(-response[Part.W], 0.0)
    steps = np.where(is_source, 0.0, most(np.maximum(fall - fall[parent], 0.0)))
    floor = lowest[Part.W] - along_paths(base.nodes, steps)
    if not (floor >= _LOWEST_VOLTAGE * lowest[Part.W]).all():
        return None
    needed = (squares + highest[Part.CURRENT][:, None] * fall[parent]) / floor[parent, None]
    needed[is_source] = 0.0
    return np.asarray(needed)
