"""An inner polytope with one half-space for each limit, proven against the losses.

A limit is convex once the currents are bounded linearly. So if it holds at the base case, and with
each site alone at some size, it holds on the simplex that those points span.
"""

import numpy as np

from hostcap.lessons import HalfSpace, InnerPolytope
from hostcap.study import Floats
from hostcap_server.evaluation.limits import Limits
from hostcap_server.evaluation.scenarios import ScenarioSet
from hostcap_server.kernels.arrays import Flags
from hostcap_server.radial.inner.base_case import BaseCase, respond_to
from hostcap_server.radial.inner.directions import directions
from hostcap_server.radial.inner.losses import Caps, along_paths, lossy_response
from hostcap_server.radial.inner.reach import Reach
from hostcap_server.radial.inner.thinning import thin
from hostcap_server.radial.quantities import MEASURES

# Nodes × sites. The proof holds about thirty arrays of that size.
_MOST_VALUES = 6_000_000
_VALUES_AT_A_TIME, _PROBES_AT_A_TIME = 2**18, 2**14
# A node's cap times the impedance to its source, tried in turn. Losses grow with that product.
_STRESSES = 0.3, 0.22, 0.15, 0.1, 0.05, 0.02
# Caps lie this far beyond what the limits allow anyway, so that they seldom matter.
_BEYOND_LIMITS = 1.1
# In place of a share that has no room at all.
_NO_ROOM = 1e30


def prove_half_spaces(
    base: BaseCase, lit: ScenarioSet, limits: Limits, excess: Floats, lower: Floats, upper: Floats
) -> InnerPolytope | None:
    """`excess` bounds each limit's at the base case, which has `lower` MW and keeps them all."""
    too_large = len(base.nodes) * len(base.sites) > _MOST_VALUES
    if too_large or not len(lit):
        return None
    extremes, lossless = base.extremes(lit), respond_to(base.nodes, base.sites)
    most_output = (upper - lower) * base.peak_output
    stiffness = _stiffness(base)
    widest = _caps(base, _STRESSES[0] * stiffness, most_output)
    rough = _shares(base, lossless, limits, excess, widest, rough=True)
    allowed = _BEYOND_LIMITS * _most_behind(base, limits, rough)
    for stress in _STRESSES:
        caps = _caps(base, np.minimum(allowed, stress * stiffness), most_output)
        if (response := lossy_response(base, extremes, caps, lossless)) is not None:
            break
    else:
        return None
    shares = _shares(base, response, limits, excess, caps, rough=False)
    capped = np.flatnonzero((base.nodes["parent"] >= 0) & ~_is_implied(base, caps, most_output))
    cap_shares = base.feeds[capped] * base.peak_output / (caps.by_node[capped, None] + 1 / _NO_ROOM)
    kept, rows, room = thin(np.vstack([shares, cap_shares]), upper - lower)
    norms = np.linalg.norm(rows, axis=1)
    sides = (
        HalfSpace(
            row / norm,
            float((1 + row @ lower) / norm),
            limits.describe(at) if at < len(limits) else None,
        )
        for at, row, norm in zip(kept.tolist(), rows, norms, strict=True)
    )
    return InnerPolytope(lower, np.minimum(lower + room, upper), tuple(sides))


def _stiffness(base: BaseCase) -> Floats:
    """By node, 1 over the impedance to its source. Near a source it is held to a finite value."""
    impedance = np.hypot(*(along_paths(base.nodes, base.nodes[part]) for part in "rx"))
    return np.asarray(1 / np.maximum(impedance, 1e-3 * impedance.max() + 1e-9))


def _caps(base: BaseCase, wanted: Floats, most_output: Floats) -> Caps:
    """The wanted caps, lowered to what the caps around each and the sites' maxima imply."""
    parents, by_node = base.nodes["parent"].tolist(), wanted.tolist()
    behind = np.bincount(base.sites["node"], most_output, len(parents)).tolist()
    for node, parent in reversed(list(enumerate(parents))):
        by_node[node] = behind[node] if parent < 0 else min(by_node[node], behind[node])
        if parent >= 0:
            behind[parent] += by_node[node]
    for node, parent in enumerate(parents):
        if parent >= 0:
            by_node[node] = min(by_node[node], by_node[parent])
    caps = np.array(by_node)
    return Caps(caps, np.minimum(most_output, caps[base.sites["node"]]))


def _is_implied(base: BaseCase, caps: Caps, most_output: Floats) -> Flags:
    """By node, whether its children's caps and its own sites' maxima add up to no more."""
    count, parent = len(base.nodes), base.nodes["parent"]
    children = np.bincount(parent[parent >= 0], caps.by_node[parent >= 0], count)
    return np.asarray(
        children + np.bincount(base.sites["node"], most_output, count) <= caps.by_node * (1 + 1e-12)
    )


def _most_behind(base: BaseCase, limits: Limits, shares: Floats) -> Floats:
    """By node, the most output behind it that its own limits' half-spaces allow."""
    at, most = limits.quantity // MEASURES, np.full(len(base.nodes), np.inf)
    with np.errstate(divide="ignore", invalid="ignore"):
        alone = np.where(base.feeds[at] & (base.peak_output > 0), base.peak_output / shares, 0.0)
    np.minimum.at(most, at, alone.max(axis=1, initial=0.0))
    return most


def _shares(
    base: BaseCase, response: Floats, limits: Limits, excess: Floats, caps: Caps, *, rough: bool
) -> Floats:
    """Limits × sites: the share of a limit's room that one MW takes. `rough` ones prove nothing."""
    shares = np.zeros((len(limits), len(base.sites)))
    measures, step = limits.quantity % MEASURES, max(1, _VALUES_AT_A_TIME // len(base.sites))
    for measure in np.unique(measures):
        own = np.flatnonzero(measures == measure)
        for group in np.split(own, range(step, len(own), step)):
            found = directions(base, response, limits.quantity[group], behind=rough)
            harmful = found.probe_of_site >= 0
            member_of, guess = found.probe_of_site[harmful], np.full(len(found.probes), 1e-9)
            np.maximum.at(guess, member_of, (found.weight * caps.by_site)[harmful])
            distance = np.empty(len(guess))
            for start in range(0, len(guess), _PROBES_AT_A_TIME):
                part = slice(start, start + _PROBES_AT_A_TIME)
                of_probe = group[found.limit_of_probe[part]]
                reach = Reach(base, limits, of_probe, found.probes[part], excess[of_probe])
                distance[part] = (
                    reach.roughly(guess[part], 0.1) if rough else reach.proven(guess[part])
                )
            per_mw = np.zeros(harmful.shape)
            with np.errstate(divide="ignore"):
                per_mw[harmful] = np.minimum(found.weight[harmful] / distance[member_of], _NO_ROOM)
            shares[group] = per_mw
    return shares
